"""A model as the project holds it: the layers that come from one file, folder or database schema."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from qgis.core import (
    QgsApplication,
    QgsDataSourceUri,
    QgsMapLayerStyle,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .database_logins import address_of, login_variables
from .environment import manifest

NODE_LAYERS = ("junctions", "reservoirs", "tanks")
LINK_LAYERS = ("pipes", "pumps", "valves")
IS_STUDY = "epagis/study"  # a custom property of the layers that a study wrote, which may look like a model's
IS_SCENARIO = "epagis/scenario"  # of the layers of a working copy: the name of its scenario
_ROLES = ("isolation_valves", *NODE_LAYERS, *LINK_LAYERS, "patterns", "curves", "options", "times", "controls", "rules")
_FILE_FOR_EACH_LAYER = (".shp", ".dbf", ".parquet")


def is_address(location: str) -> bool:
    return location.startswith(("postgresql://", "postgres://"))


def normal(location: str) -> str:
    """One spelling for each place."""
    return location if is_address(location) else os.path.realpath(location)


def is_temporary(location: str) -> bool:
    """Whether it is in the folder of Processing that QGIS deletes when it closes."""
    return Path(normal(location)).is_relative_to(normal(QgsProcessingUtils.tempFolder()))


def model_at(chosen: str) -> str:
    """A file dialog cannot choose a folder, so any file in a model's folder stands for it."""
    if is_address(chosen):
        return chosen
    path = Path(chosen.partition("|layername=")[0]).absolute()
    is_part = path.suffix.lower() in (".shp", ".parquet") or path.parent.suffix.lower() == ".gdb"
    return str(path.parent if is_part and path.is_file() else path)


def whereabouts(layer: QgsVectorLayer) -> tuple[str, str] | None:
    """The location that epagis would be given for this layer, and the layer's name there."""
    return _whereabouts(layer.providerType(), layer.source()) if isinstance(layer, QgsVectorLayer) else None


@lru_cache(maxsize=4096)  # to follow a path's links is slow on a network drive
def _whereabouts(provider: str, source: str) -> tuple[str, str] | None:
    if provider == "postgres":
        uri = QgsDataSourceUri(source)
        return address_of(uri), uri.table()
    if provider != "ogr":
        return None
    parts = QgsProviderRegistry.instance().decodeUri("ogr", source)
    path = Path(parts.get("path") or "")
    if parts.get("vsiPrefix") or not path.name:
        return None
    if path.suffix.lower() in _FILE_FOR_EACH_LAYER and not path.is_dir():
        return normal(str(path.parent)), path.stem
    return normal(str(path)), parts.get("layerName") or path.stem


def role_of(name: str) -> str | None:
    """`pipes` for Pipes, pipe or north_pipes."""
    name = f"_{name.lower().removesuffix('s')}s"
    return next((role for role in _ROLES if name.endswith(f"_{role}")), None)


def field_index(layer: QgsVectorLayer, column: str) -> int:
    """The field that holds one of epagis's columns, under its whole or its short name; -1 if there is none."""
    names = [name.lower() for name in layer.fields().names()]
    spellings = (column, manifest()["short_names"].get(column, column).lower())
    return next((names.index(name) for name in spellings if name in names), -1)


@dataclass(frozen=True)
class StoredModel:
    """It may be the working copy of a scenario, which then stands in for its base."""

    location: str
    scenario: str | None = field(default=None, compare=False)
    _base: StoredModel | None = field(default=None, compare=False)

    @staticmethod
    def in_project() -> list[StoredModel]:
        """Each model as the map shows it: its base, or one of its scenarios."""
        layers = [layer for layer in QgsProject.instance().mapLayers().values() if not layer.customProperty(IS_STUDY)]
        places = [(place, layer.customProperty(IS_SCENARIO)) for layer in layers if (place := whereabouts(layer))]
        names = {place[0]: name for place, name in places if name}
        found = {(place[0], role_of(place[1])) for place, _ in places}
        locations = {location for location, role in found if role == "pipes" and (location, "junctions") in found}
        copies = {Path(location).parent: location for location in locations if location in names}
        bases = [StoredModel(location) for location in sorted(locations - names.keys())]
        return [
            StoredModel(copy, names[copy], base) if copies and (copy := copies.get(base.copies_folder)) else base
            for base in bases
        ]

    @property
    def base(self) -> StoredModel:
        return self._base or self

    @property
    def copies_folder(self) -> Path:
        """Where the working copies of its scenarios are kept: beside it, or for a database in the QGIS profile."""
        if not is_address(self.location):
            return Path(normal(f"{self.location} scenarios"))
        tag = hashlib.sha256(self.location.encode()).hexdigest()[:12]
        return Path(normal(QgsApplication.qgisSettingsDirPath()), "epagis scenarios", tag)

    @property
    def must_be_released(self) -> bool:
        return not (is_address(self.location) or self.location.lower().endswith(".gpkg"))

    @property
    def name(self) -> str:
        return (
            unquote(self.location.rpartition("schema=")[2]) if is_address(self.location) else Path(self.location).name
        )

    @property
    def is_shapefiles(self) -> bool:
        return any(".shp" in layer.source().lower() for layer in self.layers_of("pipes")[:1])

    def layers(self) -> list[QgsVectorLayer]:
        layers = QgsProject.instance().mapLayers().values()
        return [layer for layer in layers if (whereabouts(layer) or ("",))[0] == self.location]

    def layers_of(self, role: str) -> list[QgsVectorLayer]:
        """Those with the role's very name come first, and shut out others such as `old_pipes`."""
        named = [(layer, (whereabouts(layer) or ("", ""))[1]) for layer in self.layers()]
        exact = [layer for layer, name in named if name.lower() == role]
        return exact or [layer for layer, name in named if role_of(name) == role]

    def layer(self, role: str) -> QgsVectorLayer | None:
        return next(iter(self.layers_of(role)), None)

    def unsaved(self) -> list[QgsVectorLayer]:
        return [layer for layer in self.layers() if layer.isEditable() and layer.isModified()]

    def variables(self) -> dict[str, str]:
        """What the child needs in its environment to reach the model. No address holds a password."""
        pipes = self.layer("pipes")
        if pipes is None or not is_address(self.location):
            return {}
        return login_variables(QgsDataSourceUri(pipes.source()))

    def stop_editing(self) -> Callable[[], None]:
        """Close the layers for editing, once their edits are saved. Returns what opens those on the map again."""
        edited = [layer.id() for layer in self.layers() if layer.isEditable() and layer.commitChanges()]

        def edit_again() -> None:
            for layer in self.layers():
                if layer.id() in edited and layer.isSpatial():
                    layer.startEditing()

        return edit_again

    def release(self) -> Callable[[], None]:
        """Let go of files that cannot be changed while QGIS has them open. Returns what takes them up again."""
        if not self.must_be_released:
            return lambda: None
        held = []
        for layer in self.layers():
            style = QgsMapLayerStyle()
            style.readFromLayer(layer)
            held.append((layer.id(), layer.source(), layer.crs(), style))
            layer.setDataSource(QgsWkbTypes.displayString(layer.wkbType()), layer.name(), "memory")

        def take_up() -> None:
            for layer_id, source, crs, style in held:
                if (layer := QgsProject.instance().mapLayer(layer_id)) is not None:
                    layer.setDataSource(source, layer.name(), "ogr")
                    layer.setCrs(crs)
                    style.writeToLayer(layer)

        return take_up
