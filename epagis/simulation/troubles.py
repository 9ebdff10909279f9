"""What went wrong in a run, in plain words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from epagis.errors import SimulationError, some_of
from epagis.model.clock import format_time
from epagis.model.units import Quantity, Units
from epagis.simulation.chatter import chatter_troubles
from epagis.simulation.conservation import Trouble, water_troubles
from epagis.simulation.device_troubles import device_troubles
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis_solver.codes import LinkKind, Outcome
from epagis_solver.jit import Array, Record
from epagis_solver.model import Model
from epagis_solver.parts import highest_connected
from epagis_solver.records import joined

Ids = Mapping[str, pd.Index]
# How the warning of each kind begins. A run adds when and how much, which a batch does not know.
WARNINGS = {
    "cut-off": "Junction '{}' is cut off from every source by closed links",
    "negative-pressure": "Junction '{}' has negative pressure",
    "emitter-inflow": "Junction '{}' draws water into the network through its emitter",
    "water-balance": "Tank '{}' gave water while it was empty, or took it while it was full",
    "pump-head": "Pump '{}' cannot deliver the head needed",
    "pump-flow": "Pump '{}' runs beyond its curve",
    "valve-setting": "Valve '{}' cannot deliver its setting",
}


def refuse_islands(model: Model, ids: Ids) -> None:
    """A part with no source has no head to start from, whatever is opened or closed."""
    highest = highest_connected(len(model.elevation), model.start, model.end)
    if (unfed := highest < model.junction_count).any():
        parts = len(np.unique(highest[unfed]))
        raise SimulationError(
            f"The network cannot be solved: no links lead from a reservoir or tank to the junctions "
            f"{some_of(ids['nodes'][unfed], 10)}{f', which form {parts} parts' if parts > 1 else ''}. "
            "Connect them, or delete them. Checking the model puts them on a map."
        )


def failure_of(solver: HydraulicRun, ids: Ids) -> str | None:
    """Why the run stopped early, if it did."""
    state, options = solver.state, solver.model.options[0]
    when = f"The run stopped at {format_time(state['time'])}"
    if state["outcome"] == Outcome.SINGULAR:
        node = ids["nodes"][np.flatnonzero(solver.numbering.node == state["singular_node"])[0]]
        return (
            f"{when}: nothing fixes the head around junction '{node}'. Check the valves that feed it, and the sizes "
            "and roughness of its pipes."
        )
    if state["outcome"] == Outcome.DIVERGED:
        flows = np.nan_to_num(np.abs(solver.system.links.flow[solver.numbering.link]), nan=np.inf)
        return (
            f"{when}: the flows grew without limit, in links {some_of(ids['links'][flows == flows.max()])}. "
            "Check their sizes, curves and settings, and the demands beyond them."
        )
    if state["outcome"] == Outcome.UNBALANCED:
        return (
            f"{when}: the network did not balance in {options['trials']} trials. Flows still changed by "
            f"{state['error']:.2g} of their total, and the accuracy is {options['accuracy']:g}."
            f"{_suspects(solver, ids)} Raise the option 'trials', or set 'unbalanced' to CONTINUE."
        )
    return None


def _suspects(solver: HydraulicRun, ids: Ids) -> str:
    """The links that opened or closed most often, which is what usually stops a solution from settling."""
    switches = solver.system.devices["switches"]
    if switches.max(initial=0) < 3:
        return ""
    restless = np.argsort(-switches, kind="stable")[: (switches > switches.max() // 2).sum()]
    return f" These links kept changing status: {some_of(ids['links'][solver.device_link[restless]])}."


def troubles_of(solver: HydraulicRun, ids: Ids, units: Units, rule_names: Sequence[str] = ()) -> Iterator[Trouble]:
    """One row for each feature and kind of trouble, at its first time."""
    yield from _unbalanced_steps(solver)
    yield from chatter_troubles(solver, ids, rule_names)
    yield from _node_troubles(solver, ids["nodes"], units)
    yield from water_troubles(solver, ids["nodes"], units)
    yield from _link_troubles(solver, ids["links"][solver.device_link], units)
    yield from device_troubles(solver, ids, units, _span)


def _unbalanced_steps(solver: HydraulicRun) -> Iterator[Trouble]:
    steps, options = joined(*solver.steps), solver.model.options[0]
    over, balanced = steps["trials"] > options["trials"], steps["error"] <= options["accuracy"]
    for kind, found, what in (
        ("unbalanced", steps[over & ~balanced], "did not balance, so its results are unreliable"),
        ("unstable", steps[over & balanced], "balanced only with links still changing status, so it may be unstable"),
    ):
        if len(found):
            span = _span({"steps": len(found), "first": found["time"][0], "last": found["time"][-1]})
            yield found["time"][0], kind, None, f"{span.capitalize()}, the network {what}. Raise the option 'trials'."


def _node_troubles(solver: HydraulicRun, ids: pd.Index, units: Units) -> Iterator[Trouble]:
    alerts, place = solver.alerts, solver.numbering.node
    for name, tally in _tallied(ids, alerts.cut_off[alerts.zone[place]]):
        yield _warning("cut-off", name, tally)
    factor, unit = units.factor(Quantity.PRESSURE), units.label(Quantity.PRESSURE)
    for name, tally in _tallied(ids, alerts.negative_pressure[place]):
        yield _warning("negative-pressure", name, tally, f", down to {-tally['worst'] * factor:.3g} {unit},")
    factor, unit = units.factor(Quantity.FLOW), units.label(Quantity.FLOW)
    for name, tally in _tallied(ids[solver.model.outlets["node"]], alerts.backflow):
        detail = f", up to {tally['worst'] * factor:.3g} {unit}, as its pressure is negative"
        remedy = " No such water exists: turn off the option 'backflow_allowed'."
        yield _warning("emitter-inflow", name, tally, detail, remedy)
    for name, tally in _tallied(ids[solver.model.outlets["node"]], alerts.stalled):
        message = (
            f"The emitter at junction '{name}' gives no water {_span(tally)}, though its pressure calls for up to "
            f"{tally['worst'] * factor:.3g} {unit}. It opens one step late, as in EPANET, so the pressures near it are "
            "too high. Use a shorter hydraulic time step."
        )
        yield tally["first"], "emitter-late", name, message


def _link_troubles(solver: HydraulicRun, ids: pd.Index, units: Units) -> Iterator[Trouble]:
    alerts = solver.alerts
    kinds = solver.system.devices["kind"][alerts.cannot_deliver["steps"] > 0]
    for kind, (name, tally) in zip(kinds, _tallied(ids, alerts.cannot_deliver), strict=True):
        if kind == LinkKind.PUMP:
            yield _warning("pump-head", name, tally)
        else:
            yield _warning("valve-setting", name, tally, " of flow" if kind == LinkKind.FCV else " of pressure")
    factor, unit = units.factor(Quantity.FLOW), units.label(Quantity.FLOW)
    for name, tally in _tallied(ids, alerts.beyond_curve):
        yield _warning("pump-flow", name, tally, f", up to {tally['worst'] * factor:.4g} {unit},")


def _warning(kind: str, name: str, tally: Record, detail: str = "", remedy: str = "") -> Trouble:
    return tally["first"], kind, name, f"{WARNINGS[kind].format(name)}{detail} {_span(tally)}.{remedy}"


def _tallied(ids: pd.Index, tallies: Array) -> Iterator[tuple[str, Record]]:
    counted = tallies["steps"] > 0
    return zip(ids[counted], tallies[counted], strict=True)


def _span(tally: Record) -> str:
    first, last = format_time(tally["first"]), format_time(tally["last"])
    return f"at {first}" if tally["steps"] == 1 else f"in {tally['steps']} steps from {first} to {last}"
