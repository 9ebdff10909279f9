"""Build a model from the project's layers: choose layers, fields and values, look over the repairs, and build."""

from __future__ import annotations

from contextlib import suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsIconUtils, QgsProcessingUtils
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDialog,
    QHeaderView,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QScrollArea,
    QStackedWidget,
    QTabWidget,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from ..child import Event, TaskFailed
from ..engine import as_failure
from ..language import tr
from ..session import Session
from ..source_links import SourceLink, copies_of, recipe_of
from ..widgets import button, choice, column, form, holder, paragraph, refill, row
from .build_choices import ModelSettings, StatusPage, ValuesPage, unit_box
from .build_sources import Source, project_sources
from .model_files import NewFile, remember_folder, usual_folder

_CHOOSE = tr(
    "epagis has guessed what each layer holds. Correct what is wrong. Choose a layer to see which of its fields are "
    "used. In place of a field, you can type one value for the whole layer, such as 150 mm."
)
_SEVERAL = "several"  # such as one layer of structures, which holds both tanks and wells
_REVIEW = tr(
    "Your choices are saved beside the model as this recipe, so that you can build it again when the layers change. "
    "You need not edit it."
)
_REPAIRS = tr("The build will make these changes to the model. To alter them, go back to the boxes and tables.")
_ROUGHNESS = {
    "H-W": tr("The Hazen-Williams C of each value of {field}. A field of roughness, where it is filled, comes first."),
    "D-W": tr("The Darcy-Weisbach roughness of each value of {field}, in mm, or in 0.001 ft in a model in US units."),
}
_SIZES = tr("The diameter of each value of {field}, such as 150 mm or 6 in.")


