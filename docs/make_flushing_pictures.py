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
_WIDTH = 640


def main() -> None:
    from kit.browser import start_chromium

    plan = epagis.plan_flushing(epagis.build(ROOT / "sample_data" / "town.toml"))
    steps = plan.layers["steps"]
    shown = steps["step"][steps["valves"].str.count(";").eq(3).fillna(False) & steps["caution"].isna()].iloc[0]
    with tempfile.TemporaryDirectory() as folder, start_chromium() as browser:
        plan.write(book := Path(folder, "book.html"))
        browser.set_window_size(1000, 1500)
        browser.get(f"{book.as_uri()}#step-{shown}")
        sheet = browser.find_element("css selector", f".sheet:has(#step-{shown})")
        save_small(Image.open(io.BytesIO(sheet.screenshot_as_png)), "flushing.png", _WIDTH)


if __name__ == "__main__":
    main()
