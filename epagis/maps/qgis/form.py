"""A form as the parts of a QGIS style."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from epagis.maps.forms import HIDDEN, RESULTS, TABS, TOP, Field
from epagis.maps.qgis import qml
from epagis.maps.qgis.markup import Xml, element, option, text_element

_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"  # how a value map spells a blank
_NOT_NULL, _EXPRESSION = 1, 4
_HARD, _SOFT = 1, 2
_LIMITS = {
    "positive": ("{0} > 0", "Enter a number above 0."),
    "non-negative": ("{0} >= 0", "Enter 0 or more."),
    "fraction": ("{0} >= 0 AND {0} <= 1", "Enter a number from 0 to 1."),
}

Widget = tuple[str, Mapping[str, object]]  # QGIS's name for it, and its settings
Stored = Callable[[str], str]  # from a column to its field


@dataclass(frozen=True)
class Lookup:
    """The IDs of a table of patterns or curves. With a `layer_id`, the list follows that layer of the project."""

    ids: Sequence[str]
    field: str = "dc_id"
    layer_id: str | None = None


def aliases(form: Sequence[Field], stored: Stored) -> Xml:
    """The titles of the fields, with their units."""
    titled = (each for each in form if each.label != each.column)
    return element("aliases", *(element("alias", field=stored(each.column), name=each.label) for each in titled))


def form_parts(form: Sequence[Field], stored: Stored, lookups: Mapping[str, Lookup]) -> Iterator[Xml]:
    """All of a form but its aliases."""
    named = {stored(each.column): each for each in form}
    widgets = {name: widget for name, each in named.items() if (widget := _widget(each, lookups))}
    yield element("fieldConfiguration", *map(_configured, widgets, widgets.values()))
    defaults = {name: _expression(each.default) for name, each in named.items() if each.default is not None}
    yield element(
        "defaults", *(element("default", field=n, expression=e, applyOnUpdate=0) for n, e in defaults.items())
    )
    yield from _constraints(named)
    # QGIS would otherwise reset a field that has a domain, and a piece of a closed pipe would open.
    for kind in ("split", "duplicate"):
        yield element(f"{kind}Policies", *(element("policy", field=name, policy="Duplicate") for name in named))
    yield element("editable", *(element("field", name=n, editable=0) for n, each in named.items() if each.read_only))
    reused = (element("field", name=name, reuseLastValue=1) for name, each in named.items() if each.remembered)
    yield element("reuseLastValue", *reused)
    labels = {name: text for name, each in named.items() if (text := _live_label(each, stored))}
    live = (element("field", qml.data_defined({"dataDefinedAlias": text}), name=name) for name, text in labels.items())
    yield element("dataDefinedFieldProperties", *live)
    yield text_element("editorlayout", "tablayout")
    yield _layout(named)


def _widget(field: Field, lookups: Mapping[str, Lookup]) -> Widget | None:
    """None leaves the choice to QGIS, which goes by the field's type and by any domain of the user's own."""
    if field.section == HIDDEN:
        return "Hidden", {}
    if field.is_flag:
        return "CheckBox", {"CheckedState": "1", "UncheckedState": "0"}
    if field.is_long:
        return "TextEdit", {"IsMultiline": True}
    if lookup := lookups.get(field.refers_to or ""):
        if lookup.layer_id is None:
            return _value_map({name: name for name in lookup.ids}, "None")
        first_rows = f"$id = minimum($id, group_by:={qml.quoted(lookup.field)})"  # a pattern has a row for each period
        listed = {"Layer": lookup.layer_id, "Key": lookup.field, "Value": lookup.field, "FilterExpression": first_rows}
        return "ValueRelation", listed | {"AllowNull": True, "OrderByValue": True}
    if field.choices:
        return _value_map(field.choices, ("Choose one" if field.need else "None") if field.allows_blank else None)
    return None


def _value_map(choices: Mapping[str, str], blank: str | None) -> Widget:
    blanks = [{f"({blank})": _NULL}] if blank else []
    return "ValueMap", {"map": [*blanks, *({label: value} for value, label in choices.items())]}


def _configured(name: str, widget: Widget) -> Xml:
    kind, settings = widget
    return element("field", element("editWidget", element("config", option(dict(settings))), type=kind), name=name)


def _expression(value: float | str | bool) -> str:
    return qml.literal(value) if isinstance(value, str) else str(value).lower()


def _constraints(named: Mapping[str, Field]) -> Iterator[Xml]:
    kinds, tests = [], []
    for name, field in named.items():
        if field.need or field.limit:
            flags = _NOT_NULL * bool(field.need) + _EXPRESSION * bool(field.limit)
            strength = _HARD if field.need == "required" else _SOFT
            strengths = {"notnull_strength": strength * bool(field.need), "exp_strength": _HARD, "unique_strength": 0}
            kinds.append(element("constraint", field=name, constraints=flags, **strengths))
        if field.limit:
            test, advice = _LIMITS[field.limit]
            test = f"coalesce({test.format(qml.quoted(name))}, true)"
            tests.append(element("constraint", field=name, exp=test, desc=advice))
    yield element("constraints", *kinds)
    yield element("constraintExpressions", *tests)


def _live_label(field: Field, stored: Stored) -> str | None:
    """An expression for a label that depends on the feature."""
    label = qml.literal(field.label)
    if field.blank_means:
        hinted = qml.literal(f"{field.label}, {field.blank_means} if blank")
        return f"if({qml.quoted(stored(field.column))} IS NULL, {hinted}, {label})"
    if field.label_by_type:
        pairs = ", ".join(qml.literal(text) for pair in field.label_by_type.items() for text in pair)
        return f"coalesce(map({pairs})[{qml.quoted(stored('type'))}], {label})"
    return None


def _layout(named: Mapping[str, Field]) -> Xml:
    def boxes(names: Sequence[str]) -> Iterator[Xml]:
        return (element("attributeEditorField", name=name, showLabel=1) for name in names)

    def tab(title: str, names: Sequence[str]) -> Xml:
        look: dict[str, object] = {"name": title, "type": "Tab", "groupBox": 0, "showLabel": 1}
        if title in RESULTS:  # a new feature has none
            cells = ", ".join(f"to_string({qml.quoted(name)})" for name in names)
            look |= {"visibilityExpressionEnabled": 1, "visibilityExpression": f"coalesce({cells}) IS NOT NULL"}
        return element("attributeEditorContainer", *boxes(names), **look)

    held = {title: [name for name, field in named.items() if field.section == title] for title in (TOP, *TABS)}
    return element(
        "attributeEditorForm", *boxes(held[TOP]), *(tab(title, held[title]) for title in TABS if held[title])
    )
