"""Lay a model out in the engine's arrays."""

from dataclasses import dataclass

import numpy as np

from epagis_solver.codes import LinkKind, PumpLaw, RegulatorKind
from epagis_solver.hydraulics.pipe import pipe_constants
from epagis_solver.hydraulics.skeleton import Skeleton, find_skeleton
from epagis_solver.hydraulics.system import STATE, Links, Nodes, Numbering, Schedule, Strands, System, Watched
from epagis_solver.hydraulics.valve import held_nodes
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import DEVICE, NONE
from epagis_solver.sparse.analysis import analyse
from epagis_solver.sparse.ldl import Matrix


@dataclass(frozen=True)
class Structure:
    """What the cases of a model share: its skeleton, its numbering and its order of elimination. No run changes it."""

    skeleton: Skeleton
    numbering: Numbering
    matrix: Matrix
    coupling_place: Array  # of each strand
    first_fixed: int
    first_hanging: int


def find_structure(model: Model, switchable: Array | None = None, loaded: Array | None = None) -> Structure:
    """It holds for any sizes, roughness, losses, heads and levels, and for any values of the outlets that there are.

    Only the `switchable` links may get another status or setting, and only the `loaded` junctions another demand.
    """
    skeleton = find_skeleton(model, switchable, loaded)
    node_count, fixed = len(model.elevation), len(model.tanks)
    first_hanging = node_count - len(skeleton.hanging)
    first_fixed = first_hanging - fixed

    in_core = np.ones(node_count, bool)
    in_core[skeleton.hanging] = False
    node_place = np.cumsum(in_core) - 1
    order, matrix, coupling_place = analyse(
        first_fixed, fixed, node_place[skeleton.strand_start], node_place[skeleton.strand_end]
    )
    node_place[np.flatnonzero(in_core)[:first_fixed]] = order
    node_place[skeleton.hanging] = np.arange(first_hanging, node_count)
    return Structure(skeleton, _numbering(skeleton, node_place), matrix, coupling_place, first_fixed, first_hanging)


def structure_key(model: Model) -> list[bytes]:
    """All that `find_structure` reads of a model. Models with equal keys have the same structure."""
    links = (
        model.start,
        model.end,
        model.pipe_kind,
        model.pipe_status,
        model.machines["kind"],
        model.machines["status"],
    )
    draws = (model.base_demand != 0, model.extra_demands["node"], model.outlets["node"], model.tanks["node"])
    named = (model.controls["node"], model.controls["link"], model.actions["link"], model.premises["link"])
    return [part.tobytes() for part in (*links, *draws, *named, model.regulators["link"], model.options["exact"])]


def set_up(
    model: Model, switchable: Array | None = None, structure: Structure | None = None
) -> tuple[System, Schedule, Numbering]:
    """The state of a run at time 0. The caller may open and close the `switchable` links between solutions.

    A `structure` that was found for another case of the model saves finding it again.
    """
    structure = structure or find_structure(model, switchable)
    skeleton, numbering, matrix = structure.skeleton, structure.numbering, structure.matrix
    first_fixed, first_hanging = structure.first_fixed, structure.first_hanging
    node_place, node_count = numbering.node.astype(np.int64), len(numbering.node)

    def renumbered(records: Array) -> Array:
        return _renumbered(records, node_place, skeleton.devices)

    strand_count = len(skeleton.strand_start)
    on_junction = (model.controls["node"] != NONE) & (model.controls["node"] < model.junction_count)
    state = _state(model, skeleton, first_fixed, first_hanging)
    devices, outlets = _devices(model, skeleton.devices, node_place), renumbered(model.outlets)
    regulators = renumbered(model.regulators)
    if model.is_regulated:
        devices["is_regulated"][regulators["link"][regulators["kind"] != RegulatorKind.TOP_INLET]] = True
    system = System(
        options=model.options.copy(),
        state=state,
        nodes=_nodes(model, node_place),
        links=_links(model, skeleton, numbering),
        pipes=pipe_constants(model, skeleton.links[: state["first_machine"][0]]),
        strands=Strands(
            numbering.node[skeleton.strand_start],
            numbering.node[skeleton.strand_end],
            structure.coupling_place,
            *np.zeros((5, strand_count)),
        ),
        matrix=matrix._replace(coupling=matrix.coupling.copy(), equations=matrix.equations.copy()),
        devices=devices,
        watched=_watched(skeleton, devices, outlets, first_fixed, node_count),
        tanks=renumbered(model.tanks),
        outlets=outlets,
        points=model.points,
        pressure_controls=renumbered(model.controls[on_junction]),
        regulators=regulators,
        scratch=np.zeros(node_count, np.int64),
    )
    schedule = Schedule(
        patterns=model.patterns._replace(factor=model.patterns.factor.copy()),
        extra_demands=renumbered(model.extra_demands),
        controls=renumbered(model.controls[~on_junction]),
        rules=model.rules,
        premises=renumbered(model.premises),
        actions=renumbered(model.actions),
    )
    return system, schedule, numbering


