"""The web map, in headless Chromium."""

import io
import math
import re
import threading
from dataclasses import replace
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.wait import WebDriverWait

import epagis
from epagis.maps.scales import INK
from epagis.maps.web import document as web
from epagis.model.network import as_given
from kit.browser import WebMap, start_chromium
from kit.legends import colour_for, pixel
from kit.sketches import points, sketch

HOSTILE = "</script><img src=x onerror=\"document.title='run'\"><!-- $title ${x} & \u2028 ž"


@pytest.fixture(scope="module")
def browser():
    with start_chromium() as started:
        yield started


@pytest.fixture(autouse=True)
def no_console_errors(browser):
    yield
    assert [entry for entry in browser.get_log("browser") if entry["level"] != "INFO"] == []


@pytest.fixture(scope="module")
def town_file(town, results, tmp_path_factory):
    path = tmp_path_factory.mktemp("web") / "town map.html"
    epagis.plot.write_map(town, results, path)
    return path


@pytest.fixture
def page(browser, town_file):
    return WebMap(browser, town_file)


@pytest.fixture
def shown(browser, tmp_path):
    def write_and_open(network, results, **options):
        epagis.plot.write_map(network, results, tmp_path / "map.html", **options)
        return WebMap(browser, tmp_path / "map.html")

    return write_and_open


def place_of(page, features, name):
    shape = features.geometry[features["dc_id"] == name]
    return page.pixels(shape if shape.geom_type.eq("Point").all() else shape.interpolate(0.5, normalized=True))[0]


def number(text):
    return float(text.split()[0])


def at(table, hours):
    return table.loc[pd.Timedelta(hours=hours)]


def test_a_click_shows_the_results_at_the_sliders_time(page, town, results):
    page.click(place_of(page, town.junctions, "J40"))
    page.type("slider", Keys.HOME, *[Keys.RIGHT] * 19)
    assert (page["feature-id"].text, page["time"].text) == ("J40", "19:00")
    table = page.table("results")
    for title, name in {"Pressure": "pressure", "Head": "head", "Demand": "demand", "Water age": "quality"}.items():
        assert number(table[title]) == pytest.approx(at(results.nodes[name], 19)["J40"], abs=0.0051)
    assert [text.split()[1] for text in table.values()] == ["m", "m", "L/s", "h"]
    assert number(page.table("attributes")["Elevation"]) == town.junctions.set_index("dc_id")["elevation"]["J40"]
    assert page.bokeh("series", "[...model.data_source.data.y]") == results.nodes["pressure"]["J40"].tolist()

    page.click(place_of(page, town.pipes, "P50"))
    assert page["feature-id"].text == "P50"
    assert number(page.table("results")["Flow"]) == pytest.approx(at(results.links["flow"], 19)["P50"], abs=0.0051)
    page.press("#results tr:nth-child(2)")
    assert page.bokeh("series", "[...model.data_source.data.y]") == results.links["flow"]["P50"].tolist()
    page.press("#close")
    assert not page["feature"].is_displayed()


def test_junctions_wear_the_legends_colours_for_the_chosen_variable_and_time(page, town, results):
    devices = page.pixels(pd.concat([town.tanks, town.reservoirs, town.pumps, town.valves]).centroid)
    places = page.pixels(town.junctions.geometry)
    to_others = np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1]
    clear = (np.linalg.norm(places[:, None] - devices, axis=2).min(axis=1) > 100) & (to_others > 9)
    assert clear.sum() > 250

    for heading, name, key, hours in (
        ("Pressure (m)", "pressure", Keys.HOME, 0),
        ("Water age (h)", "quality", Keys.END, 72),
    ):
        page.choose("nodes-variable", heading)
        page.type("slider", key)
        legend, image = page.legend("nodes"), page.screenshot()
        expected = [
            colour_for(legend, value) for value in at(results.nodes[name], hours)[town.junctions["dc_id"][clear]]
        ]
        assert [pixel(image, *place) for place in places[clear]] == expected
        assert len(set(expected)) > 3


def test_a_pipe_wears_the_legends_colour(page, town, results):
    page.find("P50")
    for heading, name in (("Velocity (m/s)", "velocity"), ("Flow (L/s)", "flow")):
        page.choose("links-variable", heading)
        for key, hours in ((Keys.HOME, 0), (Keys.RIGHT * 6, 6)):  # the wells run, then rest
            page.type("slider", key)
            expected = colour_for(page.legend("links"), abs(at(results.links[name], hours)["P50"]))
            assert pixel(page.screenshot(), *place_of(page, town.pipes, "P50")) == expected


