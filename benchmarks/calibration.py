"""A fit of roughness and valve losses, against the same least squares over a loop on EPANET's toolkit.

    python benchmarks/calibration.py [FOLDER]

The folder holds model.inp, heads.csv (node, hours, head) and pipe_groups.csv (pipe, group), as the Exning district's
does. Its first day is fitted, and the later days give the errors. With no folder,
the sample town is fitted to its generated loggers.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from epanet import toolkit as en

import epagis
from epagis.studies.calibration import fitting, predictions
from epagis.studies.calibration.search import search
from peers import best_in_turn, epanet, heading, row, seconds

_SAMPLE = Path(__file__).parents[1] / "sample_data"
_CODES = {"pipes.roughness": en.ROUGHNESS, "valves.setting": en.INITSETTING, "valves.minor_loss": en.MINORLOSS}


class _ToolkitLoop:
    """Takes the Solver's place. The project stays open, and only the values that change between cases are set."""

    def __init__(
        self, stack: ExitStack, network: epagis.Network, _valves: object, accuracy: float | None, **_: Any
    ) -> None:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "model.inp")
        epagis.write(network, path)
        self._project = project = stack.enter_context(epanet(path))
        en.setoption(project, en.ACCURACY, accuracy or network.options.accuracy)
        en.openH(project)
        self._step = int(network.times.report_step.total_seconds())
        self._links: dict[str, list[int]] = {}
        self._held: dict[str, np.ndarray] = {}

    def run(self, changes: Mapping[str, pd.DataFrame], *, nodes: list[str], **_: Any) -> SimpleNamespace:
        project, heads = self._project, []
        loggers = [en.getnodeindex(project, name) for name in nodes]
        tables = {key: table.to_numpy() for key, table in changes.items() if table.shape[1]}
        for key in tables.keys() - self._links.keys():
            self._links[key] = [en.getlinkindex(project, name) for name in changes[key].columns]
        for case in range(len(next(iter(changes.values())))):
            for key, table in tables.items():
                for column in np.flatnonzero(table[case] != self._held.get(key, np.nan)).tolist():
                    en.setlinkvalue(project, self._links[key][column], _CODES[key], table[case, column])
                self._held[key] = table[case]
            en.initH(project, en.INITFLOW)
            while True:
                if en.runH(project) % self._step == 0:
                    heads.append([en.getnodevalue(project, node, en.HEAD) for node in loggers])
                if en.nextH(project) <= 0:
                    break
        return SimpleNamespace(nodes={"head": pd.DataFrame(heads, columns=nodes)}, failures=[])


def calibration(folder: Path | None = None) -> None:
    """Everything but the solver is shared: the reading, the search, its steps and the report."""
    if folder is None:
        network = epagis.read(_SAMPLE / "town.inp")
        asked: dict[str, Any] = {"observed": _SAMPLE / "loggers.csv", "sites": _SAMPLE / "logger_sites.csv"}
        later, asked["roughness"] = dict(asked), "tag"
    else:
        network = epagis.read(folder / "model.inp")
        groups = pd.read_csv(folder / "pipe_groups.csv", index_col=0)["group"]
        network.pipes["group"] = network.pipes["dc_id"].map(groups)
        heads = pd.read_csv(folder / "heads.csv")
        asked = {"observed": heads[heads["hours"] < 24], "roughness": "group", "roughness_range": (20, 160)}
        asked["valves"], later = True, {"observed": heads[heads["hours"] >= 24]}
    fitted, searching = {}, {"epagis": list[float](), "EPANET": list[float]()}

    def fit(who: str) -> None:
        def timed(*arguments: Any, **named: Any) -> Any:
            start, found = time.perf_counter(), search(*arguments, **named)
            searching[who][-1] += time.perf_counter() - start
            return found

        searching[who].append(0.0)
        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(fitting, "search", timed))
            if who == "EPANET":
                stack.enter_context(mock.patch.object(predictions, "LossSolver", partial(_ToolkitLoop, stack)))
            fitted[who] = epagis.calibrate(network, **asked).network

    fit("epagis")  # compiles
    heading("Calibration", "EPANET")
    times = best_in_turn(*(partial(seconds, partial(fit, who)) for who in searching), rounds=2)
    scores = [epagis.calibrate(fitted[who], **later).summary["rms_error"].iloc[0] for who in searching]
    name, (ours, theirs) = folder.name if folder else "town", map(min, searching.values())
    row(f"{name}, the least squares", ours, theirs, "RMS error: {:.3f} and {:.3f}".format(*scores))
    row(f"{name}, with reading and report", *times)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    calibration(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
