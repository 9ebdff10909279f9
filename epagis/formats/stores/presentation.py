"""How layers look in a GIS. A store is handed a `Presenter`, and keeps what it gives in the format's own way."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import pandas as pd
from pyproj import CRS

_SEAL = re.compile(r"\n<!-- epagis (\w+) -->\n\Z")


@dataclass(frozen=True)
class Style:
    """A QGIS style. QGIS applies a layer's `default` one when it opens the layer."""

    name: str
    description: str
    qml: str
    default: bool


@dataclass(frozen=True, eq=False)
class ShownLayer:
    """A layer or a plain table, as a store holds it."""

    name: str  # in the store
    role: str  # our name for it, such as "pipes"
    frame: pd.DataFrame  # under our column names; of a series, a sample
    field_names: Mapping[str, str]  # the stored field of each column
    geometry_type: str | None  # such as "Point" or "MultiLineString Z"; None for a plain table
    crs: CRS | None = None
    provider: str = "ogr"  # QGIS's name for what opens it
    source: str = ""  # QGIS's data source. That of a file is relative, as in ./town.gpkg|layername=pipes
    users_qml: str | None = None  # the default style, if the user has saved one


class Presenter(Protocol):
    """Makes the styles and the projects. `layers` holds all that one write stores or updates."""

    def styles(self, layer: ShownLayer, layers: Sequence[ShownLayer]) -> list[Style]:
        """The QGIS styles of one layer, the default first."""

    def qgis_project(self, file_name: str, layers: Sequence[ShownLayer]) -> bytes | None:
        """A `.qgz` to keep in the GeoPackage or the PostGIS schema of that name."""

    def arcgis_layers(self, file_name: str, layers: Sequence[ShownLayer], existing: str | None) -> str | None:
        """The `.lyrx` for the geodatabase of that name. None leaves the `existing` one as it is."""


def sealed(qml: str) -> str:
    """The style with a checksum at its end. QGIS drops it when a user saves over the style."""
    return f"{qml}\n<!-- epagis {checksum(qml)} -->\n"


def is_ours(qml: str | None) -> bool:
    """Is the style exactly as epagis wrote it? A user's is never replaced."""
    seal = _SEAL.search(qml or "")
    return seal is not None and seal[1] == checksum(seal.string[: seal.start()])


def checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
