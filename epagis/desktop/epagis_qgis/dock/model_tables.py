"""Read and edit a model's own tables through QGIS, so that changes can be undone, saved or discarded as usual."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from qgis.core import QgsFeature, QgsField, QgsVariantUtils, QgsVectorLayer, QgsVectorLayerUtils
from qgis.PyQt.QtCore import QMetaType, pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..environment import manifest
from ..language import tr
from ..project_layers import add_table
from ..session import Session
from ..stored_model import field_index
from ..unit_labels import UNIT_SETTINGS
from ..widgets import paragraph


def rows_of(layer: QgsVectorLayer) -> list[QgsFeature]:
    """In the order in which they are, or will be, stored. Unsaved rows count down from -1."""
    return sorted(layer.getFeatures(), key=lambda row: (row.id() < 0, abs(row.id())))


def cell(layer: QgsVectorLayer, row: QgsFeature, column: str) -> Any:
    return cells(layer, [row], column)[0]


def cells(layer: QgsVectorLayer, rows: Sequence[QgsFeature], column: str) -> list[Any]:
    index = field_index(layer, column)
    values = [row.attribute(index) if index >= 0 else None for row in rows]
    return [None if QgsVariantUtils.isNull(value) else value for value in values]


def unit_settings(options: QgsVectorLayer | None) -> dict[str, Any]:
    """What a model's table of options says of its units."""
    rows = [] if options is None else rows_of(options)
    return {name: cell(options, rows[0], name) for name in UNIT_SETTINGS} if len(rows) == 1 else {}


def replace_rows(layer: QgsVectorLayer, old: Sequence[QgsFeature], new: Sequence[Mapping[str, Any]]) -> bool:
    """Put new values in some rows, and add or delete rows at their end. Other fields stay as they are."""
    if not layer.isEditable() and not layer.startEditing():
        return False
    with _one_undo_step(layer):
        indexes = {column: _ensure_field(layer, column) for values in new[:1] for column in values}
        for row, values in zip(old, new):
            layer.changeAttributeValues(row.id(), {indexes[column]: value for column, value in values.items()})
        for values in new[len(old) :]:
            attributes = {indexes[column]: value for column, value in values.items()}
            layer.addFeature(QgsVectorLayerUtils.createFeature(layer, attributes=attributes))
        layer.deleteFeatures([row.id() for row in old[len(new) :]])
    return True


def _ensure_field(layer: QgsVectorLayer, column: str) -> int:
    """A model from an earlier version may lack the field of a newer setting."""
    if field_index(layer, column) < 0:
        is_short = layer.source().lower().endswith(".dbf")
        name = manifest()["short_names"].get(column, column) if is_short else column
        layer.addAttribute(QgsField(name, QMetaType.Type.QString))
    return field_index(layer, column)


@contextmanager
def _one_undo_step(layer: QgsVectorLayer) -> Iterator[None]:
    layer.beginEditCommand("Edit in the epagis panel")
    try:
        yield
    finally:
        layer.endEditCommand()


class Page(QWidget):
    """A page of the Settings tab. It reads its tables each time that it is shown."""

    edited = pyqtSignal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.trouble = paragraph()
        self.trouble.hide()
        session.model_chosen.connect(self.trouble.hide)

    def complain(self, text: str) -> None:
        self.trouble.setText(text)
        self.trouble.setVisible(bool(text))

    def table(self, role: str) -> QgsVectorLayer | None:
        layer = add_table(self.session.model, role) if self.session.model else None
        if layer is None:
            self.complain(
                tr("This model has no table '{name}'. Convert it to a GeoPackage, which has them all.", name=role)
            )
        return layer

    def shown_table(self, role: str) -> QgsVectorLayer | None:
        """A table whose rows the page is about to show, and may then write."""
        if (layer := self.table(role)) is not None:
            self.session.shown_tables.note_shown(layer)
        return layer

    def write(self, layer: QgsVectorLayer, old: Sequence[QgsFeature], new: Sequence[Mapping[str, Any]]) -> None:
        self.session.shown_tables.note_edited(layer)
        if not replace_rows(layer, old, new):
            self.complain(tr("QGIS cannot edit the table '{name}'. Its file may be read-only.", name=layer.name()))
        self.edited.emit()
