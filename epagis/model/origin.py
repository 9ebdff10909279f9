"""Which stored feature each row of a network was read from, so that results can go back to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class StoredLayer:
    name: str
    file: Path
    fids: np.ndarray
    ids: Any  # the dc_id of each of those features
    id_field: str | None


@dataclass(frozen=True, eq=False)
class Origin:
    path: Path
    encoding: str | None
    layers: Mapping[str, StoredLayer]

    def __deepcopy__(self, memo: object) -> Self:
        return self
