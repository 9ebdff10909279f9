"""Draw the pictures of maps.md and forms.md. It needs Chromium and QGIS, as the tests of the maps do."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import epagis

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"


def save_small(picture: Image.Image, name: str, width: int) -> None:
    """Save with a palette, which makes a map a quarter of the size."""
    picture.thumbnail((width, width), Image.Resampling.LANCZOS)
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        IMAGES / name, optimize=True
    )


def main(scratch: Path) -> None:
    """Write town.png, web-map.png and forms.png."""
    sys.path.insert(0, str(ROOT / "tests"))
    from kit.browser import WebMap, start_chromium
    from kit.headless_qgis import source, started_qgis

    town = epagis.read(ROOT / "sample_data" / "town.inp")
    results = epagis.simulate(town)
    for name in ("town.png", "town.html"):
        epagis.plot.write_map(town, results, scratch / name, at="19:00")
    save_small(Image.open(scratch / "town.png"), "town.png", 1600)
    with start_chromium() as browser:
        page = WebMap(browser, scratch / "town.html")
        page.click(page.pixels(town.tanks.geometry)[0])
        save_small(page.screenshot(), "web-map.png", 1400)

    epagis.write(results.attach(town), scratch / "town.gpkg")
    with started_qgis(scratch / "profile") as qgis:
        pipes, valves = (source(scratch / "town.gpkg", layer) for layer in ("pipes", "valves"))
        qgis("form", source=pipes, typed={"diameter": 150}, picture=scratch / "pipes.png")
        qgis("form", source=valves, new=False, picture=scratch / "valves.png")
    pipe, valve = (Image.open(scratch / f"{layer}.png") for layer in ("pipes", "valves"))
    both = Image.new("RGB", (pipe.width + 20 + valve.width, max(pipe.height, valve.height)), "white")
    both.paste(pipe, (0, 0))
    both.paste(valve, (pipe.width + 20, 0))
    save_small(both, "forms.png", 1400)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
