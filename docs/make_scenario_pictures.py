"""Make the pictures of a comparison and of a calibration. It needs Chromium.

python docs/make_scenario_pictures.py
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

import epagis

DOCS = Path(__file__).parent
SAMPLE = DOCS.parent / "sample_data"
WIDTH = 1200


def keep(picture: Path, name: str) -> None:
    with Image.open(picture) as image:
        small = image.convert("RGB").resize(
            (WIDTH, round(image.height * WIDTH / image.width)), Image.Resampling.LANCZOS
        )
    small.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "images" / name, optimize=True)


def comparison(folder: Path) -> None:
    works = epagis.read(SAMPLE / "town.inp")
    works.pipes.loc[works.pipes["dc_id"] == "P116", "status"] = "CLOSED"
    works.pipes.loc[works.pipes["dc_id"] == "P315", "diameter"] = 150
    epagis.write(works, folder / "works.inp")
    print(epagis.tasks.compare(SAMPLE / "town.inp", folder / "works.inp", map=folder / "map.png", service_pressure=30))
    keep(folder / "map.png", "comparison.png")


def calibration(folder: Path) -> None:
    page, picture = folder / "page.html", folder / "page.png"
    data, sites = SAMPLE / "loggers.csv", SAMPLE / "logger_sites.csv"
    epagis.tasks.calibrate(SAMPLE / "town.inp", data, sites=sites, roughness=["tag"], page=page)
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--window-size=1300,1400", "--virtual-time-budget=8000", f"--screenshot={picture}"]
    subprocess.run(
        [shutil.which("chromium") or "google-chrome", *flags, page.as_uri()], check=True, capture_output=True
    )
    keep(picture, "calibration.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        comparison(Path(scratch))
        calibration(Path(scratch))