def _numbering(skeleton: Skeleton, node_place: Array) -> Numbering:
    link_place = np.empty(len(skeleton.links), np.uint32)
    link_place[skeleton.links] = np.arange(len(link_place))
    sign = np.where(skeleton.backwards, np.float32(-1), np.float32(1))[link_place]
    sign[skeleton.is_still] = 0
    return Numbering(node_place.astype(np.uint32), link_place, sign, skeleton.devices)


def _renumbered(records: Array, node_place: Array, devices: Array) -> Array:
    if len(records) == 0:
        return records
    records = records.copy()
    fields = records.dtype.names or ()
    if "node" in fields:
        named = records["node"].astype(np.int64)
        records["node"] = np.where(named == NONE, NONE, node_place[named])
    if "link" in fields:
        records["link"] = np.where(records["link"] == NONE, NONE, np.searchsorted(devices, records["link"]))
    return records


def _state(model: Model, skeleton: Skeleton, first_fixed: int, first_hanging: int) -> Array:
    state = np.zeros(1, STATE)
    state["first_fixed"], state["first_hanging"] = first_fixed, first_hanging
    state["first_inner"], state["first_strand"] = skeleton.branch_count, len(skeleton.hanging)
    state["first_device"] = len(model.start) - len(skeleton.devices)
    state["first_machine"] = state["first_device"] + np.searchsorted(skeleton.devices, model.pipe_count)
    state["pattern_period"], state["next_report"] = NONE, model.options["report_start"]
    return state


def _nodes(model: Model, node_place: Array) -> Nodes:
    elevation, base_demand, demand, load, outflow, head, surplus = np.zeros((7, len(node_place)))
    pattern = np.zeros(len(node_place), np.uint32)
    junctions = node_place[: model.junction_count]
    elevation[node_place], base_demand[junctions] = model.elevation, model.base_demand
    pattern[junctions] = model.demand_pattern
    head[node_place[model.junction_count :]] = model.tanks["initial_head"]
    return Nodes(elevation, base_demand, pattern, demand, load, outflow, head, surplus)


def _links(model: Model, skeleton: Skeleton, numbering: Numbering) -> Links:
    start, end = numbering.node[model.start[skeleton.links]], numbering.node[model.end[skeleton.links]]
    return Links(
        start=np.where(skeleton.backwards, end, start),
        end=np.where(skeleton.backwards, start, end),
        flow=model.initial_flow[skeleton.links] * np.where(skeleton.backwards, -1, 1),
        strand=skeleton.strand.astype(np.uint32),
    )


def _devices(model: Model, links: Array, node_place: Array) -> Array:
    pipes = links[links < model.pipe_count]
    devices = np.zeros(len(links), DEVICE)
    devices[len(pipes) :] = model.machines[links[len(pipes) :] - model.pipe_count]
    as_pipes = devices[: len(pipes)]
    as_pipes["kind"], as_pipes["status"] = model.pipe_kind[pipes], model.pipe_status[pipes]
    as_pipes["setting"], as_pipes["pattern"] = model.roughness[pipes], NONE
    devices["start"], devices["end"] = node_place[model.start[links]], node_place[model.end[links]]
    devices["link"] = np.arange(len(model.start) - len(links), len(model.start))
    devices["logged_status"], devices["logged_setting"] = devices["status"], devices["setting"]
    devices["claim"] = NONE
    return devices


def _watched(skeleton: Skeleton, devices: Array, outlets: Array, first_fixed: int, node_count: int) -> Watched:
    kind, start, end = devices["kind"], devices["start"], devices["end"]
    held = np.zeros(node_count, bool)
    held[held_nodes(devices)] = True
    masks = (
        held[start] | held[end],
        held[outlets["node"]],
        np.maximum(start, end) >= first_fixed,
        (kind == LinkKind.PUMP) & (devices["law"] == PumpLaw.CONSTANT_POWER),
        skeleton.is_still[skeleton.links[len(skeleton.hanging) : len(skeleton.links) - len(devices)]],
    )
    return Watched(*(np.flatnonzero(mask).astype(np.uint32) for mask in masks))
