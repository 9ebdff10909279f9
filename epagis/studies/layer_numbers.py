"""Numbers that a study takes from a column of the user's own layer."""

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.cells import decimal_mark, read_numbers


def numbers_in(layer: pd.DataFrame, column: str, features: str, meaning: str) -> Array:
    """Each must be 0 or more. A blank is NaN."""
    if column not in layer:
        raise DataError(f"The {features} have no column '{column}'. They have {some_of(layer.columns, 30)}.")
    cells = layer[column].set_axis(layer["dc_id"])
    values, unread = read_numbers(cells, decimal_mark(cells, layer, lambda name: f"Of the {features}, '{name}'"))
    if (wrong := (unread | (values < 0)).to_numpy()).any():
        named = some_of(cells.index[wrong])
        raise DataError(
            f"The {features} {named} have a '{column}' that is no {meaning}. Give 0 or more.", code="bad-number"
        )
    return np.asarray(values, float)
