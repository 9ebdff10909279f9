"""Headless Chromium, for the tests of the web map."""

import io
import os
import re
import shutil

import numpy as np
import pytest
import shapely
from PIL import Image
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless",
    "--window-size=1400,900",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def start_chromium():
    driver, browser = shutil.which("chromedriver"), shutil.which("chromium") or shutil.which("google-chrome")
    if not driver or not browser:
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class WebMap:
    """A web map open in the browser, worked as a reader would."""

    def __init__(self, browser, path):
        self.browser = browser
        browser.get(path.resolve().as_uri())
        WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script("return document.body.dataset.ready"))
        self.settle()

    def __getitem__(self, element_id):
        return self.browser.find_element("id", element_id)

    def settle(self):
        """Wait for the work that the page puts off until the next frame, and for what that work asks for."""
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def type(self, element_id, *keys):
        self[element_id].send_keys(*keys)
        self.settle()

    def press(self, selector):
        self.browser.find_element("css selector", selector).click()
        self.settle()

    def choose(self, element_id, text):
        Select(self[element_id]).select_by_visible_text(text)
        self.settle()

    def find(self, name):
        self["search"].clear()
        self.type("search", name, Keys.ENTER)

    def table(self, element_id):
        cells = "return [...arguments[0].rows].map((row) => [...row.cells].map((cell) => cell.textContent))"
        return dict(self.browser.execute_script(cells, self[element_id]))

    def legend(self, group):
        colour = "li.querySelector('i').style.backgroundColor"
        entries = f"return [...arguments[0].children].map((li) => [li.textContent, {colour}])"
        shown = self.browser.execute_script(entries, self[f"{group}-legend"])
        return {label: "#" + bytes(map(int, re.findall(r"\d+", colour))).hex() for label, colour in shown}

    def bokeh(self, name, expression):
        """The value of a JavaScript expression of `model`, the Bokeh model with that name."""
        model = "const model = Bokeh.documents.map((each) => each.get_model_by_name(arguments[0])).find(Boolean);"
        return self.browser.execute_script(f"{model} return {expression}", name)

    def pixels(self, points):
        """Where the points of a GeoSeries are in the window."""
        x, y = shapely.get_coordinates(points.to_crs(3857) if points.crs else points).T
        west, east, south, north = self.bokeh("map", "[model.x_range, model.y_range].flatMap((r) => [r.start, r.end])")
        box = self["map"].rect
        across, down = (x - west) / (east - west), (north - y) / (north - south)
        return np.column_stack([box["x"] + across * box["width"], box["y"] + down * box["height"]])

    def click(self, place):
        actions = ActionBuilder(self.browser, duration=0)
        actions.pointer_action.move_to_location(*map(round, place)).click()
        actions.perform()
        self.settle()

    def rest_on(self, place):
        x, y = map(float, place)
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", "x": x, "y": y})
        self.settle()

    def screenshot(self):
        return Image.open(io.BytesIO(self.browser.get_screenshot_as_png())).convert("RGB")
