"""Draw the pictures of the fire flow and outage pages: python docs/make_study_pictures.py"""

import tempfile
from pathlib import Path

from PIL import Image

import epagis
from make_map_pictures import save_small

DOCS = Path(__file__).parent
_WIDTH = 1200


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        model, fire, segment = (Path(folder, name) for name in ("town.gpkg", "fire-flow.png", "segment.png"))
        epagis.tasks.build(DOCS.parent / "sample_data" / "town.toml", model)
        epagis.tasks.fireflow(model, required=25, map=fire)
        epagis.tasks.outages(model, pipe="WM-120", map=segment)
        for path in (fire, segment):
            save_small(Image.open(path), path.name, _WIDTH)


if __name__ == "__main__":
    main()
