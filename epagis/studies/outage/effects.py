"""What shutting each segment does, at one moment or through a repair. Values are in the model's units."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import Changes, Column
from epagis.simulation.batch.study_solver import StudySolver, closures
from epagis.simulation.batch.worker import Worker
from epagis.simulation.conservation import Trouble
from epagis.simulation.translation.nodes import Service
from epagis.studies.outage.customers import Demand
from epagis.studies.outage.standing import StandingPoints
from epagis.studies.outage.supply import BaseRows, Supply
from epagis.topology.segments import Segments

# Demands and shortfalls are means over the time. `supplied_until` is NaN if no customer loses supply.
EFFECT = np.dtype(
    [
        (name, float)
        for name in (
            *("nodes", "demand", "customers", "weight", "nodes_inside", "demand_inside"),
            *("on_storage", "shortfall", "supplied_until", "lowest_pressure", "customers_low"),
        )
    ]
)
AMOUNTS = ("nodes", "demand", "customers", "weight")  # the columns of what each part holds
LEAST_SHORTFALL = 2e-6  # cfs; the solution is no more exact than this
_LOST_SHARE = 0.5  # a customer who gets less than this of its demand has lost supply
NOTABLE_FALL = 0.5  # feet


class _Unmet(NamedTuple):
    """By time, watched junction and case. A case that was not solved is NaN."""

    share: Array
    pressure: Array
    beside_customers: Array  # the pressure at the nodes of the customers' pipes, by time, case and node


@dataclass(frozen=True)
class Effects:
    """Called with segments, it gives an EFFECT row for each."""

    service: Service
    worker: Worker
    supply: Supply
    amounts: Array
    stopped: csr_array  # the links of each segment, and none for the segment -1
    watched: Array  # the junctions that have a demand
    times: Array
    demands: Array  # by time and watched junction
    along: csr_array  # by stretch and watched junction: the share of the junction's demand that the stretch draws
    other_end: csr_array  # the same flows, as shares of the demand at the link's other end
    customers: StandingPoints | None
    customer_demands: Array
    before: _Unmet | None = None
    # In a repair: the supply as it starts, and each customer's part of that. A pump may later reach some who are
    # counted as cut off.
    at_start: tuple[Supply, Array] | None = None

    def __call__(self, segments: Array) -> Array:
        assert self.before is not None
        cut_off = self.supply.cut_off(alone(segments))
        effects, is_dry = self.losses(segments, cut_off), cut_off.toarray() | ~self.supply.has_water
        factors = self.demand_factors(is_dry)
        after = self.unmet(segments, is_dry, factors)
        is_served = (factors.T > 0) & (self.demands[..., None] > 0)
        worse = np.where(is_served, after.share - self.before.share, 0) * factors.T
        worse = _by_step(worse)
        shortfall = np.einsum("tjc,tj->c", worse, self.demands[: len(worse)]) / len(worse)
        is_served &= self.before.share < 1 - _LOST_SHARE
        is_lost: Array = np.asarray((is_served & (after.share > 1 - _LOST_SHARE)).any(axis=1))
        lowest = np.where(is_served, after.pressure, np.inf).min(axis=(0, 1), initial=np.inf)
        if self.customers:
            effects["customers_low"], short, loses, least = self._at_customers(self.customers, segments, is_dry, after)
            shortfall, is_lost, lowest = np.maximum(shortfall, short), is_lost | loses, np.minimum(lowest, least)
        is_none = shortfall <= LEAST_SHORTFALL * self.worker.units.factor(Quantity.FLOW)
        effects["shortfall"] = np.where(is_none, 0.0, shortfall)
        is_lost[0] |= (effects["demand"] > 0) | (effects["customers"] > 0)
        last_good = self.times[(is_lost.argmax(axis=0) - 1).clip(min=0)]
        effects["supplied_until"] = np.where(is_lost.any(axis=0), last_good, np.nan)
        effects["lowest_pressure"] = np.where(np.isinf(lowest), np.nan, lowest.clip(min=0))
        return effects

    def losses(self, segments: Array, cut_off: csr_array) -> Array:
        """EFFECT rows with what the segments cut off, and with no shortfall."""
        shut, effects = alone(segments), np.zeros(len(segments), EFFECT)
        for name, values in zip(AMOUNTS, (cut_off @ self.amounts).T, strict=True):
            effects[name] = values
        effects["nodes_inside"], effects["demand_inside"] = (self.supply.inside(shut, cut_off) @ self.amounts).T[:2]
        effects["on_storage"] = self.supply.left_on_storage(shut, cut_off) @ self.amounts[:, 1]
        return effects

    def _at_customers(
        self, customers: StandingPoints, segments: Array, is_dry: Array, after: _Unmet
    ) -> tuple[Array, Array, Array, Array]:
        """By case: how many are lowered, their shortfall, whether any has lost supply by time, and the lowest."""
        assert self.before is not None
        dry_before = ~self.supply.has_water[None]
        is_low, lowest = np.zeros((len(segments), len(customers.part)), bool), np.full(len(segments), np.inf)
        short, is_lost = np.zeros((2, len(self.times), len(segments)))
        for time, (usual, now) in enumerate(zip(self.before.beside_customers, after.beside_customers, strict=True)):
            before, during = (
                customers.pressures(usual, np.array([-1]), dry_before),
                customers.pressures(now, segments, is_dry),
            )
            is_served = self._unmet_share(before[0]) < 1 - _LOST_SHARE
            lowest = np.fmin(lowest, np.fmin.reduce(during[:, is_served], axis=1, initial=np.inf))
            case, who = np.nonzero(self.is_lowered(before, during, self.required))
            is_low[case, who], unmet = True, self._unmet_share(during[case, who])
            lost = (unmet - self._unmet_share(before[0, who])) * self.customer_demands[who]
            short[time] = np.bincount(case, lost, len(segments))
            is_lost[time, case[is_served[who] & (unmet > 1 - _LOST_SHARE)]] = 1
        if self.at_start:
            is_low &= ~self.cut_off_at_start(segments)
        return is_low.sum(axis=1), _by_step(short).mean(axis=0), is_lost > 0, lowest

    def cut_off_at_start(self, segments: Array) -> Array:
        """By case and customer."""
        assert self.customers is not None
        supply, part = self.at_start or (self.supply, self.customers.part)
        return np.asarray(supply.cut_off(alone(segments)).toarray()[:, part] & (part >= 0))

    @property
    def required(self) -> float:
        """The pressure at which a demand is met in full."""
        return self.service.least + self.service.span

    def is_lowered(self, before: Array, during: Array, limit: Array | float) -> Array:
        """Which pressures are under a limit, and are notably lower for the outage."""
        return np.asarray(
            (during < limit) & (during < before - NOTABLE_FALL * self.worker.units.factor(Quantity.PRESSURE))
        )

    def dry_parts(self, segments: Array) -> Array:
        """By case and part."""
        return self.supply.is_dry(alone(segments))

    def run_alone(self, base: BaseCase, segment: int) -> tuple[Array, list[Trouble]]:
        """An ordinary run with a segment shut, or none for -1: its pressures by time and node, and its warnings."""
        solution = replace(base, model=self.model_without(segment)).solve()
        return solution.pressure, solution.troubles(base.ids)

    def model_without(self, segment: int) -> Any:
        """The engine's model with a segment shut, or none for -1."""
        is_dry = self.dry_parts(segments := np.array([segment]))
        return self.worker.translator.model_of(self._changes(segments, is_dry, self.demand_factors(is_dry)))

    def demand_factors(self, is_dry: Array) -> Array:
        """By case and watched junction."""
        dry_junctions = is_dry[:, self.supply.of_node[self.watched]]
        factors = np.ones(dry_junctions.shape)
        if self.along.nnz:
            lost, gained = self.moved_demands(csr_array(is_dry[:, self.supply.of_stretch]), csr_array(dry_junctions))
            factors = (1 - lost.toarray()).clip(min=0) + gained.toarray()
        factors[dry_junctions] = 0
        return factors

    def moved_demands(self, dry_stretches: csr_array, dry_junctions: csr_array) -> tuple[csr_array, csr_array]:
        """By case and watched junction: the share of its demand that it loses, and the share that it gains.

        The demand of a stretch goes with the stretch, not with its junctions.
        """
        beside_dry = (dry_junctions.astype(float) @ (self.along > 0).T) > 0
        return dry_stretches.astype(float) @ self.along, (beside_dry > dry_stretches).astype(float) @ self.other_end

    def unmet(self, segments: Array, is_dry: Array, factors: Array) -> _Unmet:
        pressure = self.worker.values(self._changes(segments, is_dry, factors))["pressure"]
        watched, beside = np.split(pressure, [len(self.watched)], axis=1)
        # From the pressures, which settle long before the small flows of houses do.
        return _Unmet(self._unmet_share(watched), watched, beside.transpose(0, 2, 1))

    def _changes(self, segments: Array, is_dry: Array, factors: Array) -> Changes:
        shut = self.stopped[segments].toarray()
        return closures(self.worker, shut, is_dry[:, self.supply.of_node], Column(self.watched, factors))

    def _unmet_share(self, pressure: Array) -> Array:
        least, span, exponent = map(float, self.service)
        return np.asarray(1 - ((pressure - least) / span).clip(0, 1) ** exponent)


