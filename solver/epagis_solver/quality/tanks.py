"""How a tank mixes. Each model takes a step's inflow and net gain, sets `tank.quality`, and gives what spilt."""

from epagis_solver.codes import Mixing
from epagis_solver.jit import Array, Record, inlined, kernel
from epagis_solver.quality.parcels import append, back_of, drop_front, front_of, recount, turn


@kernel
def mix_tank(
    state: Record, tank: Record, vessel: Record, pool: Array, inflow: float, mass: float, gain: float, tolerance: float
) -> None:
    """`inflow` and `gain` are volumes, and `mass` is what the inflow brings."""
    before = vessel.content * vessel.scale + mass + (vessel.volume + inflow) * state.clock
    if tank.mixing <= Mixing.TWO_ZONES:
        recount(vessel, pool)
        if tank.mixing == Mixing.MIXED:
            spilt, spilt_mass = _mix_completely(tank, front_of(vessel, pool), inflow, mass, gain)
        else:
            spilt, spilt_mass = _mix_two_zones(tank, back_of(vessel, pool), front_of(vessel, pool), inflow, mass, gain)
        recount(vessel, pool)
    elif tank.mixing == Mixing.FIRST_IN_FIRST_OUT:
        spilt, spilt_mass = _queue(state, tank, vessel, pool, inflow, mass, gain, tolerance)
    else:
        spilt, spilt_mass = _stack(state, tank, vessel, pool, inflow, mass, gain, tolerance)
    state.outflow += spilt_mass + spilt * state.clock
    given = spilt_mass + spilt * state.clock + (inflow - gain) * (tank.quality + state.clock)
    tank.made += vessel.content * vessel.scale + vessel.volume * state.clock + given - before


@inlined
def _stir_in(zone: Record, volume: float, mass: float) -> None:
    if zone.volume + volume > 0.0:
        zone.value = (zone.value * zone.volume + mass) / (zone.volume + volume)


@inlined
def _fill(zone: Record, gain: float, capacity: float) -> float:
    """Gives the volume that did not fit."""
    excess = max(zone.volume + gain - capacity, 0.0)
    zone.volume = min(max(zone.volume + gain, 0.0), capacity)
    return excess


@inlined
def _mix_completely(tank: Record, water: Record, inflow: float, mass: float, gain: float) -> tuple[float, float]:
    _stir_in(water, inflow, mass)
    tank.quality, spilt = water.value, _fill(water, gain, tank.most_volume)
    return spilt, spilt * water.value


@inlined
def _mix_two_zones(
    tank: Record, inlet: Record, main: Record, inflow: float, mass: float, gain: float
) -> tuple[float, float]:
    spilt = 0.0
    if gain > 0.0:
        _stir_in(inlet, inflow, mass)
        excess = _fill(inlet, gain, tank.inlet_volume)
        _stir_in(main, excess, excess * inlet.value)
        spilt = _fill(main, excess, max(tank.most_volume - tank.inlet_volume, 0.0))
    elif gain < 0.0:
        drawn = min(main.volume, -gain)
        _stir_in(inlet, inflow + drawn, mass + drawn * main.value)
        main.volume -= drawn
        _fill(inlet, gain + drawn, tank.inlet_volume)
    tank.quality = inlet.value
    return spilt, spilt * main.value


@kernel
def _add_layer(state: Record, vessel: Record, pool: Array, volume: float, value: float, tolerance: float) -> None:
    """Unlike in a pipe, water that joins a parcel takes on its value."""
    last = back_of(vessel, pool)
    if abs(last.value * vessel.scale - value) < tolerance:
        last.volume += volume
    else:
        append(state, vessel, pool, volume, value * vessel.inverse_scale)
    vessel.content += volume * back_of(vessel, pool).value
    vessel.volume += volume


@kernel
def _draw_layers(vessel: Record, pool: Array, wanted: float) -> float:
    """Take water from the front, and give its mass. The last parcel never runs out."""
    content = 0.0
    while wanted > 0.0:
        parcel = front_of(vessel, pool)
        drawn = wanted if vessel.count == 1 else min(parcel.volume, wanted)
        content, wanted = content + drawn * parcel.value, wanted - drawn
        if drawn < parcel.volume or vessel.count > 1:
            parcel.volume -= drawn
            vessel.content, vessel.volume = vessel.content - drawn * parcel.value, vessel.volume - drawn
        if parcel.volume <= 0.0 and vessel.count > 1:
            drop_front(vessel)
    return content * vessel.scale


@inlined
def _queue(
    state: Record, tank: Record, vessel: Record, pool: Array, inflow: float, mass: float, gain: float, tolerance: float
) -> tuple[float, float]:
    if inflow > 0.0:
        _add_layer(state, vessel, pool, inflow, mass / inflow, tolerance)
    spilt = gain if tank.spills and gain > 0.0 else 0.0
    leaving = inflow - gain + spilt
    if leaving > 0.0:
        tank.quality = _draw_layers(vessel, pool, leaving) / leaving
    else:
        tank.quality = front_of(vessel, pool).value * vessel.scale
    return spilt, spilt * tank.quality


@inlined
def _stack(
    state: Record, tank: Record, vessel: Record, pool: Array, inflow: float, mass: float, gain: float, tolerance: float
) -> tuple[float, float]:
    if gain < 0.0:
        turn(vessel)
        tank.quality = (_draw_layers(vessel, pool, -gain) + mass) / (inflow - gain)
        turn(vessel)
        return 0.0, 0.0
    if gain > 0.0:
        _add_layer(state, vessel, pool, gain, mass / inflow, tolerance)
    tank.quality = back_of(vessel, pool).value * vessel.scale
    return (gain, _draw_layers(vessel, pool, gain)) if tank.spills else (0.0, 0.0)
