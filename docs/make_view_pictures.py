"""Draw the pictures of the profile, contours and system curve pages: python docs/make_view_pictures.py"""

import sys
import tempfile
from pathlib import Path

from PIL import Image

import epagis
from make_map_pictures import save_small

ROOT = Path(__file__).parents[1]
GROUND = ROOT / "sample_data" / "dem.tif"
_WIDTH = 1000


def main(scratch: Path) -> None:
    epagis.tasks.build(ROOT / "sample_data" / "town.toml", model := scratch / "town.gpkg")
    town = epagis.read(model)
    answers = {
        "profile.png": epagis.profile(town, ["Wells", "Beacon"], at="2:00", ground=GROUND),
        "contours.png": epagis.contours(town, interval=10, ground=GROUND),
        "system-curve.png": epagis.system_curve(town, "Well-1", station=True),
    }
    for name, answer in answers.items():
        answer.write(scratch / name)
        save_small(Image.open(scratch / name), name, _WIDTH)
    _photograph_the_tab(scratch, model, town)


def _photograph_the_tab(scratch: Path, model: Path, town: epagis.Network) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from kit.qgis_desktop import desktop

    tanks = town.tanks.set_index("dc_id").geometry
    (scratch / "qgis").mkdir()
    with desktop(scratch / "qgis") as qgis:
        qgis.tidy_window(1400, 860, 460)
        qgis.open_file(model)
        qgis.do("Run")
        qgis.show_tab("Profile")
        qgis.do("Pick places")
        qgis.click(*(tanks[name].coords[0] for name in ("Castle", "Beacon")))
        qgis.close_message()
        qgis.settle()
        qgis.point_at("profile", 0.5)
        qgis.photograph(scratch / "qgis-profile.png")
    save_small(Image.open(scratch / "qgis-profile.png"), "qgis-profile.png", 1200)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
