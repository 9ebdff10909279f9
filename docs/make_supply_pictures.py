"""Make the picture of supply.md."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import epagis
from epagis.maps.pictures.map import draw_map, figure_size
from epagis.studies.answer import drawing_of

HERE = Path(__file__).parent
SAMPLE = HERE.parent / "sample_data"

if __name__ == "__main__":
    drawing = drawing_of(epagis.intermittent_supply(epagis.read(SAMPLE / "town.inp"), SAMPLE / "rota.csv"))
    figure = Figure(figure_size(drawing))
    draw_map(figure.add_axes((0, 0, 1, 1)), drawing, "auto", "auto")
    with tempfile.TemporaryDirectory() as folder:
        figure.savefig(full := Path(folder, "supply.png"), dpi=75, bbox_inches="tight")
        Image.open(full).convert("RGB").quantize(96).save(HERE / "images/supply.png", optimize=True)
