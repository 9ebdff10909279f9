"""Snapshots with stated demands and tank levels, and how their heads and flows respond to small changes.

No control acts in them. Flows are in the model's unit of flow, and heads in its unit of length.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import DRAWS, Changes, Column
from epagis.simulation.batch.kept import NO_ROWS
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.friction import exponent_of, friction_of
from epagis_solver.cases.moment import model_without
from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.jit import Array
from epagis_solver.records import NO_SETTING, NONE

_ACCURACY = 1e-4
_FRICTION_BY_DIAMETER = 4.9  # the power, near enough for each of the formulas
_STILL = 0.015 / METRES_PER_FOOT  # ft/s; the tangent at no flow would make a pipe a short circuit
_LEAST_SLOPE, _CLOSED_SLOPE = 1e-5, 1e8  # feet for each cfs
_TANK_MARGIN = 0.01  # feet; a full or empty tank would shut its pipes


class Gauges(NamedTuple):
    """Each gauge reads a weighted sum of heads and flows."""

    heads: csr_array  # by gauge and node
    flows: csr_array  # by gauge and link


class State(NamedTuple):
    """One solved snapshot."""

    head: Array
    flow: Array
    status: Array  # by link
    seepage: Array  # by junction: what its emitter and its pipes' leaks let out


class Response(NamedTuple):
    """How much more each gauge reads. Each array is by gauge and feature."""

    to_demand: Array  # for a unit more at a junction
    to_fixed_head: Array  # of a reservoir or tank
    to_lift: Array  # for a unit of head that a link adds, or by which a pressure valve is set higher
    to_transfer: Array  # for a unit of flow that is forced through a closed link
    to_friction: Array  # for a pipe's logarithm of friction


class Snapshots:
    """Solves snapshots of a base case that `of` has prepared."""

    def __init__(self, base: BaseCase) -> None:
        self.base, model, units = base, base.model, base.units
        self._length, self._flow = units.factor(Quantity.LENGTH), units.factor(Quantity.FLOW)
        self.is_tank = model.tanks["area"] > 0  # by reservoir or tank, as are the three below
        self.heads = model.tanks["initial_head"] * self._length
        self.lowest = (model.tanks["lowest_head"] + _TANK_MARGIN) * self._length
        self.highest = np.fmax((model.tanks["highest_head"] - _TANK_MARGIN) * self._length, self.lowest)
        kinds = model.link_kinds()
        self.is_pump = kinds == LinkKind.PUMP
        self.holds_pressure = np.isin(kinds, [LinkKind.PRV, LinkKind.PSV]) & (model.initial_settings() != NO_SETTING)
        links = np.arange(base.link_count)
        self.incidence = csr_array(
            (np.repeat([1.0, -1.0], len(links)), (np.tile(links, 2), np.append(base.start, base.end))),
            (base.link_count, base.node_count),
        )  # 1 where a link starts, and -1 where it ends

    @classmethod
    def of(cls, snapshot: BaseCase) -> Self:
        """With the statuses and settings of a snapshot. Demands are met in full, whatever the pressure."""
        base = snapshot.frozen().with_service(None).with_options(accuracy=_ACCURACY, flow_change=0.0)
        model, tanks = base.model, base.model.tanks.copy()
        is_tank = tanks["area"] > 0
        tanks["initial_head"][is_tank] = (tanks["lowest_head"] + tanks["highest_head"])[is_tank] / 2
        tanks["volume"] = (tanks["least_volume"] + tanks["most_volume"]) / 2
        none = {name: getattr(model, name)[:0] for name in ("controls", "rules", "premises", "actions")}
        return cls(replace(base, model=replace(model, tanks=tanks, **none)))

    def without(self, links: Array) -> Self:
        """With these links closed."""
        model = model_without(self.base.model, links, np.ones(self.base.junction_count))
        return type(self)(replace(self.base, model=model))

    def adjusted(self, friction: Array, settings: Array) -> Self:
        """With the logarithm of each pipe's friction raised, and each link that `holds_pressure` set a head higher."""
        model, pipes = self.base.model, np.arange(self.base.pipe_count)
        roughness = model.roughness * self.base.units.factor(Quantity.ROUGHNESS)
        diameter = self.base.diameter[pipes] * np.exp(-friction / _FRICTION_BY_DIAMETER)
        base, machines = self.base.with_sizes(pipes, diameter, roughness), model.machines.copy()
        machines["setting"][self.holds_pressure[len(pipes) :]] += settings / self._length
        return type(self)(replace(base, model=replace(base.model, machines=machines)))

    def stored(self, fixed: int, heads: Array) -> Array:
        """What a tank holds at these heads, as hours of one unit of flow."""
        model = self.base.model
        tank, volume = model.tanks[fixed], heads / self._length * model.tanks["area"][fixed]
        if count := tank["curve"]["count"]:
            points = model.points[:, tank["curve"]["first"] :][:, :count]
            volume = np.interp(heads - tank["elevation"] * self._length, *points)
            volume /= self.base.units.factor(Quantity.VOLUME)
        return np.asarray(volume * self._flow / 3600)

    def reader(self, gauges: Gauges) -> "GaugeReader":
        return GaugeReader(self, gauges)

    def changes(self, demands: Array, heads: Array) -> Changes:
        """From each junction's demand and the head of each reservoir and tank, by case."""
        first, is_tank = self.base.junction_count, self.is_tank
        fixed = first + np.arange(len(is_tank))
        levels = heads.clip(self.lowest, self.highest) - self.base.elevation[fixed]
        columns = {
            DRAWS: Column(np.arange(first), np.ascontiguousarray(demands)),
            "tanks.initial_level": Column(fixed[is_tank], levels[:, is_tank]),
            "reservoirs.head": Column(fixed[~is_tank], heads[:, ~is_tank]),
        }
        return Changes(len(demands), {key: column for key, column in columns.items() if len(column.places)})

    def heads_from(self, pressures: Array, nodes: Array) -> Array:
        """The heads at some nodes, from the engine's pressures."""
        return np.asarray(pressures.astype(float) / self.base.units.pressure_per_length + self.base.elevation[nodes])

    def states(self, demands: Array, heads: Array) -> list[State | None]:
        """The whole solution of each case, or None if it does not balance."""
        base, nodes = self.base, np.arange(self.base.node_count)
        worker = StudySolver(base).worker(["pressure", "demand", "flow", "status"], nodes, np.arange(base.link_count))
        tables = {name: table[0].T for name, table in worker.values(self.changes(demands, heads)).items()}
        status = np.tile(base.model.initial_statuses().astype(float), (len(demands), 1))
        status[:, worker.layout.places["status"]] = tables["status"]
        seepage = tables["outflow"][:, : base.junction_count] - demands
        seepage *= np.isin(nodes[: base.junction_count], base.model.outlets["node"])
        found = zip(
            self.heads_from(tables["pressure"], nodes), tables["flow"].astype(float), status, seepage, strict=True
        )
        return [State(*each) if np.isfinite(each[1]).all() else None for each in found]

    def response(self, state: State, gauges: Gauges) -> Response:
        """The derivatives at a state, by the adjoint method: one factorisation, and one substitution for each gauge."""
        base, junctions, links = self.base, self.base.junction_count, np.arange(self.base.link_count)
        slope, loss = self._slopes(state)
        conductance, kinds = self._flow / self._length / slope, base.model.link_kinds()
        # An active pressure valve is moved only by the head on the side that it holds.
        upstream, downstream = (
            ~((kinds == kind) & (state.status == Status.ACTIVE)) for kind in (LinkKind.PRV, LinkKind.PSV)
        )
        driving = csr_array(
            (np.append(upstream, -1.0 * downstream), (np.tile(links, 2), np.append(base.start, base.end))),
            self.incidence.shape,
        )
        flow_by_head = diags_array(conductance) @ driving
        pressure = np.fmax(state.head - base.elevation, self._length)[:junctions]
        balance = (self.incidence.T @ flow_by_head)[:junctions, :junctions]
        balance += diags_array(0.5 * state.seepage.clip(min=0) / pressure)
        read = (gauges.heads + gauges.flows @ flow_by_head)[:, :junctions].toarray()
        to_demand = -splu(balance.T.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(read.T)
        to_transfer = (gauges.flows.T + self.incidence[:, :junctions] @ to_demand).T
        to_lift = to_transfer * conductance
        return Response(
            to_demand.T,
            gauges.heads[:, junctions:] + to_lift @ driving[:, junctions:],
            to_lift * np.where(downstream, 1.0, -1.0),
            to_transfer,
            -to_lift[:, : base.pipe_count] * loss * self._length,
        )

    def _slopes(self, state: State) -> tuple[Array, Array]:
        """Each link's head loss by its flow, and each pipe's head loss, in feet and cfs."""
        model, pipes, flow = self.base.model, self.base.pipe_count, state.flow / self._flow
        bore = np.where(self.is_pump, 0.0, model.diameter)
        size, power = np.hypot(flow, np.fmax(_STILL * np.pi / 4 * bore**2, 1e-6)), exponent_of(model)
        friction = friction_of(model, model.length, bore[:pipes], model.roughness, size[:pipes])
        secants = friction * size[:pipes] ** (power - 1), model.minor * size[:pipes]
        drop = np.abs(self.incidence @ state.head)[pipes:] / self._length
        slope = np.append(power * secants[0] + 2 * secants[1], 2 * drop / size[pipes:])
        kinds, is_active = model.link_kinds(), state.status == Status.ACTIVE
        for link in np.flatnonzero(self.is_pump & (state.status > Status.CLOSED)):
            pump = model.machines[link - pipes : link - pipes + 1].view(np.recarray).copy()[0]
            pump.status = Status.OPEN
            slope[link] = pump_tangent(pump, size[link], model.points, _LEAST_SLOPE)[1]
        slope[is_active & np.isin(kinds, [LinkKind.PRV, LinkKind.PSV, LinkKind.PBV])] = _LEAST_SLOPE
        slope[(state.status <= Status.CLOSED) | (is_active & (kinds == LinkKind.FCV))] = _CLOSED_SLOPE
        return np.nan_to_num(slope, nan=_CLOSED_SLOPE).clip(_LEAST_SLOPE, _CLOSED_SLOPE), sum(secants) * flow[:pipes]


class GaugeReader:
    """Solves snapshots for the readings of some gauges alone. Threads can share it."""

    def __init__(self, snapshots: Snapshots, gauges: Gauges) -> None:
        self._snapshots, self.solver = snapshots, StudySolver(snapshots.base)
        self._nodes, links = (np.union1d(NO_ROWS, weights.indices) for weights in gauges)
        self._weights = gauges.heads[:, self._nodes], gauges.flows[:, links]
        self._worker = self.solver.worker(["pressure", "flow"], self._nodes, links)

    def __call__(self, demands: Array, heads: Array) -> Array:
        """By case and gauge. A case that does not balance is NaN."""
        tables = self._worker.values(self._snapshots.changes(demands, heads))
        found = self._snapshots.heads_from(tables["pressure"][0].T, self._nodes)
        return np.asarray((self._weights[0] @ found.T + self._weights[1] @ tables["flow"][0].astype(float)).T)


def switched_links(run: BaseCase) -> Array:
    """The links that a control, a rule or a pattern changes during a run."""
    model = run.model
    timed = model.pipe_count + np.flatnonzero(model.machines["pattern"] != NONE)
    return np.unique(np.concatenate([model.controls["link"], model.actions["link"], timed])).astype(np.int64)


def reservoir_heads(run: BaseCase, factors: Array) -> Array:
    """The head of each reservoir and tank, by time, from the patterns' factors. A tank has its first head."""
    tanks = run.model.tanks
    heads = tanks["initial_head"] * run.units.factor(Quantity.LENGTH)
    return np.asarray(heads * np.where(tanks["pattern"] == NONE, 1.0, factors[:, tanks["pattern"]]))
