"""Draw the picture of the page on filling in a model: python docs/make_fill_pictures.py"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

import epagis
from make_map_pictures import save_small

ROOT = Path(__file__).parents[1]


def main(scratch: Path) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from kit.qgis_desktop import desktop

    epagis.tasks.build(ROOT / "sample_data" / "town.toml", model := scratch / "town.gpkg")
    west, south, east, north = epagis.read(model).junctions.total_bounds
    (scratch / "qgis").mkdir()
    with desktop(scratch / "qgis") as qgis:
        qgis.tidy_window(1340, 768, 400)
        qgis.open_file(model)
        qgis.set_active_layer("Customer lines")  # so that the raster goes under the pipes
        qgis.add_layer(str(ROOT / "sample_data" / "dem.tif"), "Ground")
        qgis.zoom((west + east) / 2, (south + north) / 2, 1.1 * (east - west))
        qgis.settle()
        qgis.drag_selection("Junctions", (west, south), ((west + east) / 2, (south + north) / 2))
        qgis.open_dialog("epagis:fill_elevations")
        qgis.fill_dialog(MODEL="town.gpkg", RASTER="Ground")
        qgis.move_dialog(640, 130)
        qgis.close_message()
        qgis.settle()
        qgis.photograph_screen(scratch / "fill-in.png")
    save_small(Image.open(scratch / "fill-in.png"), "fill-in.png", 1200)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
