"""The profile and the contour bands of the web map, in headless Chromium."""

import re

import geopandas as gpd
import pytest
import shapely

import epagis
from kit.browser import WebMap, start_chromium
from kit.epanet_answers import epanet_answers
from kit.qgis_village import VILLAGE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with start_chromium() as started:
        yield started
        assert [entry for entry in started.get_log("browser") if entry["level"] != "INFO"] == []


def head_at_the_end(page):
    box = page["profile-chart"].rect
    page.rest_on((box["x"] + box["width"] - 3, box["y"] + 50))
    return float(re.search(r"head ([\d.]+)", page["profile-reading"].text)[1])


def test_clicks_draw_a_profile_that_follows_the_slider(browser, tmp_path):
    network, heads = epagis.read(VILLAGE), epanet_answers(VILLAGE, tmp_path).nodes["head"]
    busy = network.copy()
    busy.options.demand_multiplier = 1.2
    epagis.profile(network, ["R", "J2"], at=2, against=busy).write(tmp_path / "profile.html")
    page = WebMap(browser, tmp_path / "profile.html")
    assert page["profile-reading"].text == "From R to J2: 1,400 m"
    assert page["profile-other"].get_attribute("d") != page["profile-head"].get_attribute("d")

    place = dict(zip(network.junctions["dc_id"], page.pixels(network.junctions.geometry), strict=True))
    page.click(place["7"])
    assert page["profile-reading"].text == "From R to 7: 1,500 m"
    page.press("#profile-clear")
    for name in ("7", "J2", "J1"):
        page.click(place[name])
    assert page["profile-reading"].text == "From 7 to J1: 1,100 m"
    assert head_at_the_end(page) == pytest.approx(heads["J1"].iloc[2], abs=0.06)
    assert page.screenshot().getpixel(tuple(map(round, place["J1"]))) == (213, 94, 0)  # the marker
    page.type("slider", "\ue011")  # Home
    assert head_at_the_end(page) == pytest.approx(heads["J1"].iloc[0], abs=0.06)
    page.press("#profile-undo")
    page.rest_on((0, 0))
    assert page["profile-reading"].text == "From 7 to J2: 700 m"


def test_a_click_on_the_land_gives_its_band(browser, tmp_path):
    network, pressures = epagis.read(VILLAGE), epanet_answers(VILLAGE, tmp_path).nodes["pressure"]
    epagis.contours(network, interval=20, at=0, reach=100).write(tmp_path / "bands.html")
    page = WebMap(browser, tmp_path / "bands.html")
    page.click(page.pixels(gpd.GeoSeries([shapely.Point(501300, 4999940)]))[0])
    assert float(page.table("attributes")["From"]) == pressures["J2"].iloc[0] // 20 * 20
