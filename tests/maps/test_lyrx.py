"""The ArcGIS layer file, read by bridgestyle and GDAL and held against the CIM specification. ArcGIS is not run."""

import json
from datetime import timedelta
from xml.etree.ElementTree import fromstring

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from bridgestyle.arcgis import togeostyler

import epagis
from epagis.model.network import as_given
from epagis.outputs import write_layers
from kit.legends import holds
from kit.sketches import points, sketch

_LAYER = "name uRI layerType serviceLayerID refreshRate visibility expanded showLegends showPopups customProperties"
_RENDERER = "visualVariables useDefaultSymbol defaultSymbol defaultLabel valueExpressionInfo"
# Properties of each type, from Esri's CIM specification, version 3, and from files that ArcGIS Pro saved.
PROPERTIES = {
    "CIMLayerDocument": "version layers layerDefinitions",
    "CIMGroupLayer": f"{_LAYER} layers",
    "CIMFeatureLayer": f"{_LAYER} featureTable renderer labelClasses labelVisibility autoGenerateFeatureTemplates "
    "selectable snappable",
    "CIMStringMap": "key value",
    "CIMFeatureTable": "displayField editable dataConnection fieldDescriptions definitionExpression "
    "definitionExpressionName timeFields timeDefinition timeDisplayDefinition",
    "CIMStandardDataConnection": "workspaceConnectionString workspaceFactory dataset datasetType",
    "CIMFieldDescription": "alias fieldName readOnly visible",
    "CIMTimeTableDefinition": "startTimeField",
    "CIMTimeDataDefinition": "useTime customTimeExtent",
    "CIMTimeDisplayDefinition": "timeInterval timeIntervalUnits timeOffsetUnits",
    "TimeExtent": "start end empty",
    "CIMSimpleRenderer": "label patch symbol visualVariables",
    "CIMClassBreaksRenderer": f"{_RENDERER} breaks classBreakType classificationMethod field heading minimumBreak "
    "showInAscendingOrder",
    "CIMClassBreak": "label patch symbol upperBound",
    "CIMUniqueValueRenderer": f"{_RENDERER} fields groups",
    "CIMUniqueValueGroup": "classes heading",
    "CIMUniqueValueClass": "label patch symbol values visible",
    "CIMUniqueValue": "fieldValues",
    "CIMSizeVisualVariable": "minSize maxSize minValue maxValue variableType axis normalizationType "
    "valueExpressionInfo",
    "CIMExpressionInfo": "title expression returnType",
    "CIMSymbolReference": "symbol",
    **dict.fromkeys(["CIMPointSymbol", "CIMLineSymbol", "CIMPolygonSymbol"], "symbolLayers"),
    "CIMTextSymbol": "fontFamilyName fontStyleName height haloSize haloSymbol letterWidth wordSpacing symbol",
    "CIMSolidStroke": "enable capStyle joinStyle miterLimit width color",
    "CIMSolidFill": "enable color",
    "CIMRGBColor": "values",
    "CIMVectorMarker": "enable anchorPointUnits size frame markerGraphics respectFrame markerPlacement",
    "CIMMarkerGraphic": "geometry symbol",
    "CIMMarkerPlacementOnLine": "angleToLine relativeTo",
    "CIMLabelClass": "name expression expressionEngine featuresToLabel maplexLabelPlacementProperties "
    "standardLabelPlacementProperties textSymbol priority visibility iD",
    "CIMMaplexLabelPlacementProperties": "featureType pointPlacementMethod linePlacementMethod primaryOffset "
    "primaryOffsetUnit",
    "CIMStandardLabelPlacementProperties": "featureType",
}


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    made, network = tmp_path_factory.mktemp("arcgis"), town.copy()
    network.times.start_clocktime = timedelta(hours=6)
    place = network.pipes.geometry.iloc[:2].interpolate(0.5, normalized=True)
    network.other_layers["isolation_valves"] = gpd.GeoDataFrame(
        {"dc_id": ["a", "b"], "status": ["OPEN", "Closed"]}, geometry=place
    )
    network.pipes.loc[1, "status"] = "CLOSED"
    network = as_given(network)
    results = epagis.simulate(network, duration=2)
    for name in ("town.gdb", "shapes"):
        epagis.write(results.attach(network), made / name, series=results)
    return made


def layers_in(path):
    document = json.loads(path.read_text(encoding="utf-8"))
    by_uri = {layer["uRI"]: layer for layer in document["layerDefinitions"]}
    (group,) = (by_uri[uri] for uri in document["layers"])
    assert len(group["layers"]) == len(by_uri) - 1 == len(document["layerDefinitions"]) - 1
    return {by_uri[uri]["name"]: by_uri[uri] for uri in group["layers"]}


def rules_of(layer):
    style, _, complaints = togeostyler.convert({"layerDefinitions": [layer]})
    assert not complaints
    return [rule for rule in style["rules"] if "filter" in rule]


def accepts(test, row):
    """Whether a feature passes one of GeoStyler's filters."""
    name, *parts = test
    if name in ("And", "Or"):
        return (all if name == "And" else any)(accepts(part, row) for part in parts)
    value = row[parts[0][1]]
    if name == "PropertyIsNull" or pd.isna(value):
        return name == "PropertyIsNull" and pd.isna(value)
    if name == "PropertyIsEqualTo":
        return str(int(value) if isinstance(value, float) else value) == parts[1]
    return value > parts[1] if name == "PropertyIsGreaterThan" else value <= parts[1]


