"""One moment of a run as a model of its own, and the solution that its cases start from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epagis_solver.compiling import Array, entry, expanded
from epagis_solver.hydraulics.balance import balance
from epagis_solver.hydraulics.flows import gather_loads
from epagis_solver.hydraulics.system import RUNNING, Numbering, System
from epagis_solver.model import Model
from epagis_solver.records import NONE

_LEAST_TRIALS = 100


class Base(NamedTuple):
    flow: Array
    head: Array
    devices: Array
    outlet_flow: Array


def frozen(model: Model, system: System, numbering: Numbering) -> Model:
    """The model with its present demands, levels and settings. Only the controls on junction pressures still act."""
    options = model.options.copy()
    options["exact"], options["head_error"], options["extra_trials"] = True, 0.0, 0
    options["accuracy"] = np.minimum(options["accuracy"], 0.001)
    options["trials"] = np.maximum(options["trials"], _LEAST_TRIALS)
    tanks, outlets, machines = model.tanks.copy(), model.outlets.copy(), model.machines.copy()
    tanks["initial_head"] = system.nodes.head[system.tanks["node"]]
    outlets["flow"] = system.outlets["flow"]
    pipe_status, is_pipe = model.pipe_status.copy(), numbering.device_link < model.pipe_count
    pipe_status[numbering.device_link[is_pipe]] = system.devices["status"][is_pipe]
    for name in ("status", "setting", "throttled"):
        machines[name][numbering.device_link[~is_pipe] - model.pipe_count] = system.devices[name][~is_pipe]
    watched = model.controls["node"]
    return replace(
        model,
        options=options,
        base_demand=system.nodes.demand[numbering.node[: model.junction_count]],
        extra_demands=model.extra_demands[:0],
        tanks=tanks,
        outlets=outlets,
        initial_flow=system.links.flow[numbering.link] * numbering.sign,
        pipe_status=pipe_status,
        machines=machines,
        controls=model.controls[(watched != NONE) & (watched < model.junction_count)],
        rules=model.rules[:0],
        premises=model.premises[:0],
        actions=model.actions[:0],
    )


def solve_base(system: System, flow_change: float) -> Base | None:
    """Solve a frozen model until no flow changes by more than `flow_change`. None if it does not balance."""
    system.nodes.demand[:] = system.nodes.base_demand
    system.options["flow_change"] = flow_change
    if not solve_demands(system):
        return None
    return Base(
        system.links.flow.copy(), system.nodes.head.copy(), system.devices.copy(), system.outlets["flow"].copy()
    )


@entry
def solve_demands(system: System) -> bool:
    gather_loads(system.state[0].first_hanging, system.links, system.outlets, system.nodes)
    return balances(system)


@expanded
def balances(system: System) -> bool:
    outcome = balance(system, system.links.flow[:0])
    return outcome == RUNNING and system.state[0].trials <= system.options[0].trials
