"""Warnings of water, or of a substance, that a run made from nothing or lost."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from epagis.errors import some_of
from epagis.model.clock import format_time
from epagis.model.units import Quantity, Units
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.quality_run import QualityRun
from epagis.simulation.variables import EngineSource, Values

Trouble = tuple[float | None, str, str | None, str]

_MASS_TOLERANCE = 0.01
_NOTABLE_SHARE = 0.1  # of the mass that was made or lost
_FLOW_NOISE = 1e-4  # of the largest flow
_TIMES_SAMPLED = 200
_TANK_FAULTS = {
    "made": "gave {} of water that it did not hold, as it was empty",
    "lost": "took {} of water that it had no room for, as it was full",
}


def water_troubles(run: HydraulicRun, node_ids: pd.Index, units: Units) -> Iterator[Trouble]:
    """A tank is shut off only when a step begins, so one that reaches its limit just afterwards goes on to the end."""
    for kind, what in _TANK_FAULTS.items():
        tallies = run.system.tanks[kind]
        for row in np.flatnonzero(tallies["steps"]).tolist():
            name, tally = node_ids[run.model.junction_count + row], tallies[row]
            amount = f"{tally['worst'] * units.factor(Quantity.VOLUME):.4g} {units.label(Quantity.VOLUME)}"
            message = (
                f"Tank '{name}' {what.format(amount)}, between {format_time(tally['first'])} and "
                f"{format_time(tally['last'])}. Check its size, or shorten the hydraulic time step."
            )
            yield tally["first"], "water-balance", name, message


def mass_troubles(
    run: QualityRun, source: EngineSource, ids: Mapping[str, pd.Index], substance: str
) -> Iterator[Trouble]:
    """One warning if the mass balance is more than 1 % out. It names the features that are most to blame."""
    ratio = run.mass_balance()["ratio"]
    if abs(ratio - 1) <= _MASS_TOLERANCE:
        return
    dc_id, blame = _blame(run, source, ids)
    message = (
        f"The mass balance of {substance} is {ratio:.3g} and should be 1: the run {'made' if ratio > 1 else 'lost'} "
        f"some, so its water quality is unreliable. {blame}"
    )
    yield None, "mass-balance", dc_id, message


def _blame(run: QualityRun, source: EngineSource, ids: Mapping[str, pd.Index]) -> tuple[str | None, str]:
    nodes, shares = run.shares_of_tanks()
    if len(tanks := ids["nodes"][nodes[np.argsort(-shares)][: (shares > _NOTABLE_SHARE).sum()]]):
        return tanks[0], f"Check the size, the volume curve and the mixing model of tank {some_of(tanks)}."
    if len(junctions := ids["nodes"][_unbalanced_junctions(source)]):
        return junctions[0], (
            f"The flows do not add up at junction {some_of(junctions)}. Check the valves and closed links there."
        )
    if len(links := ids["links"][run.links_in_circles()]):
        return links[0], f"Water circles through link {some_of(links)}. Shorten the quality time step."
    return None, "Shorten the quality time step, and lower the option 'tolerance'."


def _unbalanced_junctions(source: EngineSource) -> Values:
    """The junctions whose flows differ most from their demand, as when it is drawn through a closed link."""
    model, flows, outflows = source.model, source.tables["flow"], source.tables["outflow"]
    count, mismatch, largest = len(model.elevation), np.zeros(model.junction_count), 0.0
    for row in range(0, flows.length, flows.length // _TIMES_SAMPLED + 1):
        flow, outflow = (table[row : row + 1][0] for table in (flows, outflows))
        net = np.bincount(model.end, flow, count) - np.bincount(model.start, flow, count) - outflow
        mismatch, largest = np.maximum(mismatch, np.abs(net[: len(mismatch)])), max(largest, np.abs(flow).max())
    limit = max(_NOTABLE_SHARE * mismatch.max(initial=0), _FLOW_NOISE * largest)
    return np.argsort(-mismatch)[: (mismatch > limit).sum()]
