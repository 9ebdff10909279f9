"""What the cases of a batch share: the network's structure, and the values that a case starts from."""

from typing import NamedTuple

import numpy as np

from epagis_solver.codes import LinkKind, OutletKind, Status
from epagis_solver.hydraulics.alerts import no_alerts
from epagis_solver.hydraulics.setup import find_structure, set_up
from epagis_solver.hydraulics.system import Numbering, Schedule, Watched
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import TINY

LOSS_PER_COEFFICIENT = 0.02517  # a minor loss is this · coefficient · flow² / diameter⁴
_THROTTLE_ROUGHNESS = 1e-4  # any will do, as a valve has no length


class Pipes(NamedTuple):
    start: Array  # these three are of every link
    strand: Array
    diameter: Array
    length: Array
    roughness: Array
    coefficient: Array


class Nodes(NamedTuple):
    elevation: Array
    base_demand: Array
    pattern: Array
    zone: Array  # see `hydraulics.alerts`


class Strands(NamedTuple):
    start: Array
    end: Array
    place: Array
    link_count: Array
    flow: Array  # to start from


class Pattern(NamedTuple):
    """Where the matrix has entries; see `sparse.ldl.Matrix`."""

    first: Array
    row: Array
    target: Array


class Plan(NamedTuple):
    """Threads share it, and kernels only read it."""

    options: Array
    state: Array
    pipes: Pipes
    nodes: Nodes
    strands: Strands
    matrix: Pattern
    devices: Array
    watched: Watched
    pressure_valves: Array
    tanks: Array
    outlets: Array
    points: Array
    viscosity: float
    pressure_controls: Array
    schedule: Schedule


def make_plan(model: Model, switchable: Array) -> tuple[Plan, Numbering]:
    """Any junction may get a demand, and the `switchable` links another status or setting."""
    structure = find_structure(model, switchable, loaded=np.arange(model.junction_count))
    system, schedule, numbering = set_up(model, structure=structure)
    state, links, order = system.state[0], system.links, structure.skeleton.links
    strand_count, pipes = len(system.strands.start), order[: state["first_machine"]]
    strand = np.concatenate([np.full(state["first_inner"], strand_count), links.strand, np.arange(strand_count)])
    devices, no_machines = system.devices.copy(), np.zeros(len(model.machines))
    devices["link"] -= state["first_strand"]
    plan = Plan(
        options=system.options,
        state=system.state,
        pipes=Pipes(
            start=links.start,
            strand=strand.astype(np.uint32),
            diameter=model.diameter[order],
            length=np.append(model.length, no_machines)[pipes],
            roughness=np.append(model.roughness, no_machines + _THROTTLE_ROUGHNESS)[pipes],
            coefficient=system.pipes.minor * model.diameter[pipes] ** 4 / LOSS_PER_COEFFICIENT,
        ),
        nodes=Nodes(system.nodes.elevation, system.nodes.base_demand, system.nodes.pattern, no_alerts(system).zone),
        strands=Strands(
            system.strands.start,
            system.strands.end,
            system.strands.place,
            link_count=np.bincount(strand, minlength=strand_count)[:strand_count].astype(np.float32),
            flow=_open_flows(links.flow[state["first_strand"] :], model.diameter[numbering.device_link], devices),
        ),
        matrix=Pattern(system.matrix.first, system.matrix.row, system.matrix.target),
        devices=devices,
        watched=system.watched,
        pressure_valves=np.flatnonzero(np.isin(devices["kind"], [LinkKind.PRV, LinkKind.PSV])),
        tanks=system.tanks,
        outlets=system.outlets,
        points=system.points,
        viscosity=float(model.viscosity),
        pressure_controls=system.pressure_controls,
        schedule=schedule,
    )
    return plan, numbering


def _open_flows(flow: Array, diameter: Array, devices: Array) -> Array:
    """A case may open what the model has closed, and a trickle is a poor guess for its flow."""
    flow, closed = flow.copy(), (devices["status"] <= Status.CLOSED) | (flow[devices["link"]] == 0)
    pump_flow = np.where(np.isfinite(devices["most_flow"]), devices["most_flow"] / 2, 1.0)
    guess = np.where(devices["kind"] == LinkKind.PUMP, pump_flow, np.pi / 4 * diameter**2)
    flow[devices["link"][closed]] = guess[closed]
    return flow


def started_from(plan: Plan, flow: Array, devices: Array, outlet_flow: Array) -> Plan:
    """The plan with a solution's flows as the first guess, except where nothing could pass."""
    flow, outlets = flow.copy(), plan.outlets.copy()
    shut = devices["link"][devices["status"] <= Status.CLOSED]
    flow[shut] = plan.strands.flow[shut]
    running = (outlet_flow > TINY) & (outlets["kind"] != OutletKind.PRESSURE_DEMAND)
    outlets["flow"][running] = outlet_flow[running]
    return plan._replace(strands=plan.strands._replace(flow=flow), outlets=outlets)
