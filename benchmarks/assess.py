"""What an assessment with its report costs, in ordinary runs with maps.  assess.py [MODEL ...]

Each side is a whole task, from the file to its outputs. The target is at most five, with fire flow switched off.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from epagis import tasks
from peers import packaged

TARGET, REPEATS = 5, 3


def seconds(task: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def ratio(model: Path, folder: Path) -> float:
    run = seconds(partial(tasks.run, model, folder / "run.gpkg", map=folder / "run.html", overwrite=True))
    outputs = {"report": folder / "report.html", "workbook": folder / "report.xlsx", "overwrite": True}
    assess = seconds(partial(tasks.assess, model, folder / "assessed.gpkg", criteria={"fire_flow": "off"}, **outputs))
    print(
        f"{model.name:12} run with maps {run:5.2f} s   assessment with report {assess:5.2f} s   {assess / run:.1f} runs"
    )
    return assess / run


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    models = sys.argv[1:] or [packaged("wntr", "Net6")]
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(max(ratio(Path(model), Path(scratch)) for model in models) > TARGET)
