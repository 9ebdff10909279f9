"""What the model computes for each sample, for many positions of the unknowns at once."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, quietly
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints, node_levels, surveyed
from epagis.model.places import node_ids
from epagis.model.rows import picked, rows_of
from epagis.model.units import Quantity
from epagis.simulation.results import Results
from epagis.simulation.run import simulate
from epagis.simulation.statuses import closed_links
from epagis.studies.calibration.instruments import with_nodes_at
from epagis.studies.calibration.loss_solver import VALVE_LOSSES, LossSolver
from epagis.studies.calibration.unknowns import CORRECTIONS, FittedCells, Floats, Unknown, cells_of, with_positions
from epagis.studies.field_data.measures import HEIGHTS, RESIDUAL
from epagis.studies.field_data.sites import Place

Tables: TypeAlias = dict[str, pd.DataFrame]  # cases, as a Solver takes them
Predict: TypeAlias = Callable[[Floats], Floats]  # from cases by unknowns to cases by samples; NaN where a case fails

FINE_ACCURACY = 1e-5  # the model's own is too coarse to take differences by
_HOUR = timedelta(hours=1)
_CELLS_AT_ONCE = 4_000_000
_KINDS = ("nodes", "links", "points")


def probed(samples: pd.DataFrame, places: Mapping[tuple[str, str], Place], network: Network) -> pd.DataFrame:
    """The samples with how each follows from a result: `gain` times the `result` of a `feature`, less a `datum`.

    A point on a pipe has its `pipe` and `position`, and so has the hydrant that flows during a test.
    """
    units, variable = units_of(network), samples["variable"]
    own = [places[key] for key in zip(samples["site"].tolist(), variable.tolist(), strict=True)]
    ids, on_link, position = (np.array([getattr(place, n) for place in own]) for n in ("dc_id", "on_link", "position"))
    along, is_guess = ~np.isnan(position), np.zeros(len(samples), bool)
    spots = pd.DataFrame({"pipe": ids, "position": position})
    ground = picked(node_levels(network)[0], rows_of(ids.tolist(), node_ids(network)), np.nan)
    if along.any():
        points = PipePoints.of(
            network, "loggers", units, spots[along].assign(elevation=samples["elevation"].array[along])
        )
        ground[along] = points.ground
        is_guess[along] = points.has_doubtful_ground
    hydrants = {name: _on_a_pipe(places[name, RESIDUAL], network) for name in samples["hydrant"][variable == RESIDUAL]}
    is_pressure = variable.isin(["pressure", RESIDUAL])
    return samples.assign(
        feature=np.where(along, "~site" + spots.groupby(["pipe", "position"], dropna=False).ngroup().astype(str), ids),
        kind=np.where(on_link, "links", np.where(along, "points", "nodes")),
        result=variable.mask(variable.isin(HEIGHTS), "head").mask((variable == "flow") & ~on_link, "demand"),
        datum=np.where(
            is_pressure | (variable == "level"), surveyed(samples["elevation"].to_numpy(float), ground, units), 0
        ),
        gain=np.where(is_pressure, units.factor(Quantity.PRESSURE) / units.factor(Quantity.LENGTH), 1.0),
        unsigned=samples["unsigned"] & (variable == "flow"),
        datum_is_guess=is_guess & is_pressure,
        pipe=ids,
        position=position,
        outlet=pd.Series([hydrants.get(name) for name in samples["hydrant"].tolist()], samples.index, object),
    )


def _on_a_pipe(hydrant: Place, network: Network) -> tuple[str, float]:
    """One that is at a node is at the end of a pipe."""
    if not np.isnan(hydrant.position):
        return str(hydrant.dc_id), hydrant.position
    rows, ends = np.nonzero(network.pipes[["node1", "node2"]].eq(hydrant.dc_id).to_numpy(bool))
    if len(rows) == 0:
        raise DataError(f"The hydrant at '{hydrant.dc_id}' is on no pipe. Move it to its main.")
    return network.pipes["dc_id"].iloc[rows[0]], float(ends[0])


def _points(samples: pd.DataFrame) -> pd.DataFrame:
    """The places on pipes at which the samples were taken, in order along the pipes."""
    points = samples.loc[samples["kind"] == "points", ["feature", "pipe", "position"]].drop_duplicates("feature")
    return points.rename(columns={"feature": "dc_id"}).sort_values(["pipe", "position"], ignore_index=True)


def true_hours(hours: Floats, ahead: Any) -> Floats:
    """When samples were taken, if the clock was `ahead`. Outside the run, the same hour of the nearest day serves."""
    true = hours - ahead
    return np.asarray(np.where(true < -1e-5, true + 24, np.where(true > hours.max(initial=24), true - 24, true)))


def _by_sample(samples: pd.DataFrame, kind: str, tables: Tables) -> Floats:
    """The offset or the clock shift of each sample's logger, by case."""
    applies = samples["hydrant"].isna() & (samples["variable"].isin(HEIGHTS) | (kind == "clock"))
    table = tables.get(f"sites.{kind}", pd.DataFrame(index=[0]))
    columns = np.where(applies, table.columns.get_indexer(pd.Index(samples["site"])), -1)
    return np.pad(table.to_numpy(float), ((0, 0), (0, 1)))[:, columns]


