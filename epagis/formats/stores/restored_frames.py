"""Stored tables as frames again: the reverse of `arrow_tables`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.model.cells import TEXT

OF_THE_MODEL = "of the model"
_NULLABLE = {pa.bool_(): "boolean", pa.int16(): "Int16", pa.int32(): "Int32", pa.int64(): "Int64"}


def as_frame(table: pa.Table, *, zoned: bool = False) -> pd.DataFrame:
    """A stored table, with whole numbers kept whole where some are blank. Only `zoned` times keep their zone."""
    columns: dict[str, Any] = {}
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(values.type):  # a coded-value domain: the indices are the codes
            values = pa.chunked_array([chunk.indices for chunk in values.chunks], values.type.index_type)
        if pa.types.is_timestamp(values.type):  # every time in a GeoPackage is called UTC
            values = values.cast(pa.timestamp("ms", "UTC" if zoned and values.type.tz else None), safe=False)
        if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            columns[name] = pd.array(values.cast(pa.large_string()), TEXT)
        elif pa.types.is_floating(values.type):
            columns[name] = np.require(values.to_numpy(zero_copy_only=False), requirements="W")
        elif values.null_count and values.type in _NULLABLE:
            columns[name] = values.to_pandas(types_mapper=lambda t: pd.api.types.pandas_dtype(_NULLABLE[t]))
        else:
            wide = values.cast(pa.int64()) if pa.types.is_integer(values.type) else values
            columns[name] = wide.to_pandas(date_as_object=False)
    return pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)


class StandIn(NamedTuple):
    """A row of the record: the column that a field stands for or, with no field, the layer's own name.

    A layer of the type `OF_THE_MODEL` came with a model, and goes when another model replaces that.
    """

    in_layer: str
    field: str | None
    name: str
    type: str | None = None


def stand_ins(record: pd.DataFrame | None) -> list[StandIn]:
    if record is None:
        return []
    rows = record.rename(columns=str.lower).reindex(columns=StandIn._fields).to_numpy(object)
    return [StandIn._make(cell if isinstance(cell, str) else None for cell in row) for row in rows]


def restored(frame: pd.DataFrame, fields: list[StandIn], texts: Mapping[str, str]) -> pd.DataFrame:
    """Undo the stand-ins in one layer. `fields` holds its rows of the record."""
    for column in frame.columns if texts else ():
        if frame[column].dtype == TEXT and (stubs := frame[column].isin(texts.keys())).any():
            frame.loc[stubs, column] = frame.loc[stubs, column].map(texts)
    present = {each.field: each for each in fields if each.field is not None and each.field in frame}
    for field, each in present.items():
        if each.type in _RESTORERS:
            with suppress(
                ValueError, TypeError, OverflowError
            ):  # a user has typed something else into it; it stays as it is
                frame[field] = _RESTORERS[each.type](frame[field])
    names = {
        field: each.name or "" for field, each in present.items() if each.name in present or each.name not in frame
    }
    return frame.rename(columns=names) if names else frame


def whole_texts(pieces: pd.DataFrame) -> dict[str, str]:
    """The full text for each stand-in, from the table of pieces."""
    texts = pieces["piece"].str[1:-1].groupby(pieces["stand_in"], sort=False).agg("".join)
    return dict(zip(texts.index, texts, strict=True))


def _whole_numbers(values: pd.Series) -> pd.Series:
    kind = "Int64" if values.astype(float).max() < 2**63 else "UInt64"
    return values.astype(pd.api.types.pandas_dtype(kind if values.hasnans else kind.lower()))


def _times(values: pd.Series) -> pd.Series:
    zoned = values.astype(TEXT).str.contains(r"T.*[-+Z]", na=False).any()
    return pd.to_datetime(values, format="ISO8601", utc=bool(zoned))


_RESTORERS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "integer": _whole_numbers,
    "flag": lambda values: values.astype("boolean" if values.hasnans else bool),
    "seconds": lambda values: pd.to_timedelta(values, unit="s"),
    "datetime": _times,
    "utc": lambda values: pd.to_datetime(values, utc=True),
    "bytes": lambda values: values.astype(object).map(bytes.fromhex, "ignore"),
}
