"""The water at the start of a run, and its upkeep."""

from dataclasses import dataclass

import numpy as np

from epagis_solver.codes import LinkKind, Mixing, NodeKind
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.quality import water as w
from epagis_solver.quality.timeloop import SMALLEST_RING, repack
from epagis_solver.records import NONE

_POOL_PER_RING = 8  # most of a pool is never touched, and so takes no memory


@dataclass(frozen=True)
class QualityModel:
    """What a quality run needs beside the `Model`."""

    settings: Array  # one SETTINGS row
    initial: Array  # by node
    stations: Array  # their `vessel` counts the tanks from the number of links
    reactants: Array


def fill_network(model: Model, quality: QualityModel) -> w.Water:
    """Each pipe holds one parcel at the quality of its end node. Pumps, valves and check valves hold none."""
    node_count, link_count, stations = len(model.elevation), len(model.start), quality.stations.copy()
    tanks = stations[stations["kind"] == NodeKind.TANK]
    vessels = np.zeros(link_count + len(tanks), w.VESSEL)
    vessels["first"], vessels["mask"] = SMALLEST_RING * np.arange(len(vessels)), SMALLEST_RING - 1
    vessels["scale"] = vessels["inverse_scale"] = vessels["stride"] = 1
    pool = np.empty(_POOL_PER_RING * SMALLEST_RING * len(vessels), w.PARCEL)
    rings = pool[: SMALLEST_RING * len(vessels)].reshape(-1, SMALLEST_RING)
    rings.view(np.uint8).fill(0)
    first, second = rings[:, 0], rings[:, 1]

    pipes = np.flatnonzero(model.pipe_kind == LinkKind.PIPE)
    first["volume"][pipes] = 0.785398 * model.length[pipes] * model.diameter[pipes] ** 2
    first["value"][:link_count] = quality.initial[model.end]
    volume = model.tanks["volume"][tanks["node"] - model.junction_count]
    has_inlet = tanks["mixing"] == Mixing.TWO_ZONES
    second["volume"][link_count:] = np.where(has_inlet, np.minimum(volume, tanks["inlet_volume"]), 0.0)
    first["volume"][link_count:] = volume - second["volume"][link_count:]
    first["value"][link_count:] = second["value"][link_count:] = tanks["quality"]
    vessels["count"][pipes], vessels["count"][link_count:] = 1, 1 + has_inlet
    vessels["back"] = (vessels["count"].astype(np.int64) - 1) % SMALLEST_RING
    vessels["volume"] = first["volume"] + second["volume"]
    vessels["content"] = vessels["volume"] * first["value"]
    stations["quality"] = quality.initial[stations["node"]]

    state = np.zeros(1, w.STATE)
    state["pool_used"] = state["pool_live"] = rings.size
    state["link_volume"] = vessels["volume"][:link_count].sum()
    plan = w.Plan(
        visits=np.empty(node_count, w.VISIT),
        feeds=np.empty(link_count, w.FEED),
        late=np.empty(link_count, np.uint32),
        scratch=np.empty((3, node_count), np.int32),
    )
    return w.Water(
        options=model.options,
        settings=quality.settings,
        state=state,
        graph=_graph(model, stations),
        plan=plan,
        leaving=quality.initial.copy(),
        vessels=vessels,
        pool=pool,
        reactants=quality.reactants.copy(),
        stations=stations,
        patterns=model.patterns._replace(factor=model.patterns.factor.copy()),
    )


def _graph(model: Model, stations: Array) -> w.Graph:
    node_count, link_count = len(model.elevation), len(model.start)
    ends, countdown = np.append(model.start, model.end), np.tile(np.arange(link_count)[::-1], 2)
    links = link_count - 1 - (np.sort(ends.astype(np.int64) << 32 | countdown) & 0xFFFFFFFF)
    first = np.append(0, np.cumsum(np.bincount(ends, minlength=node_count)))
    station = np.full(node_count, NONE, np.int32)
    station[stations["node"]] = np.arange(len(stations))
    direction = np.zeros(link_count, np.int8)
    return w.Graph(model.start, model.end, first.astype(np.uint32), links.astype(np.uint32), direction, station)


def with_larger_pool(water: w.Water) -> w.Water:
    pool = np.empty(_POOL_PER_RING * water.state["pool_live"][0], w.PARCEL)
    repack(water.state, water.vessels, water.pool, pool)
    return water._replace(pool=pool)


def stored_mass(water: w.Water) -> float:
    vessels = water.vessels
    return float((vessels["content"] * vessels["scale"] + vessels["volume"] * water.state["clock"]).sum())
