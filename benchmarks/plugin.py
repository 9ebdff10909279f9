"""From a click on Run in QGIS until the map has its new colours: python benchmarks/plugin.py [ROUNDS]

It needs xvfb, and QGIS 3.40 in the conda environment that QGIS_PREFIX names. Before each click a pipe is edited. The
time covers saving the edit, reading, solving the whole run, and drawing, until the map first has the very picture that
it ends with. The results are stored after that, and the time until the last drawing is given too.
The peer is the command that does the same without QGIS and without a child that lives on.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

import epagis
from peers import heading, packaged, row, seconds

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))


def plugin(rounds: int = 7) -> None:
    from kit import qgis_desktop

    if qgis_desktop.MISSING:
        print(qgis_desktop.WHY_MISSING)
        return
    heading("Click to colours, mean", "command")
    with tempfile.TemporaryDirectory() as name, qgis_desktop.desktop(folder := Path(name)) as qgis:
        qgis.tidy_window(1400, 860, 400)
        qgis.set_setting("epagis/save_without_asking", True)
        epagis.tasks.build(ROOT / "sample_data" / "town.toml", folder / "Sample town.gpkg")
        epagis.tasks.convert(packaged("wntr", "Net6"), folder / "Net6.gpkg")
        for model in (folder / "Sample town.gpkg", folder / "Net6.gpkg"):
            qgis.start_afresh()
            qgis.open_file(model)
            (first, _), pairs = qgis.seconds_to_new_colours(), []
            flows = qgis.values("Pipes", "result_flow")  # a change of the largest main alters the colours
            pipe = max(flows, key=lambda name: abs(flows[name] or 0))
            diameter = qgis.values("Pipes", "diameter")[pipe]
            for change in range(1, rounds + 1):
                qgis.edit("Pipes", pipe, diameter=diameter * (0.7 if change % 2 else 1))
                time.sleep(1.5)  # no hand edits faster
                qgis.settle()
                pairs.append(qgis.seconds_to_new_colours())
                assert qgis.message().startswith("Solved"), qgis.message()
            qgis.start_afresh()
            command = [sys.executable, "-m", "epagis", "run", model, "--in-place"]
            theirs = seconds(lambda command=command: subprocess.run(command, check=True, capture_output=True))
            times, ends = zip(*pairs, strict=True)
            spread = f"{min(times):.2f} to {max(times):.2f} s; the first {first:.2f} s"
            row(model.stem, mean(times), theirs, f"{spread}; stored and drawn again after {mean(ends):.2f} s")


if __name__ == "__main__":
    plugin(*map(int, sys.argv[1:]))