def test_search_zooms_to_a_tank_and_charts_its_level(page, town):
    page.type("search", "nowhere")
    assert page["matches"].text == "No ID holds that text."
    page.find("castle")
    box = page["map"].rect
    middle = [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]
    assert place_of(page, town.tanks, "Castle") == pytest.approx(middle, abs=1)
    levels = page.bokeh("series", "[...model.data_source.data.y]")
    assert levels[0] == pytest.approx(3.0, abs=1e-3)  # its initial level
    assert page["chart-title"].text.startswith("Level (m)")


def test_play_runs_until_paused(page):
    start = int(page["slider"].get_property("value"))
    page.press("#play")
    WebDriverWait(page.browser, 30, 0.05).until(lambda _: int(page["slider"].get_property("value")) > start + 1)
    page.press("#play")
    paused = page["time"].text
    page.browser.execute_async_script("setTimeout(arguments[0], 600)")
    assert page["time"].text == paused


def test_dragging_pans_and_the_wheel_zooms_with_a_true_scale_bar(page, town):
    def tanks():
        page.settle()
        return page.pixels(town.tanks.geometry)

    before = tanks()
    ActionChains(page.browser, 50).click_and_hold(page["map"]).move_by_offset(20, 10).move_by_offset(
        40, 20
    ).release().perform()
    assert tanks() - before == pytest.approx(np.array([[60, 30]] * 2), abs=2)
    assert not page["feature"].is_displayed()

    ActionChains(page.browser).scroll_from_origin(ScrollOrigin.from_element(page["map"]), 0, -120).perform()
    WebDriverWait(page.browser, 30, 0.05).until(lambda _: math.dist(*tanks()) > 1.1 * math.dist(*before))
    metres_per_pixel = town.tanks.geometry[0].distance(town.tanks.geometry[1]) / math.dist(*tanks())
    assert page["scale-bar"].rect["width"] * metres_per_pixel == pytest.approx(number(page["scale-bar"].text), rel=0.02)
    page.press("#zoom-all")
    assert tanks() == pytest.approx(before, abs=0.5)


def test_it_needs_no_network(browser, town_file):
    browser.set_network_conditions(offline=True, latency=0, throughput=0)
    try:
        page = WebMap(browser, town_file)
    finally:
        browser.delete_network_conditions()
    assert page["summary"].text == "385 junctions, 487 pipes, 72 hours"
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_a_warning_leads_to_its_feature_and_time(shown):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (900, 0), "C": (100, 90)}, ["R-A", "A-B", "A-C"])
    network.times = epagis.Times(duration=timedelta(hours=4))
    network.controls = [epagis.Control(epagis.Action("A-B", "CLOSED"), "TIME", 2.25)]
    page = shown(network, epagis.simulate(network), at=0)
    assert "Junction 'B' is cut off" in page["warnings"].text
    page.press("#warnings button")
    assert (page["feature-id"].text, page["time"].text) == ("B", "3:00")
    assert place_of(page, network.junctions, "B")[0] == pytest.approx(
        page["map"].rect["x"] + page["map"].rect["width"] / 2
    )
    assert page.table("results")["Pressure"] == "no value"
    assert "No value" in page.legend("nodes")


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_clicks_reach_each_of_several_pumps_on_one_line(shown):
    network = sketch({"R": (0, 0), "A": (100, 0)}, ["R-A PUMP"] * 3)
    network.pumps["dc_id"] = ["one", "two", "three"]
    page, reached = shown(network, None), []
    for _ in range(4):
        page.click(place_of(page, network.pumps, "one"))
        reached.append(page["feature-id"].text)
    assert reached == ["one", "two", "three", "one"]


def test_markup_in_the_users_text_stays_text(shown):
    name = "</script><b>x"
    network = sketch({"R": (0, 0), name: (100, 0)}, [f"R-{name}"])
    network.title, network.notes = HOSTILE, [HOSTILE]
    network.junctions = network.junctions.assign(description=HOSTILE, **{"<i>mine</i>": HOSTILE})
    page = shown(network, epagis.simulate(network))
    page.find(name)
    assert page["feature-id"].text == name
    assert page.table("attributes")["Description"] == page.table("attributes")["<i>mine</i>"] == HOSTILE
    assert HOSTILE in page["warnings"].get_property("textContent")
    assert page.browser.find_element("tag name", "h1").get_property("textContent") == page.browser.title == HOSTILE
    assert page.browser.find_elements("tag name", "img") == []


