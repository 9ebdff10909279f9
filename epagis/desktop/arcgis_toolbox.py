"""epagis for ArcGIS Pro: a tool for each of its tasks. This toolbox has not been tested in ArcGIS.

Each tool runs epagis as a child process, in the Python that PYTHON below names. The variable EPAGIS_PYTHON, if it is
set, names another. On a computer that has neither, the tool Set up epagis makes one.
"""

from __future__ import annotations

import csv
import os
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import arcpy

from .epagis_qgis.child import Child, Event, TaskCancelled, TaskFailed, find_python
from .epagis_qgis.installation import Installation, installed_python
from .epagis_qgis.installer_messages import NETWORK_ADVICE
from .epagis_qgis.scenario_parameters import scenario_parameters
from .epagis_qgis.unit_labels import UNIT_SETTINGS, unit_labels, unit_settings_of_inp

PYTHON = ""
WHEEL = ""
TASKS: list[dict[str, Any]] = []
UNITS: dict[str, Any] = {}

_FAULTS_IN_MESSAGES = 50
_DATA_TYPES = {
    "model": ["DEWorkspace", "DEFile", "GPString"],  # the last is for a database's address
    "layer": ["GPFeatureLayer", "GPTableView", "DEFile"],
    "file": "DEFile",
    "folder": "DEFolder",
    "crs": "GPCoordinateSystem",
    "flag": "GPBoolean",
    "integer": "GPLong",
    "number": "GPDouble",
}


class Toolbox:
    def __init__(self) -> None:
        self.label = self.alias = "epagis"
        self.description = "Drinking-water network models as GIS layers"
        self.tools = _TOOLS if os.environ.get("EPAGIS_PYTHON") or find_python(PYTHON) else [SetUpEpagis, *_TOOLS]


class SetUpEpagis:
    def __init__(self) -> None:
        self.label = "Set up epagis"
        self.description = (
            "Download Python and the libraries that epagis needs (about 300 MB), and compile the solver. This takes a "
            "few minutes, once, and 1 GB of disk. It needs no administrator, and does not change ArcGIS."
        )

    def getParameterInfo(self) -> list[Any]:
        return []

    def execute(self, parameters: list[Any], messages: Any) -> None:
        arcpy.env.autoCancelling = False  # so that the installer is stopped, and not left running
        try:
            Installation(
                _home(),
                _wheel(),
                _download,
                on_step=_show_progress,
                on_line=arcpy.AddMessage,
                is_cancelled=lambda: bool(arcpy.env.isCancelled),
            ).run()
        except TaskCancelled:
            arcpy.AddWarning("Cancelled. What was downloaded is kept for the next try.")
        except TaskFailed as error:
            arcpy.AddError(str(error))
            raise arcpy.ExecuteError(str(error)) from None
        else:
            arcpy.AddMessage("epagis is ready.")