def alone(segments: Array) -> Array:
    """Rows for `Supply.cut_off`, with one segment shut in each."""
    return np.column_stack([segments, np.full(len(segments), -1)])


def _by_step(values: Array) -> Array:
    """From values by time. A demand holds through each step, and the share that is met changes within it."""
    return values if len(values) == 1 else (values[:-1] + values[1:]) / 2


def effects_of(
    solver: StudySolver,
    supply: Supply,
    segments: Segments,
    numbers: BaseRows,
    demand: Demand,
    amounts: Array,
    customers: StandingPoints | None,
) -> Effects:
    """Raises `SimulationError` if the base case cannot be solved with nothing shut."""
    base = solver.base
    times, watched = base.report_times, base.demand_nodes
    demands = np.array([base.demands(factors)[watched] for factors in base.pattern_factors(times)])
    nodes = np.append(watched, customers.nodes) if customers else watched
    worker = solver.worker(["pressure"], nodes, switchable=np.arange(base.link_count))

    stretches, count = segments.stretches, len(segments.stretches.link)
    link = numbers.link[stretches.link]
    stopped = csr_array((np.ones(count, bool), (stretches.segment, link)), (len(segments) + 1, base.link_count))
    column = np.full(base.node_count, -1)
    column[watched] = np.arange(len(watched))
    ends, mean = (
        column[np.stack([base.start[link], base.end[link]])],
        np.append(demands[: len(times) - 1 or 1].mean(axis=0), 0.0),
    )

    def as_shares(flows: Array) -> csr_array:
        side, stretch = np.nonzero((flows > 0) & (mean[ends] > 0))
        junction = ends[side, stretch]
        return csr_array((flows[side, stretch] / mean[junction], (stretch, junction)), (count, len(watched)))

    shares = as_shares(demand.along), as_shares(demand.along[::-1])
    effects = Effects(
        base.service, worker, supply, amounts, stopped, watched, times, demands, *shares, customers, demand.of_customers
    )
    is_dry = ~supply.has_water[None]
    before = effects.unmet(np.array([-1]), is_dry, effects.demand_factors(is_dry))
    if np.isnan(before.share).any():
        raise base.unbalanced()
    return replace(effects, before=before)
