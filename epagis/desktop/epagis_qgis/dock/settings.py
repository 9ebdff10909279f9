"""The tab that edits a model's options, times, patterns, curves and controls."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QTabWidget, QWidget

from ..environment import manifest
from ..language import tr
from ..session import Session
from ..unit_labels import unit_labels
from ..widgets import UnitLabel, button, choice, column, form, refill, row, scrolling
from .controls import ControlsPage
from .model_tables import Page, cell, rows_of, unit_settings
from .plotted import CurvesPage, PatternsPage

_TABLES = ("options", "times", "patterns", "curves", "controls", "rules")


class SettingsTab(QWidget):
    """Changes are pending edits of the model's tables, like those of its layers."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._pages = QTabWidget(objectName="pages", documentMode=True)
        pages = {
            tr("Options"): OptionsPage,
            tr("Patterns"): PatternsPage,
            tr("Curves"): CurvesPage,
            tr("Controls"): ControlsPage,
        }
        for title, kind in pages.items():
            page = kind(session)
            page.edited.connect(self._show_pending)
            self._pages.addTab(page, title)
        self._save, self._discard = button(tr("Save"), self._save_all), button(tr("Discard"), self._discard_all)
        self.setLayout(column(self._pages, row(None, self._save, self._discard)))
        self._pages.currentChanged.connect(self._load)
        session.model_chosen.connect(self._load)
        session.job_changed.connect(self._load)

    def showEvent(self, event: Any) -> None:
        self._load()

    def _load(self) -> None:
        self.setEnabled(self._session.model is not None and self._session.job is None)
        if self.isVisible() and self.isEnabled():
            self._pages.currentWidget().load()
            self._show_pending()

    def _pending(self) -> list[Any]:
        model = self._session.model
        return [layer for role in _TABLES for layer in model.layers_of(role) if layer.isModified()] if model else []

    def _show_pending(self) -> None:
        for each in (self._save, self._discard):
            each.setEnabled(bool(self._pending()))

    def _save_all(self) -> None:
        self._session.commit(self._pending())
        self._load()

    def _discard_all(self) -> None:
        for layer in self._pending():
            layer.rollBack()
        self._load()


class OptionsPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._boxes: list[tuple[dict[str, Any], Any]] = []
        self._units: list[tuple[str, UnitLabel]] = []
        groups: dict[str, list[tuple[str, QWidget]]] = {}
        for setting in manifest()["settings"]:
            groups.setdefault(tr(setting["group"]), []).append((tr(setting["label"]), self._box(setting)))
        frames = []
        for title, rows in groups.items():
            frames.append(QgsCollapsibleGroupBoxBasic(title))
            frames[-1].setLayout(form(*rows))
            frames[-1].setCollapsed(len(frames) > 3)
        self.setLayout(column(self.trouble, scrolling(column(*frames, None))))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def _box(self, setting: dict[str, Any]) -> QWidget:
        if setting["choices"]:
            box = choice(setting["name"], on_choose=lambda: self._write(setting, box.currentData()))
        else:
            box = QLineEdit(objectName=setting["name"], placeholderText=setting["default"] or "")
            box.textEdited.connect(lambda text: self._write(setting, text.strip() or None))
        if setting["quantity"]:
            self._units.append((setting["quantity"], UnitLabel(box)))
        box.setToolTip(setting["help"])
        self._boxes.append((setting, box))
        return box

    def load(self) -> None:
        tables = {role: self.shown_table(role) for role in ("options", "times")}
        rows = {role: [] if layer is None else rows_of(layer) for role, layer in tables.items()}
        if any(len(found) > 1 for found in rows.values()):
            self.complain(
                tr("This model keeps each setting in a row of its own. Convert it, to edit its settings here.")
            )
        units = unit_labels(unit_settings(tables["options"]), manifest())
        for quantity, label in self._units:
            label.show_unit(units.get(quantity, ""))
        for setting, box in self._boxes:
            layer, found = tables[setting["table"]], rows[setting["table"]]
            value = cell(layer, found[0], setting["name"]) if len(found) == 1 else None
            box.setEnabled(layer is not None and len(found) <= 1 and not (setting["locked"] and value))
            if isinstance(box, QComboBox):
                choices = [(word, tr(label)) for word, label in setting["choices"]]
                if value is not None and value not in dict(choices):
                    choices.append((value, str(value)))
                refill(box, choices, value or setting["default"])
            else:
                box.setText("" if value is None else str(value))

    def _write(self, setting: dict[str, Any], value: str | None) -> None:
        if (layer := self.table(setting["table"])) is not None:
            self.write(layer, rows_of(layer), [{setting["name"]: value}])
        if setting["name"] == "headloss":
            self.session.tell(tr("Each formula has its own kind of roughness. Change the pipes' roughness to suit it."))
