"""Simple controls and rules, to and from the text of [CONTROLS] and [RULES]."""

from collections.abc import Mapping
from dataclasses import replace

from epagis.errors import DataError
from epagis.formats.inp.source import InpLine, LineError, Source
from epagis.formats.inp.words import format_number, keyword, quoted, to_hours
from epagis.model import controls as model
from epagis.model.clock import format_time
from epagis.model.controls import Action, Control, Premise, Rule
from epagis.model.network import Network

MOST_CLAUSES = 10_000

_RELATIONS = {sign: sign for sign in ("<>", "<=", ">=", "=", "<", ">")}
_RELATIONS |= {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}
_TIMES = ("TIME", "CLOCKTIME")
# The clauses that may come next in each part of a rule.
_NEXT_CLAUSES = {
    "": ("RULE",),
    "RULE": ("IF", "RULE"),
    "IF": ("AND", "OR", "THEN", "RULE"),
    "THEN": ("AND", "ELSE", "PRIORITY", "DISABLED", "RULE"),
    "ELSE": ("AND", "PRIORITY", "DISABLED", "RULE"),
    "PRIORITY": ("DISABLED", "RULE"),
}


def parse_controls(text: str) -> list[Control]:
    """The controls in the text of a [CONTROLS] section, with or without its header."""
    source = Source(text, "controls", "CONTROLS")
    controls = read_controls(source)
    _raise_faults(source)
    return list(controls.values())


def parse_rules(text: str) -> list[Rule]:
    """The rules in the text of a [RULES] section, with or without its header."""
    source = Source(text, "rules", "RULES")
    rules = read_rules(source)
    _raise_faults(source)
    return list(rules.values())


def _raise_faults(source: Source) -> None:
    if faults := source.faults():
        raise DataError(f"Cannot read the {source.name}. Correct these:", faults)


def read_controls(source: Source) -> dict[int, Control]:
    """The controls of a file, by line."""
    controls = {}
    for line in source.rows("CONTROLS"):
        with line:
            controls[line.index] = _control(line)
    return controls


def _control(line: InpLine) -> Control:
    enabled = not keyword(line.fields[-1], ["DISABLED"])
    line = line if enabled else replace(line, fields=line.fields[:-1])
    if len(line.fields) < 6:
        raise LineError("expected LINK id status, then IF NODE id ABOVE or BELOW value, AT TIME t or AT CLOCKTIME t")
    action = Action(line.fields[1], _status_or_number(line, 2, ("OPEN", "CLOSED")))
    comment = _comment(line)
    if clock := keyword(line.fields[4], _TIMES):
        return Control(action, clock, line.hours(5, 7), None, enabled, comment)
    return Control(action, line.word(6, ("ABOVE", "BELOW")), line.number(7), line.fields[5], enabled, comment)


def _status_or_number(line: InpLine, position: int, statuses: tuple[str, ...]) -> str | float:
    what = f"{', '.join(statuses)} or a number"
    return keyword(line.text(position, what), statuses) or line.number(position, what)


def _comment(line: InpLine) -> str:
    return "\n".join(filter(None, [*line.source.comments_above(line.index), line.comment]))


def read_rules(source: Source) -> dict[int, Rule]:
    """The rules of a file, by their first line."""
    rules: dict[int, Rule] = {}
    part, first = "", -1
    for line in source.rows("RULES"):
        with line:
            clause = line.word(0, _NEXT_CLAUSES[part])
            part = clause if clause in _NEXT_CLAUSES else part
            if clause == "RULE":
                first = line.index
                rules[first] = Rule("", (), ())
            rule = rules[first]
            if len(rule.premises) + len(rule.actions) + len(rule.else_actions) >= MOST_CLAUSES:
                raise LineError(f"expected no more than {MOST_CLAUSES:,} conditions and actions in a rule")
            comment = "\n".join(filter(None, [rule.comment, _comment(line)]))
            rules[first] = _with_clause(replace(rule, comment=comment), part, clause, line)
    return rules


def _with_clause(rule: Rule, part: str, clause: str, line: InpLine) -> Rule:
    if clause == "DISABLED":
        return replace(rule, enabled=False)
    match part:
        case "RULE":
            if len(line.fields) > 2:
                raise LineError("expected RULE and a name of one word")
            return replace(rule, name=line.text(1, "the rule's name"))
        case "IF":
            return replace(rule, premises=(*rule.premises, _premise(line, "OR" if clause == "OR" else "AND")))
        case "THEN":
            return replace(rule, actions=(*rule.actions, _action(line)))
        case "ELSE":
            return replace(rule, else_actions=(*rule.else_actions, _action(line)))
        case _:
            return replace(rule, priority=line.number(1))


