"""The names that columns go by in other people's layers, and in shapefiles."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.model.cells import TEXT, arrow_text, as_number, as_text, column_array, trimmed
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES, STATISTICS, Variable
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS, known_columns

OUTLET_PRESSURE = "result_pressure_out"  # of a pump or valve that is drawn as a point
ID_FIELDS = ("dc_id", "facilityid", "assetid", "asset_id", "id", "name")  # the likeliest first
_STATISTIC_LETTERS = dict(zip(STATISTICS, ("MIN", "MAX", "AVG"), strict=True))


def plain(name: object) -> str:
    """A name without what differs between spellings of it: letter case, spaces and underscores."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def asset_ids(frame: pd.DataFrame, noun: str) -> pd.Series:
    """What to call hydrants or valves: their `dc_id`, a field that plainly is their ID, or `valve 1` and so on."""
    fields = {plain(name): name for name in frame.columns}
    given = (as_text(frame[fields[name]]) for name in map(plain, ID_FIELDS) if name in fields)
    ids = as_text(frame["dc_id"]) if "dc_id" in frame else next((ids for ids in given if _tell_apart(ids)), None)
    numbered = f"{noun} " + as_text(pd.Series(range(1, len(frame) + 1), frame.index))
    return numbered if ids is None else ids.fillna(numbered)


def _tell_apart(ids: pd.Series) -> bool:
    return bool(ids.notna().any() and ids.dropna().is_unique)


def declared_fields(frame: pd.DataFrame, layer: str) -> dict[str, str]:
    """By declared column, the field that holds it: under its own name, or else in any spelling, short name or alias."""
    fields = {plain(name): name for name in reversed(frame.columns) if isinstance(name, str)}
    found = {}
    for name, column in known_columns(layer).items():
        spellings = (fields.get(plain(word)) for word in (name, column.short, *column.aliases))
        # Edits keep only `pipe` and `position` themselves up to date, so no other field stands for them.
        others = () if name in ("pipe", "position") else spellings
        if field := name if name in frame.columns else next(filter(None, others), None):
            found[name] = field
    return found


def declared_numbers(frame: pd.DataFrame, layer: str, name: str) -> np.ndarray:
    """A declared column as floats, with NaN where it is missing, blank or no number."""
    return field_numbers(frame, name if name in frame.columns else declared_fields(frame, layer).get(name))


def declared_text(frame: pd.DataFrame, layer: str, name: str) -> pd.Series:
    """A declared column as text, which is blank where it is missing."""
    field = name if name in frame.columns else declared_fields(frame, layer).get(name)
    return pd.Series(pd.array(field_text(frame, field), TEXT), frame.index, copy=False)


def field_numbers(frame: pd.DataFrame, field: str | None) -> np.ndarray:
    """`as_number` of a field that may be missing. Like `field_text`, it avoids making a Series, which is slow."""
    if field is None or field not in frame.columns:
        return np.full(len(frame), np.nan)
    cells = column_array(frame, field)
    return np.array(cells if cells.dtype == float else as_number(frame[field]), float)


def field_text(frame: pd.DataFrame, field: str | None) -> pa.Array:
    """`as_text` of a field that may be missing, as an Arrow array."""
    if field is None or field not in frame.columns:
        return pa.nulls(len(frame), pa.large_string())
    return arrow_text(trimmed(pd.Series(column_array(frame, field), copy=False)))


def result_columns(variables: Iterable[Variable]) -> dict[str, str]:
    """The columns of some variables, each with its name in a shapefile."""
    names = {}
    for variable in variables:
        letters = variable.name[:3].upper()
        names[variable.column] = f"RESULT_{letters}"
        if variable.statistics:
            names |= {f"{variable.column}_{s}": f"RES_{letters}{end}" for s, end in _STATISTIC_LETTERS.items()}
    return names


# What a point takes from the junction on it. As in the DC extension, RESULT_HEA is then the head loss.
POINT_RESULTS = {
    name: short.replace("HEA", "H_1")
    for name, short in result_columns(NODE_VARIABLES[name] for name in ("demand", "head", "pressure")).items()
}


@cache
def result_names(table: str) -> Mapping[str, str]:
    """The result columns that a table can have, each with its name in a shapefile."""
    if table in (*NODE_LAYERS, "node_series"):
        return result_columns(NODE_VARIABLES.values())
    if table not in (*LINK_LAYERS, "link_series"):
        return {}
    names = result_columns([*LINK_VARIABLES.values(), *(ENERGY_VARIABLES.values() if table == "pumps" else ())])
    return names | POINT_RESULTS | {OUTLET_PRESSURE: "RESULT_OUT"} if table in ("pumps", "valves") else names


@cache
def short_names(table: str) -> Mapping[str, str]:
    """The shapefile name of each column of ours that a table can have."""
    return {name: column.short for name, column in COLUMNS.get(table, {}).items()} | dict(result_names(table))


def can_leave_out(fields: Iterable[object], columns: Collection[str], table: str) -> bool:
    """Is there no other field that a reader would take for one of these columns in their absence?"""
    others = [field for field in fields if field not in columns]
    return not set(recognised(others, table).values()) & set(columns)


def recognised(fields: Iterable[object], table: str, *, model_only: bool = False) -> dict[str, str]:
    """The column that each field stands for, where it stands for one. The closest spelling of a name wins.

    `model_only` leaves results, and columns that only describe the asset, under the names that they have.
    """
    columns = COLUMNS.get(table, {})
    shorts = {n: s for n, s in short_names(table).items() if not model_only or (n in columns and not columns[n].asset)}
    spellings: list[tuple[Callable[[str], str], dict[str, str]]] = [
        (str, {name: name for name in short_names(table)}),
        (str.casefold, {name: name for name in shorts}),
        (str.casefold, {short.casefold(): name for name, short in shorts.items()}),
        (str.casefold, {name[:10]: name for name in shorts if name in columns}),  # as other programs cut them
        (plain, {plain(name): name for name in shorts}),
        *((plain, {plain(alias): name}) for name, column in columns.items() for alias in column.aliases),
    ]
    texts = [field for field in fields if isinstance(field, str)]
    found: dict[str, str] = {}
    for spell, names in spellings:
        for field in texts:
            if field not in found and (name := names.get(spell(field))) and name not in found.values():
                found[field] = name
    return found