def test_a_large_run_is_thinned_and_says_so(shown, town, results, town_file, tmp_path, monkeypatch):
    monkeypatch.setattr(web, "MOST_BYTES", town_file.stat().st_size - 500_000)
    with pytest.warns(epagis.EpagisWarning, match="of the 73 report times"):
        page = shown(town, results, at="7:00")
    assert (tmp_path / "map.html").stat().st_size <= web.MOST_BYTES
    kept = int(re.search(r"holds (\d+) of the 73", page["notes"].text)[1])
    assert 5 < kept == int(page["slider"].get_property("max")) + 1 < 73
    assert page["time"].text == "7:00"
    page.find("J40")
    hours, values = page.bokeh("series", "[[...model.data_source.data.x], [...model.data_source.data.y]]")
    assert values == results.nodes["pressure"]["J40"][pd.to_timedelta(hours, "h")].tolist()


def test_a_model_with_no_run_and_no_coordinates_is_a_schematic(shown, town):
    layers = ("junctions", "reservoirs", "tanks", "pipes", "pumps", "valves")
    page = shown(
        replace(town, **{name: pd.DataFrame(getattr(town, name)).drop(columns="geometry") for name in layers}), None
    )
    assert page["notes"].text.startswith("Schematic")
    assert not any(page[name].is_displayed() for name in ("clock", "scale-bar", "base-maps"))
    page.find("P50")
    assert page.table("attributes")["Diameter"] == "250 mm"


@pytest.fixture
def tile_server():
    """Serves green tiles on this computer, and records which were asked for."""
    tile, asked = io.BytesIO(), []
    Image.new("RGB", (256, 256), "green").save(tile, "png")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(tuple(map(int, re.findall(r"\d+", self.path))))
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", asked
        server.shutdown()


def test_a_base_map_shows_the_tiles_of_the_towns_place(browser, tile_server, shown, town):
    address, asked = tile_server
    page = shown(town, None, tiles=address)

    def is_green(_=None):
        red, green, _ = page.screenshot().getpixel((600, 60))
        return green > red + 30

    WebDriverWait(browser, 30, 0.1).until(is_green)
    zoom, castle = asked[0][0], town.tanks.geometry.to_crs(4326)[0]
    x, y = (castle.x + 180) / 360, (1 - math.asinh(math.tan(math.radians(castle.y))) / math.pi) / 2
    assert zoom >= 14
    assert (zoom, int(x * 2**zoom), int(y * 2**zoom)) in asked
    page.choose("base-map", "None")
    assert not is_green()
    browser.get("about:blank")  # so that it asks for no more tiles once the server has gone


def test_the_tip_follows_the_time_while_the_pointer_rests(page, town, results):
    page.type("slider", Keys.HOME)
    page.rest_on(place_of(page, town.junctions, "J40"))
    for hour in (0, 1, 2):
        assert page["tip"].text == f"Junction J40\nPressure {at(results.nodes['pressure'], hour)['J40']:.2f} m"
        page.type("slider", Keys.RIGHT)


@pytest.fixture
def street():
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (200, 100)}, ["R-A", "A-B", "B-C", "A-C"])
    network.times = epagis.Times(duration=timedelta(hours=1))
    network.patterns = pd.DataFrame({"dc_id": "1", "multiplier": [10.0, 20.0]})
    network.other_layers["hydrants"] = points({"H1": (50, 0)}, make=[HOSTILE])
    network.other_layers["isolation_valves"] = points({"V1": (150, 0), "V2": (200, 50)}, status=["OPEN", "CLOSED"])
    network.other_layers["customers"] = points({"M1": (60, 20)}, demand=[0.1], owner=["A private name"])
    network.pipes.loc[2, "status"] = "CLOSED"
    return as_given(network)


