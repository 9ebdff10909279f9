"""The toolbox, driven through a stand-in for arcpy. This proves our side only: ArcGIS itself has never run it."""

import ast
import json
import re
import sys
from contextlib import nullcontext
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType, SimpleNamespace
from xml.etree import ElementTree

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

import epagis
from epagis.tasks.registry import declarations
from kit.epanet_answers import epanet_answers
from kit.installer import played_uv
from kit.qgis_desktop import launcher

VILLAGE = Path(__file__).with_name("village.inp")
# From Esri's list of geoprocessing data types.
DATA_TYPES = {"DEFile", "DEFolder", "DEWorkspace", "GPBoolean", "GPCoordinateSystem", "GPDouble", "GPFeatureLayer"}
DATA_TYPES |= {"GPLong", "GPString", "GPTableView"}


class Parameter:
    """With the arguments of Esri's class, in their order."""

    __slots__ = ("category", "datatype", "direction", "filter", "label", "multiple", "name", "need", "value")
    hasBeenValidated = False

    def __init__(self, name, displayName, direction, datatype, parameterType, category=None, multiValue=False):
        assert set([datatype] if isinstance(datatype, str) else datatype) <= DATA_TYPES
        assert (direction, parameterType) in {("Input", "Required"), ("Input", "Optional"), ("Output", "Derived")}
        self.name, self.label, self.direction, self.datatype = name, displayName, direction, datatype
        self.need, self.category, self.multiple = parameterType, category, multiValue
        self.filter, self.value = SimpleNamespace(type=None, list=[]), None

    @property
    def values(self):
        return self.value

    @property
    def valueAsText(self):
        if isinstance(self.value, float):
            return str(self.value).replace(".", ",")  # as in a German ArcGIS
        return None if self.value is None else str(self.value)


class MapTable:
    """A tool is given its name in the map, with no folder."""

    def __init__(self, name, **columns):
        self.name, self.dataSource, self.rows = name, f"elsewhere/{name}", pd.DataFrame(columns)

    def __str__(self):
        return self.name


class Cursor:
    def __init__(self, table, fields):
        self._rows = gpd.read_file(Path(table).parent, layer=Path(table).name)  # a RuntimeError if there is none
        self.fields = tuple(self._rows)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def __iter__(self):
        return self._rows.itertuples(index=False)


@pytest.fixture
def arcpy(monkeypatch, tmp_path):
    module = ModuleType("arcpy")
    module.said, module.added = {"message": [], "warning": [], "error": [], "stage": []}, []
    project = SimpleNamespace(homeFolder=str(tmp_path))
    project.activeMap = SimpleNamespace(addLayer=lambda layer, position: module.added.append(layer))

    def copy_features(frame, target):
        frame.to_file(Path(target).parent, layer=Path(target).name, driver="OpenFileGDB")

    vars(module).update(
        Parameter=Parameter,
        ExecuteError=type("ExecuteError", (Exception,), {}),
        AddMessage=module.said["message"].append,
        AddWarning=module.said["warning"].append,
        AddError=module.said["error"].append,
        SetProgressor=lambda kind, stage, *limits: module.said["stage"].append(stage),
        SetProgressorPosition=lambda position: None,
        SpatialReference=lambda text: SimpleNamespace(factoryCode=32633 if "UTM_Zone_33N" in text else 0),
        CreateUniqueName=lambda name, workspace: str(Path(workspace, name)),
        da=SimpleNamespace(SearchCursor=Cursor),
        Describe=lambda layer: SimpleNamespace(shapeType="Point"),
        env=SimpleNamespace(autoCancelling=True, isCancelled=False, scratchGDB=str(tmp_path / "scratch.gdb")),
        management=SimpleNamespace(ClearWorkspaceCache=lambda: None, CopyFeatures=copy_features, CopyRows=None),
        mp=SimpleNamespace(
            ArcGISProject=lambda name: project, LayerFile=lambda path: json.loads(Path(path).read_text("utf-8"))
        ),
    )
    monkeypatch.setitem(sys.modules, "arcpy", module)
    monkeypatch.setenv("EPAGIS_PYTHON", str(launcher(tmp_path / "environment")))
    return module


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return Path(epagis.tasks.plugin_arcgis(tmp_path_factory.mktemp("toolbox")).outputs[0].path)


