"""Pumps as the engine has them: their curves, and snapshots in which some run. Values are in the model's units."""

from dataclasses import replace

import numpy as np

from epagis.model.parts import label_parts
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import DRAWS, Changes, Column
from epagis.simulation.batch.study_solver import StudySolver
from epagis_solver.cases.moment import model_without
from epagis_solver.codes import LinkKind, RegulatorKind, Status
from epagis_solver.hydraulics.energy import measure_power
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import TINY

_ACCURACY = 1e-5
_FORCED = 1e4  # feet of head: what it takes to force a flow through closed links


class PumpCurve:
    """The head and the efficiency of one pump of a base case, at one speed."""

    def __init__(self, base: BaseCase, link: int, speed: float) -> None:
        model, row = base.model, link - base.pipe_count
        self._points, self._options = model.points, model.options.view(np.recarray)[0]
        self._pump = model.machines[row : row + 1].copy().view(np.recarray)
        self._meter = model.pump_energy[row : row + 1].copy().view(np.recarray)
        self._pump["status"], self._pump["setting"] = Status.OPEN, speed
        self._pump["link"] = self._pump["start"] = self._pump["end"] = self._meter["link"] = 0
        self._per_cfs, self._per_foot = base.units.factor(Quantity.FLOW), base.units.factor(Quantity.LENGTH)
        self.speed, self.most_flow = speed, float(self._pump["most_flow"][0]) * speed * self._per_cfs

    def head(self, flows: Array) -> Array:
        cfs = np.maximum(flows / self._per_cfs, TINY)
        intercept, slope = np.array([pump_tangent(self._pump[0], flow, self._points, 0.0) for flow in cfs]).T
        return np.asarray(-(intercept + slope * cfs) * self._per_foot)

    def efficiency(self, flows: Array) -> Array:
        """In per cent. With no curve of its own, the pump has the model's one figure."""
        found = []
        for flow in flows / self._per_cfs:
            measure_power(self._options, self._meter, self._pump, self._points, np.zeros(1), np.array([flow]))
            found.append(100 * self._meter["present_efficiency"][0])
        return np.array(found)

    @property
    def has_efficiency_curve(self) -> bool:
        return bool(self._meter["curve"]["count"][0] > 0)

    @property
    def best_flow(self) -> float:
        """The flow at its best efficiency; NaN if it has no curve that shows one."""
        curve = self._meter["curve"][0]
        flows, percents = self._points[:, curve["first"] : curve["first"] + curve["count"]]
        if len(np.unique(percents)) < 2:
            return np.nan
        return float(flows[percents == percents.max()].mean() * self.speed * self._per_cfs)


def _regulated_stations(model: Model) -> tuple[Array, Array]:
    """For each regulator: the row of the first of its station, and whether it sets a pump's speed."""
    rows = model.regulators
    is_pump = (model.link_kinds()[rows["link"]] == LinkKind.PUMP) & (rows["kind"] != RegulatorKind.TOP_INLET)
    return np.maximum.accumulate(np.where(rows["size"] > 0, np.arange(len(rows)), 0)), is_pump


def top_speeds(base: BaseCase, pumps: Array) -> Array:
    """The highest speed of each pump that holds a target; NaN for any other."""
    (station, is_pump), rows = _regulated_stations(base.model), base.model.regulators
    speeds = np.full(base.link_count, np.nan)
    speeds[rows["link"][is_pump]] = np.sqrt(rows["most"][station[is_pump]])
    return np.asarray(speeds[pumps])


def inlet_lifts(snapshot: BaseCase, pumps: Array) -> Array:
    """How far above a tank's water each pump delivers, if it is that tank's top inlet; 0 for any other."""
    model, lifts = snapshot.model, np.zeros(snapshot.link_count)
    inlets = model.regulators[model.regulators["kind"] == RegulatorKind.TOP_INLET]
    tanks = model.tanks[inlets["node"] - model.junction_count]
    lifts[inlets["link"]] = np.maximum(tanks["elevation"] + inlets["value"] - tanks["initial_head"], 0)
    return np.asarray(lifts[pumps] * snapshot.units.factor(Quantity.LENGTH))


def with_pumps(snapshot: BaseCase, off: Array, on: Array, speeds: Array) -> BaseCase:
    """A frozen snapshot in which some links are shut and some pumps run, whatever controls and targets say."""
    model, links = snapshot.model, np.append(off, on).astype(np.int64)
    model = replace(model, controls=model.controls[~np.isin(model.controls["link"], links)])
    station, is_pump = _regulated_stations(model)
    freed = np.isin(station, station[is_pump & np.isin(model.regulators["link"], on)]) & is_pump
    model = model_without(replace(model, regulators=model.regulators[~freed]), off, np.ones(model.junction_count))
    rows = on - model.pipe_count
    model.machines["status"][rows], model.machines["setting"][rows] = Status.OPEN, speeds
    most = model.machines["most_flow"][rows]
    model.initial_flow[on] = np.where(np.isfinite(most), most / 2, 1.0) * speeds
    return replace(snapshot, model=model).with_options(accuracy=_ACCURACY)


def system_heads(snapshot: BaseCase, pumps: Array, flows: Array) -> Array:
    """By case and pump, the head across it when a draw and an equal inflow of `flows` take its place.

    The snapshot is frozen. A case is NaN if its water has nowhere to go, or nowhere to come from.
    """
    base = with_pumps(snapshot, pumps, pumps[:0], np.zeros(0))
    ends, end_of = np.unique([base.start[pumps], base.end[pumps]], return_inverse=True)
    suction, delivery = end_of.reshape(2, -1)
    draws = flows @ (np.eye(len(ends))[suction] - np.eye(len(ends))[delivery])
    is_junction = ends < base.junction_count
    # Each draw has a junction of its own, so that it never depends on pressure.
    base = base.with_points_at_junctions(base.ids["nodes"][ends[is_junction]]).with_a_junction_for_each_point()
    nodes, drawn = base.rows_of("nodes", ends), Column(base.points.node, np.ascontiguousarray(draws[:, is_junction]))
    worker = StudySolver(base).worker(["pressure"], nodes)
    pressure = worker.values(Changes(len(flows), {DRAWS: drawn} if is_junction.any() else {}))["pressure"][0].T
    per_foot = base.units.factor(Quantity.LENGTH)
    feet = pressure.astype(float) / base.units.factor(Quantity.PRESSURE)
    feet[~(np.abs(feet) < _FORCED).all(axis=1)] = np.nan
    heads = feet * per_foot + base.elevation[nodes]
    return np.asarray(heads[:, delivery] - heads[:, suction] + inlet_lifts(snapshot, pumps))


def has_free_head(snapshot: BaseCase, pumps: Array) -> tuple[bool, bool]:
    """Whether the suction side, and the delivery side, can take any flow while these pumps are shut.

    A side can if open links lead to a tank, a reservoir or an outflow that depends on pressure.
    """
    base = with_pumps(snapshot, pumps, pumps[:0], np.zeros(0))
    is_open = base.directions()[0]
    part = label_parts(base.node_count, np.column_stack([base.start, base.end])[is_open])
    free = part[np.append(base.model.tanks["node"], base.model.outlets["node"])]
    suction, delivery = (bool(np.isin(part[ends[pumps]], free).all()) for ends in (base.start, base.end))
    return suction, delivery