def test_hydrants_and_isolation_valves_show_and_can_be_switched_off(shown, street, tmp_path):
    page = shown(street, None)
    hydrant = place_of(page, street.other_layers["hydrants"], "H1")
    valves = [place_of(page, street.other_layers["isolation_valves"], name) for name in ("V1", "V2")]
    picture, legend = page.screenshot(), page.legend("overlay-1")
    assert pixel(picture, *hydrant) == page.legend("overlay-0")["Hydrants"]
    assert [pixel(picture, *place) for place in valves] == [legend["Open valve"], legend["Closed valve"]]
    page.click(hydrant)
    assert (page["feature-kind"].text, page.table("attributes")["make"]) == ("Hydrant", HOSTILE)
    page.press("#overlay-0-shown")
    page.click(hydrant)
    assert page["feature-kind"].text == "Pipe"
    page.find("V2")
    assert page.table("attributes")["Status"] == "CLOSED"
    assert "A private name" not in (tmp_path / "map.html").read_text(encoding="utf-8")


def test_a_studys_answers_colour_the_map(shown, street):
    hydrants = points({"H1": (50, 0), "H2": (150, 50)}, "EPSG:4326", available_flow=[8.0, 41.0], passes=[False, True])
    scored = pd.DataFrame({"dc_id": ["A-B", "R-A"], "outage_total": [2.0, 30.0]})
    page = shown(street, None, layers={"fire_flow": hydrants, "pipes": scored})
    places = [place_of(page, hydrants, name) for name in ("H1", "H2")]
    legend, picture = page.legend("overlay-0"), page.screenshot()
    assert [pixel(picture, *place) for place in places] == [legend["Falls short"], legend["Gives the required flow"]]
    assert pixel(picture, *place_of(page, street.pipes, "A-B")) == colour_for(page.legend("links"), 2.0)
    page.choose("overlay-0-variable", "Available flow (L/s)")
    page.rest_on(places[1])
    assert page["tip"].text == "Fire flow at H2\nAvailable flow 41.00 L/s"
    assert pixel(page.screenshot(), *places[0]) == colour_for(page.legend("overlay-0"), 8.0)


def test_a_comparison_colours_the_change_and_charts_both_runs(shown, street):
    other = street.copy()
    other.pipes.loc[0, ["node1", "node2", "diameter"]] = ["A", "R", 150.0]
    before, after = epagis.simulate(street), epagis.simulate(other)
    page = shown(other, after, base=(street, before), labels=("Today", HOSTILE), at=0)
    change = (after.nodes["pressure"] - before.nodes["pressure"])["B"]
    colours = []
    for value in change:
        colours.append(pixel(page.screenshot(), *place_of(page, street.junctions, "B")))
        assert colours[-1] == colour_for(page.legend("nodes"), value)
        page.type("slider", Keys.RIGHT)
    assert colours[0] != colours[1]
    page.find("B")
    for name, run in (("base-series", before), ("series", after)):
        assert page.bokeh(name, "Array.from(model.data_source.data.y)") == pytest.approx(
            run.nodes["pressure"]["B"].tolist()
        )
    page.choose("links-variable", "Change in flow (L/s)")
    page.press("#zoom-all")
    page.rest_on(place_of(page, points({"on R-A": (25, 0)}), "on R-A"))
    assert abs(number(page["tip"].text.partition("Change in flow")[2])) < 0.01  # it is only laid the other way
    with pytest.raises(epagis.DataError, match="same report times"):
        shown(other, after, base=(street, epagis.simulate(street, duration=0)))


def test_stale_results_are_told_on_the_page(shown, street):
    solved = epagis.simulate(street).attach(street)
    solved.pipes["diameter"] = 100.0
    with pytest.warns(epagis.EpagisWarning, match="stale"):
        assert "stale" in shown(solved, None)["notes"].text


@pytest.mark.parametrize("size", [(390, 760), (760, 390)], ids=["upright", "on its side"])
def test_on_a_phone_the_panel_leaves_the_whole_map_visible(browser, town_file, size):
    phone = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        page = WebMap(browser, town_file)
        page.find("J40")
        boxes = (page[name].rect for name in ("feature", "map"))
        panel, shown = (shapely.box(r["x"], r["y"], r["x"] + r["width"], r["y"] + r["height"]) for r in boxes)
        assert page["feature"].is_displayed() and panel.intersection(shown).area < 0.01 * shown.area
        assert shown.area > 0.55 * size[0] * size[1] and panel.area > 0.3 * size[0] * size[1]
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_burst_opens_at_its_streets_and_a_caution_is_in_the_tip(shown, town):
    pipe = town.pipes.iloc[[200]]
    hydrant = gpd.GeoDataFrame(
        {"dc_id": ["H"], "available_flow": [9.0], "caution": [HOSTILE]}, geometry=pipe.centroid.array
    )
    page = shown(town, None, layers={"shut_off": pipe, "fire_flow": hydrant})
    box, ends = page["map"].rect, page.pixels(pipe.boundary)
    assert np.linalg.norm(ends[0] - ends[1]) > box["height"] / 12
    assert ends.mean(axis=0) == pytest.approx([box["x"] + box["width"] / 2, box["height"] / 2], abs=30)
    page.rest_on(place_of(page, hydrant, "H"))
    assert page["tip"].get_property("textContent").endswith(f"Caution: {HOSTILE}")


