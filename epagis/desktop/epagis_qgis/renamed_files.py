"""A project in a GeoPackage finds its layers by the file's name. In a copy, it would edit and solve the original."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsPathResolver, QgsProject

_ENTRY = "epagis", "file"  # the name that the GeoPackage had when its project was written


class RenamedFiles:
    """While it lives, such a project opens the layers of the file that it is in."""

    def __init__(self) -> None:
        self._preprocessor = QgsPathResolver.setPathPreprocessor(_in_own_file)
        QgsProject.instance().readProject.connect(_note_name)

    def close(self) -> None:
        QgsPathResolver.removePathPreprocessor(self._preprocessor)
        QgsProject.instance().readProject.disconnect(_note_name)


def _names() -> tuple[str, str] | None:
    """The old and the present name, if they differ."""
    project = QgsProject.instance()
    kind, _, place = project.fileName().partition(":")
    old, new = project.readEntry(*_ENTRY)[0], Path(place.rpartition("?projectName=")[0]).name
    return (old, new) if kind == "geopackage" and old and new and old != new else None


def _in_own_file(source: str) -> str:
    path, bar, layer = source.partition("|")
    names = _names()
    return f"./{names[1]}{bar}{layer}" if names and path == f"./{names[0]}" else source


def _note_name() -> None:
    if names := _names():
        QgsProject.instance().writeEntry(*_ENTRY, names[1])
