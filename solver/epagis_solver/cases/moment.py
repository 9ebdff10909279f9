"""One moment of a run as a model of its own."""

from dataclasses import replace

import numpy as np

from epagis_solver.codes import Condition, LinkKind, Status, Variable
from epagis_solver.hydraulics.system import Numbering, System
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.patterns import Patterns
from epagis_solver.records import DAY, NO_SETTING, NONE

_LEAST_TRIALS = 100


def resumed(model: Model, system: System, numbering: Numbering, time: int) -> Model:
    """The model that goes on from the state of a run at `time`, which becomes its time 0."""
    options = model.options.copy()
    options["exact"], options["head_error"], options["flow_change"], options["extra_trials"] = True, 0.0, 0.0, 0
    options["accuracy"] = np.minimum(options["accuracy"], 0.001)
    options["trials"] = np.maximum(options["trials"], _LEAST_TRIALS)
    options["duration"] = options["report_start"] = options["log_detail"] = 0
    options["pattern_start"] += time
    options["start_clocktime"] = (options["start_clocktime"] + time) % DAY
    controls, premises = model.controls.copy(), model.premises.copy()
    controls["time"][controls["condition"] == Condition.AT_TIME] -= time
    premises["value"][premises["variable"] == Variable.TIME] -= time

    tanks, outlets, machines = model.tanks.copy(), model.outlets.copy(), model.machines.copy()
    is_tank = tanks["area"] > 0
    tanks["initial_head"][is_tank] = system.nodes.head[system.tanks["node"]][is_tank]
    tanks["volume"], outlets["flow"] = system.tanks["volume"], system.outlets["flow"]
    pipe_status, is_pipe = model.pipe_status.copy(), numbering.device_link < model.pipe_count
    pipe_status[numbering.device_link[is_pipe]] = system.devices["status"][is_pipe]
    for name in ("status", "setting", "throttled"):
        machines[name][numbering.device_link[~is_pipe] - model.pipe_count] = system.devices[name][~is_pipe]
    return replace(
        model,
        options=options,
        tanks=tanks,
        outlets=outlets,
        initial_flow=system.links.flow[numbering.link] * numbering.sign,
        pipe_status=pipe_status,
        machines=machines,
        controls=controls,
        premises=premises,
    )


def pattern_factors(model: Model, times: Array) -> Array:
    """By time and pattern."""
    options, first = model.options[0], model.patterns.first.astype(np.int64)
    periods = (times + options["pattern_start"]) // options["pattern_step"]
    return model.patterns.multipliers[first[:-1] + periods[:, None] % np.diff(first)]


def demands_at(model: Model, factors: Array) -> Array:
    """Each junction's demand, for one factor of each pattern."""
    extra = model.extra_demands
    further = np.bincount(extra["node"], extra["base"] * factors[extra["pattern"]], model.junction_count)
    return model.base_demand * factors[model.demand_pattern] + further


def frozen(model: Model) -> Model:
    """A resumed model, with what patterns give at time 0. Of its controls, only those on junction pressures remain.

    Its regulators go on working.
    """
    factors = pattern_factors(model, np.zeros(1, np.int64))[0]
    tanks, machines, watched = model.tanks.copy(), model.machines.copy(), model.controls["node"]
    tanks["initial_head"] *= np.where(tanks["pattern"] == NONE, 1.0, factors[tanks["pattern"]])
    tanks["pattern"] = machines["pattern"] = NONE
    regulators = model.regulators.copy()
    regulators["scale"] *= factors[regulators["pattern"]]
    regulators["pattern"] = 0
    return replace(
        model,
        regulators=regulators,
        base_demand=demands_at(model, factors),
        demand_pattern=np.zeros_like(model.demand_pattern),
        extra_demands=model.extra_demands[:0],
        patterns=Patterns(np.ones(1), np.arange(2, dtype=model.patterns.first.dtype), np.ones(1)),
        tanks=tanks,
        machines=machines,
        controls=model.controls[(watched != NONE) & (watched < model.junction_count)],
    )


def model_without(model: Model, links: Array, demand_factor: Array) -> Model:
    """The model with these links shut for good, and each junction's demands multiplied."""
    pipes, kinds = links[links < model.pipe_count], model.link_kinds()
    machines, extra = model.machines.copy(), model.extra_demands.copy()
    pipe_kind, pipe_status, flow = model.pipe_kind.copy(), model.pipe_status.copy(), model.initial_flow.copy()
    shut_devices(machines, links[links >= model.pipe_count] - model.pipe_count)
    pipe_kind[pipes], pipe_status[pipes], flow[links] = LinkKind.PIPE, Status.CLOSED, 0.0
    extra["base"] *= demand_factor[extra["node"]]
    return replace(
        model,
        base_demand=model.base_demand * demand_factor,
        extra_demands=extra,
        initial_flow=flow,
        pipe_kind=pipe_kind,
        pipe_status=pipe_status,
        machines=machines,
        controls=kept_shut(model.controls, links, kinds),
        actions=kept_shut(model.actions, links, kinds),
    )


def shut_devices(devices: Array, rows: Array | tuple[Array, ...]) -> None:
    """Close these DEVICE rows so that neither the heads nor a pattern opens them."""
    kind = devices["kind"][rows]
    devices["status"][rows], devices["pattern"][rows] = Status.CLOSED, NONE
    devices["setting"][rows] = np.where(kind == LinkKind.PUMP, 0.0, NO_SETTING)
    devices["kind"][rows] = np.where(kind == LinkKind.CHECK_VALVE, LinkKind.PIPE, kind)


def kept_shut(orders: Array, links: Array, kinds: Array) -> Array:
    """Controls or rules' actions, of which those on the `links` now only keep them shut. `kinds` is of every link."""
    orders, named = orders.copy(), np.isin(orders["link"], links)
    is_pump = kinds[orders["link"][named]] == LinkKind.PUMP
    orders["status"][named], orders["setting"][named] = Status.CLOSED, np.where(is_pump, 0.0, NO_SETTING)
    return orders
