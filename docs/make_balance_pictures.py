"""Make the picture of balance.md."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import epagis
from epagis.studies.balance.page import draw_trends

HERE = Path(__file__).parent
SAMPLE = HERE.parent / "sample_data"

if __name__ == "__main__":
    town = epagis.read(SAMPLE / "town.inp")
    answer = epagis.water_balance(town, SAMPLE / "leak_loggers.csv", sites=SAMPLE / "logger_sites.csv")
    draw_trends(answer, figure := Figure((7, 3), layout="constrained"))
    with tempfile.TemporaryDirectory() as folder:
        figure.savefig(full := Path(folder, "balance.png"), dpi=110)
        Image.open(full).convert("RGB").quantize(64).save(HERE / "images/balance.png", optimize=True)
