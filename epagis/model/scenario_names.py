"""The IDs in the rows of scenarios, which follow the features of the base."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import plain
from epagis.model.controls import LINK_SUBJECTS, NODE_SUBJECTS
from epagis.model.ids import id_group
from epagis.model.references import Renames
from epagis.model.rows import as_arrow
from epagis.model.scenario_tables import CHANGES, FIELDS, LINES, POINTS
from epagis.model.schema import LAYERS, TIED_LAYERS

_LAYERS = (*LAYERS, *TIED_LAYERS, "demands", "controls", "rules", "options", "report")
_SPELLINGS = {plain(word): layer for layer in _LAYERS for word in (layer, layer.removesuffix("s"))}
_GROUPS = {"demands": "nodes", "controls": "links"}  # of the dc_id of such a row
_FIELD_GROUPS = dict.fromkeys(("node1", "node2", "node", "tracenode", "target"), "nodes")
_FIELD_GROUPS |= dict.fromkeys(("pipe", "pieceof", "leadpump", "inletlink"), "links")
_ID = r'"[^"\n]*"|[^\s;]+'
_IN_CONTROL = re.compile(
    rf"((?:^|\b(?:IF|AND|OR|THEN|ELSE)[ \t])[ \t]*({'|'.join((*NODE_SUBJECTS, *LINK_SUBJECTS))})[ \t]+)({_ID})",
    re.IGNORECASE | re.MULTILINE,
)


def scenario_tables(other_layers: Mapping[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables of scenarios that have rows which name features."""
    for name, frame in other_layers.items():
        has_rows = name.lower() in (CHANGES, POINTS, LINES) and isinstance(frame, pd.DataFrame) and len(frame)
        if has_rows and {"scenario", "layer"} <= stored_fields(frame).keys():
            yield name, frame


def stored_fields(frame: pd.DataFrame) -> dict[str, Any]:
    """For each of our fields that a table has, what the table calls it."""
    ours = {plain(field): field for field in FIELDS[CHANGES]}
    return {ours[plain(name)]: name for name in frame.columns if isinstance(name, str) and plain(name) in ours}


def rows_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """All the fields of changes, under our names, with each layer and action in our spelling. Rows count from 0."""
    found = {field: as_text(frame[name]).array for field, name in stored_fields(frame).items()}
    rows = pd.DataFrame(found).reindex(columns=list(FIELDS[CHANGES])).astype(TEXT)
    layers = {word: _SPELLINGS.get(plain(word), word) for word in rows["layer"].dropna().unique()}
    return rows.assign(layer=rows["layer"].map(layers).astype(TEXT), action=rows["action"].str.lower())


def scenario_ids(other_layers: Mapping[str, Any], group: str, *, added: bool = False) -> list[str]:
    """The IDs of one `id_group` that scenarios name, or only those that they add."""
    ids: list[str] = []
    for _, frame in scenario_tables(other_layers):
        rows = rows_as_text(frame).dropna(subset=["layer", "dc_id"])
        if added:
            chosen = (rows["action"] == "add") & (rows["layer"].map(id_group) == group)
        else:
            chosen = rows["layer"].map(_group_of_row) == group
        ids += rows["dc_id"][chosen].unique().tolist()
    return ids


def renamed_cells(frame: pd.DataFrame, renames: Renames) -> dict[Any, np.ndarray]:
    """The fields of a table of scenarios that hold IDs, with the new ones."""
    rows = rows_as_text(frame)
    cells = {name: np.array(as_arrow(rows[name]).to_pylist(), object) for name in rows.columns}
    for row, (layer, field) in enumerate(zip(cells["layer"], cells["field"], strict=True)):
        if dc_id := cells["dc_id"][row]:
            cells["dc_id"][row] = renames.get(_group_of_row(layer), {}).get(dc_id, dc_id)
        for name in ("value", "was"):
            if text := cells[name][row]:
                cells[name][row] = _renamed_value(text, layer, plain(field or ""), renames)
        if ends := cells["link_ends"][row]:
            cells["link_ends"][row] = _renamed_ends(ends, renames.get("nodes", {}))
    fields = stored_fields(frame)
    return {fields[name]: cells[name] for name in ("dc_id", "value", "was", "link_ends") if name in fields}


def with_scenarios_renamed(other_layers: Mapping[str, Any], renames: Renames) -> dict[str, Any]:
    """The other layers, with new IDs in the tables of scenarios."""
    return {**other_layers} | {
        name: frame.assign(**{field: pd.array(cells, TEXT) for field, cells in renamed_cells(frame, renames).items()})
        for name, frame in scenario_tables(other_layers)
    }


def ends_text(one: str, other: str) -> str:
    """The end nodes of a link, whichever way it runs, as `link_ends` has them."""
    return " ".join(sorted((one, other)))


def _group_of_row(layer: str) -> str:
    return _GROUPS.get(layer) or id_group(layer)


def _renamed_value(text: str, layer: str, field: str, renames: Renames) -> str:
    def word(old: str, group: str) -> str:
        if (new := renames.get(group, {}).get(old.strip('"'))) is None:
            return old
        return f'"{new}"' if re.search(r"\s", new) else new

    if layer in ("controls", "rules"):
        return _IN_CONTROL.sub(lambda m: m[1] + word(m[3], "links" if m[2].upper() in LINK_SUBJECTS else "nodes"), text)
    if layer in ("options", "report") and field in ("nodes", "links"):
        return re.sub(_ID, lambda m: word(m[0], field), text)
    if layer == "options" and field == "quality":
        return re.sub(rf"(?i)^(TRACE\s+)({_ID})", lambda m: m[1] + word(m[2], "nodes"), text)
    return renames.get(_FIELD_GROUPS.get(field, ""), {}).get(text, text)


def _renamed_ends(text: str, nodes: Mapping[str, str]) -> str:
    """An ID may hold a space, so any space may be the one between the two."""
    for space in re.finditer(" ", text):
        one, other = text[: space.start()], text[space.end() :]
        if one in nodes or other in nodes:
            return ends_text(nodes.get(one, one), nodes.get(other, other))
    return text
