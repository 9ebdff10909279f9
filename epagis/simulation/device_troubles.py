"""The warnings of pumps and valves that regulate themselves."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from epagis.errors import some_of
from epagis.model.units import Quantity, Units
from epagis.simulation.conservation import Trouble
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis_solver.codes import LinkKind, RegulatorKind
from epagis_solver.jit import Record
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING, NONE


def device_troubles(
    run: HydraulicRun, ids: Mapping[str, pd.Index], units: Units, span: Callable[[Record], str]
) -> Iterator[Trouble]:
    """`span` says when a tally was counted."""
    model = run.model
    if not model.is_regulated:
        return
    yield from _shared_targets(model, ids)
    yield from _overruled_settings(model, ids["links"])
    is_pump = model.link_kinds()[model.regulators["link"]] == LinkKind.PUMP
    for given, solved, pumps in zip(model.regulators, run.system.regulators, is_pump, strict=True):
        link = ids["links"][given["link"]]
        name = f"{'Pump' if pumps else 'Valve'} '{link}'"
        node = None if given["node"] == NONE else ids["nodes"][given["node"]]
        quantity = Quantity.FLOW if given["kind"] == RegulatorKind.HOLDS_FLOW else Quantity.PRESSURE
        held = "its flow" if quantity == Quantity.FLOW else f"the pressure at '{node}'"
        at_most = "at its greatest speed" if pumps else "fully open"
        at_most = "at its greatest speed, with all of its station that can run" if given["size"] > 1 else at_most
        at_least = "at its least speed" if pumps else "throttled as far as it can be"
        for tally, state, side in ((solved["short"], at_most, -1), (solved["over"], at_least, 1)):
            if tally["steps"]:
                gap = f"{tally['worst'] * units.factor(quantity):.3g} {units.label(quantity)}"
                way = "high" if side * given["sign"] > 0 else "low"
                message = f"{name} cannot hold {held} {span(tally)}. That is up to {gap} too {way}, with it {state}."
                yield tally["first"], "target-missed", link, message
        if (tally := solved["cut_off"])["steps"]:
            message = f"{name} is cut off from its target '{node}' by closed links {span(tally)}. Check the target."
            yield tally["first"], "target-cut-off", link, message
        if (tally := solved["unsettled"])["steps"]:
            message = (
                f"{name} found no steady {'speed' if pumps else 'setting'} {span(tally)}, so those results are "
                "unreliable. Check for another device or a control that works against it."
            )
            yield tally["first"], "target-unsettled", link, message


def _shared_targets(model: Model, ids: Mapping[str, pd.Index]) -> Iterator[Trouble]:
    rows = model.regulators
    rows = rows[(rows["kind"] == RegulatorKind.HOLDS_PRESSURE) & (rows["node"] != NONE)]
    nodes, counts = np.unique(rows["node"], return_counts=True)
    for node in nodes[counts > 1]:
        sharing = rows[rows["node"] == node]
        links = ids["links"][sharing["link"]]
        outcome = "They may work against each other. Give each a target of its own."
        if np.count_nonzero(sharing["size"]) == 1:
            outcome = (
                f"They were run as one station, which '{links[0]}' leads. If that is meant, clear the target of the "
                "others, and give them that pump as their lead_pump."
            )
        message = f"The devices {some_of(links, len(links))} share the target '{ids['nodes'][node]}'. {outcome}"
        yield from ((None, "target-shared", link, message) for link in links)


def _overruled_settings(model: Model, links: pd.Index) -> Iterator[Trouble]:
    """Speeds and settings that controls, rules and patterns give to a device, which finds its own."""
    own, kinds = model.regulators["link"][model.regulators["kind"] != RegulatorKind.TOP_INLET], model.link_kinds()
    overruled = model.pipe_count + np.flatnonzero(model.machines["pattern"] != NONE)
    for orders in (model.controls, model.actions):
        switches = np.isin(orders["setting"], [0, 1]) & (kinds[orders["link"]] == LinkKind.PUMP)
        overruled = np.append(overruled, orders["link"][~switches & (orders["setting"] != NO_SETTING)])
    for link in links[np.intersect1d(own, overruled)]:
        message = (
            f"'{link}' finds its own speed or setting. So the numbers that a control, a rule or a speed pattern gives "
            "it only switch it on, or for a pump at 0 off."
        )
        yield None, "target-overrules", link, message
