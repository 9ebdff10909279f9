"""How often a calibration's 95 % intervals hold the true roughness, in seeded trials whose truth EPANET gives.

python benchmarks/intervals.py [TRIALS [ERRORS ...]]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epagis

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from kit.field_surveys import SURVEYS, trial


def coverage(trials: int, names: list[str]) -> None:
    print(f"{'Errors':<24}{'Held':>12}{'Width':>9}{'Determined':>12}{'Withheld':>10}")
    with tempfile.TemporaryDirectory() as folder:
        for name in names or SURVEYS:
            fits = [trial(Path(folder), seed, **SURVEYS[name]) for seed in range(trials)]
            rows = pd.concat(fits)
            held = f"{rows['holds'].sum()} of {len(rows)}"
            width = np.median((rows["high"] - rows["low"]) / rows["true"] / 2)
            withheld = sum((fit["verdict"] == "withheld").any() for fit in fits)
            print(f"{name:<24}{held:>12}{width:>9.1%}{rows['determined'].mean():>12.0%}{withheld:>10}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 30, sys.argv[2:])
