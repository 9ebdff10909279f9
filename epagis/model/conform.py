"""Bring a user's frame to the schema's columns and types, leaving their own columns alone."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import DataError
from epagis.model.cells import TEXT, as_number, as_text, is_blank, trimmed, without_null_dates
from epagis.model.schema import COLUMNS, LAYERS, Column

FLAG_WORDS = dict.fromkeys(["1", "YES", "TRUE", "Y", "T"], True) | dict.fromkeys(["0", "NO", "FALSE", "N", "F"], False)
# Other words for a choice. Each stands for the first of its meanings that the column has.
_SYNONYMS = {
    **dict.fromkeys(["1", "1.0", "TRUE", "YES", "ON", "ACTIVE"], ("ACTIVE", "OPEN")),
    **dict.fromkeys(["0", "0.0", "FALSE", "NO", "OFF", "CLOSE", "SHUT"], ("CLOSED",)),
    **dict.fromkeys(["CHECK", "CHECK VALVE", "CHECKVALVE"], ("CV",)),
    "OPENED": ("OPEN",),
    "MIX1": ("MIXED",),
    **dict.fromkeys(["MIX2", "TWOCOMP"], ("2COMP",)),
}


def conform(frame: pd.DataFrame | None, table: str) -> Any:
    """A copy of `frame` with every column of `table`, in its type, and blanks filled where there is a default."""
    frame = pd.DataFrame() if frame is None else frame
    active = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    plain = pd.DataFrame(frame, copy=False)  # gives its columns faster than a GeoDataFrame
    if not plain.columns.is_unique:
        twice = plain.columns[plain.columns.duplicated()][0]
        raise DataError(f"The {table} have two columns called '{twice}'. Rename or drop one.")
    known = COLUMNS[table]
    names = dict.fromkeys([*plain.columns, *(name for name, column in known.items() if not column.asset)])
    columns = {name: _typed(plain, table, known[name]) if name in known else plain[name].array for name in names}
    if table not in (*LAYERS, "labels"):
        return pd.DataFrame(columns, index=frame.index)
    shapes: Any = columns.pop(active or "geometry", np.full(len(frame), None))
    if "geometry" in columns:
        columns["geometry_1"] = columns.pop("geometry")
    shapes = shapes if isinstance(shapes, gpd.array.GeometryArray) else gpd.array.from_shapely(np.asarray(shapes))
    return gpd.GeoDataFrame(pd.DataFrame(columns | {"geometry": shapes}, index=frame.index), copy=False)


def conform_column(frame: pd.DataFrame, table: str, column: Column) -> pd.Series:
    """One column of `frame` in the schema's type; a value that cannot take that type is an error."""
    return pd.Series(_typed(frame, table, column), frame.index, name=column.name)


def with_rows(frame: Any, rows: Any, table: str) -> Any:
    """A layer with more rows. The user's whole numbers stay whole, though the new rows leave them blank."""
    rows = conform(rows, table)
    lacking = [name for name in frame.columns if name not in rows and frame[name].dtype.kind in "iub"]
    frame = frame.assign(**{name: frame[name].convert_dtypes() for name in lacking if isinstance(name, str)})
    return pd.concat([frame, rows.set_crs(frame.crs, allow_override=True)], ignore_index=True)


def _typed(frame: pd.DataFrame, table: str, column: Column) -> Any:
    if column.name not in frame.columns or (frame.empty and not column.asset):
        if column.kind == "text":
            return pd.array(pa.repeat(pa.scalar(column.default, pa.large_string()), len(frame)), TEXT)
        return np.full(len(frame), column.default, bool if column.kind == "flag" else float)
    values = frame[column.name]
    if column.kind == "text":
        text = _as_choice(trimmed(values), column.choices) if column.choices else trimmed(values)
        return pd.array(text if column.default is None else text.fill_null(column.default), TEXT)
    if column.kind in ("date", "code") or (column.kind == "flag" and values.dtype == bool):
        return (without_null_dates(values) if column.kind == "date" else values).array
    if column.kind == "number" and values.dtype == float:
        numbers = values.to_numpy()
    else:
        typed = as_number(values) if column.kind == "number" else as_text(values).str.upper().map(FLAG_WORDS)
        if typed.hasnans:
            _refuse_unread(frame, table, column, (typed.isna() & ~is_blank(values)).to_numpy())
        numbers = typed.to_numpy(float, na_value=np.nan)
    if column.kind == "flag":
        return numbers == 1
    return numbers if column.default is None else np.where(np.isnan(numbers), column.default, numbers)


def _as_choice(text: Any, choices: tuple[str, ...]) -> Any:
    words = pc.unique(text).drop_null()
    upper = [word.upper() for word in words.to_pylist()]
    meant = [w if w in choices else next((c for c in _SYNONYMS.get(w, ()) if c in choices), w) for w in upper]
    return text if meant == words.to_pylist() else pa.array(meant, text.type).take(pc.index_in(text, words))


def _refuse_unread(frame: pd.DataFrame, table: str, column: Column, unread: np.ndarray) -> None:
    if unread.any():
        ids = frame["dc_id"][unread] if "dc_id" in frame else frame.index[unread]
        cells = as_text(frame[column.name][unread])
        wanted = "a number" if column.kind == "number" else "yes or no"
        if cells.str.fullmatch(r"[-+]?\d+[.,]\d{3}").any():
            wanted += ", and its marks could be for decimals or for thousands"
        faults = [f"'{i}' has '{value}'" for i, value in zip(ids, cells, strict=True)]
        raise DataError(f"The column {column.name} of the {table} must hold {wanted}. Correct these:", faults)
