"""How layers look in a GIS. A store is handed a `Presenter`, and keeps what it gives in the format's own way."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import pandas as pd
from pyproj import CRS

PROJECT = "epagis"  # the name of the QGIS project in a store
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


class SavedStyle(NamedTuple):
    qml: str
    is_default: bool


def restyled(
    presenter: Presenter, layers: Sequence[ShownLayer], saved: Mapping[str, Sequence[SavedStyle]]
) -> tuple[list[ShownLayer], dict[str, list[Style]]]:
    """The layers with the default styles that the user has `saved`, and our sealed styles for the other layers."""
    users = {name: [each for each in styles if not is_ours(each.qml)] for name, styles in saved.items()}
    defaults = {name: each.qml for name, styles in users.items() for each in styles if each.is_default}
    shown = [replace(layer, users_qml=defaults.get(layer.name)) for layer in layers]
    ours = {layer.name: presenter.styles(layer, shown) for layer in shown if not users.get(layer.name)}
    return shown, {name: [replace(each, qml=sealed(each.qml)) for each in styles] for name, styles in ours.items()}


def project_metadata(archive: bytes) -> str:
    """What QGIS keeps beside a stored project, with our seal. QGIS drops the seal when a user saves the project."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return json.dumps({"last_modified_time": now, "last_modified_user": "epagis", "epagis": checksum(archive.hex())})


def is_our_project(metadata: object, content_in_hex: str) -> bool:
    return checksum(content_in_hex) in str(metadata)
