"""Stored tables as frames again: the reverse of `fitting`."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from epagis.model.conform import TEXT

_NULLABLE = {pa.bool_(): "boolean", pa.int16(): "Int16", pa.int32(): "Int32", pa.int64(): "Int64"}


def as_frame(table: pa.Table) -> pd.DataFrame:
    """A table that GDAL read, with whole numbers kept whole where some are blank."""
    columns = {}
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(values.type):  # a coded-value domain: the indices are the codes
            values = pa.chunked_array([chunk.indices for chunk in values.chunks], values.type.index_type)
        if pa.types.is_timestamp(values.type):  # GDAL calls every time in a GeoPackage UTC
            values = values.cast(pa.timestamp("ms"), safe=False)
        if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            columns[name] = pd.Series(values.cast(pa.large_string()).to_pandas(types_mapper=lambda _: TEXT))
        elif values.null_count and values.type in _NULLABLE:
            columns[name] = values.to_pandas(types_mapper=lambda t: pd.api.types.pandas_dtype(_NULLABLE[t]))
        else:
            wide = values.cast(pa.int64()) if pa.types.is_integer(values.type) else values
            columns[name] = wide.to_pandas(date_as_object=False)
    return pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)


def restored(frame: pd.DataFrame, fields: pd.DataFrame, texts: Mapping[str, str]) -> pd.DataFrame:
    """Undo the stand-ins in one layer. `fields` holds its rows of the record."""
    for column in frame.columns if texts else ():
        if frame[column].dtype == TEXT and (stubs := frame[column].isin(texts.keys())).any():
            frame.loc[stubs, column] = frame.loc[stubs, column].map(texts)
    present = fields[fields["field"].isin(frame.columns)]
    for column, kind in zip(present["field"], present["type"], strict=True):
        if kind in _RESTORERS:
            with suppress(ValueError, TypeError):  # a user has typed something else into it; it stays as it is
                frame[column] = _RESTORERS[kind](frame[column])
    free = present[~present["name"].isin(frame.columns.difference(list(present["field"])))]
    return frame.rename(columns=dict(zip(free["field"], free["name"], strict=True)))


def whole_texts(pieces: pd.DataFrame) -> dict[str, str]:
    """The full text for each stand-in, from the table of pieces."""
    texts = pieces["piece"].str[1:-1].groupby(pieces["stand_in"], sort=False).agg("".join)
    return dict(zip(texts.index, texts, strict=True))


def _times(values: pd.Series) -> pd.Series:
    zoned = values.astype(TEXT).str.contains(r"T.*[-+Z]", na=False).any()
    return pd.to_datetime(values, format="ISO8601", utc=bool(zoned))


_RESTORERS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "integer": lambda values: values.astype("Int64" if values.hasnans else "int64"),
    "flag": lambda values: values.astype("boolean" if values.hasnans else bool),
    "seconds": lambda values: pd.to_timedelta(values, unit="s"),
    "datetime": _times,
    "bytes": lambda values: values.astype(object).map(bytes.fromhex, "ignore"),
}
