"""Draw the picture of the pressure page: python docs/make_pressure_pictures.py"""

import tempfile
from dataclasses import replace
from pathlib import Path

from PIL import Image

import epagis
from epagis.maps.caption import Caption
from epagis.maps.output import write_drawing
from epagis.studies.answer import drawing_of
from make_map_pictures import save_small

ROOT = Path(__file__).parents[1]
_WIDTH = 900


def main() -> None:
    town = epagis.read(ROOT / "sample_data" / "town.inp")
    answer = epagis.manage_pressure(town, ["P31"], minimum_pressure=20, places=2)
    with tempfile.TemporaryDirectory() as folder:
        write_drawing(
            replace(drawing_of(answer), caption=Caption({"limits": answer.conditions["limits"]})),
            path := Path(folder, "map.png"),
            None,
            None,
        )
        save_small(Image.open(path), "pressure.png", _WIDTH)


if __name__ == "__main__":
    main()
