"""Numbers that a study takes from a column of the user's own layer."""

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.cells import as_number, as_text


def numbers_in(layer: pd.DataFrame, column: str, features: str, meaning: str) -> Array:
    """Each must be 0 or more. A blank is NaN."""
    if column not in layer:
        raise DataError(f"The {features} have no column '{column}'. They have {some_of(layer.columns, 30)}.")
    values = as_number(layer[column]).to_numpy(float)
    if (wrong := as_text(layer[column]).notna().to_numpy() & ~((values >= 0) & (values < np.inf))).any():
        named = some_of(layer["dc_id"][wrong])
        raise DataError(f"The {features} {named} have a '{column}' that is no {meaning}. Give 0 or more.")
    return np.asarray(values)
