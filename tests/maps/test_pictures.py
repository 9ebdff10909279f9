"""`epagis.plot`, and the command `epagis map`."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.offsetbox import AuxTransformBox, TextArea
from PIL import Image

import epagis
from epagis.cli import main
from epagis.maps.compared_run import BaseRun
from epagis.maps.drawing import Drawing
from epagis.maps.pictures.map import draw_map
from epagis.model.network import as_given
from kit.inp_files import NETWORKS
from kit.legends import colour_for, pixel
from kit.sketches import points, sketch

SMALL = str(NETWORKS / "tank-empties-then-refills.inp")


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure((14, 8))).figure.add_subplot()


def legend_of(ax, heading):
    """The labels and colours under a heading."""
    legend = ax.get_legend()
    labels = [text.get_text() for text in legend.get_texts()]
    first = labels.index(heading) + 1
    return {labels[n]: legend.legend_handles[n].get_color() for n in range(first, labels.index("", first))}


def test_a_map_wears_its_legends_colours(town, results, ax):
    assert epagis.plot.network(town, results, at="19:00", ax=ax) is ax
    ax.figure.canvas.draw()
    image = Image.fromarray(np.asarray(ax.figure.canvas.buffer_rgba())[::-1])
    legend = legend_of(ax, "Pressure (m)")
    for name in ("J5", "J40", "J50", "J180"):
        (place,) = ax.transData.transform(
            shapely.get_coordinates(town.junctions.geometry[town.junctions["dc_id"] == name])
        )
        assert pixel(image, *place) == colour_for(legend, results.nodes["pressure"][name][pd.Timedelta(hours=19)])
    assert "0.5 – 1" in legend_of(ax, "Velocity (m/s)")


def test_a_users_column_and_breaks(town, ax):
    network = replace(town, pipes=town.pipes.assign(laid=np.linspace(1900, 2020, len(town.pipes))))
    epagis.plot.network(network, nodes=None, links="laid", link_breaks=[1950, 2000], ax=ax)
    assert list(legend_of(ax, "laid")) == ["< 1950", "1950 – 2000", "≥ 2000", "Closed"]


@pytest.mark.parametrize("crs", [32633, 4326, 3857])
def test_the_scale_bar_measures_the_ground_in_any_crs(town, ax, crs):
    network = town.to_crs(crs)
    epagis.plot.network(network, ax=ax)
    ax.figure.canvas.draw()
    (bar,), (label,) = ax.findobj(AuxTransformBox), ax.artists[0].findobj(TextArea)
    tanks = ax.transData.transform(shapely.get_coordinates(network.tanks.geometry))
    metres_per_pixel = town.tanks.geometry[0].distance(town.tanks.geometry[1]) / np.linalg.norm(tanks[0] - tanks[1])
    line = bar.get_children()[0]
    assert label.get_text() == "500 m"
    assert np.ptp(line.get_transform().transform(line.get_xydata())[:, 0]) * metres_per_pixel == pytest.approx(
        500, 0.01
    )


def test_arrows_follow_the_flow_however_a_pipe_is_drawn(ax):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0)}, ["R-A", "B-A", "B-C"])
    network.pipes.loc[2, "geometry"] = network.pipes.geometry[2].reverse()
    epagis.plot.network(network, epagis.simulate(network), ax=ax)
    tips = [path.vertices[0] for path in ax.collections[1].get_paths()]
    assert np.array(tips) == pytest.approx(np.array([[0.5, 0]] * 3), abs=1e-6)


def test_nodes_with_no_coordinates_are_placed_among_their_neighbours(town):
    network = town.copy()
    network.junctions.loc[::5, "geometry"] = None
    drawing = Drawing.of(network)
    moved = np.linalg.norm(drawing.xy - shapely.get_coordinates(town.nodes().geometry), axis=1)
    assert (moved > 0).sum() == 77
    assert np.median(moved[moved > 0]) < town.pipes.length.median()
    assert moved.max() < town.pipes.length.max() * 2
    assert "77 of the nodes" in drawing.note


def test_a_series_holds_the_results(town, results, ax):
    assert epagis.plot.series(town, results, "flow", links=["Booster", "P50"], ax=ax) is ax
    assert ax.get_ylabel() == "Flow (L/s)"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Booster", "P50"]
    assert ax.lines[1].get_xydata().tolist() == [list(pair) for pair in enumerate(results.links["flow"]["P50"])]


def test_a_profile_goes_round_a_closed_pipe_and_falls_by_hazen_williams(ax):
    network = sketch({"R": (0, 0), "A": (0, 300), "B": (400, 0)}, ["R-A", "A-B", "R-B CLOSED"])
    network.junctions["demand"] = [0.0, 30.0]
    assert epagis.plot.profile(network, epagis.simulate(network), "R", "B", ax=ax) is ax
    slope = 10.667 * 0.030**1.852 / (120**1.852 * 0.2**4.871)
    head, ground = ax.lines[:2]
    assert head.get_xydata() == pytest.approx(np.array([[x, 60 - slope * x] for x in (0, 300, 800)]), abs=0.01)
    assert list(ground.get_ydata()[1:]) == [10, 10]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda n, r, ax: epagis.plot.network(n, r, nodes="presure", ax=ax), "'presure'. Choose from .*'pressure'"),
        (lambda n, r, ax: epagis.plot.network(n, r, at="8:10", ax=ax), "the nearest is 8:00"),
        (lambda n, r, ax: epagis.plot.series(n, r, "flow", nodes="J1", ax=ax), "A node has no result 'flow'"),
        (lambda n, r, ax: epagis.plot.series(n, r, "head", nodes=["J1", "J0"], ax=ax), "no node 'J0'"),
        (lambda n, r, ax: epagis.plot.series(n, r, "head", ax=ax), "either nodes or links"),
        (lambda n, r, ax: epagis.plot.profile(n, r, "J1", "Tower", ax=ax), "no node 'Tower'"),
    ],
)
def test_mistakes_are_named(town, results, ax, draw, message):
    with pytest.raises(epagis.DataError, match=message):
        draw(town, results, ax)


def test_a_run_without_quality_shows_none(town, ax, tmp_path):
    results = epagis.simulate(town, quality=False, duration=1)
    with pytest.raises(epagis.DataError, match="no water quality"):
        epagis.plot.series(town, results, "quality", nodes="J1", ax=ax)
    epagis.plot.write_map(town, results, tmp_path / "map.html")
    assert "Water age" not in (tmp_path / "map.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["map.html", "map.png"])
def test_a_faulty_model_can_still_be_drawn(tmp_path, name):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (0, 90)}, ["R-A", "A-B", "B-C", "R-C PUMP"])
    network.junctions.loc[1, ["dc_id", "elevation"]] = ["A", np.nan]
    network.junctions.loc[2, ["dc_id", "geometry"]] = None
    network.pipes.loc[1, ["diameter", "geometry"]] = [-1, None]
    network.pipes.loc[2, "geometry"] = shapely.MultiLineString([network.pipes.geometry[2]] * 2)
    network.pumps["geometry"] = network.pumps.centroid
    network = as_given(network)  # or the edits would be mended
    epagis.plot.write_map(network, None, tmp_path / name)
    assert Drawing.of(network).lines[1] is None
    assert (tmp_path / name).stat().st_size > 10_000


def test_dollars_and_markup_stay_text(tmp_path):
    network = sketch({"R$\\x$": (0, 0), "A": (100, 0)}, ["R$\\x$-A"])
    network.title = "$\\nonsense$ </svg> --> <b>"
    epagis.plot.write_map(network, None, tmp_path / "map.svg")
    assert ElementTree.parse(tmp_path / "map.svg").getroot().tag.endswith("svg")


def test_a_notebook_shows_summaries(town, results):
    shown = replace(town, title="<b>Mine")._repr_html_()
    assert "&lt;b&gt;Mine" in shown and "487" in shown
    assert "73" in results._repr_html_()


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml"), ("a.html", b"<!DOCTYPE html>")]
)
def test_the_command_writes_each_kind(tmp_path, name, start):
    assert main(["map", SMALL, "-o", str(tmp_path / name), "--at", "6", "--nodes", "head", "--links", "none"]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.jpeg", [], "End its name with .html"),
        ("taken.png", [], "--overwrite"),
        ("a.png", ["--nodes", "quality"], "no water quality"),
        ("a.png", ["--no-run", "--at", "3"], "no results to show"),
        ("a.png", ["--tiles", "tiles/{z}/{x}/{y}.png"], "Only a web map"),
        ("a.html", ["--tiles", "tiles/{z}/{x}/{y}.png"], "Give its CRS"),
        ("a.html", ["--crs", "EPSG:32633", "--tiles", "tiles/{z}/{x}/{-y}.png"], "must hold"),
    ],
)
def test_the_command_refuses_and_writes_nothing(tmp_path, capsys, name, flags, message):
    (tmp_path / "taken.png").write_text("mine")
    assert main(["map", SMALL, "-o", str(tmp_path / name), *flags]) == 1
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_comparison_and_its_layers_wear_their_legends_colours(ax):
    base = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 50), "C": (0, 50)}, ["R-A", "A-B", "R-C"])
    base.junctions["demand"] = 20.0
    other = base.copy()
    other.pipes.loc[1, "diameter"] = 100.0
    before, after = epagis.simulate(base), epagis.simulate(other)
    changes = points({"A-B": (100, 40)}, change=["edited"])
    drawing = Drawing.of(other, after, None, {"changes": changes}, None, BaseRun(base, before, ("a", "b")))
    draw_map(ax, drawing, "auto", "auto")
    ax.figure.canvas.draw()
    image = Image.fromarray(np.asarray(ax.figure.canvas.buffer_rgba())[::-1])
    *junctions, edited = (
        pixel(image, *place)
        for place in ax.transData.transform(shapely.get_coordinates([*base.junctions.geometry, *changes.geometry]))
    )
    change, legend = (
        (after.nodes["pressure"] - before.nodes["pressure"]).iloc[0],
        legend_of(ax, "Change in pressure (m)"),
    )
    assert junctions == [colour_for(legend, change[name]) for name in "ABC"]
    assert junctions[0] == junctions[2] != junctions[1]
    assert legend_of(ax, "Changes") == {"Edited": edited}


def test_class_breaks_may_have_units(town, results):
    ax = epagis.plot.network(town, results, node_breaks=["100 ft", 50], ax=Figure().add_subplot())
    assert "30.48 – 50" in [text.get_text() for text in ax.get_legend().get_texts()]
