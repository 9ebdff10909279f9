"""What the model computes for each sample, for many positions of the unknowns at once."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import SimulationError, quietly
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import node_levels, surveyed
from epagis.model.places import node_ids
from epagis.model.rows import picked, rows_of
from epagis.model.units import Quantity
from epagis.simulation.run import simulate
from epagis.studies.calibration.instruments import with_hydrant_draws
from epagis.studies.calibration.loss_solver import VALVE_LOSSES, LossSolver
from epagis.studies.calibration.unknowns import Floats, Unknown, cells_of, with_positions
from epagis.studies.field_data.measures import RESIDUAL
from epagis.studies.field_data.sites import Place

Predict: TypeAlias = Callable[[Floats], Floats]  # from cases by unknowns to cases by samples; NaN where a case fails

FINE_ACCURACY = 1e-5  # the model's own is too coarse to take differences by
_HOUR = timedelta(hours=1)
_CELLS_AT_ONCE = 4_000_000
_HEADS = ("pressure", RESIDUAL, "head", "level")


def probed(
    samples: pd.DataFrame,
    places: Mapping[tuple[str, str], Place],
    network: Network,
    made: Mapping[tuple[str, float], str],
) -> pd.DataFrame:
    """The samples with how each follows from a result: `gain` times the `result` of a `feature`, less a `datum`."""

    def feature(place: Place) -> str:
        return made.get((str(place.dc_id), place.position), str(place.dc_id))

    units = units_of(network)
    keys = list(zip(samples["site"].tolist(), samples["variable"].tolist(), strict=True))
    variable, on_link = samples["variable"], np.array([places[key].on_link for key in keys])
    features = [feature(places[key]) for key in keys]
    ground = picked(node_levels(network)[0], rows_of(features, node_ids(network)), np.nan)
    is_pressure = variable.isin(["pressure", RESIDUAL])
    return samples.assign(
        feature=features,
        kind=np.where(on_link, "links", "nodes"),
        result=variable.mask(variable.isin(_HEADS), "head").mask((variable == "flow") & ~on_link, "demand"),
        datum=np.where(
            is_pressure | (variable == "level"), surveyed(samples["elevation"].to_numpy(float), ground, units), 0
        ),
        gain=np.where(is_pressure, units.factor(Quantity.PRESSURE) / units.factor(Quantity.LENGTH), 1.0),
        unsigned=samples["unsigned"] & (variable == "flow"),
        node=[
            feature(places[h, RESIDUAL]) if v == RESIDUAL else ""
            for h, v in zip(samples["hydrant"].tolist(), variable.tolist(), strict=True)
        ],
    )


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
        self.ids = {kind: samples["feature"][samples["kind"] == kind].unique().tolist() for kind in ("nodes", "links")}
        self.variables = list(samples["result"].unique())
        self._count, self._groups = len(samples), []
        for (kind, result), rows in samples.reset_index(drop=True).groupby(["kind", "result"]):
            place = rows["hours"].to_numpy().clip(min=0) / (step / _HOUR)
            before = np.floor(place + 1e-9).astype(int)
            share = np.where(place - before > 1e-9, place - before, 0.0)
            columns = pd.Index(self.ids[str(kind)]).get_indexer(pd.Index(rows["feature"]))
            shown = tuple(rows[name].to_numpy() for name in ("unsigned", "datum", "gain"))
            self._groups.append((str(kind), result, rows.index.to_numpy(), columns, before, share, shown))

    def read(self, results: Any, cases: int) -> Floats:
        found = np.empty((cases, self._count))
        for kind, result, rows, columns, before, share, (unsigned, datum, gain) in self._groups:
            table = getattr(results, kind)[result]
            ids = self.ids[kind]
            series = (
                (table if table.columns.tolist() == ids else table[ids]).to_numpy(float).reshape(cases, -1, len(ids))
            )
            ends = (series[:, at, columns] for at in (before, before + (share > 0)))
            first, second = (np.where(unsigned, np.abs(each), each) for each in ends)
            found[:, rows] = gain * (first + share * (second - first) - datum)
        return found


class Hydraulics:
    """Predicts samples of pressure, head, level and flow, and hydrant tests."""

    def __init__(
        self, network: Network, samples: pd.DataFrame, unknowns: Sequence[Unknown], accuracy: float | None
    ) -> None:
        self.failure, self._cells = "", cells_of(unknowns)
        self._is_test = (samples["variable"] == RESIDUAL).to_numpy()
        valves = [dc_id for each in unknowns if each.key in VALVE_LOSSES for dc_id in each.ids]
        if len(logged := samples[~self._is_test]):
            covering = _covering(network, logged["hours"].max())
            self._logged = LossSolver(covering, valves, accuracy), _Gauges(logged, covering.times.report_step)
        if len(tests := samples[self._is_test]):
            drawing, outlets = with_hydrant_draws(_covering(network, 0), tests)
            self._tested = LossSolver(drawing, valves, accuracy), _Gauges(tests, drawing.times.report_step)
            flows = tests["hydrant_flow"].to_numpy() / network.options.demand_multiplier
            self._draws = pd.DataFrame(np.diag(flows), columns=outlets)

    def __call__(self, positions: Floats) -> Floats:
        width = (sum(len(each.ids) for each in self._cells.values()) + len(self._is_test)) * max(1, self._is_test.sum())
        size = max(1, _CELLS_AT_ONCE // width)
        return np.concatenate([self._predict(positions[at : at + size]) for at in range(0, len(positions), size)])

    def _predict(self, positions: Floats) -> Floats:
        cases, found = len(positions), np.empty((len(positions), len(self._is_test)))
        cells = {key: each.at(positions) for key, each in self._cells.items()}
        if not self._is_test.all():
            tables = {key: pd.DataFrame(values, columns=self._cells[key].ids) for key, values in cells.items()}
            found[:, ~self._is_test] = self._run(*self._logged, tables, cases)
        if count := int(self._is_test.sum()):
            tables = {
                key: pd.DataFrame(v.repeat(count, axis=0), columns=self._cells[key].ids) for key, v in cells.items()
            }
            tables["junctions.demand"] = pd.concat([self._draws] * cases, ignore_index=True)
            each = self._run(*self._tested, tables, cases * count).reshape(cases, count, count)
            found[:, self._is_test] = each.diagonal(axis1=1, axis2=2)
        return found

    def _run(self, solver: LossSolver, gauges: _Gauges, tables: dict[str, pd.DataFrame], cases: int) -> Floats:
        tables = tables or {"junctions.demand_factor": pd.DataFrame(index=range(cases))}
        with quietly():  # a search may try what cannot be
            batch = solver.run(tables, variables=gauges.variables, nodes=gauges.ids["nodes"], links=gauges.ids["links"])
        self.failure = next(iter(batch.failures), "")
        return gauges.read(batch, cases)


class Quality:
    """Predicts samples of water quality, by a whole run for each case."""

    def __init__(self, network: Network, samples: pd.DataFrame, unknowns: Sequence[Unknown]) -> None:
        self.failure, self._unknowns, self._count = "", unknowns, len(samples)
        self._network = _covering(network, samples["hours"].max())
        if unknowns:  # parcels that merge at the model's tolerance would drown the differences
            tolerance = min(network.options.tolerance, 1e-3 * samples["observed"].abs().mean())
            self._network.options = replace(self._network.options, tolerance=tolerance)
        self._gauges = _Gauges(samples, self._network.times.report_step)

    def __call__(self, positions: Floats) -> Floats:
        found = np.full((len(positions), self._count), np.nan)
        for row, position in enumerate(positions):
            try:
                found[row] = self._gauges.read(simulate(with_positions(self._network, self._unknowns, position)), 1)
            except SimulationError as error:
                self.failure = str(error)
        return found


def computed(network: Network, samples: pd.DataFrame) -> Floats:
    """For the model as it stands, at its own accuracy."""
    found, is_quality = np.empty(len(samples)), (samples["variable"] == "quality").to_numpy()
    for rows in (rows for rows in (~is_quality, is_quality) if rows.any()):
        predict = (
            Quality(network, samples[rows], ()) if rows is is_quality else Hydraulics(network, samples[rows], (), None)
        )
        found[rows] = predict(np.zeros((1, 0)))[0]
        if predict.failure:
            raise SimulationError(f"The model cannot be solved for the times of the field data. {predict.failure}")
    return found