def corrected(samples: pd.DataFrame, unknowns: Sequence[Unknown], positions: Floats) -> pd.DataFrame:
    """The samples with the fitted offsets and clock shifts of their loggers."""
    tables = _tables(cells_of(unknowns), positions[None])
    offset, ahead = (_by_sample(samples, kind, tables)[0] for kind in CORRECTIONS)
    hours = true_hours(samples["hours"].to_numpy(), ahead)
    return samples.assign(datum=samples["datum"] - offset / samples["gain"], hours=hours)


def _tables(cells: Mapping[str, FittedCells], positions: Floats) -> Tables:
    return {key: pd.DataFrame(each.at(positions), columns=each.ids) for key, each in cells.items()}


def report_step(network: Network) -> timedelta:
    """The model's own, as in EPANET's report, unless that is too long to interpolate over."""
    times = network.times
    return min(times.report_step or times.pattern_step or _HOUR, max(times.hydraulic_step, _HOUR))


def _covering(network: Network, hours: float) -> Network:
    network, step = copy.copy(network), report_step(network)
    duration = step * math.ceil(hours / (step / _HOUR) - 1e-9)
    network.times = replace(network.times, duration=duration, report_step=step, report_start=timedelta(0))
    network.options = replace(network.options, hydraulics=None, hydraulics_file=None)
    return network


class _Gauges:
    """Reads some samples off the results, on a straight line between report times."""

    def __init__(self, samples: pd.DataFrame, step: timedelta) -> None:
        self.ids = {kind: samples["feature"][samples["kind"] == kind].unique().tolist() for kind in _KINDS}
        self.variables = list(samples["result"].unique())
        self._hours, self._step, self._groups = samples["hours"].to_numpy(float), step / _HOUR, []
        for (kind, result), rows in samples.reset_index(drop=True).groupby(["kind", "result"]):
            columns = pd.Index(self.ids[str(kind)]).get_indexer(pd.Index(rows["feature"]))
            shown = tuple(rows[name].to_numpy() for name in ("unsigned", "datum", "gain"))
            self._groups.append((str(kind), result, rows.index.to_numpy(), columns, shown))

    def read(self, results: Any, cases: int, ahead: Any = 0.0) -> Floats:
        """`ahead` is how far each sample's clock is, by case."""
        found, places = np.empty((cases, len(self._hours))), true_hours(self._hours, ahead).clip(min=0) / self._step
        for kind, result, rows, columns, (unsigned, datum, gain) in self._groups:
            table, ids, place = getattr(results, kind)[result], self.ids[kind], places[..., rows]
            series = (table if table.columns.tolist() == ids else table[ids]).to_numpy(float)
            series, before = series.reshape(cases, -1, len(ids)), np.floor(place + 1e-9).astype(int)
            share = np.where(place - before > 1e-9, place - before, 0.0)
            ends = (series[np.arange(cases)[:, None], at, columns] for at in (before, before + (share > 0)))
            first, second = (np.where(unsigned, np.abs(each), each) for each in ends)
            found[:, rows] = gain * (first + share * (second - first) - datum)
        return found


