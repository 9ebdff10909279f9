"""What is to change in a stored layer, while the rest of it stays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

COPY_OF = "copy_of"


@dataclass(frozen=True, eq=False)
class Edits:
    """Changes to one layer, under the model's column names and in the model's CRS."""

    # Each is named for its column, or "geometry", and indexed by feature ID. Only those cells are set.
    values: Sequence[pd.Series] = ()
    # New features. One that has a feature ID in the column `copy_of` takes its other fields from that feature.
    added: pd.DataFrame | None = None
    removed: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Cells:
    """New values of one field for some features."""

    fids: np.ndarray
    values: pa.Array
    # A field of results is ours, and is made anew if its type is unfit. Any other keeps its type.
    is_ours: bool = False


@dataclass(eq=False)
class Change:
    """Changes to one layer, under its stored field names and in its stored CRS.

    The features that are added have the IDs -1, -2 and so on, by which `fields` and `shapes` fill them.
    """

    fields: dict[str, Cells] = field(default_factory=dict)
    shapes: dict[int, object] = field(default_factory=dict)  # Shapely's, by feature ID
    added: list[int | None] = field(default_factory=list)  # for each, the feature that it begins as a copy of
    removed: Sequence[int] = ()

    def __bool__(self) -> bool:
        return bool(self.fields or self.shapes or self.added or len(self.removed))
