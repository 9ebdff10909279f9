"""A Processing algorithm for each task, made from its declaration."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingProvider,
    QgsVariantUtils,
)
from qgis.PyQt.QtCore import QCoreApplication, Qt, QThread, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QIcon

from . import environment, project_layers
from .child import Child, Event, TaskCancelled, TaskFailed
from .dialogs.model_files import crs_text
from .engine import percent_done
from .language import tr
from .selection import SELECTED, on_the_map, selection_arguments
from .shown_scenarios import places_of
from .stored_model import StoredModel, is_address, is_temporary, model_at, normal

_ADD_TO_MAP = "ADD_TO_MAP"
_FAULTS_IN_LOG = 50
_KEEPING_A_TABLE = ("criteria",)  # they write a table of the base, which no scenario can hold
_FILE_TYPES = {
    ".gpkg": "GeoPackage",
    ".gdb": "File Geodatabase",
    ".inp": "EPANET input",
    ".zip": "Zipped shapefiles",
    ".shp": "Shapefile",
    ".toml": "Recipe",
    ".html": "Web page",
    ".rpt": "Report",
}


class Provider(QgsProcessingProvider):
    """It keeps a child between algorithms, so that a batch loads the libraries once."""

    _wanted = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.session: Any = None  # there is none in qgis_process
        self._idle: list[Child] = []
        self._wanted.connect(self._do, Qt.ConnectionType.BlockingQueuedConnection)

    @pyqtSlot(object)
    def _do(self, work: Callable[[], object]) -> None:
        work()

    def on_main_thread(self, work: Callable[[], object]) -> None:
        """The project's layers may be touched only there. This waits for the work."""
        if QThread.currentThread() == self.thread():
            work()
        else:
            self._wanted.emit(work)

    def id(self) -> str:
        return "epagis"

    def name(self) -> str:
        return "epagis"

    def icon(self) -> QIcon:
        return environment.icon("epagis")

    def loadAlgorithms(self) -> None:
        for task in environment.manifest()["tasks"]:
            self.addAlgorithm(Algorithm(task, self))

    def take_child(self, variables: dict[str, str]) -> Child:
        python = environment.python()
        while self._idle:
            child = self._idle.pop()
            if (child.python, child.variables) == (python, variables):
                return child
            child.stop()
        return Child(python, variables)

    def give_back(self, child: Child) -> None:
        self.stop_children()
        self._idle.append(child)

    def stop_children(self) -> None:
        while self._idle:
            self._idle.pop().stop()


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, task: dict[str, Any], owner: Provider) -> None:
        super().__init__()
        self._task, self._owner = task, owner
        self._variables: dict[str, str] = {}
        self._storing: list[dict[str, Any]] = []  # the scenarios on the map, whose last edits the model must have
        self._outcome: Event | None = None
        self._model: str | None = None
        self._scenario: str | None = None
        self._adds_to_map = False
        self._selected: dict[str, Any] = {}  # the arguments that the map's selection stands for

    def createInstance(self) -> Algorithm:
        return Algorithm(self._task, self._owner)

    def name(self) -> str:
        return self._task["name"]

    def displayName(self) -> str:
        return tr(self._task["title"])

    def group(self) -> str:
        return tr(self._task["group"])

    def groupId(self) -> str:
        return self._task["group"].lower()

    def icon(self) -> QIcon:
        return environment.icon("epagis")

    def tags(self) -> list[str]:
        return ["water", "network", "epanet", "hydraulic", self._task["name"]]

    def shortDescription(self) -> str:
        return self._task["help"].partition("\n")[0]

    def shortHelpString(self) -> str:
        terms = (f"<b>{escape(each['label'])}</b>: {escape(each['help'])}." for each in self._task["parameters"])
        return "\n".join([*map(escape, self._task["help"].split("\n\n")), *terms])

    def initAlgorithm(self, config: Any = None) -> None:
        session = self._owner.session
        shown = _shown_model(self._task, session.model) if session is not None and session.model is not None else {}
        for declared in self._task["parameters"]:
            parameter = _definition(declared)
            parameter.setHelp(escape(f"{declared['help'][:1].upper()}{declared['help'][1:]}."))
            if declared["advanced"]:
                parameter.setFlags(parameter.flags() | Qgis.ProcessingParameterFlag.Advanced)
            if declared["name"] in shown:
                parameter.setGuiDefaultValueOverride(shown[declared["name"]])
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputString("SUMMARY", tr("Summary")))
        self.addOutput(QgsProcessingOutputNumber("ERRORS", tr("Number of errors found")))
        if any(each["kind"] == "output" and ".gpkg" in each["suffixes"] for each in self._task["parameters"]):
            self.addParameter(QgsProcessingParameterBoolean(_ADD_TO_MAP, tr("Add the output layers to the map"), True))
            self.addOutput(QgsProcessingOutputVectorLayer("MAIN_LAYER", tr("The answer, or a model's junctions")))
            self.addOutput(QgsProcessingOutputMultipleLayers("ALL_LAYERS", tr("All output layers")))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        from .dialogs.algorithm import dialog_for

        return dialog_for(self, self._task, self._owner.session, parent)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        if self._owner.session is None:
            return True
        for declared in (each for each in self._task["parameters"] if each["kind"] == "model"):
            location = self._argument(declared, parameters, context, feedback)
            model = StoredModel(normal(location)) if location else None
            copy = next((each for each in self._owner.session.models if each.scenario and each.base == model), None)
            if copy is not None:
                self._storing.append(places_of(copy.base) | {"name": copy.scenario})
            if model and (unsaved := model.unsaved() + (copy.unsaved() if copy else [])):
                names = ", ".join(layer.name() for layer in unsaved)
                raise QgsProcessingException(
                    tr("Save your edits to {names} first, as epagis reads the saved model.", names=names)
                )
            is_copy = any(each.scenario and each == model for each in self._owner.session.models)
            if is_copy and parameters.get("IN_PLACE") and parameters.get("LAYER") == "loggers":
                raise QgsProcessingException(tr("Loggers belong to the base. Show the base, and open this tool again."))
            self._variables |= model.variables() if model else {}
            for each in self._task["parameters"] if declared["name"] == "model" else ():
                if each["picks"] and parameters.get(each["name"].upper()) == SELECTED:
                    try:
                        self._selected |= selection_arguments(on_the_map(self._owner.session.models, location), each)
                    except TaskFailed as error:
                        raise QgsProcessingException(str(error)) from None
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        declared = self._task["parameters"]
        arguments = {each["name"]: self._argument(each, parameters, context, feedback) for each in declared}
        arguments |= self._selected
        if arguments.get("all_scenarios"):
            arguments["scenario"] = None  # the dialog opens with the one on the map, which is among them
        self._model, self._scenario = arguments.get("model"), arguments.get("scenario")
        changes_model = arguments.get("in_place") or self.name() in _KEEPING_A_TABLE
        if arguments.get("in_place") and arguments.get("output") and is_temporary(arguments["output"]):
            arguments["output"] = None  # the dialog offers a temporary file unless it is told not to
        try:
            with self._letting_go(self._model if changes_model else None):
                self._outcome = outcome = self._call(arguments, feedback)
        except TaskCancelled:
            return {}
        except TaskFailed as error:
            raise QgsProcessingException(str(error)) from None
        feedback.pushConsoleInfo(outcome["summary"])
        for fault in outcome["faults"][:_FAULTS_IN_LOG]:
            if fault["message"] not in outcome["summary"]:
                feedback.pushWarning(fault["message"])
        self._adds_to_map = _ADD_TO_MAP in _names(self) and self.parameterAsBool(parameters, _ADD_TO_MAP, context)
        results = {each["name"].upper(): arguments[each["name"]] for each in declared if each["kind"] == "output"}
        errors = sum(fault["severity"] == "error" for fault in outcome["faults"])
        return results | {"SUMMARY": outcome["summary"], "ERRORS": errors} | _layer_results(outcome)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        session, outcome = self._owner.session, self._outcome
        if session is not None and outcome and QThread.currentThread() == QCoreApplication.instance().thread():
            if self._adds_to_map:
                title = f"{self.displayName()} ({self._scenario})" if self._scenario else self.displayName()
                session.show_outputs(outcome, title, open_pages=False)
            for output in outcome["outputs"]:
                if self.name() in _KEEPING_A_TABLE or (self._adds_to_map and output["kind"] == "model"):
                    project_layers.add_to_model(StoredModel(normal(output["path"])), output["layers"])
            places = [self._model, *(output["path"] for output in outcome["outputs"])]
            # The panel is headed by its model's name. What concerns another model stays in the algorithm's log.
            shown = {session.model.location, session.model.base.location} if session.model else set()
            if not shown or not shown.isdisjoint(map(normal, filter(None, places))):
                session.report(outcome)
        return {}

    @contextmanager
    def _letting_go(self, location: str | None) -> Iterator[None]:
        """Some files cannot be changed while the map has them open."""
        if location is None or self._owner.session is None:
            yield
            return
        model, held = StoredModel(normal(location)), []
        self._owner.on_main_thread(lambda: held.append(project_layers.let_go(model)))
        try:
            yield
        finally:
            for take_up in held:
                self._owner.on_main_thread(take_up)

    def _call(self, arguments: dict[str, Any], feedback: Any) -> Event:
        stages: list[str] = []

        def listen(event: Event) -> None:
            if event["event"] == "warning":
                feedback.pushWarning(event["message"])
            elif event["event"] == "progress":
                if event["stage"] not in stages[-1:]:
                    stages.append(event["stage"])
                    feedback.setProgressText(event["stage"])
                feedback.setProgress(percent_done(event))

        child = self._owner.take_child(self._variables)
        try:
            for copy in self._storing:
                child.call("working_copy_store", copy, listen, feedback.isCanceled)
            return child.call(self.name(), arguments, listen, feedback.isCanceled)
        finally:
            self._owner.give_back(child)

    def _argument(self, declared: dict[str, Any], parameters: dict[str, Any], context: Any, feedback: Any) -> Any:
        name, kind = declared["name"].upper(), declared["kind"]
        given = parameters.get(name)
        if QgsVariantUtils.isNull(given) or (isinstance(given, str) and not given.strip()):
            return None
        if isinstance(given, str) and (is_address(given) or given.lower().startswith(("http://", "https://"))):
            return given
        if kind == "flag":
            return self.parameterAsBool(parameters, name, context)
        if kind in ("integer", "number"):
            return self.parameterAsDouble(parameters, name, context)
        if kind == "crs":
            return crs_text(self.parameterAsCrs(parameters, name, context))
        if kind == "layer":  # a memory layer, a selection or a filtered layer is first written to a file
            path, layer = self.parameterAsCompatibleSourceLayerPathAndLayerName(
                parameters, name, context, ["gpkg", "shp"], "gpkg", feedback
            )
            return f"{path}:{layer}" if layer else path
        if kind == "output":
            return os.path.abspath(self.parameterAsFileOutput(parameters, name, context))  # noqa: PTH100
        if kind == "model":
            return model_at(self.parameterAsString(parameters, name, context))
        if _is_raster(declared) and (raster := self.parameterAsRasterLayer(parameters, name, context)) is not None:
            return raster.source()
        if kind in ("file", "folder"):
            return str(Path(self.parameterAsString(parameters, name, context).partition("|layername=")[0]).absolute())
        return given if isinstance(given, (list, dict)) else self.parameterAsString(parameters, name, context)


