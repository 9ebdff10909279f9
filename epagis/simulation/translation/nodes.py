"""Demands, tanks, reservoirs, and the outflows that depend on pressure."""

from typing import NamedTuple

import numpy as np

from epagis.model.columns import Columns
from epagis.model.options import Options
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.translation.curves_and_patterns import CurveStore, pattern_or
from epagis_solver import records as r
from epagis_solver.codes import OutletKind
from epagis_solver.jit import Array

_LEAK_ORIFICE = 4.8149766e-6  # 0.6 · √(2g), for areas in mm²
_FIRST_LEAK_FLOW = 0.001


class Service(NamedTuple):
    """A demand starts at the `least` pressure, and is met in full `span` above it. Both are in the model's unit."""

    least: float
    span: float
    exponent: float


def service_of(options: Options) -> Service:
    """The one that a pressure-driven analysis of the model uses."""
    least = options.minimum_pressure
    span = 0.1 if options.required_pressure is None else options.required_pressure - least
    return Service(least, span, options.pressure_exponent)


def demands(columns: Columns, units: Units) -> tuple[Array, Array, Array]:
    """Each junction's first base demand and its pattern, and the further categories."""
    options = columns.network.options
    scale = options.demand_multiplier / units.factor(Quantity.FLOW)
    extra = np.zeros(columns.size("demands"), r.EXTRA_DEMAND)
    if len(extra):
        extra["node"] = columns.reference("demands", "dc_id")
        extra["base"] = columns.number("demands", "demand") * scale
        extra["pattern"] = pattern_or(columns, "demands", "pattern", options.pattern)
    patterns = pattern_or(columns, "junctions", "pattern", options.pattern)
    return columns.number("junctions", "demand") * scale, patterns, extra[extra["base"] != 0]


def fixed_heads(columns: Columns, units: Units, curves: CurveStore) -> Array:
    """TANK rows for the reservoirs and then the tanks."""
    length, reservoir_count = units.factor(Quantity.LENGTH), columns.size("reservoirs")
    rows = np.zeros(reservoir_count + columns.size("tanks"), r.TANK)
    rows["node"] = columns.size("junctions") + np.arange(len(rows))
    rows["pattern"] = rows["logged_state"] = r.NONE
    reservoirs, tanks = rows[:reservoir_count], rows[reservoir_count:]
    set_heads(reservoirs, columns.number("reservoirs", "head"), units)
    reservoirs["pattern"] = columns.reference("reservoirs", "pattern")

    levels = np.array([columns.number("tanks", f"{which}_level") for which in ("minimum", "initial", "maximum")])
    diameter, given_volume = columns.number("tanks", "diameter"), columns.number("tanks", "minimum_volume")
    area = np.pi / 4 * diameter**2
    least_volume = np.where(given_volume > 0, given_volume, area * levels[0])
    volumes = _volumes(levels, levels[0], least_volume, area)
    volume_curves = columns.reference("tanks", "volume_curve")
    for row in np.flatnonzero((volume_curves >= 0) & (diameter > 0)):
        tanks["curve"][row] = curves.add(volume_curves[row])
        volumes[:, row] = np.interp(levels[:, row], *columns.curve(volume_curves[row]))
    tanks["area"] = np.pi / 4 * (diameter / length) ** 2
    tanks["elevation"] = columns.number("tanks", "elevation") / length
    tanks["lowest_head"], tanks["initial_head"], tanks["highest_head"] = tanks["elevation"] + levels / length
    tanks["least_volume"], tanks["volume"], tanks["most_volume"] = volumes / units.factor(Quantity.VOLUME)
    tanks["overflows"] = columns.number("tanks", "overflow")
    return rows


def set_heads(reservoirs: Array, heads: Array, units: Units) -> None:
    """Give TANK rows of reservoirs these heads."""
    for name in ("elevation", "initial_head", "lowest_head", "highest_head"):
        reservoirs[name] = heads / units.factor(Quantity.LENGTH)


def set_levels(rows: Array, levels: Array, curve_points: Array, units: Units) -> None:
    """Fill TANK rows, which are all of one tank, to these levels."""
    rows["initial_head"] = head = rows["elevation"] + levels / units.factor(Quantity.LENGTH)
    volume = _volumes(head, rows["lowest_head"], rows["least_volume"], rows["area"])
    if len(rows) and (curve := rows["curve"][0])["count"]:
        points = curve_points[:, curve["first"] : curve["first"] + curve["count"]]
        volume = np.interp(levels, *points) / units.factor(Quantity.VOLUME)
    rows["volume"] = np.where(head >= rows["highest_head"], rows["most_volume"], volume)


