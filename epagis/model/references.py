"""Everything in a model that names a feature, apart from the ends of links and the rows of scenarios.

The functions take a network's parts: `vars(network)`, or the same by name while it is put together.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.model.cells import TEXT, as_text, letters_of
from epagis.model.column_names import declared_fields, declared_text
from epagis.model.controls import LINK_SUBJECTS, Action, Control, Premise, Rule
from epagis.model.devices import device_names
from epagis.model.rows import as_arrow, is_among
from epagis.model.saved_routes import NAMING, route_tables
from epagis.model.schema import TIED_LAYERS, known_columns
from epagis.model.series_names import series_digests

Parts = Mapping[str, Any]
Renames = Mapping[str, Mapping[str, str]]  # by `id_group`: the new ID for each old one
EITHER = "features"  # the group of a name that may be a node's or a link's
_GROUPS = {"nodes": "nodes", "junctions": "nodes", "pipes": "links", EITHER: EITHER}
_OF_LINKS = "flow|velocity"  # what a logger measures only on a link
_Item = TypeVar("_Item")


class Reference(NamedTuple):
    """A column or a setting that holds IDs."""

    holder: str  # a table, or an attribute of the network
    field: str
    group: str  # "nodes", "links" or `EITHER`

    def __str__(self) -> str:
        return " ".join(self)


def references(parts: Parts) -> dict[Reference, pa.Array]:
    """The names in each place that has any. Those of a column have a cell for each row, with blanks."""
    listed: dict[Reference, list[str]] = defaultdict(list)

    def note(reference: Reference, name: str) -> str:
        listed[reference].append(str(name))
        return name

    _operation(parts, note)
    return {reference: as_arrow(names) for reference, names in listed.items()} | dict(_columns(parts))


def operation_with(parts: Parts, names: Mapping[Reference, pa.Array]) -> dict[str, Any]:
    """The controls, rules, options and report, with other names in the places that `references` found."""
    queues = {reference: iter(each.to_pylist()) for reference, each in names.items()}
    return _operation(parts, lambda reference, name: next(queues[reference]) if reference in queues else name)


def renamed_operation(parts: Parts, renames: Renames) -> dict[str, Any]:
    """The same with new IDs. Those of the four that are not among the parts are left out."""
    return _operation(parts, lambda reference, name: renames.get(reference.group, {}).get(name, name))


def renamed_columns(tables: Mapping[str, Any], renames: Renames) -> dict[str, Any]:
    """The tables, with new IDs wherever the demands, labels, routes and tied layers name features."""
    new = dict(tables)
    for (table, field, group), names in _columns({**tables, "other_layers": tables}):
        if (chosen := is_among(names, renames.get(group, {}))).any():
            cells = as_text(new[table][field]).mask(chosen, pd.array(renamed(names, renames[group]), TEXT))
            new[table] = new[table].assign(**{field: cells})
    return new


def renamed(names: pa.Array, new_ids: Mapping[str, str]) -> pa.Array:
    """All at once, so that two IDs can swap."""
    if not new_ids:
        return names
    return pc.coalesce(as_arrow(new_ids.values()).take(pc.index_in(names, as_arrow(new_ids))), names)


def of_either(renames: Renames, node_ids: Any) -> dict[str, str]:
    """The renames for a name that means a node if one of `node_ids` has it, or else a link."""
    links = renames.get("links", {})
    is_node = is_among(list(links), node_ids)
    return {**dict(compress(links.items(), ~is_node)), **renames.get("nodes", {})}


def digest(names: pa.Array) -> int:
    """A checksum of some names in their order, without the blanks."""
    bounds, letters = letters_of(names.drop_null())
    return zlib.crc32(letters, zlib.crc32(np.diff(bounds).astype("<u2").data))


def digests(parts: Parts) -> dict[str, int]:
    """Enough to tell later whether the names in each place, or those of patterns and curves, were edited."""
    return {str(reference): digest(names) for reference, names in references(parts).items()} | series_digests(parts)


def controlled_links(parts: Parts, *, opened: bool = False) -> set[str]:
    """The links that controls or rules act on, or only those that they may open."""
    actions = [control.action for control in parts["controls"]]
    actions += [action for rule in parts["rules"] for action in (*rule.actions, *rule.else_actions)]
    return {str(action.link) for action in actions if not (opened and str(action.value).upper() == "CLOSED")}


def _operation(parts: Parts, visit: Callable[[Reference, str], str]) -> dict[str, Any]:
    """Pass each name through `visit`, in a fixed order. What does not change stays the same object."""

    def name(holder: str, field: str, group: str, old: str | None) -> Any:
        return old if old is None else visit(Reference(holder, field, group), old)

    def action(holder: str, old: Action) -> Action:
        return _with(old, link=name(holder, "action", "links", old.link))

    def control(old: Control) -> Control:
        return _with(old, action=action("controls", old.action), node=name("controls", "node", "nodes", old.node))

    def premise(old: Premise) -> Premise:
        group = "links" if str(old.subject).upper() in LINK_SUBJECTS else "nodes"
        return _with(old, dc_id=name("rules", "premise", group, old.dc_id))

    def rule(old: Rule) -> Rule:
        then, otherwise = (tuple(action("rules", each) for each in acts) for acts in (old.actions, old.else_actions))
        return _with(old, premises=tuple(map(premise, old.premises)), actions=then, else_actions=otherwise)

    new: dict[str, Any] = {"controls": list(map(control, parts["controls"])), "rules": list(map(rule, parts["rules"]))}
    if options := parts.get("options"):
        new["options"] = _with(options, trace_node=name("options", "trace_node", "nodes", options.trace_node))
    if report := parts.get("report"):
        lists = {
            kind: [name("report", kind, kind, old) for old in getattr(report, kind)] for kind in ("nodes", "links")
        }
        new["report"] = _with(report, **lists)
    return new


def _with(item: _Item, **values: Any) -> _Item:
    is_same = all(getattr(item, name) == value for name, value in values.items())
    return item if is_same else replace(item, **values)  # type: ignore[type-var]


def _columns(parts: Parts) -> Iterator[tuple[Reference, pa.Array]]:
    """The columns that the schema declares with `refers_to`, and those of the saved routes."""
    yield from ((Reference(layer, field, group), names) for layer, field, group, names in device_names(parts))
    for table, routes in route_tables(parts["other_layers"]).items():
        yield from (
            (Reference(table, field, group), as_arrow(as_text(routes[field]))) for field, group in NAMING.items()
        )
    tables = {name: parts.get(name) for name in ("demands", "labels")}
    tables |= {name: parts["other_layers"].get(name) for name in TIED_LAYERS}
    for table, frame in tables.items():
        if not isinstance(frame, pd.DataFrame) or frame.empty or not frame.columns.is_unique:
            continue
        for name, field in declared_fields(frame, table).items():
            if (group := _GROUPS.get(known_columns(table)[name].refers_to or "")) is None:
                continue
            names = declared_text(frame, table, name)
            if group == EITHER:
                on_link = declared_text(frame, table, "variable").str.contains(_OF_LINKS, case=False).to_numpy(bool)
                on_link = on_link | str(field).lower().startswith("link")
                yield Reference(table, field, "links"), as_arrow(names.where(on_link))
                names = names.mask(on_link)
            yield Reference(table, field, group), as_arrow(names)