def terms(page, element_id):
    names = page[element_id].find_elements("css selector", "dt, dd")
    return {name.text: text.text for name, text in zip(names[::2], names[1::2], strict=True)}


def test_a_page_says_which_scenario_it_shows_and_gives_the_models_notes(shown, street):
    summer = street.copy()
    summer.options.demand_multiplier = 1.3
    summer = epagis.apply_scenario(epagis.save_scenario(street, "summer", summer), "summer")
    page = shown(summer, epagis.simulate(summer), at=1)
    assert terms(page, "conditions") == {"Study": "Run", "Scenario": "summer", "Time": "1:00 from the start"}
    page.type("slider", Keys.HOME)
    assert terms(page, "conditions")["Time"] == "0:00 from the start"
    street.notes = [HOSTILE]
    page = shown(street, None)
    assert terms(page, "conditions") == {"Study": "Model, not run", "Scenario": "base"}
    assert HOSTILE in page["cautions"].get_property("textContent")


def test_a_page_opens_on_the_statistic_that_was_asked_for(shown, street):
    street.patterns["multiplier"] = [1.0, 60.0]
    results = epagis.simulate(street)
    first, lowest = results.nodes["pressure"]["B"]
    page = shown(street, results, at="MINIMUM")
    legend = page.legend("nodes")
    assert pixel(page.screenshot(), *place_of(page, street.junctions, "B")) == colour_for(legend, lowest)
    assert colour_for(legend, lowest) != colour_for(legend, first)
    page.find("B")
    assert page.table("attributes")["Pressure, minimum"] == f"{lowest:.2f} m"


def test_search_finds_a_feature_of_a_hidden_layer_and_shows_it(shown, street):
    page = shown(street, None)
    assert not page["overlay-2-shown"].is_selected()
    page.find("M1")
    assert (page["feature-kind"].text, page["overlay-2-shown"].is_selected()) == ("Customer", True)


def test_a_valve_does_not_cover_the_colour_of_its_junction(shown, street):
    street.other_layers["isolation_valves"] = points({"V1": (199.9, 0), "V2": (200, 50)}, status=["OPEN", "CLOSED"])
    results = epagis.simulate(street := as_given(street))
    page = shown(street, results, at=0)
    expected = colour_for(page.legend("nodes"), at(results.nodes["pressure"], 0)["B"])
    assert pixel(page.screenshot(), *place_of(page, street.junctions, "B")) == expected


def test_an_answers_page_tells_what_was_found_and_marks_what_is_cut_off(browser, street, tmp_path):
    other = street.copy()
    other.pipes.loc[1, ["status", "length"]] = ["CLOSED", 123.456789]
    with pytest.warns(epagis.EpagisWarning, match="cut off"):
        epagis.answers.compare(street, other, duration=0).write(tmp_path / "answer.html")
    page = WebMap(browser, tmp_path / "answer.html")
    assert terms(page, "conditions")["Limits"] == "a service pressure of 14 m"
    assert terms(page, "findings")["Falls below 14 m"] == "1 junction: 'B'"
    assert "In the other model: Junction 'B' is cut off" in page["cautions"].text
    assert page["key-cut-off"].is_displayed()
    assert pixel(page.screenshot(), *place_of(page, street.junctions, "B") + 5) == INK  # an arm of its cross
    page.press("#cautions button")
    assert (page["feature-id"].text, page.table("attributes")["Caution"]) == ("B", "it is cut off in the other model")
    page.find("A")
    assert "Change in pressure" in page["results"].text
    page.find("A-B")
    assert page.table("attributes")["Length"] == "123.46 m"
