"""The model, driven hour by hour by what was measured: tank levels, pump flows and customers' meters.

What was not measured is an unknown of each hour. The other readings are gauges, which the model must reproduce.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, lil_array

from epagis.errors import DataError, SimulationError
from epagis.model.network import Network
from epagis.model.parts import label_parts
from epagis.model.rows import rows_of
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.snapshots import Gauges, Response, Snapshots, State, reservoir_heads, switched_links
from epagis.studies.field_data.record import Array, Record

_LEAST_COVER = 0.5  # of the hours; a site with fewer readings cannot drive the model
_BRIDGED = 2  # hours of a gap
_MOST_GROUPS = 12
_NO_HEAD_METRES = 3000.0  # from the ground; such a head means that the gauge is shut off
_PATTERN_SAMPLES = 12  # in an hour
# Standard deviations of what a model commonly has wrong.
_FRICTION, _ALL_FRICTION = 0.3, 0.3  # of the logarithm; 0.3 is 6 % of a diameter
_DEMAND, _TANK_AREA = 0.15, 0.03  # shares
_SETTING_METRES, _ELEVATION_METRES = 1.0, 2.0


class ModelErrors(NamedTuple):
    """What the model and the loggers have wrong throughout the record."""

    friction: Array  # logarithm, by pipe
    all_friction: Array  # one more, for all pipes
    demand: Array  # share, by junction
    setting: Array  # head, by pressure valve
    fixed_head: Array  # by reservoir or tank
    gauge: (
        Array  # a head, or a share of a tank's area. Flow meters are trusted, as nothing else sets the scale of flows
    )

    def like(self, values: Array) -> "ModelErrors":
        """The parts of one long array."""
        return ModelErrors(*np.split(values, np.cumsum([len(part) for part in self])[:-1]))


@dataclass(frozen=True)
class Inputs:
    """What drives the model, by hour or for the mean of some hours."""

    use: Array  # by group of customers, as a share of its mean
    patterns: Array  # the factors
    metered: Array
    transfers: Array
    heads: Array  # by reservoir or tank

    def mixed(self, weights: csr_array) -> "Inputs":
        return Inputs(*(weights @ part for part in vars(self).values()))

    def __getitem__(self, hours: Array) -> "Inputs":
        return Inputs(*(part[hours] for part in vars(self).values()))


class DrivenModel:
    """A pump or a controlled link becomes a transfer, a stated flow, wherever both its sides keep a source without it.

    The unknowns of an hour are, in order: each group's use, the transfers with no meter, and the tanks with no level.
    """

    def __init__(self, network: Network, record: Record) -> None:
        run = BaseCase.of(network)
        self.record, self.metre = record, run.units.factor(Quantity.LENGTH) / METRES_PER_FOOT
        self.snapshots = Snapshots.of(run.resumed_at(run.seconds_at(None)))
        self.base, sites, values = self.snapshots.base, record.sites, record.values
        self.is_pressure_driven = network.options.demand_model == "PDA"
        self.has_water = self.base.has_water()
        ids, junctions = self.base.ids, self.base.junction_count
        self.pipe_rows = rows_of(ids["links"][: self.base.pipe_count].tolist(), network.pipes["dc_id"])  # -1: a valve
        on_link = (sites["on_link"] | sites["position"].notna()).to_numpy()
        self._rows = np.where(
            on_link, *(ids[kind].get_indexer(pd.Index(sites["dc_id"])) for kind in ("links", "nodes"))
        )
        is_head, is_read = sites["is_head"].to_numpy(), np.isfinite(values).any(axis=1)
        bridged = pd.DataFrame(values).pipe(_bridged).to_numpy()
        can_drive = np.isfinite(bridged[is_read]).mean(axis=0) >= _LEAST_COVER

        seconds = 3600 * (record.first_hour + np.arange(len(values)))
        moments = (seconds + 3600 * n / _PATTERN_SAMPLES for n in range(_PATTERN_SAMPLES))
        patterns = np.mean([run.pattern_factors(each.round().astype(np.int64)) for each in moments], axis=0)
        heads = np.where(self.snapshots.is_tank, self.snapshots.heads, reservoir_heads(run, patterns))
        levels = self._one_each(is_head & ~on_link & (self._rows >= junctions) & can_drive)
        heads[:, self._rows[levels] - junctions] = bridged[:, levels]
        self.free_tanks = np.setdiff1d(np.flatnonzero(self.snapshots.is_tank), self._rows[levels] - junctions)

        meters = self._one_each(~is_head & ~on_link & (self._rows < junctions))
        self._metered = self._rows[meters]
        self._choose_transfers(run)
        forced = self._one_each(~is_head & on_link & np.isin(self._rows, self.transfers) & can_drive)
        transfers, measured = (
            np.zeros((len(values), len(self.transfers))),
            np.searchsorted(self.transfers, self._rows[forced]),
        )
        transfers[:, measured] = np.where(
            self.snapshots.is_pump[self._rows[forced]], np.abs(bridged[:, forced]), bridged[:, forced]
        )
        self.free_transfers = np.setdiff1d(np.arange(len(self.transfers)), measured)
        self._group_customers(run, patterns)

        self.is_sound = is_read & np.isfinite(heads).all(axis=1) & np.isfinite(transfers).all(axis=1)
        self.gaps = pd.Series(np.isnan(bridged[is_read]).sum(axis=0)).iloc[np.append(levels, forced)]
        metered = _usual_for_the_hour(values[:, meters]) * self.has_water[self._metered]
        use = np.zeros((len(values), self.groups.shape[0]))
        self.inputs = Inputs(use, patterns, metered, np.nan_to_num(transfers), np.nan_to_num(heads))
        self.drivers = np.concatenate([levels, forced, meters])
        self._set_gauges(on_link, levels)

    def _one_each(self, chosen: Array) -> Array:
        """The first of the chosen sites at each feature."""
        sites = np.flatnonzero(chosen)
        return np.asarray(sites[np.unique(self._rows[sites], return_index=True)[1]])

    def _choose_transfers(self, run: BaseCase) -> None:
        switched = switched_links(run)
        chosen: list[int] = []
        pumps = np.flatnonzero(self.snapshots.is_pump & self.base.directions()[0])
        for link in np.union1d(switched, pumps).tolist():
            trial = self.snapshots.without(np.array([link]))
            ends = [self.base.start[link], self.base.end[link]]
            if self.has_water[ends].all() and (trial.base.has_water() == self.has_water).all():
                self.snapshots, chosen = trial, [*chosen, link]
        self.base, self.transfers = self.snapshots.base, np.array(chosen, np.int64)
        self.free_lifts = np.setdiff1d(switched, self.transfers)  # the head that these add is an unknown of each hour
        self._transferred = self.snapshots.incidence[self.transfers][:, : self.base.junction_count]

    def _group_customers(self, run: BaseCase, patterns: Array) -> None:
        """The customers of one zone who share a pattern rise and fall together."""
        base, junctions = self.base, self.base.junction_count
        joins = base.directions()[1]
        self.zones = label_parts(base.node_count, np.column_stack([base.start, base.end])[joins])
        unmetered = self.has_water[:junctions].astype(float)
        unmetered[self._metered] = 0
        self._by_pattern = csr_array(np.array([run.demands(each) * unmetered for each in np.eye(patterns.shape[1])]))
        mean = patterns.mean(axis=0)
        parts = self._by_pattern.tocoo()
        table = pd.DataFrame({"pattern": parts.row, "node": parts.col, "flow": parts.data * mean[parts.row]})
        table = table[table["flow"] > 0].assign(zone=lambda rows: self.zones[rows["node"]])
        totals = table.groupby(["zone", "pattern"])["flow"].transform("sum")
        table["own"] = table["pattern"].where(totals.rank(method="dense", ascending=False) <= _MOST_GROUPS, -1)
        group = table.groupby(["zone", "own"]).ngroup().to_numpy()
        count = group.max(initial=-1) + 1
        self.groups = csr_array((table["flow"].to_numpy(), (group, table["node"].to_numpy())), (count, junctions))
        shares = np.zeros((len(mean), count))
        np.add.at(shares, (table["pattern"].to_numpy(), group), table["flow"].to_numpy() / mean[table["pattern"]])
        self.use_by_pattern = shares / self.groups.sum(axis=1)

    def _set_gauges(self, on_link: Array, levels: Array) -> None:
        """A tank's level also gives a gauge: the flow into it."""
        base, sites, values, junctions = self.base, self.record.sites, self.record.values, self.base.junction_count
        others = np.setdiff1d(np.arange(len(sites)), self.drivers)
        node = np.where(on_link[others], base.start[self._rows[others] * on_link[others]], self._rows[others])
        is_head = sites["is_head"].to_numpy()[others]
        is_gauge = self.has_water[node] & (on_link[others] | (is_head == (node < junctions)))
        self.unused, others = others[~is_gauge], others[is_gauge]
        tanks = levels[self.snapshots.is_tank[self._rows[levels] - junctions]]
        self.gauge_sites = np.append(others, tanks)
        self.is_storage = np.arange(len(self.gauge_sites)) >= len(others)
        self.is_head = sites["is_head"].to_numpy()[self.gauge_sites] & ~self.is_storage
        if not self.is_head.any():
            raise DataError(
                "The field data has no pressure or head at a junction or on a pipe, so no leak can be placed. Add the "
                "pressure loggers. From flows alone, a water balance tells which district loses water."
            )
        heads, flows = (lil_array((len(self.gauge_sites), count)) for count in (base.node_count, base.link_count))
        self.observed, is_open = values[:, self.gauge_sites], base.directions()[0]
        for gauge, site in enumerate(self.gauge_sites):
            row, position = self._rows[site], sites["position"].iloc[site]
            if self.is_head[gauge] and on_link[site]:
                share = position if is_open[row] else round(position)
                heads[gauge, base.start[row]], heads[gauge, base.end[row]] = 1 - share, share
            elif self.is_head[gauge]:
                heads[gauge, row] = 1
            elif on_link[site]:
                flows[gauge, row] = 1
            else:
                flows[[gauge]] = -self.snapshots.incidence[:, [row]].T
            if self.is_storage[gauge]:
                stored = self.snapshots.stored(row - junctions, self.observed[:, gauge])
                self.observed[:, gauge] = np.pad((stored[2:] - stored[:-2]) / 2, 1, constant_values=np.nan)
        self.gauges = Gauges(heads.tocsr(), flows.tocsr())

    def usual_errors(self) -> ModelErrors:
        """Their standard deviations."""
        return ModelErrors(
            np.full(self.base.pipe_count, _FRICTION),
            np.full(1, _ALL_FRICTION),
            np.full(self.base.junction_count, _DEMAND),
            np.full(self.snapshots.holds_pressure.sum(), _SETTING_METRES * self.metre),
            np.where(self.snapshots.is_tank, 0.0, _SETTING_METRES * self.metre),
            np.where(self.is_head, _ELEVATION_METRES * self.metre, _TANK_AREA * self.is_storage),
        )

    def with_unknowns(self, unknowns: Array) -> Inputs:
        """The inputs of every hour."""
        use, flows, levels = np.split(unknowns, np.cumsum([self.groups.shape[0], len(self.free_transfers)]), axis=1)
        transfers, heads = self.inputs.transfers.copy(), self.inputs.heads.copy()
        transfers[:, self.free_transfers] += flows
        heads[:, self.free_tanks] += levels
        return replace(self.inputs, use=use, transfers=transfers, heads=heads)

    def unmetered_use(self, inputs: Inputs) -> Array:
        """By time and junction."""
        return np.asarray(inputs.patterns @ self._by_pattern + inputs.use @ self.groups)

    def _case(self, inputs: Inputs, errors: ModelErrors, leakage: csr_array) -> tuple[Array, Array]:
        demands = self.unmetered_use(inputs) * (1 + errors.demand)
        demands += inputs.transfers @ self._transferred + leakage
        demands[:, self._metered] += inputs.metered
        return demands, inputs.heads + errors.fixed_head

    def adjusted(self, errors: ModelErrors) -> Snapshots:
        return self.snapshots.adjusted(errors.friction + errors.all_friction, errors.setting)

    def readings(self, inputs: Inputs, errors: ModelErrors, leakage: csr_array, hours: Array) -> Array:
        """What the gauges would read in these hours, by hour of the record. `leakage` is by hour and junction."""
        reader, found = self.adjusted(errors).reader(self.gauges), np.full(self.observed.shape, np.nan)
        found[hours] = reader.solver.share(
            lambda some: reader(*self._case(inputs[some], errors, leakage[some])), hours, None
        )
        found += inputs.transfers @ self.gauges.flows[:, self.transfers].T
        stored = np.pad(found[:, self.is_storage], ((1, 1), (0, 0)), constant_values=np.nan)
        # Between two mean levels two hours apart lie one whole hour of flow and two halves.
        found[:, self.is_storage] = (stored[:-2] + 2 * stored[1:-1] + stored[2:]) / 4
        found[(np.abs(found - self.base.elevation.mean()) > _NO_HEAD_METRES * self.metre) @ self.is_head] = np.nan
        return np.asarray(np.where(self.is_head, found + errors.gauge, found * (1 + errors.gauge)))

    def states(self, inputs: Inputs, errors: ModelErrors, leakage: csr_array) -> list[State]:
        """The solution for each row of the inputs. One that does not balance takes that of another."""
        states = self.adjusted(errors).states(*self._case(inputs, errors, leakage))
        if (spare := next(filter(None, states), None)) is None:
            raise SimulationError("The model does not balance with the measured levels and flows. Check their units.")
        return [state or spare for state in states]

    def by_unknown(self, response: Response) -> Array:
        """By gauge and unknown of an hour."""
        flows = response.to_transfer[:, self.transfers[self.free_transfers]]
        return np.hstack([response.to_demand @ self.groups.T, flows, response.to_fixed_head[:, self.free_tanks]])

    def by_error(self, response: Response, use: Array, readings: Array) -> Array:
        """By gauge and one of all the `ModelErrors`."""
        parts = ModelErrors(
            response.to_friction,
            response.to_friction.sum(axis=1, keepdims=True),
            response.to_demand * use,
            response.to_lift[:, self.snapshots.holds_pressure],
            response.to_fixed_head,
            np.diag(np.where(self.is_head, 1.0, readings)),
        )
        return np.hstack(parts)


def _bridged(table: pd.DataFrame) -> pd.DataFrame:
    """With short gaps filled on a straight line."""
    near = table.ffill(limit=_BRIDGED).notna() & table.bfill(limit=_BRIDGED).notna()
    return table.interpolate(limit_area="inside").where(near)


def _usual_for_the_hour(values: Array) -> Array:
    """With each gap filled by the meter's mean for that hour of the day."""
    table = pd.DataFrame(values)
    return np.asarray(table.fillna(table.groupby(table.index % 24).transform("mean")).fillna(table.mean()), float)
