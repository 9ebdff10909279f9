"""What is to change in a stored layer, while the rest of it stays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
from shapely.geometry.base import BaseGeometry

COPY_OF = "copy_of"

Value = float | int | str | None


@dataclass(frozen=True, eq=False)
class Edits:
    """Changes to one layer, under the model's column names and in the model's CRS."""

    # Each is named for its column, or "geometry", and indexed by feature ID. Only those cells are set.
    values: Sequence[pd.Series] = ()
    # New features. One that has a feature ID in the column `copy_of` takes its other fields from that feature.
    added: pd.DataFrame | None = None
    removed: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class FieldValues:
    """New values of one field for some features: 64-bit floats or integers, or large strings."""

    fids: np.ndarray
    values: pa.Array
    # A field of results is ours, and is made anew if its type is unfit. Any other keeps its type.
    is_ours: bool = False

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_large_string(self.values.type))


@dataclass(frozen=True, eq=False)
class NewFeature:
    """The fields that are not in `values` are those of the feature `copy_of`, or else blank."""

    shape: BaseGeometry | None
    values: dict[str, Value]
    copy_of: int | None = None


@dataclass(eq=False)
class Change:
    """Changes to one layer, under its stored field names and in its stored CRS.

    A field of ours that the layer lacks is added. Every field of a new feature is in `fields`, if with no cells.
    """

    fields: dict[str, FieldValues] = field(default_factory=dict)
    shapes: dict[int, BaseGeometry | None] = field(default_factory=dict)  # by feature ID
    added: list[NewFeature] = field(default_factory=list)
    removed: Sequence[int] = ()

    @property
    def changes_shapes(self) -> bool:
        return bool(self.shapes or self.added or len(self.removed))

    def __bool__(self) -> bool:
        return bool(self.fields) or self.changes_shapes


def by_features(fields: Mapping[str, FieldValues]) -> list[tuple[np.ndarray, dict[str, pa.Array]]]:
    """The fields in groups that are set for the same features, as all results are, so that one pass sets a group."""
    groups: dict[bytes, tuple[np.ndarray, dict[str, pa.Array]]] = {}
    for name, cells in fields.items():
        if len(cells.fids):
            groups.setdefault(cells.fids.tobytes(), (cells.fids, {}))[1][name] = cells.values
    return list(groups.values())
