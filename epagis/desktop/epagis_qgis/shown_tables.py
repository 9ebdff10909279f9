"""What the model's tables held when the panel showed them, so that saving never replaces a colleague's change."""

from __future__ import annotations

from qgis.core import QgsVectorLayer


class ShownTables:
    """The panel rewrites whole patterns, curves and lists of controls from what it shows, and not single cells."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[int, str]]] = {}
        self._edited: set[str] = set()

    def note_shown(self, layer: QgsVectorLayer) -> None:
        if layer.id() not in self._rows:
            layer.afterCommitChanges.connect(lambda: self._remember(layer))
            layer.afterRollBack.connect(lambda: self._edited.discard(layer.id()))
        if not layer.isModified() or layer.id() not in self._edited:
            self._remember(layer)

    def note_edited(self, layer: QgsVectorLayer) -> None:
        self._edited.add(layer.id())

    def was_saved_meanwhile(self, layer: QgsVectorLayer) -> bool:
        """Whether the panel has edited the table, and someone else has saved it since it was shown."""
        return layer.id() in self._edited and self._rows.get(layer.id()) != _stored_rows(layer)

    def _remember(self, layer: QgsVectorLayer) -> None:
        self._rows[layer.id()] = _stored_rows(layer)
        self._edited.discard(layer.id())


def _stored_rows(layer: QgsVectorLayer) -> list[tuple[int, str]]:
    layer.dataProvider().reloadData()
    return sorted((row.id(), repr(row.attributes())) for row in layer.dataProvider().getFeatures())
