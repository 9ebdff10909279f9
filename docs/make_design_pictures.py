"""Draw the pictures of the pages on sizing and simplifying: python docs/make_design_pictures.py"""

import tempfile
from pathlib import Path

import pandas as pd
from PIL import Image

import epagis
from epagis.maps.output import write_map
from epagis.maps.themes import Graduated
from make_map_pictures import save_small

SAMPLE = Path(__file__).parents[1] / "sample_data"
_WIDTH = 1200


def main() -> None:
    town, prices = epagis.read(SAMPLE / "town.inp"), pd.read_csv(SAMPLE / "prices.csv")
    sized = epagis.size_pipes(
        town, prices, minimum_pressure=20, limits_at="customers", whole_run=True, taper=True, effort=0.1
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, network in (("sizing.png", sized), ("simplify.png", epagis.simplify(town, 150))):
            path, theme = Path(folder, name), Graduated("diameter", each_value=network is sized)
            write_map(network, None, path, layers={"pipes": network.pipes}, themes={"pipes": [theme]})
            save_small(Image.open(path), name, _WIDTH)


if __name__ == "__main__":
    main()
