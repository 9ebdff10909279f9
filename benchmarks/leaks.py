"""How 30 loggers respond to a leak at each junction, against a loop on EPANET's toolkit that tries each in turn.

    python benchmarks/leaks.py

The bar is 10 times as fast. Both begin with the model in memory, and the loop starts each case from the last one.
"""

import warnings
from typing import Any

import numpy as np
from epanet import toolkit as en
from scipy.sparse import csr_array

import epagis
from epagis.simulation.base_case import BaseCase
from epagis.simulation.snapshots import Gauges, Snapshots
from peers import best_in_turn, epanet, heading, packaged, row, seconds

_LOGGERS, _BAR, _LEAK = 30, 10.0, 0.002  # the leak is a share of all the demand


def sensitivities(package: str, name: str) -> float:
    path = packaged(package, name)
    snapshots = Snapshots.of(start := BaseCase.at(epagis.read(path), 0))
    base, found = snapshots.base, {}
    junctions, demands = base.ids["nodes"][: base.junction_count], base.demands()
    loggers, leak = np.linspace(0, len(junctions) - 1, _LOGGERS).astype(int), _LEAK * demands.sum()
    heads = csr_array((np.ones(_LOGGERS), (np.arange(_LOGGERS), loggers)), (_LOGGERS, base.node_count))
    gauges, levels = Gauges(heads, csr_array((_LOGGERS, base.link_count))), Snapshots(start.frozen()).heads

    def ours() -> None:
        (state,) = snapshots.states(demands[None], levels[None])
        assert state
        found["ours"] = snapshots.response(state, gauges).to_demand

    def loop(project: Any, nodes: list[int]) -> None:
        def solved() -> list[float]:
            en.initH(project, 0)
            en.runH(project)
            return [en.getnodevalue(project, nodes[logger], en.HEAD) for logger in loggers]

        before, after = solved(), []
        for node in nodes:
            category = en.getnumdemands(project, node)
            en.setbasedemand(project, node, category, leak)
            after.append(solved())
            en.setbasedemand(project, node, category, 0.0)
        found["theirs"] = (np.array(after) - before).T / leak

    with epanet(path) as project:
        nodes = [en.getnodeindex(project, junction) for junction in junctions]
        en.addpattern(project, "steady")
        for node in nodes:
            en.adddemand(project, node, 0.0, "steady", "leak")
        en.setoption(project, en.ACCURACY, 1e-5)
        en.openH(project)
        times = best_in_turn(lambda: seconds(ours), lambda: seconds(lambda: loop(project, nodes)), rounds=2)
    gaps = np.linalg.norm(found["ours"] - found["theirs"], axis=0) / (np.linalg.norm(found["theirs"], axis=0) + 1e-12)
    return row(f"{name}, {len(junctions):,} junctions", *times, f"the median leak differs by {np.median(gaps):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Sensitivities to leaks", "EPANET")
    slowest = min(sensitivities("epyt", "L-TOWN"), sensitivities("wntr", "ky4"))
    raise SystemExit(0 if slowest >= _BAR else f"They are under {_BAR:g} times as fast.")
