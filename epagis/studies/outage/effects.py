"""What shutting each segment does, at one moment or through a repair. Values are in the engine's units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.translation.nodes import demand_outlets
from epagis.studies.outage.customers import Demand
from epagis.studies.outage.supply import Losses, Numbers, Supply, totals
from epagis.topology.segments import Segments
from epagis_solver.batch.block import new_block
from epagis_solver.batch.plan import Plan, make_plan
from epagis_solver.cases.isolation import solve_without
from epagis_solver.cases.moment import demands_at, model_without, pattern_factors
from epagis_solver.codes import Outcome, OutletKind
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE, record

# Demands and shortfalls are means over the time. `supplied_until` is NaN if no customer loses supply.
EFFECT = record(
    nodes=float,
    demand=float,
    customers=float,
    weight=float,
    nodes_inside=float,
    demand_inside=float,
    on_storage=float,
    shortfall=float,
    supplied_until=float,
    lowest_pressure=float,
)
AMOUNTS = ("nodes", "demand", "customers", "weight")  # the columns of what each part holds
_LEAST_SHORTFALL = 2e-6  # cfs; the solution is no more exact than this
_FLOW_CHANGE = 1e-4  # cfs; a house draws about 5e-4
_SETTLED, _NEARLY_BALANCED = 1e-8, 0.01  # relative changes of flow
_LOST_SHARE = 0.5  # a customer who gets less than this of its demand has lost supply


class Service(NamedTuple):
    """A demand starts at the `least` pressure head, and is met in full `span` feet above it."""

    least: float
    span: float
    exponent: float


class _Unmet(NamedTuple):
    """By time, watched junction and case. A case that was not solved is NaN."""

    share: Array
    pressure: Array


@dataclass(frozen=True)
class Effects:
    """Called with segments, it gives an EFFECT row for each."""

    model: Model
    plan: Plan
    service: Service
    supply: Supply
    amounts: Array
    stopped: csr_array  # the links of each segment, and none for the segment -1
    watched: Array  # the junctions that have a demand
    watched_places: Array
    times: Array
    demands: Array  # by time and watched junction
    along: csr_array  # by stretch and watched junction: the share of the junction's demand that the stretch draws
    other_end: csr_array  # the same flows, as shares of the demand at the link's other end
    before: _Unmet | None = None

    def __call__(self, blocks: Array) -> Array:
        segments = blocks.ravel()
        shut = np.column_stack([segments, np.full(len(segments), NONE)])
        losses, effects = self.supply.losses(shut), np.zeros(len(segments), EFFECT)
        for name, values in zip(AMOUNTS, totals(losses.cut_off, self.amounts).T, strict=True):
            effects[name] = values
        effects["nodes_inside"], effects["demand_inside"] = totals(losses.inside, self.amounts[:, :2]).T
        effects["on_storage"] = totals(self.supply.left_on_storage(shut, losses), self.amounts[:, 1])
        assert self.before is not None
        factors = self.demand_factors(losses)
        after = self.unmet(segments, losses, factors)
        is_served = (factors.T > 0) & (self.demands[..., None] > 0)
        worse = np.where(is_served, after.share - self.before.share, 0) * factors.T
        if len(self.times) > 1:  # a demand holds through each step, and the share that is met changes within it
            worse = (worse[:-1] + worse[1:]) / 2
        shortfall = np.einsum("tjc,tj->c", worse, self.demands[: len(worse)]) / len(worse)
        effects["shortfall"] = np.where(shortfall <= _LEAST_SHORTFALL, 0.0, shortfall)
        if len(self.times) > 1:
            is_served &= self.before.share < 1 - _LOST_SHARE
            is_lost: Array = np.asarray((is_served & (after.share > 1 - _LOST_SHARE)).any(axis=1))
            is_lost[0] |= (effects["demand"] > 0) | (effects["customers"] > 0)
            last_good = self.times[(is_lost.argmax(axis=0) - 1).clip(min=0)]
            effects["supplied_until"] = np.where(is_lost.any(axis=0), last_good, np.nan)
            lowest = np.where(is_served, after.pressure, np.inf).min(axis=(0, 1), initial=np.inf)
            effects["lowest_pressure"] = np.where(np.isinf(lowest), np.nan, lowest.clip(min=0))
        return effects

    def demand_factors(self, losses: Losses) -> Array:
        """By case and watched junction. The demand of a stretch goes with the stretch, not with its junctions."""
        is_dry = losses.cut_off | ~self.supply.has_water
        dry_junctions = is_dry[:, self.supply.of_node[self.watched]]
        factors = np.ones(dry_junctions.shape)
        if self.along.nnz:
            dry_stretches = csr_array(is_dry[:, self.supply.of_stretch], dtype=float)
            beside_dry = (csr_array(dry_junctions, dtype=float) @ (self.along > 0).T) > 0
            moved = beside_dry.astype(float) - beside_dry.multiply(dry_stretches)
            factors = (1 - (dry_stretches @ self.along).toarray()).clip(min=0) + (moved @ self.other_end).toarray()
        factors[dry_junctions] = 0
        return factors

    def unmet(self, segments: Array, losses: Losses, factors: Array) -> _Unmet:
        model, first_machine = self.model, self.model.pipe_count
        shut = self.stopped[segments].toarray()
        is_dry = losses.cut_off | ~self.supply.has_water
        for ends in (model.start, model.end):  # a pump with no water to move would never settle
            shut[:, first_machine:] |= is_dry[:, self.supply.of_node[ends[first_machine:]]]
        pressure = solve_without(self.plan, new_block(self.plan), shut, self.watched_places, factors, len(self.times))
        for case in np.flatnonzero(np.isnan(pressure[0, :1]).any(axis=0)):
            dry = is_dry[case, self.supply.of_node]
            pressure[..., case] = self._solve_alone(shut[case] | dry[model.start] | dry[model.end], factors[case])
        # From the pressures, which settle long before the small flows of houses do.
        least, span, exponent = map(float, self.service)
        return _Unmet(1 - ((pressure - least) / span).clip(0, 1) ** exponent, pressure)

    def _solve_alone(self, shut: Array, factors: Array) -> Array | float:
        """The ordinary engine settles most of the few cases that the lanes do not."""
        factor = np.ones(self.model.junction_count)
        factor[self.watched] = factors
        options = self.model.options.copy()
        options["damp_limit"], options["max_check"] = _NEARLY_BALANCED, 0  # or statuses may follow each other round
        run = HydraulicRun(replace(model_without(self.model, np.flatnonzero(shut), factor), options=options))
        steps = np.concatenate([chunk.steps for chunk in run.chunks()])
        # A pump of constant power that is shut in builds miles of head. The flows settle, but just past the demands.
        unsettled = (steps["trials"] > self.model.options["trials"]) & (steps["error"] > _SETTLED)
        if run.state["outcome"] != Outcome.FINISHED or unsettled.any():
            return np.nan
        return np.asarray(run.tables["head"][:][:, self.watched] - self.model.elevation[self.watched])


def effects_of(
    model: Model, service: Service, supply: Supply, segments: Segments, numbers: Numbers, demand: Demand, amounts: Array
) -> Effects | None:
    """None if the model cannot be solved with nothing shut."""
    options = model.options[0]
    times = np.arange(0, options["duration"] + 1, options["report_step"])
    watched = np.union1d(np.flatnonzero(model.base_demand), model.extra_demands["node"]).astype(np.int64)
    demands = np.array([demands_at(model, factors)[watched] for factors in pattern_factors(model, times)])
    model = _pressure_driven(model, service, watched)
    plan, numbering = make_plan(model, np.arange(len(model.start)))

    stretches, count = segments.stretches, len(segments.stretches.link)
    link = numbers.link[stretches.link]
    stopped = csr_array((np.ones(count, bool), (stretches.segment, link)), (len(segments) + 1, len(model.start)))
    column = np.full(len(model.elevation), NONE)
    column[watched] = np.arange(len(watched))
    ends, mean = (
        column[np.stack([model.start[link], model.end[link]])],
        np.append(demands[: len(times) - 1 or 1].mean(axis=0), 0.0),
    )

    def as_shares(flows: Array) -> csr_array:
        side, stretch = np.nonzero((flows > 0) & (mean[ends] > 0))
        junction = ends[side, stretch]
        return csr_array((flows[side, stretch] / mean[junction], (stretch, junction)), (count, len(watched)))

    places = numbering.node[watched].astype(np.int64)
    shares = as_shares(demand.along), as_shares(demand.along[::-1])
    effects = Effects(model, plan, service, supply, amounts, stopped, watched, places, times, demands, *shares)
    nothing = np.full((1, 2), NONE)
    losses = supply.losses(nothing)
    before = effects.unmet(nothing[:, 0], losses, effects.demand_factors(losses))
    return None if np.isnan(before.share).any() else replace(effects, before=before)


def _pressure_driven(model: Model, service: Service, customers: Array) -> Model:
    options, others = model.options.copy(), model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND]
    options["pressure_driven"], options["flow_change"] = True, _FLOW_CHANGE
    return replace(
        model, options=options, outlets=np.append(others, demand_outlets(customers, model.elevation, *service))
    )
