"""Reading a million rows of logger readings and matching them to a model, against pandas reading the file alone.

    python benchmarks/readings.py

The bar is 5 seconds for each layout.
"""

import tempfile
import warnings
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epagis
from epagis.studies.field_data.matched_samples import match
from peers import heading, packaged, row, seconds

_ROWS, _LOGGERS = 1_000_000, 40
_BAR = 5.0
_UNSTATED = dict.fromkeys(["sites", "variable", "unit", "date_order", "time_zone", "encoding"])


def readings() -> bool:
    network = epagis.read(packaged("wntr", "Net3"))
    network.times.start_date, network.times.duration = date(2024, 1, 1), timedelta(days=800)
    names = network.junctions["dc_id"].to_numpy()[:_LOGGERS]
    values = np.random.default_rng(0).uniform(20, 60, _ROWS).round(2)
    shared = np.tile(
        pd.date_range("2024", periods=_ROWS // _LOGGERS, freq="15min").strftime("%Y-%m-%d %H:%M"), _LOGGERS
    )
    own = pd.date_range("2024", periods=_ROWS, freq="min").strftime("%d.%m.%Y %H:%M:%S")
    layouts = {
        "40 loggers": (np.repeat(names, _ROWS // _LOGGERS), shared, ",", "."),
        "one logger, decimal commas": (names[0], own, ";", ","),
    }
    heading("A million readings", "pandas")
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for case, (sites, times, separator, mark) in layouts.items():
            path = Path(folder, "readings.csv")
            table = pd.DataFrame({"site": sites, "time": times, "pressure (m)": values})
            table.to_csv(path, index=False, sep=separator, decimal=mark)
            ours = seconds(partial(match, network, path, **_UNSTATED))
            plain = partial(pd.read_csv, path, sep=separator, decimal=mark, parse_dates=["time"], dayfirst=mark == ",")
            row(case, ours, seconds(plain))
            slowest = max(slowest, ours)
    return slowest < _BAR


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(0 if readings() else f"Reading took over {_BAR:g} seconds.")
