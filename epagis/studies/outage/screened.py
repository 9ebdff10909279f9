"""The effects of outages at one moment. Most lower no supply, so only those that might are solved in full."""

import numpy as np
from scipy.sparse import csr_array

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.batch.screening import Closings, Screen, Spare
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.batch.widening import SAMPLE, Shortcut
from epagis.simulation.workers import Workers
from epagis.studies.outage.effects import EFFECT, LEAST_SHORTFALL, NOTABLE_FALL, Effects, alone

_FEWEST_CASES = 200  # fewer are solved in full as soon
_TRACE = 10 * LEAST_SHORTFALL  # two solutions may differ by this much, so it does not fail a sample
_NEARLY_SHORT = 0.5  # feet above the required pressure


def screened(
    solver: StudySolver, effects: Effects, segments: Array, title: str, workers: Workers
) -> tuple[Array, Shortcut]:
    """An EFFECT row for each segment. One that is not solved in full has no `lowest_pressure` or `supplied_until`."""
    if len(segments) < _FEWEST_CASES or solver.base.model.is_regulated:
        return solver.share(effects, segments, title, workers), Shortcut()
    closings = _ClosingsOf(solver, effects)
    spare, is_steep = _spare(solver, effects, closings.full)
    screen = Screen(effects.model_without(-1), closings.given, spare, solver)
    found, share = np.zeros(len(segments), EFFECT), np.zeros(len(segments))
    for rows in effects.supply.batches(shut := alone(segments)):
        cut_off = effects.supply.cut_off(shut[rows])
        found[rows] = effects.losses(segments[rows], cut_off)
        share[rows] = screen.shares(closings(segments[rows], cut_off), title, workers)

    share[(share > 0) & (effects.stopped[segments] @ is_steep)] = np.inf

    # Half of the sample are those that came nearest to doing harm.
    passed = np.flatnonzero(share < 1)
    nearest, others = np.split(passed[np.argsort(-share[passed], kind="stable")], [SAMPLE // 2])
    sample = np.append(nearest, others[np.linspace(0, len(others) - 1, min(SAMPLE // 2, len(others))).astype(int)])
    in_full = np.union1d(np.flatnonzero(~(share < 1)), sample)
    found[in_full] = solver.share(effects, segments[in_full], title, workers)
    trace = _TRACE * solver.base.units.factor(Quantity.FLOW)
    if failed := int(np.count_nonzero((found["shortfall"][sample] > trace) | (found["customers_low"][sample] > 0))):
        found[passed] = solver.share(effects, segments[passed], title, workers)
    return found, Shortcut(len(passed), len(sample), failed)


def _spare(solver: StudySolver, effects: Effects, demand: Array) -> tuple[Spare, Array]:
    """What the heads can lose with no shortfall, and no customer lowered. `demand` is by watched junction, in cfs.

    Also a mask of the links that lose so much head that shutting them may alone lower a customer along them.
    """
    assert effects.before is not None
    per_foot, (least, span, exponent) = solver.base.units.factor(Quantity.PRESSURE), effects.service
    head, cost = np.full(solver.base.node_count, np.inf), np.zeros(solver.base.node_count)
    is_wet = effects.supply.has_water[effects.supply.of_node[effects.watched]] & (effects.demands[0] > 0)
    above, span = (effects.before.pressure[0, :, 0] - least) / per_foot, span / per_foot
    # A junction that is short already, or nearly, loses a little with any fall. One that has nothing cannot.
    is_met = is_wet & (above > span + _NEARLY_SHORT)
    is_short = is_wet & ~is_met & (above > 0)
    head[effects.watched[is_met]], head[effects.watched[is_short]] = above[is_met] - span, above[is_short] / 2
    steepest = np.maximum(*((above[is_short] / span * part) ** (exponent - 1) for part in (0.5, 1.0)))
    cost[effects.watched[is_short]] = demand[is_short] * exponent / span * steepest / (LEAST_SHORTFALL / 2)
    is_steep = np.zeros(solver.base.link_count, bool)
    if customers := effects.customers:
        usual, ends = effects.before.beside_customers[0], customers.points.ends
        pressure = customers.pressures(usual, np.array([-1]), ~effects.supply.has_water[None])[0]
        spare = np.maximum((pressure - effects.required) / per_foot, NOTABLE_FALL)
        # On a pipe that is shut, a customer takes the head of one end, which may be lower than its own.
        heads = usual[0] / per_foot + customers.elevation / solver.base.units.factor(Quantity.LENGTH)
        is_open = (customers.points.pipe >= 0) & ~customers.is_closed[customers.points.pipe]
        loss = np.where(is_open, np.abs(heads[ends[0]] - heads[ends[1]]), 0)
        is_steep[customers.points.pipe[loss > spare / 2]] = True
        spare -= np.minimum(loss, spare / 2)
        for end in ends[:, has_water := ~np.isnan(pressure)]:
            np.minimum.at(head, customers.nodes[end], spare[has_water])
    return Spare(head, cost), is_steep


def _by_row(rows: Array, count: int) -> csr_array:
    """A mask with `count` rows, and a column for each of `rows`."""
    return csr_array((np.ones(len(rows), bool), (rows, np.arange(len(rows)))), (count, len(rows)))


class _ClosingsOf:
    """What segments shut and change. `full` is the demand by watched junction, and `given` what each junction gets."""

    def __init__(self, solver: StudySolver, effects: Effects) -> None:
        assert effects.before is not None
        base, supply, self._effects = solver.base, effects.supply, effects
        demand = effects.demands[0] / base.units.factor(Quantity.FLOW)
        met = demand * np.where(demand > 0, 1 - effects.before.share[0, :, 0], 1)
        factors = effects.demand_factors(~supply.has_water[None])[0]
        self.full, self.given = demand * factors, np.zeros(base.junction_count)
        self.given[effects.watched], self._factors = met * factors, factors
        self._nodes, self._stretches = (
            _by_row(rows, len(supply.has_water)) for rows in (supply.of_node, supply.of_stretch)
        )
        self._links = _by_row(base.start, base.node_count) + _by_row(base.end, base.node_count)
        self._watched = _by_row(effects.watched, base.node_count)
        self._as_flows = csr_array(self._watched.multiply(met).T)

    def __call__(self, segments: Array, cut_off: csr_array) -> Closings:
        effects, dry = self._effects, cut_off @ self._nodes
        junctions = dry @ self._watched
        change = -csr_array(junctions.multiply(self._factors))
        if effects.along.nnz:
            lost, gained = effects.moved_demands(cut_off @ self._stretches, junctions)
            lost.data = np.minimum(lost.data, self._factors[lost.indices])
            change += gained - lost - (gained - lost).multiply(junctions)
        links = csr_array(effects.stopped[segments] + dry @ self._links)
        return Closings(links, dry, csr_array(change @ self._as_flows))