class _Tool:
    task: dict[str, Any]

    def __init__(self) -> None:
        self.label, self.description, self.category = self.task["title"], self.task["help"], self.task["group"]

    def getParameterInfo(self) -> list[Any]:
        """Outputs are a folder and names. ArcGIS would delete an output dataset that exists, before the tool starts."""
        declared = self.task["parameters"]
        parameters = [_parameter(each, self.task["name"]) for each in declared]
        if any(each["kind"] == "output" for each in declared):
            label = "Folder for the outputs (blank: the project's folder)"
            parameters.append(arcpy.Parameter("output_folder", label, "Input", "DEFolder", "Optional"))
        if any(each["quantity"] for each in declared):  # ArcGIS cannot change a label once the dialog is open
            label = "Units of numbers that state none (for information)"
            parameters.append(arcpy.Parameter("model_units", label, "Input", "GPString", "Optional"))
        written = arcpy.Parameter("written", "First output", "Output", "GPString", "Derived")
        return [*parameters, written, arcpy.Parameter("task_summary", "Summary", "Output", "GPString", "Derived")]

    def isLicensed(self) -> bool:
        return True

    def updateParameters(self, parameters: list[Any]) -> None:
        """List the scenarios of the chosen model, and show its units."""
        named = {parameter.name: parameter for parameter in parameters}
        for name, about in scenario_parameters(self.task).items():
            models = [named[each] for each in about.models if each in named]
            # ArcGIS refuses a value that is not in the list, so a box that takes a new name gets none.
            if not about.may_be_new and not all(model.hasBeenValidated for model in models):
                chosen = next((model.valueAsText for model in models if model.valueAsText), "")
                stored = [row["scenario"] for row in _rows(chosen, "scenarios") if row.get("scenario")]
                base = ["base"] if stored and name not in ("name", "only") else []
                named[name].filter.type, named[name].filter.list = "ValueList", [*base, *stored]
        if "model_units" not in named or "model" not in named or named["model"].hasBeenValidated:
            return
        units = unit_labels(_unit_settings(named["model"].valueAsText or ""), UNITS) | {"m": "m", "s": "s"}
        amounts = (each for each in self.task["parameters"] if units.get(each["quantity"]))
        shown = {each["quantity"] if len(each["quantity"]) > 1 else each["label"].lower(): each for each in amounts}
        named["model_units"].value = ", ".join(f"{name} in {units[each['quantity']]}" for name, each in shown.items())

    def updateMessages(self, parameters: list[Any]) -> None:
        """epagis checks the values when the tool runs."""

    def execute(self, parameters: list[Any], messages: Any) -> None:
        arguments = {each["name"]: _argument(each, given) for each, given in zip(self.task["parameters"], parameters)}
        if arguments.get("in_place") and arguments.get("output") == f"{self.task['name']}.gdb":
            arguments["output"] = None  # it is only the name that the dialog proposed
        folder = next((parameter.valueAsText for parameter in parameters if parameter.name == "output_folder"), None)
        for name in (each["name"] for each in self.task["parameters"] if each["kind"] == "output"):
            if arguments[name] and "://" not in arguments[name]:
                arguments[name] = str(Path(folder or _usual_folder(), arguments[name]))
        try:
            outcome = _call(self.task["name"], arguments)
        except TaskCancelled:
            arcpy.AddWarning("Cancelled.")
            return
        except TaskFailed as error:
            arcpy.AddError(str(error))
            raise arcpy.ExecuteError(str(error)) from None
        arcpy.AddMessage(outcome["text"])
        for fault in outcome["faults"][:_FAULTS_IN_MESSAGES]:
            if fault["message"] not in outcome["text"]:
                arcpy.AddWarning(fault["message"])
        parameters[-2].value = next((output["path"] for output in outcome["outputs"]), "")
        parameters[-1].value = outcome["summary"]
        for output in outcome["outputs"]:
            _add_to_map(Path(output["path"]))


def _parameter(declared: dict[str, Any], task: str) -> Any:
    kind, suffixes = declared["kind"], declared["suffixes"]
    datatype = ["DEFile", "GPTableView"] if _takes_table(declared) else _DATA_TYPES.get(kind, "GPString")
    types = ", ".join(suffix for suffix in suffixes if suffix) or "a folder"
    hint = " (a unit may follow the number)" if declared["quantity"] else ""
    parameter = arcpy.Parameter(
        name=declared["name"],
        displayName=declared["label"] + (f" (a name: {types})" if kind == "output" else hint),
        direction="Input",
        datatype=datatype,
        parameterType="Required" if declared["required"] else "Optional",
        category="Advanced" if declared["advanced"] else None,
        multiValue=kind in ("list", "pairs"),
    )
    if kind == "choice":
        parameter.filter.type, parameter.filter.list = "ValueList", declared["choices"]
    elif datatype == "DEFile" and suffixes:
        parameter.filter.list = [suffix[1:] for suffix in suffixes if suffix]
    if (default := declared["default"]) not in (None, [], {}):
        parameter.value = ",".join(map(str, default)) if kind == "range" else default
    elif declared["name"] == "output" and ".gdb" in suffixes and not declared["advanced"]:
        parameter.value = f"{task}.gdb"
    return parameter


def _unit_settings(model: str) -> dict[str, Any]:
    """From an INP file, or the model's table of options. There are none if ArcGIS cannot read that."""
    if model.lower().endswith(".inp"):
        return unit_settings_of_inp(model)
    cells = rows[0] if len(rows := _rows(model, "options")) == 1 else {}
    return {name: cells.get(name, cells.get(UNITS["short_names"].get(name, name).lower())) for name in UNIT_SETTINGS}


def _rows(model: str, table: str) -> list[dict[str, Any]]:
    """The rows of one of a model's tables, by field in lower case. There are none if ArcGIS cannot read it."""
    name = {".gdb": table, ".gpkg": f"main.{table}"}.get(Path(model).suffix.lower(), f"{table}.dbf")
    try:
        with arcpy.da.SearchCursor(str(Path(model, name)), "*") as cursor:
            return [dict(zip(map(str.lower, cursor.fields), row)) for row in cursor]
    except (RuntimeError, OSError):
        return []