@pytest.fixture
def toolbox(arcpy, path):
    module = ModuleType("epagis_toolbox")
    module.__file__ = str(path)
    SourceFileLoader(module.__name__, str(path)).exec_module(module)
    return module


def execute(tool, **values):
    parameters = tool().getParameterInfo()
    for parameter in parameters:
        parameter.value = values.pop(parameter.name, parameter.value)
    assert not values
    tool().execute(parameters, None)
    return {parameter.name: parameter.value for parameter in parameters if parameter.need == "Derived"}


@pytest.mark.slow
def test_it_imports_only_arcpy_and_the_standard_library_of_python_3_9(path):
    tree = ast.parse(path.read_text(encoding="ascii"), feature_version=(3, 9))
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"arcpy"}
    named = [node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    named += [ast.unparse(node.targets[0]) for node in tree.body if isinstance(node, ast.Assign)]
    assert len(named) == len(set(named)), "two of the modules that are pasted together use one name"


def test_every_task_is_a_tool_with_a_legal_name_and_help(toolbox, path):
    tools = toolbox.Toolbox().tools
    assert [tool().label for tool in tools] == [task["title"] for task in declarations()]
    for tool, task in zip(tools, declarations(), strict=True):
        assert re.fullmatch("[A-Za-z][A-Za-z0-9]*", tool.__name__)
        assert getattr(toolbox, tool.__name__) is tool
        names, declared = (
            [each.name for each in tool().getParameterInfo()],
            [each["name"] for each in task["parameters"]],
        )
        assert names[: len(declared)] == declared
        assert len(set(names)) == len(names)
        helped = ElementTree.parse(path.with_name(f"epagis.{tool.__name__}.pyt.xml")).findall(
            ".//param[dialogReference]"
        )
        assert [each.get("name") for each in helped] == declared


def test_a_dialog_shows_the_units_of_the_chosen_model(toolbox, tmp_path):
    epagis.tasks.convert(VILLAGE, tmp_path / "us.gdb", crs="EPSG:32633", units="GPM")
    parameters = {each.name: each for each in toolbox.Fireflow().getParameterInfo()}
    for model, shown in (
        (VILLAGE, "flow in L/s, pressure in m"),
        (tmp_path / "us.gdb", "flow in gpm, pressure in psi"),
    ):
        parameters["model"].value = model
        toolbox.Fireflow().updateParameters(list(parameters.values()))
        assert parameters["model_units"].value.startswith(shown)
    parameters["model"].value = tmp_path / "none.gdb"
    toolbox.Fireflow().updateParameters(list(parameters.values()))
    assert parameters["model_units"].value == ""


def test_a_dialog_lists_the_scenarios_of_the_chosen_model(toolbox, tmp_path):
    def listed(tool, name, **models):
        parameters = {each.name: each for each in tool().getParameterInfo()}
        for key, value in models.items():
            parameters[key].value = value
        tool().updateParameters(list(parameters.values()))
        return parameters[name].filter.list

    epagis.tasks.convert(VILLAGE, model := tmp_path / "village.gdb", crs="EPSG:32633")
    epagis.tasks.scenario_add(model, "2040", growth=1.2)
    assert listed(toolbox.Fireflow, "scenario", model=model) == ["base", "2040"]
    assert listed(toolbox.ScenarioRename, "name", model=model) == ["2040"]
    assert listed(toolbox.Compare, "scenario", model=model, other=VILLAGE) == []
    assert not listed(toolbox.ScenarioAdd, "name", model=model)  # it may be a new name


@pytest.mark.skipif(sys.platform == "win32", reason="the launcher is a shell script")
class TestRunning:
    @pytest.mark.slow
    def test_a_run_writes_a_geodatabase_and_adds_its_layer_file(self, toolbox, arcpy, tmp_path):
        crs = 'PROJCS["WGS_1984_UTM_Zone_33N"];-5120900 -9998100 10000'
        derived = execute(toolbox.Run, model=VILLAGE, crs=crs, at="1:00")
        assert derived["written"] == str(tmp_path / "run.gdb")
        junctions = gpd.read_file(derived["written"], layer="junctions").set_index("dc_id")
        expected = epanet_answers(VILLAGE, tmp_path).nodes["pressure"]["J2"].iloc[1]
        assert junctions["result_pressure"]["J2"] == pytest.approx(expected, abs=0.01)
        assert junctions.crs.to_epsg() == 32633
        assert [document["type"] for document in arcpy.added] == ["CIMLayerDocument"]
        assert "Solving" in arcpy.said["stage"]

        with pytest.raises(arcpy.ExecuteError):
            execute(toolbox.Run, model=VILLAGE)
        assert '"Overwrite"' in arcpy.said["error"][0]

    @pytest.mark.slow
    def test_a_study_takes_a_layer_of_the_map_and_a_number_with_a_decimal_comma(self, toolbox, tmp_path):
        hydrants = gpd.GeoDataFrame({"dc_id": ["H1"]}, geometry=gpd.points_from_xy([501200], [5000001]), crs=32633)
        epagis.tasks.convert(VILLAGE, model := tmp_path / "village.gdb", crs="EPSG:32633")
        execute(toolbox.Fireflow, model=model, hydrants=hydrants, residual=10.5, output="fire.gdb")
        found = gpd.read_file(tmp_path / "fire.gdb", layer="fire_flow")
        assert found["dc_id"].tolist() == ["H1"]
        assert (tmp_path / "fire.lyrx").exists()

    @pytest.mark.slow
    def test_a_table_of_the_map_is_read_although_its_name_is_that_of_a_file(self, toolbox, arcpy, tmp_path):
        def copy_rows(table, target):
            pyogrio.write_dataframe(table.rows, Path(target).parent, layer=Path(target).name, driver="OpenFileGDB")

        arcpy.Describe, arcpy.management.CopyRows = lambda table: SimpleNamespace(), copy_rows
        hydrants = MapTable("hydrants.csv", dc_id=["H1"], x=[501200.0], y=[5000001.0])
        execute(toolbox.Fireflow, model=VILLAGE, hydrants=hydrants, output="fire.gpkg")
        assert gpd.read_file(tmp_path / "fire.gpkg", layer="fire_flow")["dc_id"].tolist() == ["H1"]

    @pytest.mark.slow
    def test_field_data_come_from_a_table_of_the_map(self, toolbox, arcpy, tmp_path):
        arcpy.env.scratchFolder = str(tmp_path)
        arcpy.ListFields = lambda table: [
            SimpleNamespace(name=name, type="OID" if name == "OBJECTID" else "String") for name in table.rows
        ]
        arcpy.da.SearchCursor = lambda table, names: nullcontext(table.rows[names].itertuples(index=False))
        pressures = epanet_answers(VILLAGE, tmp_path).nodes["pressure"]["J2"].to_numpy()
        logged = MapTable("loggers.csv", OBJECTID=range(7), dc_id="J2", hours=range(7), pressure=pressures - 2)
        execute(toolbox.Calibrate, model=VILLAGE, observed=logged, output="agreement.gpkg")
        sites = gpd.read_file(tmp_path / "agreement.gpkg", layer="sites")
        assert sites["bias"].tolist() == pytest.approx([2], abs=0.01)

    def test_cancelling_writes_nothing(self, toolbox, arcpy, tmp_path):
        arcpy.env.isCancelled = True
        execute(toolbox.Run, model=VILLAGE, duration="100000")
        assert arcpy.said["warning"] == ["Cancelled."]
        assert not (tmp_path / "run.gdb").exists()

    def test_a_missing_python_is_named_with_the_remedy(self, toolbox, arcpy, monkeypatch, tmp_path):
        monkeypatch.setenv("EPAGIS_PYTHON", str(tmp_path / "gone"))
        with pytest.raises(arcpy.ExecuteError, match=r"no Python at .*gone.*EPAGIS_PYTHON"):
            execute(toolbox.Run, model=VILLAGE)

    def test_on_another_computer_it_sets_epagis_up_and_then_runs(self, toolbox, arcpy, monkeypatch, tmp_path):
        monkeypatch.delenv("EPAGIS_PYTHON")
        monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
        toolbox.PYTHON = str(tmp_path / "the computer that wrote it")
        with pytest.raises(arcpy.ExecuteError, match="Run the tool 'Set up epagis'"):
            execute(toolbox.Run, model=VILLAGE)
        played_uv(tmp_path / "epagis")
        execute(toolbox.Toolbox().tools[0])
        assert arcpy.said["message"][-1] == "epagis is ready."
        assert execute(toolbox.Run, model=VILLAGE)["task_summary"] == "played"
