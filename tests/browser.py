"""Headless Chromium, for the tests of the web map."""

import os
import shutil

import pytest
from selenium import webdriver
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


def open_map(browser, path):
    browser.get(path.resolve().as_uri())
    WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script("return document.body.dataset.ready"))
    settle(browser)


def settle(browser):
    """Wait for the work that the page puts off until the next frame, and for what that work asks for."""
    for _ in range(3):
        browser.execute_async_script("requestAnimationFrame(arguments[0])")
