"""The row that holds an ID, on whole arrays. Row -1 stands for none."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.model.cells import TEXT, arrow_text

_FEW = 10_000


def rows_of(wanted: Any, ids: Any) -> np.ndarray:
    """The first row of `ids` that holds each wanted ID, or -1. Each is text: a column, an Arrow array or a list."""
    wanted, ids = as_arrow(wanted), as_arrow(ids)
    if len(wanted) < _FEW < len(ids):  # hashing the few is much cheaper than hashing them all
        near = np.flatnonzero(is_among(ids, wanted))
        return picked(near, _first(wanted, ids.take(near)), -1)
    return _first(wanted, ids)


def _first(wanted: pa.Array, ids: pa.Array) -> np.ndarray:
    return np.array(pc.index_in(wanted, ids, skip_nulls=True).fill_null(-1), np.int64)


def is_among(names: Any, others: Any) -> np.ndarray:
    """Which names are among the others. A blank is not."""
    names, others = as_arrow(names), as_arrow(others)
    return np.asarray(pc.is_in(names, others, skip_nulls=True)) if len(others) else np.zeros(len(names), bool)


def picked(values: np.ndarray, rows: np.ndarray, blank: Any) -> np.ndarray:
    """`values[rows]`, with `blank` for row -1."""
    if not len(values):
        return np.full((*rows.shape, *values.shape[1:]), blank)
    found = values.take(rows, axis=0)
    found[rows < 0] = blank
    return np.asarray(found)


def text_of(table: pa.Table, name: str, rows: Any = None) -> pa.Array:
    """A column, or some rows of it. Row -1 is blank."""
    column = table[name].chunk(0) if table[name].num_chunks == 1 else table[name].combine_chunks()
    return column if rows is None else column.take(pa.array(rows, pa.int64(), mask=np.asarray(rows) < 0))


def as_arrow(names: Any) -> pa.Array:
    """Text as one Arrow array."""
    if isinstance(names, pa.Array):
        return names
    if isinstance(names, pd.Series | pd.Index):
        return arrow_text(names.astype(TEXT).array)
    return pa.array(list(names), pa.large_string(), from_pandas=True)
