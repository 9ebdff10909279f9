"""The tab of studies: the valves to shut for a burst, traces, a comparison, and agreement with field data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import Qgis, QgsApplication, QgsFeatureRequest, QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QCheckBox, QFileDialog, QGroupBox, QLayout, QMenu, QPushButton, QWidget

from .. import environment, project_layers
from ..child import Event
from ..dialogs.model_files import CopyDialog, usual_folder
from ..language import tr
from ..session import Session
from ..stored_model import LINK_LAYERS, NODE_LAYERS, StoredModel, field_index
from ..widgets import Summary, button, choice, column, form, paragraph, refill, row, scrolling
from .features import Found, PickTool
from .scenario_bar import BASE

_ANOTHER_FILE = "another file"
_PIPES_SAMPLED = 2000
_MOST_GROUPS = 30  # a field with more values than this is an ID or a measurement, and no way to group pipes


class _Shown(NamedTuple):
    """An answer on the map, and the model that it tells of."""

    model: StoredModel | None
    summary: str
    layer_ids: list[str]


class StudiesTab(QWidget):
    """Answers are temporary layers. Each takes the place of the last answer to the same question."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._answers: dict[str, _Shown] = {}
        self._summaries = {
            task: Summary(f"{task}_summary") for task in ("outages", "trace", "source_shares", "compare", "calibrate")
        }
        groups = {
            tr("Valves to shut"): self._burst(),
            tr("Trace"): self._tracing(),
            tr("Compare"): self._comparison(),
            tr("Field data"): self._field_data(),
        }
        boxes = [QGroupBox(title) for title in groups]
        for box, layout in zip(boxes, groups.values()):
            box.setLayout(layout)
        self.setLayout(column(scrolling(column(*boxes, self._other_tools(), None))))
        self.layout().setContentsMargins(0, 0, 0, 0)
        for signal in (session.model_chosen, session.models_changed, session.job_changed):
            signal.connect(self._load)
        QgsProject.instance().cleared.connect(self._forget_files)

    def close_down(self) -> None:
        self._tool.put_away()
        self._trace_tool.put_away()
        QgsProject.instance().cleared.disconnect(self._forget_files)

    def _forget_files(self) -> None:
        self._observed.setFilePath("")
        self._sites.setFilePath("")

    def _show_summaries(self) -> None:
        """A summary shows under the name of its own model, and while its layers are in the project."""
        for task, label in self._summaries.items():
            model, summary, layer_ids = self._answers.get(task, (None, "", []))
            is_gone = bool(layer_ids) and set(layer_ids).isdisjoint(QgsProject.instance().mapLayers())
            label.show_text(summary if model == self._session.model and not is_gone else "")

    def showEvent(self, event: Any) -> None:
        self._load()

    def _burst(self) -> QLayout:
        pick = QPushButton(QgsApplication.getThemeIcon("/mActionIdentify.svg"), tr("Click a burst pipe"))
        self._tool = PickTool(self._session, ["pipes"], pick, self._isolate)
        return column(row(pick, button(tr("Clear"), partial(self._clear, "outages")), None), self._summaries["outages"])

    def _tracing(self) -> QLayout:
        self._direction = choice("direction")
        ways = {"upstream": tr("Upstream"), "downstream": tr("Downstream"), "connected": tr("Connected")}
        refill(self._direction, list(ways.items()), None)
        pick = QPushButton(QgsApplication.getThemeIcon("/mActionIdentify.svg"), tr("Click a feature"))
        self._trace_tool = PickTool(self._session, [*NODE_LAYERS, *LINK_LAYERS], pick, self._trace)
        shares = partial(self._study, "source_shares", tr("Following the sources"), tr("Each source's share"), {})
        clear = button(tr("Clear the trace"), partial(self._clear, "trace", "source_shares"))
        return column(
            row(self._direction, pick, None),
            row(button(tr("Each source's share"), shares), clear, None),
            self._summaries["trace"],
            self._summaries["source_shares"],
        )

    def _trace(self, start: Found) -> None:
        if start.dc_id is None:
            self._session.tell(tr("This feature is new. Press Run to give it an ID."))
        else:
            arguments = {"start": start.dc_id, "layer": start.role, "direction": self._direction.currentData()}
            title = f"{self._direction.currentText()}: {start.dc_id}"
            # It must follow the arrows that are on the map.
            if arguments["direction"] != "connected" and (time := self._session.map_needs().get("time_shown")):
                arguments["at"], title = time, f"{title}, {time}"
            self._study("trace", tr("Tracing"), title, arguments)

    def _comparison(self) -> QLayout:
        self._other = choice("other")
        actions = row(button(tr("Compare"), self._compare), button(tr("Make a copy to edit…"), self._copy), None)
        return column(form((tr("This model with"), self._other)), actions, self._summaries["compare"])

    def _field_data(self) -> QLayout:
        self._observed = _file_box("observed", "Logger data (*.csv *.txt *.dat *.tsv *.xlsx)")
        self._sites = _file_box("sites", "Points or a table (*.gpkg *.shp *.geojson *.csv)")
        self._sites.lineEdit().setPlaceholderText(tr("None, if loggers are named by their IDs in the model"))
        self._groups = choice("roughness")
        self._shut_valves = QCheckBox(tr("Look for valves that are shut"))
        fields = form(
            (tr("Logger file"), self._observed), (tr("Logger sites"), self._sites), (tr("Fit roughness"), self._groups)
        )
        actions = row(button(tr("Show agreement"), self._calibrate), button(tr("Calibrate…"), self._fit), None)
        return column(fields, self._shut_valves, actions, self._summaries["calibrate"])

    def _other_tools(self) -> QLayout:
        more = QPushButton(tr("All tools"))
        menu, group = QMenu(more), None
        for task in environment.manifest()["tasks"]:
            if task["group"] != group:
                menu.addSection(tr(group := task["group"]))
            menu.addAction(tr(task["title"]) + "…", partial(self._open_algorithm, task["name"]))
        more.setMenu(menu)
        shortcuts = {tr("Fire flow…"): "fireflow", tr("Outages…"): "outages"}
        buttons = [button(text, partial(self._open_algorithm, name)) for text, name in shortcuts.items()]
        hint = paragraph(
            tr("These answers are temporary layers. The tools below have every option, and write to a file.")
        )
        return column(hint, row(*buttons, more))

    def _load(self) -> None:
        model = self._session.model
        self.setEnabled(model is not None)
        self._show_summaries()
        if model is None or self._session.job is not None or not self.isVisible():
            return
        others = [(f"other:{each.location}", each.name) for each in self._session.models if each != model]
        names = [name for name in project_layers.scenario_parents(model) if name != model.scenario]
        scenarios = [(f"scenario:{BASE}", tr("Base"))] if model.scenario else []
        scenarios += [(f"scenario:{name}", tr("Scenario: {name}", name=name)) for name in names]
        refill(self._other, [*scenarios, *others, (_ANOTHER_FILE, tr("Another file…"))], self._other.currentData())
        groups = [(name, tr("For each {name}", name=name)) for name in _grouping_fields(model.layer("pipes"))]
        material = next((name for name, _ in groups if name.lower().startswith("mat")), None)
        refill(
            self._groups,
            [*groups, ("all", tr("One value for all pipes")), ("", tr("No"))],
            self._groups.currentData(),
            material,
        )

    def _isolate(self, pipe: Found) -> None:
        if pipe.dc_id is None:
            self._session.tell(tr("This pipe is new. Press Run to give it an ID."))
        else:
            self._study(
                "outages", tr("Finding the valves"), tr("Burst of {name}", name=pipe.dc_id), {"pipe": pipe.dc_id}
            )

    def _compare(self) -> None:
        chosen, label = self._other.currentData(), self._other.currentText()
        if chosen == _ANOTHER_FILE:
            path, _ = QFileDialog.getOpenFileName(self, tr("Compare with"), usual_folder(), "Models (*.gpkg *.inp)")
            if not path:
                return
            chosen, label = f"other:{path}", Path(path).name
        name, _, value = chosen.partition(":")
        title, model = tr("Compared with {name}", name=label), self._session.model
        if name == "scenario":
            self.compare_scenarios((model and model.scenario) or BASE, value, title)
        elif self._session.save_edits(each for each in self._session.models if each.location == value):
            self._study("compare", tr("Comparing"), title, {name: value})

    def compare_scenarios(self, first: str, second: str, title: str) -> None:
        self._study("compare", tr("Comparing"), title, {"base_scenario": first, "scenario": second})

    def _copy(self) -> None:
        if self._session.model is not None and (dialog := CopyDialog(self._session.model.name, self)).exec():
            self._session.start_on_model(tr("Copying"), "convert", dialog.arguments(), self._open_copy)

    def _open_copy(self, outcome: Event) -> None:
        self._session.show_outputs(outcome, "")
        self._session.tell(tr("Edit the copy. Then choose the first model at the top of the panel, and compare them."))

    def _has_logger_file(self) -> bool:
        if not self._observed.filePath():
            self._session.tell(tr("Choose a file of logger data first."))
        return bool(self._observed.filePath())

    def _calibrate(self, fit: Mapping[str, Any] | None = None) -> None:
        if self._has_logger_file():
            page = QgsProcessingUtils.generateTempFilename("agreement.html")
            arguments = {
                "observed": self._observed.filePath(),
                "sites": self._sites.filePath(),
                "page": page,
                **(fit or {}),
            }
            self._study(
                "calibrate", tr("Calibrating") if fit else tr("Comparing with the loggers"), tr("Field data"), arguments
            )

    def _fit(self) -> None:
        group = self._groups.currentData()
        fit = {"roughness": [group] if group else None, "valves": self._shut_valves.isChecked()}
        if not any(fit.values()):
            self._session.tell(tr("There is nothing to fit. Choose how to group the pipes, or look for shut valves."))
        elif self._has_logger_file() and self._session.model is not None:
            dialog = CopyDialog(self._session.model.name, self, "calibrated")
            if dialog.exec():
                self._calibrate(fit | {"fitted": dialog.arguments()["output"]})

    def _study(self, task: str, activity: str, title: str, arguments: Mapping[str, Any]) -> None:
        has_own_pipes = task == "compare" or "fitted" in arguments
        if (model := self._session.model) is not None and model.scenario and "scenario" not in arguments:
            title = f"{title} ({model.scenario})"

        def done(outcome: Event) -> None:
            self._clear(task)
            for output in outcome["outputs"]:  # the model's own pipes are on the map already
                output["layers"] = [name for name in output["layers"] if name != "pipes" or has_own_pipes]
            layer_ids = [layer.id() for layer in self._session.show_outputs(outcome, title)]
            self._answers[task] = _Shown(self._session.model, outcome["summary"], layer_ids)
            self._show_summaries()
            if self._session.report(outcome):
                self._session.tell(tr("The Findings tab has notes on this answer."))

        output = QgsProcessingUtils.generateTempFilename(f"{task}.gpkg")
        self._session.start_on_model(activity, task, {"output": output, **arguments}, done)

    def _clear(self, *tasks: str) -> None:
        answers = [self._answers.pop(task) for task in tasks if task in self._answers]
        layers = map(QgsProject.instance().mapLayer, (each for answer in answers for each in answer.layer_ids))
        project_layers.remove([layer for layer in layers if layer is not None])
        self._show_summaries()
        self._session.iface.mapCanvas().refresh()

    def _open_algorithm(self, name: str) -> None:
        from qgis import processing

        if not hasattr(processing, "createAlgorithmDialog"):
            self._session.tell(tr("Switch on the plugin Processing, under Plugins > Manage and Install Plugins."))
        elif self._session.save_edits():
            self._dialog = processing.createAlgorithmDialog(f"epagis:{name}")
            self._dialog.show()


def _file_box(name: str, file_types: str) -> QgsFileWidget:
    box = QgsFileWidget()
    box.setObjectName(name)
    box.setFilter(f"{file_types};;All files (*)")
    return box


def _grouping_fields(pipes: QgsVectorLayer | None) -> list[str]:
    if pipes is None:
        return []
    own = {field_index(pipes, name) for name in environment.manifest()["short_names"]}
    own -= {field_index(pipes, name) for name in ("material", "diameter", "roughness", "tag")}
    own |= set(pipes.primaryKeyAttributes())
    unstored = (Qgis.FieldOrigin.Join, Qgis.FieldOrigin.Expression)  # they are in the project, and not in the model
    others = (i for i in pipes.attributeList() if i not in own and pipes.fields().fieldOrigin(i) not in unstored)
    sample = [pipe.attributes() for pipe in pipes.getFeatures(QgsFeatureRequest().setLimit(_PIPES_SAMPLED))]
    few = (index for index in others if 1 < len({str(pipe[index]) for pipe in sample}) <= _MOST_GROUPS)
    return [pipes.fields().at(index).name() for index in few]
