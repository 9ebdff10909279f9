"""Devices: pumps and valves that regulate themselves, and the inlets of tanks that fill from the top."""

import numpy as np

from epagis.model.columns import Columns, from_text
from epagis.model.units import Quantity, Units
from epagis.model.validation.devices import speed_limits
from epagis.simulation.translation.curves_and_patterns import CurveStore, pattern_or
from epagis.simulation.translation.links import setting_units, valve_kinds
from epagis_solver import records as r
from epagis_solver.codes import RegulatorKind
from epagis_solver.jit import Array
from epagis_solver.parts import highest_connected

_SLOWEST = 0.05  # a pump that has no least speed; at 0 it would count as switched off
_USUAL_HEAD = 100.0  # feet, as a first guess for a pump that has no curve


def regulators(columns: Columns, units: Units, curves: CurveStore, machines: Array) -> Array:
    """REGULATOR rows. The pumps of a station lie together, in the order in which they start."""
    return r.joined(_pumps(columns, units, machines), _valves(columns, units, curves), _inlets(columns, units))


def _rows(columns: Columns, links: Array) -> Array:
    rows = np.zeros(len(links), r.REGULATOR)
    if len(rows):
        rows["link"], rows["node"], rows["pattern"] = links, r.NONE, len(columns.ids("patterns"))
        rows["size"] = rows["scale"] = rows["sign"] = rows["usual_slope"] = 1
        rows["position"], rows["most"] = np.nan, np.inf
    return rows


def _pumps(columns: Columns, units: Units, machines: Array) -> Array:
    target, named = (columns.reference("pumps", name) for name in ("target", "lead_pump"))
    pressure, flow = (columns.number("pumps", name) for name in ("target_pressure", "target_flow"))
    pumps = np.flatnonzero((target >= 0) | (flow > 0) | (named >= 0))
    if len(pumps) == 0:
        return _rows(columns, pumps)
    lead, first = np.arange(len(target)), dict[tuple[int, float], int]()
    for pump in np.flatnonzero(target >= 0).tolist():  # pumps with one target would fight, so they are a station too
        lead[pump] = first.setdefault((target[pump], pressure[pump]), pump)
    lead = lead[np.where(named >= 0, named, lead)]
    pumps = pumps[np.lexsort((pumps != lead[pumps], lead[pumps]))]
    rows, holds_flow = _rows(columns, columns.size("pipes") + pumps), flow[lead[pumps]] > 0
    rows["kind"] = np.where(holds_flow, RegulatorKind.HOLDS_FLOW, RegulatorKind.HOLDS_PRESSURE)
    rows["size"], rows["node"] = np.bincount(lead[pumps], minlength=len(lead))[pumps], target[pumps].clip(r.NONE)
    in_feet, in_cfs = pressure / units.factor(Quantity.PRESSURE), flow / units.factor(Quantity.FLOW)
    rows["value"] = np.where(holds_flow, in_cfs[pumps], in_feet[pumps])
    least, most = (limit[pumps] for limit in speed_limits(columns))
    rows["least"], rows["most"] = np.where(least > 0, least, np.minimum(_SLOWEST, most)) ** 2, most**2
    shutoff = machines["shutoff_head"][pumps]
    rows["usual_slope"] = np.where(holds_flow, rows["value"], np.where(shutoff > 0, shutoff, _USUAL_HEAD))
    rows["sign"] = np.where(_holds_its_suction(columns)[pumps], -1, 1)
    return rows


@from_text
def _holds_its_suction(columns: Columns) -> Array:
    """For each pump: is its target in the pressure zone that it draws from, where more speed lowers the pressure?"""
    start, end = (columns.reference("links", name) for name in ("node1", "node2"))
    joins, pumps = np.zeros(len(start), bool), columns.rows("pumps")
    joins[columns.rows("pipes")] = columns.is_one_of("pipes", "status", "OPEN")
    joins[columns.rows("valves")] = columns.is_one_of("valves", "type", "TCV", "GPV", "PCV", "PBV")
    joins[columns.rows("valves")] &= ~columns.is_one_of("valves", "status", "CLOSED")
    zone, target = (
        highest_connected(columns.size("nodes"), start[joins], end[joins]),
        columns.reference("pumps", "target"),
    )
    return np.asarray((target >= 0) & (zone[target] == zone[start[pumps]]) & (zone[target] != zone[end[pumps]]))


def _valves(columns: Columns, units: Units, curves: CurveStore) -> Array:
    target, curve, pattern = (columns.reference("valves", n) for n in ("target", "setting_curve", "setting_pattern"))
    valves = np.flatnonzero((target >= 0) | (curve >= 0) | (pattern >= 0))
    rows = _rows(columns, columns.rows("valves").start + valves)
    if len(valves) == 0:
        return rows
    pressure, setting, low, high = (
        columns.number("valves", name)[valves] for name in ("target_pressure", "setting", "open_level", "shut_level")
    )
    tests = [~np.isnan(low), target[valves] >= 0, curve[valves] >= 0]
    kinds = [RegulatorKind.FLOAT_VALVE, RegulatorKind.HOLDS_PRESSURE, RegulatorKind.FOLLOWS_FLOW]
    rows["kind"], rows["node"] = np.select(tests, kinds, RegulatorKind.TIMED_VALVE), target[valves].clip(r.NONE)
    own = np.nan_to_num(setting) / setting_units(valve_kinds(columns)[valves], units)
    rows["value"] = np.select(tests, [own, pressure / units.factor(Quantity.PRESSURE), 1.0], own)
    rows["pattern"] = pattern_or(columns, "valves", "setting_pattern")[valves]
    rows["open_level"], rows["shut_level"] = np.array([low, high]) / units.factor(Quantity.LENGTH)
    rows["most"][tests[0]] = 1.0
    for row in np.flatnonzero(tests[2]):
        rows["curve"][row] = curves.add(curve[valves[row]], *map(units.factor, (Quantity.FLOW, Quantity.PRESSURE)))
    return rows


def _inlets(columns: Columns, units: Units) -> Array:
    link = columns.reference("tanks", "inlet_link")
    tanks = np.flatnonzero(link >= 0)
    rows = _rows(columns, link[tanks])
    if len(tanks):
        rows["kind"], rows["node"], rows["size"] = RegulatorKind.TOP_INLET, columns.rows("tanks").start + tanks, 0
        rows["value"] = columns.number("tanks", "inlet_level")[tanks] / units.factor(Quantity.LENGTH)
    return rows