def _volumes(level: Array, lowest: Array, least_volume: Array, area: Array) -> Array:
    return np.asarray(least_volume + area * (level - lowest))


def outlets(columns: Columns, units: Units, elevation: Array, base_demand: Array, extra_demands: Array) -> Array:
    options = columns.network.options
    coefficient = columns.number("junctions", "emitter_coefficient")
    nodes = np.flatnonzero(coefficient > 0)
    parts = [emitters(nodes, elevation, coefficient[nodes], units), _leaks(columns, elevation)]
    if options.demand_model == "PDA":
        customers = np.union1d(np.flatnonzero(base_demand), extra_demands["node"])
        parts.append(demand_outlets(customers, elevation, service_of(options), units))
    return r.joined(*parts)


def emitters(nodes: Array, elevation: Array, coefficients: Array, units: Units) -> Array:
    scale = emitter_scales(coefficients, units)
    return _outlets(OutletKind.EMITTER, nodes, elevation[nodes], scale, 1 / units.emitter_exponent, 1.0)


def emitter_scales(coefficients: Array, units: Units) -> Array:
    """The head that drives 1 cfs through each emitter. It is infinite for a coefficient of 0."""
    with np.errstate(divide="ignore", over="ignore"):
        scales = np.float_power(coefficients / units.factor(Quantity.EMITTER), -1 / units.emitter_exponent)
    return np.asarray(np.maximum(scales, r.TINY))


def demand_outlets(nodes: Array, elevation: Array, service: Service, units: Units) -> Array:
    """The outlets that make the demands of these junctions depend on pressure."""
    least, span = (value / units.factor(Quantity.PRESSURE) for value in service[:2])
    return _outlets(OutletKind.PRESSURE_DEMAND, nodes, elevation[nodes] + least, span, 1 / service.exponent, 0.0)


def leak_laws(columns: Columns) -> tuple[Array, Array, dict[float, Array]]:
    """The pipes that leak, their end nodes, and for each power of the pressure a coefficient by end and pipe.

    A pipe's leaks are shared by the junctions at its ends: flow = fixed · p^0.5 + expanding · p^1.5, in cfs and feet.
    """
    area, expansion = columns.number("pipes", "leak_area"), columns.number("pipes", "leak_expansion")
    pipes = np.flatnonzero((area > 0) | (expansion > 0))
    if len(pipes) == 0:
        return pipes, np.zeros((2, 0), np.int64), {}
    ends = np.array([columns.reference("pipes", name)[pipes] for name in ("node1", "node2")])
    is_junction = ends < columns.size("junctions")
    share = is_junction / np.maximum(is_junction.sum(axis=0), 1) * _LEAK_ORIFICE
    share *= columns.number("pipes", "length")[pipes] / 100
    sizes = {0.5: area[pipes] / METRES_PER_FOOT**2, 1.5: expansion[pipes] / METRES_PER_FOOT}
    return pipes, ends, {power: share * size for power, size in sizes.items()}


def _leaks(columns: Columns, elevation: Array) -> Array:
    _, ends, laws = leak_laws(columns)
    if not laws:
        return np.zeros(0, r.OUTLET)
    parts = []
    for power, coefficients in laws.items():
        coefficient = np.bincount(ends.ravel(), coefficients.ravel())
        nodes = np.flatnonzero(coefficient)
        scale = np.float_power(coefficient[nodes], -1 / power)
        parts.append(_outlets(OutletKind.LEAK, nodes, elevation[nodes], scale, 1 / power, _FIRST_LEAK_FLOW))
    leaks = r.joined(*parts)
    return leaks[np.argsort(leaks["node"], kind="stable")]


def _outlets(kind: int, nodes: Array, datum: Array, scale: Array | float, exponent: float, flow: float) -> Array:
    rows = np.zeros(len(nodes), r.OUTLET)
    rows["kind"], rows["node"], rows["datum"], rows["scale"] = kind, nodes, datum, scale
    rows["exponent"], rows["flow"], rows["reference"] = exponent, flow, 1.0
    return rows