class HydraulicPredictor:
    """Predicts samples of pressure, head, level and flow, and hydrant tests."""

    def __init__(
        self, network: Network, samples: pd.DataFrame, unknowns: Sequence[Unknown], accuracy: float | None
    ) -> None:
        self.failure, self._cells, self._tanks = "", cells_of(unknowns), network.tanks.set_index("dc_id")
        self._is_test = (samples["variable"] == RESIDUAL).to_numpy()
        valves = [dc_id for each in unknowns if each.key in VALVE_LOSSES for dc_id in each.ids]
        end = max(samples["hours"].max(), 24 if "sites.clock" in self._cells else 0)
        network, step = _covering(network, end), report_step(network)

        def solver(points: pd.DataFrame, **start: float) -> LossSolver:
            return LossSolver(network, valves, accuracy=accuracy, points=points if len(points) else None, **start)

        logged, hours = samples[~self._is_test], samples["hours"].to_numpy()
        self._samples = logged
        self._run, self._logged, self._tests = solver(_points(logged)), _Gauges(logged, step), []
        for hour in np.unique(hours[self._is_test]):
            tests = samples.iloc[rows := np.flatnonzero(self._is_test & (hours == hour))]
            outlets = pd.DataFrame(tests["outlet"].tolist(), columns=["pipe", "position"])
            outlets["dc_id"] = [f"~test{row}" for row in rows]
            draws = pd.DataFrame(np.diag(tests["hydrant_flow"]), columns=outlets["dc_id"])
            levels = pd.DataFrame({"feature": self._tanks.index, "datum": self._tanks["elevation"]}).assign(
                kind="nodes", result="head", hours=hour, gain=1.0, unsigned=False
            )
            moment = solver(pd.concat([outlets, _points(tests)], ignore_index=True), at=float(hour), duration=0)
            self._tests.append((rows, moment, draws, _Gauges(tests.assign(hours=0.0), step), _Gauges(levels, step)))

    def __call__(self, positions: Floats) -> Floats:
        width = (sum(len(each.ids) for each in self._cells.values()) + len(self._is_test)) * max(1, self._is_test.sum())
        size = max(1, _CELLS_AT_ONCE // width)
        parts = np.split(positions, range(size, len(positions), size))
        return np.concatenate([self.solve(_tables(self._cells, part), len(part)) for part in parts])

    def solve(self, changes: Tables, cases: int, drawn: float = 1.0) -> Floats:
        """Each test is solved alone, from the tank levels of its case at that hour, with `drawn` times its flow."""
        tables = {key: table for key, table in changes.items() if not key.startswith("sites.")}
        is_corrected = len(tables) < len(changes)
        offset, ahead = (_by_sample(self._samples, kind, changes) if is_corrected else 0.0 for kind in CORRECTIONS)
        tables = tables or {"junctions.demand_factor": pd.DataFrame(index=range(cases))}
        self.failure, tanks = "", self._tanks.index.tolist() if self._tests else []
        run, found = self._solve(self._run, tables, self._logged, tanks), np.empty((cases, len(self._is_test)))
        found[:, ~self._is_test] = self._logged.read(run, cases, ahead) + offset
        for rows, solver, draws, gauges, levels in self._tests:
            if tanks:
                least, most = self._tanks[["minimum_level", "maximum_level"]].to_numpy(float).T
                start = np.nan_to_num(levels.read(run, cases)).clip(least, most)
                tables["tanks.initial_level"] = pd.DataFrame(start, columns=tanks)
            each = {
                key: table.loc[table.index.repeat(len(rows))].reset_index(drop=True) for key, table in tables.items()
            }
            each["points.demand"] = pd.concat([draws * drawn] * cases, ignore_index=True)
            read = gauges.read(self._solve(solver, each, gauges, []), cases * len(rows))
            found[:, rows] = read.reshape(cases, len(rows), len(rows)).diagonal(axis1=1, axis2=2)
        return found

    def _solve(self, solver: LossSolver, tables: Tables, gauges: _Gauges, tanks: list[str]) -> Any:
        kept = gauges.ids | {"nodes": list(dict.fromkeys(gauges.ids["nodes"] + tanks))}
        with quietly():  # a search may try what cannot be
            batch = solver.run(tables, variables=[*gauges.variables, "head"], **kept)
        self.failure = self.failure or next(iter(batch.failures), "")
        return batch


class QualityPredictor:
    """Predicts samples of water quality, by a whole run for each case."""

    def __init__(self, network: Network, samples: pd.DataFrame, unknowns: Sequence[Unknown]) -> None:
        self._network, self._samples, self._unknowns = copy.copy(network), samples, unknowns
        # Parcels that merge at the model's tolerance would drown the differences.
        tolerance = min(network.options.tolerance, 1e-3 * samples["observed"].abs().mean())
        self._network.options = replace(network.options, tolerance=tolerance)

    def __call__(self, positions: Floats) -> Floats:
        found = np.full((len(positions), len(self._samples)), np.nan)
        for row, position in enumerate(positions):
            with suppress(SimulationError):
                found[row] = computed(with_positions(self._network, self._unknowns, position), self._samples)[0]
        return found


def computed(network: Network, samples: pd.DataFrame) -> tuple[Floats, Results]:
    """What an ordinary run of the model gives for the samples, and that run. Hydrant tests are solved apart."""
    found, is_test = np.empty(len(samples)), (samples["variable"] == RESIDUAL).to_numpy()
    logged, covering = samples[~is_test], _covering(network, samples["hours"].max())
    is_quality, spots = logged["variable"] == "quality", _points(logged)
    points, names = PipePoints.of(network, "loggers", units_of(network), spots), spots["dc_id"].to_numpy(object)
    if (is_quality & (logged["kind"] == "points")).any():
        results = simulate(with_nodes_at(covering, points, names))
        at_points = results.nodes
    else:
        results, at_points = simulate(covering, quality=bool(is_quality.any())), {}
        if len(spots):
            heads = points.heads(results.nodes["head"].to_numpy(), closed_links(results))
            at_points = {"head": pd.DataFrame(heads, columns=names)}
    tables = SimpleNamespace(nodes=results.nodes, links=results.links, points=at_points)
    found[~is_test] = _Gauges(logged, report_step(network)).read(tables, 1)[0]
    if is_test.any():
        tests = HydraulicPredictor(network, samples[is_test], (), None)
        found[is_test] = tests(np.zeros((1, 0)))[0]
        if tests.failure:
            raise SimulationError(f"The model cannot be solved for a hydrant test. {tests.failure}")
    return found, results