def _premise(line: InpLine, logic: str) -> Premise:
    subject = line.word(1, (*model.NODE_SUBJECTS, *model.LINK_SUBJECTS, "SYSTEM"))
    if subject == "SYSTEM":
        dc_id, attribute, at = None, line.word(2, model.SYSTEM_ATTRIBUTES), 3
    else:
        attributes = model.NODE_ATTRIBUTES if subject in model.NODE_SUBJECTS else model.LINK_ATTRIBUTES
        dc_id, attribute, at = line.text(2, "an ID"), line.word(3, attributes), 4
    relation = line.word(at, tuple(_RELATIONS))
    if not relation.isalpha() and line.fields[at] != relation:
        line.note(f"'{line.fields[at]}' was read as '{relation}', as in EPANET")
    if len(line.fields) > 6:
        raise LineError(f"expected the condition to end after '{line.fields[5]}'")
    if attribute in _TIMES:
        value: str | float = line.hours(at + 1, at + 3)
    else:
        value = _status_or_number(line, max(at + 1, len(line.fields) - 1), model.STATUS_WORDS)
    return Premise(subject, dc_id, attribute, _RELATIONS[relation], value, logic)


def _action(line: InpLine) -> Action:
    if len(line.fields) != 6:
        raise LineError("expected an action such as PUMP id STATUS IS OPEN or VALVE id SETTING IS 30")
    return Action(line.fields[2], _status_or_number(line, 5, model.STATUS_WORDS))


def format_control(control: Control) -> str:
    """A control as its line in [CONTROLS]. A comment of several lines goes above it."""
    if control.condition in _TIMES:
        condition = f"AT {control.condition} {_format_hours(control.value, control.condition)}"
    else:
        condition = f"IF NODE {quoted(str(control.node))} {control.condition} {format_number(control.value)}"
    text = f"LINK {quoted(control.action.link)} {format_value(control.action.value)} {condition}"
    text += "" if control.enabled else " DISABLED"
    comments = _comment_lines(control.comment)
    return " ".join([text, *comments]) if len(comments) == 1 else "\n".join([*comments, text])


def format_rules(network: Network) -> list[str]:
    """Each rule as its lines in [RULES]."""
    nouns = dict.fromkeys(network.pumps["dc_id"].tolist(), "PUMP") | dict.fromkeys(
        network.valves["dc_id"].tolist(), "VALVE"
    )
    return [_format_rule(rule, nouns) for rule in network.rules]


def _format_rule(rule: Rule, nouns: Mapping[str, str]) -> str:
    lines = [*_comment_lines(rule.comment), f"RULE {quoted(rule.name)}"]
    lines += [f"{p.logic if i else 'IF'} {_format_premise(p)}" for i, p in enumerate(rule.premises)]
    for clause, actions in (("THEN", rule.actions), ("ELSE", rule.else_actions)):
        for i, action in enumerate(actions):
            link = f"{nouns.get(action.link, 'LINK')} {quoted(action.link)}"
            attribute = "STATUS" if isinstance(action.value, str) else "SETTING"
            lines.append(f"{'AND' if i else clause} {link} {attribute} IS {format_value(action.value)}")
    if rule.priority:
        lines.append(f"PRIORITY {format_number(rule.priority)}")
    return "\n".join(lines if rule.enabled else [*lines, "DISABLED"])


def _format_premise(premise: Premise) -> str:
    subject = premise.subject if premise.dc_id is None else f"{premise.subject} {quoted(premise.dc_id)}"
    if isinstance(premise.value, str):
        relation, value = {"=": "IS", "<>": "NOT"}.get(premise.relation, premise.relation), premise.value
    else:
        relation, value = premise.relation, format_value(premise.value, premise.attribute)
    return f"{subject} {premise.attribute} {relation} {value}"


def format_value(value: str | float, of: str | None = None) -> str:
    """A status, or a number. `of` is the attribute or the condition, which tells whether the number is a time."""
    if isinstance(value, str):
        return value
    return _format_hours(value, of) if of in _TIMES else format_number(value)


def _format_hours(hours: float, clock: str) -> str:
    """The most readable form that gives back the very same number, since EPANET truncates it to seconds."""
    forms = []
    if 0 <= hours < 1e9:
        seconds = round(3600 * hours)
        if clock == "CLOCKTIME" and seconds < 86400:
            forms.append(f"{format_time((seconds - 3600) % 43200 + 3600)} {'AM' if seconds < 43200 else 'PM'}")
        forms.append(format_time(seconds))
    return next((form for form in forms if to_hours(form) == hours), format_number(hours))


def _comment_lines(comment: str) -> list[str]:
    return [f";{line.strip()}" for line in comment.splitlines() if line.strip()]
