"""What an assessment with its report costs, in ordinary runs with maps.  assess.py [MODEL ...]

Each side is a whole command, from the file to its outputs. The target is at most five, with fire flow switched off.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from peers import best_in_turn, heading, packaged, row, seconds

TARGET = 5
RUN = ("run", "-o", "run.gpkg", "--map", "run.html")
ASSESS = ("assess", "-o", "assessed.gpkg", "--report", "a.html", "--workbook", "a.xlsx", "--criteria", "fire_flow=off")


def cost(model: Path, folder: str) -> float:
    def command(name: str, *arguments: str) -> None:
        words = [sys.executable, "-m", "epagis", name, str(model.resolve()), *arguments, "--overwrite"]
        subprocess.run(words, cwd=folder, capture_output=True, check=True)

    ours, run = best_in_turn(*(partial(seconds, partial(command, *each)) for each in (ASSESS, RUN)), rounds=2)
    return 1 / row(model.stem, ours, run, f"{ours / run:.1f} runs with maps")


def main() -> bool:
    heading("An assessment with its report", "one run")
    models = [*map(Path, sys.argv[1:])] or [
        Path(__file__).parents[1] / "sample_data/town.inp",
        packaged("wntr", "Net6"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        return max(cost(model, folder) for model in models) <= TARGET


if __name__ == "__main__":
    sys.exit(not main())
