"""Draw the pictures of the pages on fire flow, outages, traces and sources: python docs/make_study_pictures.py"""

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
        town = epagis.read(DOCS.parent / "sample_data" / "town.inp")
        trace, sources = Path(folder, "trace.png"), Path(folder, "sources.png")
        upstream = epagis.trace(town, "J200", direction="upstream", at="7:00")
        lines = {"trace_lines": upstream[upstream.geom_type == "LineString"]}
        epagis.plot.write_map(town, None, trace, nodes=None, links=None, layers=lines)
        epagis.source_shares(town, ["Wells", "Castle", "Beacon"], at="19:00").write(sources)
        for path in (fire, segment, trace, sources):
            save_small(Image.open(path), path.name, _WIDTH)


if __name__ == "__main__":
    main()
