"""Simple controls and rules.

Times are decimal hours, as EPANET parses them. It truncates them to seconds only afterwards, which makes `1:05`
3899 s, so whole seconds could not carry them through a file unchanged.
"""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Action:
    """An action: a link's new status (`OPEN`, `CLOSED`, or in a rule `ACTIVE`), speed or setting."""

    link: str
    value: str | float


@dataclass(frozen=True, slots=True)
class Control:
    """A simple control.

    It takes `action` when `node` is `ABOVE` or `BELOW` `value`, or at the `TIME` or `CLOCKTIME` of `value` hours.
    """

    action: Action
    condition: str
    value: float
    node: str | None = None
    enabled: bool = True
    comment: str = ""


@dataclass(frozen=True, slots=True)
class Premise:
    """One condition of a rule.

    `subject` is `NODE`, `JUNCTION`, `RESERVOIR`, `TANK`, `LINK`, `PIPE`, `PUMP`, `VALVE`, or `SYSTEM` with no
    `dc_id`. `relation` is one of `=`, `<>`, `<`, `<=`, `>`, `>=`. `value` is a number, or a word for `STATUS`.
    `logic` (`AND`, `OR`) joins it to the premise before.
    """

    subject: str
    dc_id: str | None
    attribute: str
    relation: str
    value: str | float
    logic: str = "AND"


@dataclass(frozen=True, slots=True)
class Rule:
    """A rule: take `actions` while the premises hold, and `else_actions` while they do not."""

    name: str
    premises: tuple[Premise, ...]
    actions: tuple[Action, ...]
    else_actions: tuple[Action, ...] = ()
    priority: float = 0.0
    enabled: bool = True
    comment: str = ""


CONDITIONS = ("ABOVE", "BELOW", "TIME", "CLOCKTIME")
RELATIONS = ("=", "<>", "<", "<=", ">", ">=")
STATUS_WORDS = ("OPEN", "CLOSED", "ACTIVE")
NODE_SUBJECTS = ("NODE", "JUNCTION", "RESERVOIR", "TANK")
LINK_SUBJECTS = ("LINK", "PIPE", "PUMP", "VALVE")
NODE_ATTRIBUTES = ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME")
LINK_ATTRIBUTES = ("FLOW", "STATUS", "SETTING")
SYSTEM_ATTRIBUTES = ("DEMAND", "TIME", "CLOCKTIME")


def timed_count(controls: Iterable[Control], rules: Iterable[Rule]) -> int:
    """How many of those in use go by the time from the start, and so do not repeat in a longer run."""
    timed = sum(control.enabled and control.condition == "TIME" for control in controls)
    return timed + sum(rule.enabled and any(each.attribute == "TIME" for each in rule.premises) for rule in rules)
