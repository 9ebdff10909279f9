"""What epagis writes opens styled in real QGIS."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import epagis
from epagis.maps.themes import Categories, Diverging, Graduated
from epagis.model.network import as_given, units_of
from epagis.model.units import Quantity
from epagis.outputs import write_layers
from kit.headless_qgis import source
from kit.legends import colour_for, holds, pixel
from kit.sketches import ORIGIN, points, sketch

LAYERS = ["tanks", "reservoirs", "pumps", "valves", "junctions", "pipes"]
either_format = pytest.mark.parametrize("name", ["model.gpkg", "shapefiles"])


@pytest.fixture(scope="module")
def solved(town, results):
    return results.attach(town)


@pytest.fixture(scope="module")
def folder(solved, tmp_path_factory):
    made = tmp_path_factory.mktemp("town")
    for name in ("model.gpkg", "shapefiles"):
        epagis.write(solved, made / name)
    return made


def drawn(qgis, path, layers, extent, size, **options):
    picture = path.with_name("picture.png")
    qgis("render", sources=[source(path, name) for name in layers], path=picture, extent=extent, size=size, **options)
    with Image.open(picture) as image:
        return image.convert("RGB")


def assert_classes_hold(described, frame, column):
    assert described["renderer"] == "graduatedSymbol"
    classes = frame["dc_id"].map(described["classes"])
    assert all(map(holds, classes, frame[column]))
    assert classes.nunique() > 2


@either_format
def test_junctions_open_by_pressure_and_pipes_by_velocity(qgis, folder, solved, name):
    junctions, pipes = (qgis("describe", source=source(folder / name, layer), key="dc_id") for layer in LAYERS[4:])
    assert_classes_hold(junctions, solved.junctions, "result_pressure")
    assert_classes_hold(pipes, solved.pipes, "result_velocity")
    assert list(junctions["legend"])[:2] == ["Pressure < 20 m", "Pressure 20 – 30 m"]
    assert "Velocity 0.5 – 1 m/s" in pipes["legend"]
    assert {"Pressure (m)", "Elevation (m)"} <= set(junctions["aliases"].values())
    assert {"Flow (L/s)", "Diameter (mm)"} <= set(pipes["aliases"].values())


@either_format
def test_each_kind_of_feature_has_a_symbol_of_its_own(qgis, folder, name):
    shapes = {tuple(qgis("describe", source=source(folder / name, layer))["shapes"]) for layer in LAYERS[:5]}
    assert len(shapes) == 5


@pytest.mark.parametrize(
    ("layer", "style", "column"),
    [
        ("junctions", "Water age", "result_quality"),
        ("pipes", "Water age", "result_quality"),
        ("pipes", "Unit head loss", "result_unit_headloss"),
        ("pipes", "Diameter", "diameter"),  # whose values lie on the breaks
    ],
)
def test_further_styles(qgis, folder, solved, layer, style, column):
    described = qgis("describe", source=source(folder / "model.gpkg", layer), style=style, key="dc_id")
    assert_classes_hold(described, getattr(solved, layer), column)


def test_the_town_is_drawn_in_the_legends_colours(qgis, folder, solved):
    west, north, metres = 537_900, 5_393_700, 2
    extent = [west, north - 850 * metres, west + 1450 * metres, north]
    image = drawn(qgis, folder / "model.gpkg", ["junctions", "pipes"], extent, [1450, 850])
    legend = qgis("describe", source=source(folder / "model.gpkg", "junctions"))["legend"]
    places = (shapely.get_coordinates(solved.junctions.geometry) - [west, north]) / [metres, -metres]
    apart = np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1] > 8
    expected = [colour_for(legend, pressure) for pressure in solved.junctions["result_pressure"][apart]]
    assert [pixel(image, *place) for place in places[apart]] == expected


@either_format
def test_widths_follow_diameter_and_one_arrow_follows_the_flow(qgis, tmp_path, name):
    """Water runs east in three pipes: one laid that way, one laid west, and one drawn against its own nodes."""
    nodes = {"R1": (0, 0), "A": (200, 0), "R2": (0, 50), "B": (200, 50), "R3": (0, 100), "C'": (200, 100)}
    network = sketch(nodes, ["R1-A", "B-R2", "R3-C'"])
    network.pipes["diameter"] = [200.0, 400.0, 200.0]
    network.pipes.loc[2, "geometry"] = network.pipes.geometry[2].reverse()
    epagis.write(epagis.simulate(network).attach(network), tmp_path / name)
    extent = [ORIGIN[0], ORIGIN[1] - 25, ORIGIN[0] + 200, ORIGIN[1] + 125]
    ink = 255 - np.asarray(drawn(qgis, tmp_path / name, ["pipes"], extent, [400, 300]))[..., 0].astype(float)
    thickness = np.array([band.sum(axis=0) / band.max() for band in np.split(ink, 3)])[::-1]  # along each pipe
    widths = thickness[:, 50]
    assert widths / widths[0] == pytest.approx([1, 2, 1], rel=0.1)
    for along, width in zip(thickness, widths, strict=True):
        arrow = np.flatnonzero(along > width + 0.5)
        assert 185 < arrow.min() < arrow.max() < 215
        assert along[arrow[1]] > along[arrow[-2]] + 2  # its blunt end is to the west


def test_legends_are_in_the_models_units(qgis, town, tmp_path):
    network = epagis.convert_units(town, "GPM")
    solved = epagis.simulate(network, duration=0).attach(network)
    epagis.write(solved, tmp_path / "us.gpkg")
    junctions = qgis("describe", source=source(tmp_path / "us.gpkg", "junctions"), key="dc_id")
    assert_classes_hold(junctions, solved.junctions, "result_pressure")
    assert "Pressure 40 – 60 psi" in junctions["legend"]
    assert qgis("describe", source=source(tmp_path / "us.gpkg", "pipes"))["aliases"]["result_flow"] == "Flow (gpm)"


@pytest.fixture
def draining():
    """Half-hourly results from 6 AM, in which B is cut off after an hour."""
    network = sketch({"T": (0, 0), "A": (100, 0), "B": (100, 100)}, ["T-A", "A-B"])
    half_hour = timedelta(minutes=30)
    network.times = epagis.Times(duration=4 * half_hour, report_step=half_hour, start_clocktime=12 * half_hour)
    network.controls = [epagis.Control(epagis.Action("A-B", "CLOSED"), "TIME", 1.0)]
    return network, epagis.simulate(network)


@either_format
def test_the_temporal_controller_shows_one_report_time_a_frame(qgis, draining, tmp_path, name):
    network, results = draining
    epagis.write(results.attach(network), tmp_path / name, series=results)
    field = "result_head" if name.endswith("gpkg") else "RESULT_HEA"
    for step, time in enumerate(results.times):
        frame = {"start": 1800 * step, "seconds": 1800}
        heads = qgis("in_frame", source=source(tmp_path / name, "node_series"), **frame, fields=["dc_id", field])
        assert sorted(node for node, _ in heads) == ["A", "B", "T"]
        assert dict(heads)["A"] == pytest.approx(results.nodes["head"]["A"][time], rel=1e-6)
        links = qgis("in_frame", source=source(tmp_path / name, "link_series"), **frame, fields=["hours"])
        assert links == [[step / 2]] * 2

    legend = qgis("describe", source=source(tmp_path / name, "node_series"))["legend"]
    extent = [ORIGIN[0] - 50, ORIGIN[1] - 50, ORIGIN[0] + 150, ORIGIN[1] + 150]
    for start, pressure in ((0, results.nodes["pressure"]["B"].iloc[0]), (3600, np.nan)):
        image = drawn(qgis, tmp_path / name, ["node_series", "link_series"], extent, [200, 200], at=[start, 1800])
        assert pixel(image, 150, 50) == colour_for(legend, pressure)


@either_format
def test_a_style_that_the_user_saved_is_never_replaced(qgis, draining, tmp_path, name):
    network, results = draining
    path = tmp_path / name
    epagis.write(network, path)
    qgis("save_style", source=source(path, "junctions"), colour="#123456", name="Mine" if path.suffix else None)
    epagis.write(results.attach(network), path)
    assert list(qgis("describe", source=source(path, "junctions"))["legend"].values()) == ["#123456"]
    assert "Velocity ≥ 2 m/s" in qgis("describe", source=source(path, "pipes"))["legend"]  # ours follow the results


@either_format
def test_a_model_with_no_results_opens_by_elevation_and_diameter(qgis, town, tmp_path, name):
    epagis.write(town, tmp_path / name)
    for layer, column in (("junctions", "elevation"), ("pipes", "diameter")):
        described = qgis("describe", source=source(tmp_path / name, layer), key="dc_id")
        assert_classes_hold(described, getattr(town, layer), column)


@either_format
def test_findings_open_by_severity(qgis, tmp_path, name):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0)}, ["R-A", "A-B"])
    network.junctions.loc[0, "elevation"] = np.nan
    network.pipes.loc[1, "length"] = 5000.0
    write_layers({"findings": epagis.check(network)}, tmp_path / name)
    described = qgis("describe", source=source(tmp_path / name, "findings"), key="dc_id")
    assert described["classes"] == {"A": "Error", "A-B": "Warning"}
    assert len(set(described["legend"].values())) == 2


@either_format
def test_a_trace_shows_where_it_stops(qgis, tmp_path, name):
    found = epagis.trace(sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0)}, ["R-A", "A-B CLOSED"]), "A")
    write_layers({"trace_lines": found[found["layer"] == "pipes"]}, tmp_path / name)
    classes = qgis("describe", source=source(tmp_path / name, "trace_lines"), key="dc_id")["classes"]
    assert classes == {"R-A": "Reached", "A-B": "Stops the trace"}


@either_format
def test_fire_flow_opens_by_verdict_or_else_by_flow(qgis, town, tmp_path, name):
    hydrants = points({"a": (0, 0), "b": (9, 0), "c": (5, 5)}, available_flow=[35.0, 4.0, np.nan])
    write_layers({"fire_flow": hydrants}, tmp_path / name, units=units_of(town))
    described = qgis("describe", source=source(tmp_path / name, "fire_flow"), key="dc_id")
    assert_classes_hold(described, hydrants, "available_flow")
    write_layers({"fire_flow": hydrants.assign(passes=pd.array([True, False, None]))}, tmp_path / f"judged-{name}")
    verdicts = qgis("describe", source=source(tmp_path / f"judged-{name}", "fire_flow"), key="dc_id")["classes"]
    assert verdicts == {"a": "Gives the required flow", "b": "Falls short", "c": "No verdict"}


@either_format
def test_outages_and_zones_take_the_place_of_the_plain_styles(qgis, town, tmp_path, name):
    network = town.copy()
    network.pipes["outage_demand"] = np.geomspace(0.01, 30, len(town.pipes))
    network.junctions["pressure_zone"] = np.where(town.junctions["elevation"] > 256, "<Hill's>", "Vale")
    epagis.write(network, tmp_path / name)
    junctions, pipes = (qgis("describe", source=source(tmp_path / name, layer), key="dc_id") for layer in LAYERS[4:])
    assert_classes_hold(pipes, network.pipes, "outage_demand")
    assert junctions["classes"] == ("Pressure zone " + network.junctions.set_index("dc_id")["pressure_zone"]).to_dict()


def test_a_bursts_junctions_show_where_they_lie(qgis, tmp_path):
    dry = points({"a": (0, 0), "b": (9, 0)}, outage_place=["inside", "downstream"])
    write_layers({"cut_off": dry}, tmp_path / "burst.gpkg")
    described = qgis("describe", source=source(tmp_path / "burst.gpkg", "cut_off"), key="dc_id")
    assert described["classes"] == {"a": "In the segment", "b": "Beyond it"}


@pytest.mark.parametrize("layers", [["junctions", "pumps"], ["node_series", "link_series"]], ids=["model", "series"])
def test_no_junction_hides_a_pump_and_its_arrow_points_to_node2(qgis, tmp_path, layers):
    """Two pumps lift eastward, each under its own junctions. The second is drawn westward."""
    nodes = {"R": (-90, 0), "A": (0, 0), "B": (1, 0), "C": (100, 0), "D": (101, 0)}
    network = sketch(nodes, ["R-A", "A-B PUMP", "B-C", "C-D PUMP"])
    results = epagis.simulate(network)
    solved = results.attach(network)
    solved.pumps.loc[1, "geometry"] = solved.pumps.geometry[1].reverse()
    epagis.write(as_given(solved), tmp_path / "model.gpkg", series=results)
    extent = [ORIGIN[0] - 50, ORIGIN[1] - 50, ORIGIN[0] + 150, ORIGIN[1] + 50]
    image = np.asarray(drawn(qgis, tmp_path / "model.gpkg", layers, extent, [1000, 500], dpi=480), int)
    for middle in (252, 752):
        patch = image[225:275, middle - 25 : middle + 25]
        assert np.ptp(patch, axis=2).max() < 35  # ink and white, and none of a junction's colour
        white = (patch.min(axis=2) > 200).sum(axis=0)
        assert 0 < white[5] < white.max() and white.argmax() > 25  # the shaft is west of the head


def test_a_series_lists_its_devices_apart_from_its_classes(qgis, town, tmp_path):
    results = epagis.simulate(town, duration=0)
    epagis.write(town, tmp_path / "run.gpkg", series=results)
    links, nodes = (
        qgis("describe", source=source(tmp_path / "run.gpkg", f"{kind}_series"), key="dc_id")
        for kind in ("link", "node")
    )
    assert links["shapes"] == ["triangle"]  # a class has the arrow of the flow, and no pump or valve
    assert (links["classes"]["Booster"], nodes["classes"]["Beacon"], nodes["classes"]["Wells"]) == (
        "Pump",
        "Tank",
        "Reservoir",
    )
    assert {links["classes"][name] for name in town.valves["dc_id"]} == {"Valve"}


@either_format
def test_a_theme_comes_before_the_usual_styles_and_leaves_noise_grey(qgis, town, tmp_path, name):
    loggers = points({"a": (0, 0), "b": (9, 0), "c": (5, 5), "d": (1, 7)}, miss=[-4.0, 0.3, -1e-5, 2.5])
    themes = {"loggers": [Graduated("absent"), Diverging("miss", 0.5, "Miss", Quantity.PRESSURE)]}
    write_layers({"loggers": loggers}, tmp_path / name, units=units_of(town), themes=themes)
    described = qgis("describe", source=source(tmp_path / name, "loggers"), key="dc_id")
    assert_classes_hold(described, loggers, "miss")
    assert described["classes"]["b"] == described["classes"]["c"] == "Miss −0.5 to 0.5 m"
    red, _, blue = np.array([list(bytes.fromhex(described["legend"][described["classes"][i]][1:])) for i in "abd"]).T
    assert red[0] > blue[0] + 80 and abs(red[1] - blue[1]) < 10 and blue[2] > red[2] + 80


def test_a_users_words_stay_words_in_a_legend(qgis, tmp_path):
    names = ['"A" & <b>', "it's\\", "two\nlines", "Žižkov"]
    crews = points({"a": (0, 0), "b": (9, 0), "c": (5, 5), "d": (1, 7)}, **{'crew "x"': names})
    write_layers({"crews": crews}, tmp_path / "a.gpkg", themes={"crews": [Categories('crew "x"', "Crew")]})
    classes = qgis("describe", source=source(tmp_path / "a.gpkg", "crews"), key="dc_id")["classes"]
    assert list(classes.values()) == [f"Crew {name}" for name in names]
