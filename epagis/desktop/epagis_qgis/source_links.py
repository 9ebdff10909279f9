"""The project's layers that a model was built from. The project remembers them, so that a run can follow them."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer

from .dialogs.build_sources import Source
from .stored_model import StoredModel

_ENTRY = "epagis", "sources"


def recipe_of(model: Path) -> Path:
    return model.with_suffix(".toml")


def copies_of(model: Path) -> Path:
    """Where the layers go that a recipe cannot name, such as temporary ones."""
    return model.with_name(f"{model.stem} sources.gpkg")


@dataclass
class SourceLink:
    """The layers that one model was built from. It is kept under the file's name, so that the folder can be moved."""

    model: str
    copied: dict[str, str]  # by layer ID, the name of its copy
    read_in_place: list[str]  # the IDs of the other layers
    is_followed: bool

    @staticmethod
    def of(model: StoredModel | None) -> SourceLink | None:
        stored = _stored().get(model.name) if model else None
        return SourceLink(**stored) if model and stored and recipe_of(Path(model.location)).is_file() else None

    def save(self) -> None:
        QgsProject.instance().writeEntry(*_ENTRY, json.dumps(_stored() | {self.model: asdict(self)}))

    def unsaved(self) -> list[QgsVectorLayer]:
        """A copy takes in pending edits, so only the other layers need to be saved."""
        layers = map(QgsProject.instance().mapLayer, self.read_in_place)
        return [layer for layer in layers if isinstance(layer, QgsVectorLayer) and layer.isModified()]

    def sync_step(self, model: StoredModel) -> tuple[str, dict[str, Any]]:
        """Renew the copies, and give the task that brings their changes into the model."""
        path = Path(model.location)
        for layer_id, name in self.copied.items():
            layer = QgsProject.instance().mapLayer(layer_id)
            # A temporary layer is empty when its project is opened again. That must not empty the model.
            if layer is not None and layer.isValid() and layer.featureCount() != 0:
                Source(name, layer).copy_to(copies_of(path))
        return "sync", {"recipe": str(recipe_of(path)), "model": str(path), "output": str(path), "overwrite": True}


def _stored() -> dict[str, Any]:
    return json.loads(QgsProject.instance().readEntry(*_ENTRY)[0] or "{}")