def _argument(declared: dict[str, Any], given: Any) -> Any:
    kind, text = declared["kind"], given.valueAsText
    if not text:
        return None
    if kind in ("flag", "integer", "number") or isinstance(given.value, float):
        return given.value  # its text has the decimal mark of the user's language
    if kind in ("list", "pairs"):
        return [str(value) for value in given.values]
    if kind == "crs":
        crs = arcpy.SpatialReference(text=text)
        if not crs.factoryCode:
            return text.partition(";")[0]  # the WKT, without the tolerances that follow it
        return f"{'EPSG' if crs.factoryCode < 32767 else 'ESRI'}:{crs.factoryCode}"
    # A table of the map comes by its name there, which may look like that of a file.
    is_file = not hasattr(given.value, "dataSource") and Path(text).exists()
    if kind == "layer" and not (is_file and Path(text).suffix.lower() in (".csv", ".xlsx", ".geojson", ".gpkg")):
        return _as_file(given.value)
    if _takes_table(declared) and not is_file:
        return _as_csv(given.value)
    return text


def _takes_table(declared: dict[str, Any]) -> bool:
    return declared["kind"] == "file" and ".csv" in declared["suffixes"]


def _as_csv(table: Any) -> str:
    """The selected rows. ArcGIS's own export would add row numbers, and write dates and decimals by the locale."""
    names = [field.name for field in arcpy.ListFields(table) if field.type not in ("OID", "Geometry")]
    path = Path(arcpy.CreateUniqueName("epagis_input.csv", arcpy.env.scratchFolder))
    with arcpy.da.SearchCursor(table, names) as rows, path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(chain([names], rows))
    return str(path)


def _as_file(layer: Any) -> str:
    """A copy holds only the selected features, and can be read whatever the layer came from."""
    copy = arcpy.CreateUniqueName("epagis_input", arcpy.env.scratchGDB)
    has_shapes = hasattr(arcpy.Describe(layer), "shapeType")
    (arcpy.management.CopyFeatures if has_shapes else arcpy.management.CopyRows)(layer, copy)
    return f"{Path(copy).parent}:{Path(copy).name}"


def _home() -> Path:
    """The QGIS plugin uses the same folder, so one set-up serves both."""
    return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "epagis")


def _wheel() -> Path:
    if not (wheel := Path(__file__).with_name(WHEEL)).is_file():
        raise TaskFailed(f"'{wheel}' is missing. Keep all the files of the toolbox in one folder.")
    return wheel


def _download(address: str) -> bytes:
    try:
        with urlopen(address, timeout=60) as reply:
            return bytes(reply.read())
    except OSError as error:
        raise TaskFailed(f"Cannot download {address}: {error}. {NETWORK_ADVICE}") from error


def _python() -> Path:
    if named := os.environ.get("EPAGIS_PYTHON"):
        if found := find_python(named):
            return found
        raise TaskFailed(f"There is no Python at '{named}'. Set the variable EPAGIS_PYTHON to one that has epagis.")
    if found := find_python(PYTHON) or installed_python(_home(), _wheel()):
        return found
    raise TaskFailed("epagis is not set up on this computer. Run the tool 'Set up epagis' of this toolbox.")


def _show_progress(percent: int, stage: str) -> None:
    arcpy.SetProgressor("step", stage, 0, 100, 1)
    arcpy.SetProgressorPosition(percent)


def _call(task: str, arguments: dict[str, Any]) -> Event:
    def listen(event: Event) -> None:
        if event["event"] == "warning":
            arcpy.AddWarning(event["message"])
        elif event["event"] == "progress" and event["total"]:
            _show_progress(int(100 * event["done"] / event["total"]), event["stage"])
        elif event["event"] == "progress":
            arcpy.SetProgressor("default", event["stage"])

    arcpy.env.autoCancelling = False  # so that the child is stopped, and not left running
    arcpy.management.ClearWorkspaceCache()  # it lets go of geodatabases that are in no map
    child = Child(_python())
    try:
        return child.call(task, arguments, listen, lambda: bool(arcpy.env.isCancelled))
    finally:
        child.stop()


def _project() -> Any:
    """None if the tool was run from a script."""
    try:
        return arcpy.mp.ArcGISProject("CURRENT")
    except OSError:
        return None


def _usual_folder() -> str:
    return project.homeFolder if (project := _project()) else str(Path.cwd())


def _add_to_map(path: Path) -> None:
    """A geodatabase has a layer file beside it, which holds its layers with their symbols."""
    layer_file = path.with_suffix(".lyrx")
    if path.suffix.lower() == ".gdb" and layer_file.is_file() and (project := _project()) and project.activeMap:
        project.activeMap.addLayer(arcpy.mp.LayerFile(str(layer_file)), "TOP")


# ArcGIS looks each tool up by its class's name, which may hold no underscore.
_TOOLS = [type(task["name"].title().replace("_", ""), (_Tool,), {"task": task}) for task in TASKS]
globals().update({tool.__name__: tool for tool in _TOOLS})