def classes_in(layer, path):
    rows = pyogrio.read_dataframe(path, layer=layer["featureTable"]["dataConnection"]["dataset"]).to_dict("records")
    rules = rules_of(layer)
    return rows, [next((rule["name"] for rule in rules if accepts(rule["filter"], row)), None) for row in rows]


def objects_in(value):
    if isinstance(value, dict):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from objects_in(inner)


@pytest.mark.slow
def test_every_type_and_property_is_in_the_specification(folder):
    objects = list(objects_in(json.loads((folder / "town.lyrx").read_text(encoding="utf-8"))))
    assert {each.get("type") for each in objects} == {*PROPERTIES, None}
    for each in objects:
        if "type" in each:
            assert set(each) <= {"type", *PROPERTIES[each["type"]].split()}
        elif "rings" in each:
            assert not shapely.LinearRing(each["rings"][0]).is_ccw
        else:
            assert set(each) == {"xmin", "ymin", "xmax", "ymax"}


def test_every_layer_and_field_that_it_names_is_in_the_geodatabase(folder):
    for layer in layers_in(folder / "town.lyrx").values():
        table = layer["featureTable"]
        assert table["dataConnection"]["workspaceConnectionString"] == "DATABASE=.\\town.gdb"
        about = pyogrio.read_info(folder / "town.gdb", layer=table["dataConnection"]["dataset"])
        assert {field["fieldName"] for field in table["fieldDescriptions"]} == set(about["fields"])
        kinds = {
            each["symbol"]["type"] for each in objects_in(layer["renderer"]) if each.get("type") == "CIMSymbolReference"
        }
        assert kinds == {"CIMPointSymbol" if about["geometry_type"] == "Point" else "CIMLineSymbol"}


@pytest.mark.parametrize(("name", "column"), [("junctions", "result_pressure"), ("pipes", "result_velocity")])
def test_classes_and_colours_are_those_of_the_qgis_style(folder, name, column):
    layer = layers_in(folder / "town.lyrx")[name.capitalize()]
    rows, classes = classes_in(layer, folder / "town.gdb")
    assert all(holds(label, row[column]) for label, row in zip(classes, rows, strict=True))
    renderer = fromstring((folder / "shapes" / f"{name}.qml").read_text(encoding="utf-8")).find("renderer-v2")
    colours = renderer.findall(f"symbols/symbol/layer[1]/Option/Option[@name='{'line_' * (name == 'pipes')}color']")
    in_qgis = [
        (each.get("label"), float(each.get("upper")), "#" + bytes(map(int, colour.get("value").split(",")[:3])).hex())
        for each, colour in zip(renderer.iter("range"), colours, strict=True)
    ]
    bound = lambda test: test[2][2] if test[0] == "And" else test[2]  # noqa: E731
    assert [(r["name"], bound(r["filter"]), r["symbolizers"][0]["color"]) for r in rules_of(layer)] == in_qgis[:-1]
    assert layer["renderer"]["useDefaultSymbol"] and layer["renderer"]["defaultLabel"] == in_qgis[-1][0]


def test_series_are_time_enabled_and_devices_lie_over_junctions(folder):
    layers = layers_in(folder / "town.lyrx")
    order = list(layers)
    for ending in ("", " through time"):
        assert order.index("Pumps" + ending) < order.index("Junctions" + ending) < order.index("Pipes" + ending)
    assert "timeFields" not in layers["Junctions"]["featureTable"]
    table = layers["Pumps through time"]["featureTable"]
    rows = pyogrio.read_dataframe(folder / "town.gdb", layer="link_series", where=table["definitionExpression"])
    assert len(rows) == 3 * 3
    times, extent = rows[table["timeFields"]["startTimeField"]], table["timeDefinition"]["customTimeExtent"]
    assert table["timeDefinition"]["useTime"] and table["timeDisplayDefinition"]["timeInterval"] == 60
    assert [pd.Timestamp(extent[end], unit="ms", tz=times.dt.tz) for end in ("start", "end")] == [
        times.min(),
        times.max(),
    ]


def test_categories_match_what_the_geodatabase_holds(folder, tmp_path):
    assert classes_in(layers_in(folder / "town.lyrx")["Isolation valves"], folder / "town.gdb")[1] == [
        None,
        "Closed valve",
    ]
    hydrants = points(
        {"a": (0, 0), "b": (9, 0), "c": (5, 5)}, passes=pd.array([True, False, None]), available_flow=np.nan
    )
    write_layers({"fire_flow": hydrants}, tmp_path / "fire.gdb")
    layer = layers_in(tmp_path / "fire.lyrx")["Fire flow"]
    assert classes_in(layer, tmp_path / "fire.gdb")[1] == ["Gives the required flow", "Falls short", None]


@pytest.mark.slow
def test_a_run_in_place_renews_our_file_and_keeps_one_that_the_user_saved(tmp_path):
    network, model, file = sketch({"R": (0, 0), "A": (100, 0)}, ["R-A"]), tmp_path / "m.gdb", tmp_path / "m.lyrx"
    epagis.write(network, model)
    assert layers_in(file)["Junctions"]["renderer"]["field"] == "elevation"
    epagis.tasks.run(model, in_place=True)
    assert layers_in(file)["Junctions"]["renderer"]["field"] == "result_pressure"
    file.write_text(theirs := file.read_text(encoding="utf-8").replace("Junctions", "Nodes"), encoding="utf-8")
    epagis.write(network, model)
    assert file.read_text(encoding="utf-8") == theirs
