"""Draw the picture of the flushing page, which needs Chromium: python docs/make_flushing_pictures.py"""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

import epagis
from make_map_pictures import save_small

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
_WIDTH = 800
_ONE_SHEET = """
const sheet = document.querySelector(arguments[0]).parentElement;
document.body.replaceChildren(document.body.querySelector("style"), sheet);
document.body.style.padding = "1px 20px 20px";
sheet.style.contentVisibility = "visible";
return Math.ceil(document.body.getBoundingClientRect().bottom);
"""


def main() -> None:
    from kit.browser import start_chromium

    plan = epagis.plan_flushing(epagis.build(ROOT / "sample_data" / "town.toml"))
    steps = plan.layers["steps"]
    shown = steps["step"][steps["valves"].str.count(";").eq(3).fillna(False) & steps["caution"].isna()].iloc[0]
    with tempfile.TemporaryDirectory() as folder, start_chromium() as browser:
        plan.write(book := Path(folder, "book.html"))
        size = {"width": 860, "height": 1300, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(book.as_uri())
        bottom = browser.execute_script(_ONE_SHEET, f"#step-{shown}")
        picture = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
        save_small(picture.crop((0, 0, picture.width, bottom)), "flushing.png", _WIDTH)


if __name__ == "__main__":
    main()
