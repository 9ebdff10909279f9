"""Bring a user's frame to the schema's columns and types, leaving their own columns alone."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.model.schema import COLUMNS, LAYERS, Column

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
FLAG_WORDS = dict.fromkeys(["1", "YES", "TRUE", "Y", "T"], True) | dict.fromkeys(["0", "NO", "FALSE", "N", "F"], False)


def conform(frame: pd.DataFrame | None, table: str) -> pd.DataFrame:
    """A copy of `frame` with every column of `table`, in its type, and blanks filled where there is a default."""
    frame = pd.DataFrame() if frame is None else frame
    columns = {name: frame[name] for name in frame.columns}
    for name, column in COLUMNS[table].items():
        if name in columns or not column.asset:
            columns[name] = conform_column(frame, table, column)
    result = pd.DataFrame(columns, index=frame.index)
    if table not in (*LAYERS, "labels"):
        return result
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
        return gpd.GeoDataFrame(result.drop(columns=frame.active_geometry_name), geometry=frame.geometry.array)
    return gpd.GeoDataFrame(result, geometry=frame.get("geometry", [None] * len(frame)))


def conform_column(frame: pd.DataFrame, table: str, column: Column) -> pd.Series:
    """One column of `frame` in the schema's type; a value that cannot take that type is an error."""
    if column.name not in frame.columns:
        return pd.Series(column.default, frame.index, {"text": TEXT, "flag": bool}.get(column.kind, float))
    values = frame[column.name]
    if column.kind in ("date", "code") or (column.kind == "flag" and values.dtype == bool):
        return values
    if column.kind == "text":
        typed = as_text(values).str.upper() if column.choices else as_text(values)
        return typed if column.default is None else typed.fillna(column.default)
    typed = as_number(values) if column.kind == "number" else as_text(values).str.upper().map(FLAG_WORDS)
    if typed.hasnans and values.dtype != float:
        _refuse_unread(frame, table, column, (typed.isna() & as_text(values).notna()).to_numpy())
    if column.kind == "flag":
        return typed.eq(True)
    return typed if column.default is None else typed.fillna(column.default)


def as_text(values: pd.Series) -> pd.Series:
    """Trimmed text, with blanks as missing. The number 12.0 becomes "12"; the text "12.0" stays as it is."""
    if values.dtype.kind == "f":
        values = values.astype(TEXT).str.removesuffix(".0")
    elif values.dtype == object or isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
        if pd.api.types.infer_dtype(values) not in ("string", "empty"):
            values = values.map(lambda v: str(v).removesuffix(".0") if isinstance(v, float) else str(v), "ignore")
    text = values.astype(TEXT).str.strip()
    return text.mask(text == "")


def as_number(values: pd.Series) -> pd.Series:
    """Floats, with NaN for what is blank or no number."""
    if values.dtype.kind in "fiub":
        return values.astype(float)
    return pd.to_numeric(as_text(values), errors="coerce").astype(float)


def _refuse_unread(frame: pd.DataFrame, table: str, column: Column, unread: np.ndarray) -> None:
    if unread.any():
        ids = frame["dc_id"][unread] if "dc_id" in frame else frame.index[unread]
        wanted = "a number" if column.kind == "number" else "yes or no"
        faults = [f"'{i}' has '{value}'" for i, value in zip(ids, frame[column.name][unread], strict=True)]
        raise DataError(f"The column {column.name} of the {table} must hold {wanted}. Correct these:", faults)
