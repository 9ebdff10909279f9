"""Contours, on networks whose pressures are known by hand."""

import json

import numpy as np
import pytest
import shapely

import epagis
from kit.hillside import LINE, hill
from kit.sketches import CRS, ORIGIN, layer, points, sketch


def bands_at(answer, *places):
    bands = answer.layers["bands"]
    spots = layer(map(shapely.Point, places), bands.crs).geometry
    return [bands["low"][bands.contains(spot)].tolist() for spot in spots]


def two_zones(crs=CRS):
    """Two streets 120 m apart on flat ground. The first has 50 m of pressure, and the second 22 m from a valve."""
    nodes = {"R": (-100, 0), "A": (0, 0), "B": (600, 0), "C": (0, 120), "D": (600, 120)}
    network = sketch(nodes, ["R-A", "A-B", "A-C PRV", "C-D"], crs)
    network.valves["setting"] = 22.0
    return network


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_pressure_jumps_between_zones_and_ends_at_the_reach(crs):
    answer = epagis.contours(two_zones(crs), interval=5, reach=100)
    assert bands_at(answer, (300, 55), (300, 65), (300, -90), (300, -110), (300, 230)) == [[45], [20], [45], [], []]
    bands = answer.layers["bands"].to_crs(CRS)
    mains = two_zones().pipes.union_all()
    assert bands.is_valid.all()
    assert bands.area.sum() == pytest.approx(bands.union_all().area, rel=1e-4)
    assert bands.area.sum() == pytest.approx(mains.buffer(100).area, rel=0.04)


def test_lines_lie_where_the_ground_gives_their_pressure(tmp_path):
    network = sketch(LINE, ["R-A", "A-B"])
    plots = points({"top": (405, 40), "own": (405, -40), "far": (100, 250)}, elevation=[None, 20, None])
    answer = epagis.contours(network, interval=10, ground=hill(tmp_path / "dem.tif", top=40), plots=plots, reach=100)
    lines = answer.layers["contour_lines"].set_index("level").geometry
    for level, off_the_ridge in ((30, 50), (40, 100)):  # the ridge falls by 1 in 5, under a head of 60 m
        east = shapely.get_coordinates(lines[level])[:, 0] - ORIGIN[0]
        assert np.abs(east - 405) == pytest.approx(off_the_ridge, abs=0.5)
    assert answer.layers["plots"]["pressure"].tolist() == pytest.approx([20, 40, 50], abs=0.05)
    assert answer.cautions[["code", "dc_id"]].to_numpy().tolist() == [["far-from-a-main", "far"]]


def test_head_and_pressure_have_their_own_units():
    network = epagis.convert_units(two_zones(), "GPM")
    assert bands_at(epagis.contours(network, variable="head", interval=10), (300, 0), (300, 120)) == [[190], [100]]
    assert bands_at(epagis.contours(network, interval=10), (300, 0), (300, 120)) == [[70], [30]]


def test_a_part_that_is_cut_off_is_left_out_and_told():
    answer = epagis.contours(sketch(LINE, ["R-A", "A-B CLOSED"]), interval=5)
    assert bands_at(answer, (200, 0), (600, 0)) == [[45], []]
    assert answer.cautions.query("code == 'cut-off'")["dc_id"].tolist() == ["B"]


@pytest.mark.slow
def test_the_land_inside_a_wide_loop_is_a_hole_in_every_map(tmp_path):
    from PIL import Image

    corners = {"A": (0, 0), "B": (900, 0), "C": (900, 900), "D": (0, 900)}
    answer = epagis.contours(
        sketch({"R": (-50, 0), **corners}, ["R-A", "A-B", "B-C", "C-D", "D-A"]), interval=20, reach=150
    )
    assert bands_at(answer, (450, 450), (450, 100)) == [[], [40]]
    answer.write(tmp_path / "bands.png")
    picture = np.asarray(Image.open(tmp_path / "bands.png").convert("RGB")).astype(int)
    rows, columns = np.nonzero(picture[..., 0] - picture[..., 2] > 60)
    assert len(rows) > 100_000
    assert picture[int(np.median(rows)), int(np.median(columns))].tolist() == [255, 255, 255]
    answer.write(tmp_path / "bands.gdb")
    assert "CIMPolygonSymbol" in json.dumps(
        json.loads((tmp_path / "bands.lyrx").read_text())["layerDefinitions"][-1]["renderer"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"interval": 0}, "above 0"), ({"interval": 0.001}, "over 500 bands"), ({"variable": "age"}, "pressure or head")],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(epagis.DataError, match=message):
        epagis.contours(two_zones(), **arguments)
