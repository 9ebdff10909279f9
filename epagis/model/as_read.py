"""What a store held when a model was read from it, by which a later write can tell what others have saved since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from epagis.locations import Location

COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class LayerAsRead(NamedTuple):
    """A layer as it was last read or written."""

    store: Location  # the file, the folder of shapefiles or the schema that it is in
    file: Location
    stamp: object  # it changes when the layer is saved, and may when it is not; None if it is not known
    frame: pd.DataFrame | None  # by feature ID; None in a network that has been pickled
    fields: Mapping[str, str]  # the stored name of each column
    is_written: bool = False  # the frame is what was handed to the format, which may have rounded it


@dataclass(eq=False)
class AsRead:
    """The layers of a store, by name, or the digest of an INP file.

    All the copies of a network share one, and a write onto the store brings it up to date. So a program's own earlier
    write is not taken for someone else's.
    """

    layers: dict[str, LayerAsRead] = field(default_factory=dict)
    encoding: str | None = None
    digest: bytes | None = None
    sources: Sequence[Location] = ()  # of the recipe, if the network was built or synced

    def __getstate__(self) -> dict[str, Any]:
        """The frames would double the size of a pickle."""
        return vars(self) | {"layers": {name: layer._replace(frame=None) for name, layer in self.layers.items()}}


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later edits do not reach. It shares the frame's memory where pandas allows that."""
    return frame.copy(deep=not COPIES_ON_WRITE)
