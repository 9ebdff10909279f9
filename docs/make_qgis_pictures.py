"""Follow the QGIS tutorial in the real QGIS, and save its pictures: python docs/make_qgis_pictures.py [FOLDER]

It needs xvfb, and QGIS 3.40 in the conda environment that QGIS_PREFIX names.
"""

import sys
import tempfile
from pathlib import Path

import geopandas as gpd
from PIL import Image

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests"))

from kit import qgis_desktop  # noqa: E402

BURST, SCENARIO = "WM-120", "New main"


def follow_the_tutorial(qgis: qgis_desktop.Desktop, pictures: Path) -> None:
    def photograph(name: str, part: str = "window") -> None:
        qgis.close_message()
        qgis.settle()
        qgis.photograph(path := pictures / f"qgis-{name}.png", part)
        print(path.name, flush=True)
        Image.open(path).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(path, optimize=True)

    qgis.tidy_window(1280, 800, 390)
    photograph("toolbar", "toolbar")
    qgis.do("Open the sample town")
    qgis.do("Run")
    sample = qgis.folder / "Documents" / "epagis sample town"
    junctions, pipes, tanks = (
        gpd.read_file(sample / "aldermoor.gpkg", layer=name).set_index("dc_id")
        for name in ("junctions", "pipes", "tanks")
    )
    town = qgis.extent()
    whole = (town[0] + town[2]) / 2, (town[1] + town[3]) / 2, town[2] - town[0]

    top = junctions["result_head"].max()
    low = junctions[(junctions["demand"] > 0) & (junctions["result_head"] < top - 15)]["result_pressure"].idxmin()
    high = junctions[junctions["result_head"] > top - 5].distance(junctions.geometry[low]).idxmin()
    ends = [junctions.geometry[name].coords[0][:2] for name in (high, low)]
    print(f"The new pipe goes from {high} to {low}, whose pressure is {junctions['result_pressure'][low]:.1f}.")
    qgis.do("Pick")
    qgis.click(ends[1], ends[0], pipes.distance(tanks.geometry["Castle"]).pipe(lambda d: _middle(pipes, d.idxmin())))
    photograph("results")

    qgis.do("Clear")
    qgis.do("New scenario")
    qgis.type_in("", SCENARIO)
    qgis.do("OK")
    qgis.type_in("find", low, enter=True)
    qgis.settle()
    qgis.draw("Pipes", ends, lambda: photograph("form", "front"), diameter=50, roughness=140)
    qgis.do("Run")
    qgis.do("Save")
    print(f"With it, that is {qgis.values('Junctions', 'result_pressure')[low]:.1f}.")
    photograph("new-pipe")

    qgis.do("Clear")
    qgis.show_tab("Settings", "Patterns")
    photograph("patterns", "front")
    qgis.show_tab("Settings", "Options")
    qgis.type_in("demand_multiplier", "2")
    qgis.do("Run")
    qgis.do("Save")
    qgis.show_tab("Findings")
    print(*qgis.findings()[:6], sep="\n")
    qgis.click_finding(next(row for row, text in enumerate(qgis.findings()) if "negative pressure" in text))
    photograph("findings")
    qgis.do("Undo after Run…")
    print(qgis.read("changes"))
    qgis.do("Go back")
    print(qgis.message())

    qgis.zoom(*whole)
    qgis.do("Compare scenarios")
    qgis.click_in_menu("compared", comparison := f"{SCENARIO} against Base")
    qgis.settle()
    photograph("compare")
    qgis.remove_group(comparison)
    qgis.settle()
    qgis.choose("scenario", "Base")
    qgis.settle()
    assert qgis.read("scenario") == "Base", qgis.message()

    qgis.show_tab("Studies")
    qgis.zoom(*_middle(pipes, BURST), whole[2] / 4)
    qgis.do("Click a burst pipe")
    qgis.click(_middle(pipes, BURST))
    photograph("burst")
    qgis.do("Clear")
    qgis.do("Click a burst pipe")
    qgis.zoom(*whole)
    qgis.type_in("observed", sample / "loggers.csv")
    qgis.type_in("sites", sample / "logger_sites.csv")
    qgis.do("Show agreement")
    print(qgis.message())
    photograph("loggers")
    qgis.remove_group("Field data")

    qgis.open_dialog("epagis:assess")
    qgis.fill_dialog(ALL_SCENARIOS=True, REPORT=qgis.folder / "report.html")
    qgis.do("Run")
    qgis.wait_until(qgis.has_tool_ended)
    assert (qgis.folder / "report.html").exists(), qgis.dialog_log()
    qgis.close_dialog()
    photograph("report")
    window = Image.open(path := pictures / "qgis-report.png")  # the panel beside the map shows a temporary path
    window.crop((0, 0, round(0.68 * window.width), window.height)).save(path, optimize=True)

    qgis.start_afresh()
    qgis.add_layer(sample / "dem.tif", "dem")
    for name in gpd.list_layers(sample / "assets.gpkg")["name"]:
        qgis.add_layer(f"{sample / 'assets.gpkg'}|layername={name}", name)
    qgis.do("Build a model from this project's layers…")
    qgis.type_in("file", "model.gpkg")
    photograph("build", "front")


def _middle(pipes: gpd.GeoDataFrame, dc_id: str) -> tuple[float, float]:
    return pipes.geometry[dc_id].interpolate(0.5, normalized=True).coords[0][:2]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, qgis_desktop.desktop(Path(folder)) as desktop:
        follow_the_tutorial(desktop, Path(sys.argv[1] if sys.argv[1:] else DOCS / "images").resolve())
