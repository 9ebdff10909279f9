"""Small jobs whose only purpose is to load or compile what real ones will need."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from epagis.errors import quietly
from epagis.monitor import current_monitor
from epagis.tasks.commands.run import run
from epagis.tasks.registry import all_tasks

_TINY_MODEL = """
[RESERVOIRS]
R 60
[JUNCTIONS]
A 10 1
B 10 1
[PIPES]
1 R A 100 150 120
2 A B 100 150 120
[COORDINATES]
R 0 0
A 100 0
B 200 0
[TIMES]
DURATION 1
[OPTIONS]
UNITS LPS
"""


def solve_a_tiny_model() -> None:
    """Write, read and solve a model as a user would. The last run that the process keeps is left alone."""
    import epagis.model.edits  # noqa: F401 (the first run after an edit needs it)
    from epagis.formats.model_input import read
    from epagis.maps.qgis import live
    from epagis.outputs import write
    from epagis.simulation.run import simulate

    with tempfile.TemporaryDirectory() as folder, quietly():
        write(read(_written(folder)), layers := Path(folder, "tiny.gpkg"))
        network = read(layers)
        network.options.quality = "AGE"
        live.run_style(simulate(network).attach(network), "pipes", "velocity")


def compile_everything() -> None:
    with tempfile.TemporaryDirectory() as folder, quietly():
        model = _written(folder)
        jobs: dict[str, Callable[[], object]] = {
            "the hydraulics": lambda: run(model),
            "water quality": lambda: run(model, quality="age"),
        }
        jobs |= {task.title.lower(): partial(task.function, model) for task in all_tasks().values() if task.compiles}
        for done, (part, job) in enumerate(jobs.items()):
            if monitor := current_monitor():
                monitor.report(f"Compiling {part} for this computer", done, len(jobs))
            job()


def _written(folder: str) -> Path:
    path = Path(folder, "tiny.inp")
    path.write_text(_TINY_MODEL, encoding="ascii")
    return path