def _shown_model(task: dict[str, Any], model: StoredModel) -> dict[str, Any]:
    """What a dialog opens with, so that the tool works on what the map shows.

    A study is given the scenario by name. A tool that may change its model is given the scenario's working copy.
    """
    names = {each["name"] for each in task["parameters"]}
    if task["name"].startswith("scenario_") or task["name"] in ("sync", *_KEEPING_A_TABLE):
        return {"model": model.base.location}
    if model.scenario and "scenario" in names and "in_place" not in names:
        return {"model": model.base.location, "scenario": model.scenario}
    return {"model": model.location} | ({"in_place": True} if task["group"] == "Edit" else {})


def _names(algorithm: Algorithm) -> list[str]:
    return [parameter.name() for parameter in algorithm.parameterDefinitions()]


def _is_raster(declared: dict[str, Any]) -> bool:
    return declared["kind"] == "file" and ".tif" in declared["suffixes"]


def _definition(declared: dict[str, Any]) -> QgsProcessingParameterDefinition:
    name, label, kind, default = declared["name"].upper(), declared["label"], declared["kind"], declared["default"]
    optional = {"optional": not declared["required"]}
    suffixes = [suffix for suffix in declared["suffixes"] if suffix]
    filters = [f"{_FILE_TYPES.get(suffix, suffix[1:].upper())} (*{suffix})" for suffix in suffixes]
    if kind == "flag":
        return QgsProcessingParameterBoolean(name, label, bool(default))
    if kind == "choice":
        choices = list(declared["choices"])
        return QgsProcessingParameterEnum(name, label, choices, False, default, usesStaticStrings=True, **optional)
    if kind in ("integer", "number"):
        types = Qgis.ProcessingNumberParameterType
        number_type = types.Integer if kind == "integer" else types.Double
        return QgsProcessingParameterNumber(name, label, number_type, default, **optional)
    if kind == "crs":
        return QgsProcessingParameterCrs(name, label, default, **optional)
    if kind == "layer":
        return QgsProcessingParameterFeatureSource(name, label, [Qgis.ProcessingSourceType.Vector], **optional)
    if kind == "folder":
        return QgsProcessingParameterFile(name, label, Qgis.ProcessingFileParameterBehavior.Folder, **optional)
    if _is_raster(declared):
        return QgsProcessingParameterRasterLayer(name, label, **optional)
    if kind in ("model", "file"):
        patterns = [f"*{suffix}" for suffix in suffixes] + ["*.shp", "gdb"] * (kind == "model")
        usable = f"Usable files ({' '.join(patterns)});;" if patterns else ""
        return QgsProcessingParameterFile(name, label, fileFilter=f"{usable}All files (*)", **optional)
    if kind == "output":
        is_usual = declared["name"] == "output" and not declared["advanced"]
        made = optional | {"createByDefault": declared["required"] or is_usual}
        if declared["suffixes"] and not suffixes:
            return QgsProcessingParameterFolderDestination(name, label, **made)
        return QgsProcessingParameterFileDestination(name, label, ";;".join([*filters, "All files (*.*)"]), **made)
    text = ",".join(map(str, default)) if isinstance(default, list) else default
    return QgsProcessingParameterString(name, label, None if text in (None, {}) else str(text), **optional)


def _layer_results(outcome: Event) -> dict[str, Any]:
    """Data sources for the next step of a graphical model."""
    output = next((each for each in outcome["outputs"] if each["kind"] in ("model", "layers", "table")), None)
    sources = project_layers.stored_layers(output["path"]) if output else {}
    if not output or not sources:
        return {}
    names = [name for name in output["layers"] or ("junctions", *project_layers.DRAWN) if name in sources] or list(
        sources
    )
    return {"MAIN_LAYER": sources[names[0]], "ALL_LAYERS": [sources[name] for name in dict.fromkeys(names)]}
