"""The model that a solver's cases vary: at a time of its run, under design conditions, with points on its pipes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from epagis.errors import SimulationError
from epagis.model.clock import as_timedelta, format_time
from epagis.model.cutting import Spans
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.units import Quantity, Units
from epagis.simulation import reach
from epagis.simulation.chunks import report_times
from epagis.simulation.moment import peak_time, run_through, run_until, with_options
from epagis.simulation.prepared import Prepared, prepare
from epagis.simulation.solution import Solution
from epagis.simulation.taps import UNCUT, Pieces, with_side_pipes, with_taps
from epagis.simulation.translation.links import loss_per_coefficient
from epagis.simulation.translation.nodes import Service, demand_outlets, service_of
from epagis_solver.cases.moment import demands_at, frozen, pattern_factors, resumed
from epagis_solver.codes import OutletKind, Status
from epagis_solver.jit import Array
from epagis_solver.model import Model

PEAK = "peak"
_AT_A_JUNCTION, _SHORTEST_LATERAL, _NEARLY_EMPTY = 0.1, 0.01, 0.1  # feet
_FLOW_CHANGE = 1e-4  # cfs; a house draws about 5e-4


class TappedPoints(NamedTuple):
    """Points that have a node in a base case."""

    ids: pd.Index
    node: Array  # -1 for one that is near no pipe
    elevation: Array  # its own, in the model's unit


@dataclass(frozen=True)
class BaseCase:
    """A checked model, which each `with_` method gives changed. Values are in the model's units.

    Arrays by node or link follow `ids`. The junctions that points add come after the network's own, and bear the
    points' IDs. The pieces and laterals come after its pipes, and bear the IDs of their mains.
    """

    prepared: Prepared
    model: Model
    ids: Mapping[str, pd.Index]
    service: Service
    time: int = 0  # the second of the ordinary run at which it starts
    pieces: Pieces = UNCUT
    points: TappedPoints = field(default_factory=lambda: TappedPoints(pd.Index([]), UNCUT.link, UNCUT.share))

    @classmethod
    def of(cls, network: Network, duration: str | float | timedelta | None = None) -> Self:
        """The whole run, from its start."""
        prepared = prepare(network, duration=duration, quality=False)
        service = service_of(prepared.columns.network.options)
        return cls(prepared, with_options(prepared.model, log_detail=0), prepared.ids, service)

    @classmethod
    def at(cls, network: Network, at: str | float | timedelta | None) -> Self:
        """A snapshot of the ordinary run at a time, even one past its duration. By default it is the peak."""
        whole = cls.of(network)
        return whole.resumed_at(whole.seconds_at(at))

    def seconds_at(self, at: str | float | timedelta | None) -> int:
        """A time that a user gave. None and "peak" are the time of highest demand."""
        if at is None or (isinstance(at, str) and at.strip().lower() == PEAK):
            return peak_time(self.model)
        return round(as_timedelta(at).total_seconds())

    def resumed_at(self, seconds: int) -> Self:
        """A snapshot with the tank levels, statuses and clocks that a run has after so long."""
        return next(self.resumed_at_each([seconds]))

    def resumed_at_each(self, times: Sequence[int]) -> Iterator[Self]:
        """Such a snapshot for each of these rising times, from one run."""
        unreported = with_options(self.model, duration=times[-1], report_start=times[-1] + 1)
        runs = run_through(unreported, times, self.ids, self.prepared.structure(self.model))
        for time, run in zip(times, runs, strict=True):
            yield replace(self, model=resumed(self.model, run.system, run.numbering, time), time=self.time + time)

    def frozen(self) -> Self:
        """A snapshot with fixed demands and pump states. Only the controls on junction pressures still act."""
        return replace(self, model=frozen(self.model))

    def with_duration(self, seconds: int, report_step: int | None = None) -> Self:
        """One that runs for so long. With a `report_step`, it is solved at least that often."""
        if report_step is None:
            return self.with_options(duration=seconds)
        step = min(self.hydraulic_step, report_step)
        return self.with_options(duration=seconds, report_start=0, report_step=report_step, hydraulic_step=step)

    def with_options(self, **values: float) -> Self:
        """With other values of the engine's options, such as `accuracy` and `trials`."""
        return replace(self, model=with_options(self.model, **values))

    def with_service(self, service: Service | None) -> Self:
        """With demands that depend on pressure in this way or, for None, that are met in full."""
        model = self.model
        outlets = model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND]
        if service is None:
            return replace(self, model=replace(with_options(model, pressure_driven=False), outlets=outlets))
        outlets = np.append(outlets, demand_outlets(self.demand_nodes, model.elevation, service, self.units))
        model = with_options(model, pressure_driven=True, flow_change=_FLOW_CHANGE)
        return replace(self, model=replace(model, outlets=outlets), service=service)

    def with_sizes(self, pipes: Array, diameter: Array, roughness: Array) -> Self:
        """With other sizes of some pipes, which keep their minor loss coefficients."""
        model = self.model
        sizes, roughnesses = model.diameter.copy(), model.roughness.copy()
        sizes[pipes] = diameter / self.units.factor(Quantity.DIAMETER)
        roughnesses[pipes] = roughness / self.units.factor(Quantity.ROUGHNESS)
        growth = np.divide(sizes, model.diameter, out=np.ones(len(sizes)), where=np.isfinite(sizes))
        flow = np.where(model.initial_statuses() > Status.CLOSED, growth**2, 1.0) * model.initial_flow
        minor = model.minor / growth[: model.pipe_count] ** 4
        return replace(
            self, model=replace(model, diameter=sizes, roughness=roughnesses, minor=minor, initial_flow=flow)
        )

    def with_draw(self, junction: int, flow: float) -> Self:
        """A frozen snapshot with a further demand."""
        demand = self.model.base_demand.copy()
        demand[junction] += flow / self.units.factor(Quantity.FLOW)
        return replace(self, model=replace(self.model, base_demand=demand))

    def with_points_at_junctions(self, ids: pd.Index) -> Self:
        """With these junctions as its points."""
        nodes = self.prepared.ids["nodes"].get_indexer(ids)
        return replace(self, points=TappedPoints(ids, nodes, self.elevation[nodes]))

    def with_points(self, ids: pd.Index, points: PipePoints) -> Self:
        """With the pipes cut at the points, so that each is at a junction. It must have no points yet."""
        model, is_placed = self.model, points.pipe >= 0
        pipes, positions = points.pipe[is_placed], points.position[is_placed]
        nodes = np.where(positions <= 0.5, model.start[pipes], model.end[pipes]).astype(np.int64)
        inside = np.minimum(positions, 1 - positions) * model.length[pipes] > _AT_A_JUNCTION
        inside |= nodes >= model.junction_count
        places = np.column_stack([pipes, positions.clip(1e-6, 1 - 1e-6).round(6)])[inside]
        cuts, first, cut_of = np.unique(places, axis=0, return_index=True, return_inverse=True)
        nodes[inside], node = model.junction_count + cut_of.ravel(), np.full(len(ids), -1)
        node[is_placed] = nodes
        tapped = replace(self, points=TappedPoints(ids, node, points.elevation))
        if len(cuts) == 0:
            return tapped
        of_cut = np.flatnonzero(is_placed)[inside][first]  # a point at each cut
        mains, first_cut, main_of = np.unique(cuts[:, 0].astype(np.int64), return_index=True, return_inverse=True)
        spans = Spans.of(len(mains), main_of, cuts[:, 1])
        has_status = points.closures.of_pipes(of_cut[first_cut]).keep_status(spans)
        ground = points.ground[of_cut] / self.units.factor(Quantity.LENGTH)
        model, pieces = with_taps(model, spans._replace(parent=mains[spans.parent]), has_status, ground)
        added = pieces.pipe[pieces.link != pieces.pipe]
        return replace(tapped, model=model, pieces=pieces, ids=self.ids_with(ids[of_cut], added))

    def with_laterals(self, chosen: Array, length: Array, diameter: Array, minor_loss: Array) -> Self:
        """With the `chosen` points at the ends of pipes of their own, which are as rough as their mains."""
        model, node = self.model, self.points.node.copy()
        if len(chosen) == 0 or model.pipe_count == 0:
            return self
        mains, bore = self._pipe_at_nodes()[node[chosen]], diameter / self.units.factor(Quantity.DIAMETER)
        feet = np.fmax(length / self.units.factor(Quantity.LENGTH), _SHORTEST_LATERAL)
        grown = with_side_pipes(model, node[chosen], mains, feet, bore, minor_loss * loss_per_coefficient(bore))
        node[chosen] = model.junction_count + np.arange(len(chosen))
        ids = self.ids_with(self.points.ids[chosen], mains)
        return replace(self, model=grown, ids=ids, points=self.points._replace(node=node))

    def with_a_junction_for_each_point(self) -> Self:
        """Then what a point draws follows no pattern, and does not depend on pressure."""
        node = self.points.node
        shares = (node < self.prepared.model.junction_count) | pd.Index(node).duplicated(keep=False)
        chosen = np.flatnonzero(shares & (node >= 0))
        nothing = np.zeros(len(chosen))
        return self.with_laterals(chosen, nothing, self.diameter[self._pipe_at_nodes()[node[chosen]]], nothing)

    def _pipe_at_nodes(self) -> Array:
        pipe, count = np.zeros(self.node_count, np.int64), self.pipe_count
        pipe[self.start[:count]] = pipe[self.end[:count]] = np.arange(count)
        return pipe

    def ids_with(self, junctions: pd.Index, mains: Array) -> dict[str, pd.Index]:
        """Its IDs with these further junctions, and further pipes that bear the IDs of these links."""
        nodes, links, first = self.ids["nodes"], self.ids["links"], self.junction_count
        return {
            "nodes": nodes[:first].append([junctions.astype(nodes.dtype), nodes[first:]]),
            "links": links[np.insert(np.arange(len(links)), self.pipe_count, mains)],
        }

    def rows_of(self, kind: str, own_rows: Array) -> Array:
        """Where some of the network's own "nodes" or "links" are, from their rows in `prepared.ids`."""
        own, added = self.prepared.model, self.junction_count - self.prepared.model.junction_count
        return np.where(
            own_rows < (own.junction_count if kind == "nodes" else own.pipe_count), own_rows, own_rows + added
        )

    def solve(self) -> Solution:
        """An ordinary run. Raises `SimulationError` if it stops early."""
        return Solution(run_until(self.model, self.duration, self.ids), self.units)

    def unbalanced(self) -> SimulationError:
        """The error for a study whose base case does not balance."""
        return SimulationError(
            f"The network does not balance at {format_time(self.time)}, so there is nothing to compare cases with. "
            "Choose another time, or run the model to see its warnings."
        )

    @property
    def units(self) -> Units:
        return self.prepared.units

    @property
    def duration(self) -> int:
        return int(self.model.options["duration"][0])

    @property
    def hydraulic_step(self) -> int:
        return int(self.model.options["hydraulic_step"][0])

    @property
    def report_times(self) -> Array:
        """In seconds from its own start."""
        return report_times(self.model)

    @property
    def junction_count(self) -> int:
        return self.model.junction_count

    @property
    def node_count(self) -> int:
        return len(self.model.elevation)

    @property
    def pipe_count(self) -> int:
        return self.model.pipe_count

    @property
    def link_count(self) -> int:
        return len(self.model.start)

    @property
    def start(self) -> Array:
        """The first node of each link."""
        return self.model.start

    @property
    def end(self) -> Array:
        return self.model.end

    @cached_property
    def elevation(self) -> Array:
        return self.model.elevation * self.units.factor(Quantity.LENGTH)

    @cached_property
    def diameter(self) -> Array:
        return self.model.diameter * self.units.factor(Quantity.DIAMETER)

    @cached_property
    def main_of(self) -> Array:
        """For each link: its own row, or that of the pipe that it is a piece of. A lateral has -1."""
        mains = np.arange(self.link_count)
        mains[self.prepared.model.pipe_count : self.pipe_count] = -1
        mains[self.pieces.link] = self.pieces.pipe
        return mains

    @cached_property
    def point_height(self) -> Array:
        """The pressure at each point's node, less that at the point."""
        per_length = self.units.factor(Quantity.PRESSURE) / self.units.factor(Quantity.LENGTH)
        return np.asarray((self.points.elevation - self.elevation[self.points.node]) * per_length)

    @property
    def demand_nodes(self) -> Array:
        """The junctions that have a demand, or an inflow."""
        return np.union1d(np.flatnonzero(self.model.base_demand), self.model.extra_demands["node"]).astype(np.int64)

    @property
    def is_customer(self) -> Array:
        """By node: has it a demand above 0 in the network, whatever its pattern is just now?"""
        own, found = self.prepared.model, np.zeros(self.node_count, bool)
        found[: own.junction_count] = own.base_demand > 0
        found[own.extra_demands["node"][own.extra_demands["base"] > 0]] = True
        return found

    def pattern_factors(self, seconds: Array) -> Array:
        """By time and pattern."""
        return pattern_factors(self.model, seconds)

    def demands(self, factors: Array | None = None) -> Array:
        """Each junction's demand for one factor of each pattern. By default these are all 1."""
        factors = np.ones(len(self.model.patterns.factor)) if factors is None else factors
        return demands_at(self.model, factors) * self.units.factor(Quantity.FLOW)

    @property
    def reservoirs(self) -> Array:
        return np.asarray(self.model.tanks["node"][self.model.tanks["area"] == 0])

    @property
    def has_tanks(self) -> bool:
        return bool((self.model.tanks["area"] > 0).any())

    @property
    def has_empty_tank(self) -> bool:
        tanks = self.model.tanks
        return bool(((tanks["area"] > 0) & (tanks["initial_head"] <= tanks["lowest_head"] + _NEARLY_EMPTY)).any())

    @property
    def sources(self) -> Array:
        """The reservoirs, and the tanks that are not empty."""
        return reach.sources_of(self.model)

    @property
    def closed_links(self) -> pd.Index:
        """The IDs of the links that are closed at its start, and of the pumps that are off."""
        return self.ids["links"][self.model.initial_statuses() <= Status.CLOSED]

    def directions(self) -> tuple[Array, Array]:
        """Which links can pass water forwards, and which backwards."""
        return reach.directions(self.model)

    def has_water(self) -> Array:
        """By node: has it a way from a source?"""
        return reach.supplied_nodes(self.model)