class BuildDialog(QDialog):
    """Each change is sent to the drafter, which judges units and materials again from the fields that were chosen."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Build a model from layers"))
        self.setModal(True)
        self.resize(980, 640)
        self._session, self._sources = session, project_sources()
        self._scratch = Path(QgsProcessingUtils.generateTempFilename("layers.gpkg"))
        self._copies: dict[str, tuple[str, str]] = {}
        self._roles: dict[str, str | None] = {}  # what the user has chosen; the rest is guessed
        self._fields: dict[str, dict[str, Any]] = {}
        self._settings: dict[str, Any] = {}
        self._tables: dict[str, dict[str, Any]] = {}  # by layer: its units, statuses, roughness and sizes
        self._headloss = "H-W"
        self._shown_fields: object = None
        self._drafted: dict[str, dict[str, Any]] = {}
        self._unanswered: object = None
        self._made: list[Path] = []  # they are removed again if no model comes of them

        self._layers = QTreeWidget(objectName="layers", rootIsDecorated=False)
        self._layers.setHeaderLabels([tr("Layer"), tr("Holds")])
        self._layers.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self._role_boxes = {source.name: self._list(source) for source in self._sources}
        self._layers.currentItemChanged.connect(self._show_fields)
        self._form = QScrollArea(widgetResizable=True)
        self._model = ModelSettings(self._choose_setting)
        self._statuses = StatusPage(self._choose_statuses)
        self._roughness = ValuesPage("roughness", tr("Roughness"), partial(self._choose_value, "roughness"))
        self._sizes = ValuesPage("size", tr("Diameter"), partial(self._choose_value, "diameter"))
        self._tabs = QTabWidget(objectName="layer tabs")
        titles = tr("Fields"), tr("Status values"), tr("Roughness"), tr("Sizes")
        for page, title in zip((self._form, self._statuses, self._roughness, self._sizes), titles):
            self._tabs.addTab(page, title)
        self._show_tables({})
        self._repairs = QPlainTextEdit(objectName="repairs", readOnly=True)
        self._report = QPlainTextEdit(objectName="report", readOnly=True, maximumHeight=90)
        self._file = NewFile(Path(usual_folder(), "model"))
        self._recipe = QPlainTextEdit(objectName="recipe", lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
        self._recipe.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._pages = QStackedWidget()
        saving = form((tr("Save the model as"), self._file))
        choosing = row(column(self._layers, self._model), self._tabs)
        choosing.setStretch(0, 2)
        choosing.setStretch(1, 3)
        self._pages.addWidget(holder(column(paragraph(_CHOOSE), choosing, saving)))
        self._pages.addWidget(holder(column(paragraph(_REPAIRS), self._repairs, paragraph(_REVIEW), self._recipe)))
        self._busy = QProgressBar(maximum=0)
        self._back, self._next = button(tr("Back"), partial(self._turn_to, 0)), button(tr("Next"), self._go_on)
        buttons = row(self._busy, None, self._back, self._next, button(tr("Cancel"), self.reject))
        self.setLayout(column(self._pages, self._report, buttons))
        self._turn_to(0)
        self._draft()

    def reject(self) -> None:
        if self._session.job is not None:
            self._session.cancel()
            return
        self._unanswered = None
        self._remove_made()
        super().reject()

    def _list(self, source: Source) -> QComboBox:
        item = QTreeWidgetItem(self._layers, [source.name])
        item.setIcon(0, QgsIconUtils.iconForLayer(source.layer))
        box = choice(f"role of {source.name}", on_choose=partial(self._choose_role, source.name, item))
        self._layers.setItemWidget(item, 1, box)
        return box

    def _choose_role(self, name: str, item: QTreeWidgetItem) -> None:
        self._roles[name] = self._role_boxes[name].currentData() or None
        self._fields.pop(name, None)
        self._tables.pop(name, None)
        self._layers.setCurrentItem(item)
        self._draft()

    def _choose_field(self, name: str, column_name: str, box: QComboBox, before: str) -> None:
        text = box.currentText().strip()
        if text != before:
            self._fields.setdefault(name, {})[column_name] = _as_value(text, self._drafted[name]["fields"])
            tables = self._tables.get(name, {})
            tables.get("units", {}).pop(column_name, None)  # they were chosen for the other field
            tables.pop({"material": "roughness", "diameter": "diameter"}.get(column_name, ""), None)
            self._draft()

    def _choose_setting(self, key: str, value: Any) -> None:
        _put(self._settings, key, value)
        for tables in self._tables.values() if key == "headloss" else ():  # each formula has its own kind
            tables.pop("roughness", None)
        self._draft()

    def _choose_value(self, table: str, name: str, key: str, text: str) -> None:
        _put(self._tables.setdefault(name, {}).setdefault(table, {}), key, text or None)
        self._draft()

    def _choose_statuses(self, name: str, field: str, meanings: dict[str, str]) -> None:
        self._tables.setdefault(name, {}).setdefault("statuses", {}).setdefault(field, {}).update(meanings)
        self._draft()

    def _draft(self, model: Path | None = None) -> None:
        """With `model`, it is the last draft: unused layers are left out, and copies are kept beside the model."""
        self._unanswered = question = object()
        self._set_busy(True)

        def answered(use: Any, answer: Any) -> None:
            if question is self._unanswered:
                self._set_busy(False)
                use(answer)

        try:
            arguments = self._arguments(model)
            use = partial(answered, self._show_recipe if model else self._show_draft)
            self._session.engine.ask("draft_layers", arguments, use, partial(answered, self._complain))
        except Exception as error:
            answered(self._complain, as_failure(error))

    def _arguments(self, model: Path | None) -> dict[str, Any]:
        places = self._places(model)
        arguments: dict[str, Any] = {"sources": places, "roles": self._roles, "fields": self._fields}
        arguments |= deepcopy({"settings": self._settings, "tables": self._tables})
        if model:
            used = [name for name, _, _ in places]
            roles = {name: role for name, role in self._roles.items() if name in used}
            arguments |= {"roles": roles, "fields": {n: chosen for n, chosen in self._fields.items() if n in used}}
        return arguments | {"folder": str((model or self._scratch).parent)}

    def _places(self, model: Path | None) -> list[tuple[str, str, str | None]]:
        places = []
        for source in self._sources:
            is_unused = not self._drafted.get(source.name, {}).get("role")
            if is_unused if model else source.is_costly and not self._roles.get(source.name):
                continue
            place = source.original()
            if place is None and model:
                place = source.copy_to(self._claim(copies_of(model)))
            elif place is None:
                place = self._copies.get(source.name) or source.copy_to(self._scratch)
                self._copies[source.name] = place
            places.append((source.name, *place))
        return places

    def _claim(self, path: Path) -> Path:
        if path not in self._made:
            if path.exists():
                raise TaskFailed(tr("'{name}' exists. Choose another name.", name=path.name))
            self._made.append(path)
        return path

    def _remove_made(self) -> None:
        while self._made:
            with suppress(OSError):
                self._made.pop().unlink()

    def _show_draft(self, draft: dict[str, Any]) -> None:
        if not draft["text"] and self._drafted and (self._settings or self._tables):  # the faulty box must stay
            self._report.setPlainText("\n".join(draft["report"]))
            self._next.setEnabled(False)
            return
        if settings := draft.get("settings"):
            self._model.show_settings(settings)
            self._headloss = settings["headloss"]
        is_first, self._drafted = not self._drafted, {layer["name"]: layer for layer in draft["layers"]}
        roles = [("", tr("Not used")), *((role, tr(role.replace("_", " ").capitalize())) for role in draft["roles"])]
        for name, box in self._role_boxes.items():
            layer = self._drafted.get(name, {})
            several = [(_SEVERAL, " and ".join(layer["held"]).capitalize())] if len(layer.get("held", ())) > 1 else []
            refill(box, [*roles, *several], _SEVERAL, layer.get("role") or self._roles.get(name) or "")
        self._report.setPlainText("\n".join(draft["report"]))
        self._next.setEnabled(bool(draft["text"]))
        if is_first and not self._roles:
            roles_now = [box.currentData() for box in self._role_boxes.values()]
            first = roles_now.index("pipes") if "pipes" in roles_now else 0
            self._layers.setCurrentItem(self._layers.topLevelItem(first))
        self._show_fields()

    def _show_fields(self) -> None:
        item = self._layers.currentItem()
        layer = self._drafted.get(item.text(0), {}) if item else {}
        self._show_tables(layer)
        shown = [layer.get(part) for part in ("name", "columns", "guessed", "reason", "units")]
        if shown == self._shown_fields:  # the user may be typing in one of the boxes
            return
        self._shown_fields, rows = shown, []
        units = {
            name: unit_box(f"unit of {name}", unit, others, partial(self._choose_value, "units", layer["name"], name))
            for name, (unit, others) in layer.get("units", {}).items()
        }
        for name, value in layer.get("columns", {}).items():
            if name == "unit":  # the box beside the field chooses it
                continue
            text = "" if value is None else str(value)
            box = choice(name, [(field, field) for field in ("", *(() if name == "reach" else layer["fields"]))])
            box.setEditable(True)
            box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            box.setCurrentIndex(max(0, box.findText(text)))
            box.setEditText(text)
            chosen = partial(self._choose_field, layer["name"], name, box, text)
            box.activated.connect(lambda _, chosen=chosen: chosen())
            box.lineEdit().editingFinished.connect(chosen)
            label = "ID" if name == "dc_id" else name.replace("_", " ").capitalize()
            label = tr("{column} (no field found)", column=label) if name in layer["guessed"] else label
            boxes = row(box, *([units.pop(name)] if name in units else []))
            boxes.setStretch(0, 1)
            rows.append((label, boxes))
        rows += [(tr("Unit of the heights"), box) for box in units.values()]
        reason = paragraph(layer.get("reason") or "")
        if (before := self._form.takeWidget()) is not None:
            for box in before.findChildren(QLineEdit):  # losing the focus is not an edit
                box.blockSignals(True)
            before.deleteLater()
        self._form.setWidget(holder(column(form(*rows), reason, None)))

    def _show_tables(self, layer: dict[str, Any]) -> None:
        tables = layer.get("tables", {})
        page = self._tabs.currentIndex()
        for place, kind in enumerate(("statuses", "roughness", "diameter"), 1):
            self._tabs.setTabVisible(place, kind in tables)
        self._tabs.setCurrentIndex(page if self._tabs.isTabVisible(page) else 0)
        if table := tables.get("statuses"):
            self._statuses.show_table(layer["name"], table)
        if table := tables.get("roughness"):
            self._roughness.show_table(layer["name"], table, _ROUGHNESS[self._headloss].format(field=table["field"]))
        if table := tables.get("diameter"):
            self._sizes.show_table(layer["name"], table, _SIZES.format(field=table["field"]))

    def _show_recipe(self, draft: dict[str, Any]) -> None:
        if not draft["text"]:
            self._remove_made()
            self._complain(TaskFailed("\n".join(draft["report"])))
            return
        repairs = [f"{count:,} \N{MULTIPLICATION SIGN} {words}" for count, words in draft["repairs"]]
        self._repairs.setPlainText("\n".join(repairs) or tr("None."))
        self._recipe.setPlainText(draft["text"])
        copied = [tr("Layers that are not plain files were copied to '{name}'.", name=path.name) for path in self._made]
        self._report.setPlainText("\n".join([*copied, *draft["report"]]))
        self._turn_to(1)

    def _turn_to(self, page: int) -> None:
        if page == 0:
            self._remove_made()
        self._pages.setCurrentIndex(page)
        self._back.setVisible(page == 1)
        self._next.setText(tr("Build") if page else tr("Next"))

    def _go_on(self) -> None:
        model = self._file.path()
        if objection := self._file.objection():
            self._complain(TaskFailed(objection))
        elif self._pages.currentIndex() == 0:
            self._draft(model)
        else:
            self._build(model)

    def _build(self, model: Path) -> None:
        try:
            recipe = self._claim(recipe_of(model))
            recipe.write_text(self._recipe.toPlainText(), encoding="utf-8")
        except (OSError, TaskFailed) as error:
            self._complain(error)
            return
        steps = [("build", {"recipe": str(recipe), "output": str(model)}), ("built_repairs", {"model": str(model)})]
        self._set_busy(self._session.start(tr("Building the model"), steps, self._finish, self._complain))

    def _finish(self, outcomes: list[Event]) -> None:
        self._set_busy(False)
        self._made.clear()
        remember_folder(self._file.path())
        self._link().save()
        self._session.show_outputs(outcomes[0], "")
        self._session.report(outcomes[0] | {"faults": outcomes[0]["faults"] + outcomes[1]["faults"]})
        self._session.attention_wanted.emit()
        self.accept()

    def _link(self) -> SourceLink:
        used = [source for source in self._sources if self._drafted.get(source.name, {}).get("role")]
        copied = {source.layer.id(): source.name for source in used if source.original() is None}
        others = [source.layer.id() for source in used if source.layer.id() not in copied]
        is_sketch = any(source.layer.providerType() == "memory" for source in used)
        return SourceLink(self._file.path().name, copied, others, is_followed=is_sketch)

    def _complain(self, error: Exception) -> None:
        self._set_busy(False)
        self._report.setPlainText(str(error) or tr("Cancelled."))

    def _set_busy(self, busy: bool) -> None:
        self._busy.setVisible(busy)
        self._next.setEnabled(not busy)


def _put(chosen: dict[str, Any], key: str, value: Any) -> None:
    """None leaves it to the draft."""
    if value is None:
        chosen.pop(key, None)
    else:
        chosen[key] = value


def _as_value(text: str, fields: list[str]) -> Any:
    if text not in fields:
        with suppress(ValueError):
            return float(text)
    return text or None
