"""Reactions in the water and at the pipe wall, by one explicit Euler step each quality step."""

import math

from epagis_solver.jit import Array, Record, inlined, kernel
from epagis_solver.quality.parcels import parcel_at, recount
from epagis_solver.quality.water import LITRES_PER_CUBIC_FOOT
from epagis_solver.records import TINY
from epagis_solver.vector_math import power_function

_WIDEST_SCALE = 1e6  # beyond it the scale is folded into the parcels, before the running content loses digits
_turbulent_power, _laminar_power = power_function(0.88), power_function(0.667)


@kernel
def measure_transfer(settings: Record, reactants: Array, flow: Array) -> None:
    """How fast the chemical reaches each reacting wall, from the Sherwood number."""
    schmidt = settings.viscosity / settings.diffusivity
    turbulent_factor = 0.0149 * schmidt**0.333
    for pipe in reactants:
        if pipe.wall == 0.0:
            continue
        reynolds = 4.0 * abs(flow[pipe.vessel]) / (math.pi * pipe.diameter * settings.viscosity)
        sherwood = 2.0
        if reynolds >= 2300.0:
            sherwood = turbulent_factor * _turbulent_power(reynolds)
        elif reynolds >= 1.0:
            graetz = reynolds * schmidt * pipe.diameter / pipe.length
            sherwood = 3.65 + 0.0668 * graetz / (1.0 + 0.04 * _laminar_power(graetz))
        pipe.transfer = sherwood * settings.diffusivity / pipe.diameter


@inlined
def _bulk_rate(coefficient: float, order: float, limit: float, value: float) -> float:
    sign = -1.0 if coefficient < 0.0 else 1.0
    if order == 0.0:
        return coefficient
    if order < 0.0:  # Michaelis-Menten
        half_saturation = limit + sign * value
        if abs(half_saturation) < TINY:
            half_saturation = -TINY if half_saturation < 0.0 else TINY
        return coefficient * max(0.0, value / half_saturation)
    potential = value if limit == 0.0 else max(0.0, sign * (limit - value))
    if order == 1.0 or order == 2.0:
        return coefficient * potential * (1.0 if order == 1.0 else value)
    return coefficient * potential * value ** (order - 1.0) if value > 0.0 else 0.0


@inlined
def _wall_rate(order: float, pipe: Record, value: float) -> float:
    if pipe.wall == 0.0:
        return 0.0
    if order == 1.0:
        return 4.0 / pipe.diameter * value * pipe.wall / (1.0 + abs(pipe.wall) / pipe.transfer)
    limited = pipe.transfer * value if pipe.transfer < math.inf else math.inf
    return 4.0 / pipe.diameter * math.copysign(min(abs(pipe.wall) / LITRES_PER_CUBIC_FOOT, limited), pipe.wall)


@kernel
def react(
    settings: Record, state: Record, reactants: Array, vessels: Array, pool: Array, seconds: float, counted: bool
) -> None:
    """Let every reacting vessel react. With `counted`, the masses add to the report's totals."""
    for reactant in reactants:
        vessel, in_tank = vessels[reactant.vessel], reactant.diameter == 0.0
        if reactant.is_first_order:
            mass = vessel.content * vessel.scale
            bulk, wall = reactant.bulk * seconds, _wall_rate(1.0, reactant, 1.0) * seconds
            factor = max(1.0 + bulk + wall, 0.0)
            lost, moved = mass * (1.0 - factor), mass * abs(1.0 - factor)
            bulk_mass, wall_mass = mass * abs(bulk), mass * abs(wall)
            vessel.scale *= factor
            vessel.inverse_scale = 1.0 / vessel.scale
            if not 1.0 / _WIDEST_SCALE < vessel.scale < _WIDEST_SCALE:
                recount(vessel, pool)
        else:
            order = settings.tank_order if in_tank else settings.bulk_order
            lost, moved, bulk_mass, wall_mass = _react_parcels(settings, order, reactant, vessel, pool, seconds)
        state.reacted += lost
        reactant.mass_rate = moved / seconds
        if counted:
            state.tank_mass += bulk_mass if in_tank else 0.0
            state.bulk_mass += 0.0 if in_tank else bulk_mass
            state.wall_mass += wall_mass


@inlined
def _react_parcels(
    settings: Record, order: float, reactant: Record, vessel: Record, pool: Array, seconds: float
) -> tuple[float, float, float, float]:
    """Gives the mass lost, and unsigned, the mass that changed and its bulk and wall parts."""
    content = lost = moved = bulk_mass = wall_mass = 0.0
    for position in range(vessel.count):
        parcel = parcel_at(vessel, pool, position)
        volume, before = parcel.volume, parcel.value
        bulk = _bulk_rate(reactant.bulk, order, settings.limiting_potential, before) * seconds
        wall = _wall_rate(settings.wall_order, reactant, before) * seconds
        parcel.value = after = max(before + bulk + wall, 0.0)
        content += volume * after
        lost, moved = lost + volume * (before - after), moved + volume * abs(before - after)
        bulk_mass, wall_mass = bulk_mass + volume * abs(bulk), wall_mass + volume * abs(wall)
    vessel.content = content
    return lost, moved, bulk_mass, wall_mass
