"""Tank levels and volumes."""

from epagis_solver.curves import interpolate
from epagis_solver.jit import Array, Record, inlined, inlined_strictly, kernel
from epagis_solver.records import TINY

_SLACK = 2.0  # seconds of flow that the rounding of steps can explain


@kernel
def volume_at(options: Record, tank: Record, points: Array, head: float) -> float:
    if tank.curve.count == 0:
        return tank.least_volume + (head - tank.lowest_head) * tank.area
    level = (head - tank.elevation) * options.length_unit
    return interpolate(points[0], points[1], tank.curve, level) / options.volume_unit


@kernel
def fill_tanks(options: Record, tanks: Array, points: Array, head: Array, time: int, seconds: int) -> None:
    """Let each tank's net inflow run for some seconds from `time`. Its limits have a second's slack, as steps do."""
    for tank in tanks:
        if tank.area == 0.0 or abs(tank.inflow) <= TINY:
            continue
        tank.volume = unlimited = tank.volume + tank.inflow * seconds
        if tank.volume + tank.inflow >= tank.most_volume:
            tank.volume = tank.most_volume
        elif tank.volume - tank.inflow <= tank.least_volume:
            tank.volume = tank.least_volume
        head[tank.node] = _head_at_volume(options, tank, points)
        made = tank.volume - unlimited
        if abs(made) > _SLACK * abs(tank.inflow) and (made > 0.0 or not tank.overflows):
            tally = tank.made if made > 0.0 else tank.lost
            tally.first = tally.first if tally.steps else time
            tally.steps, tally.last, tally.worst = tally.steps + 1, time + seconds, tally.worst + abs(made)


@inlined_strictly
def _head_at_volume(options: Record, tank: Record, points: Array) -> float:
    if tank.curve.count == 0:
        head = tank.lowest_head + (tank.volume - tank.least_volume) / tank.area
    else:
        level = interpolate(points[1], points[0], tank.curve, tank.volume * options.volume_unit)
        head = tank.elevation + level / options.length_unit
    # Links close by the head. If rounding left it a hair short of the limit, they would stay open for ever.
    if tank.volume >= tank.most_volume and head < tank.highest_head:
        return tank.highest_head
    return tank.lowest_head if tank.volume <= tank.least_volume and head > tank.lowest_head else head


@inlined
def seconds_to_reach(tank: Record, volume: float) -> int:
    """At the present inflow, to the nearest second; not positive if it is not on its way there."""
    seconds = (volume - tank.volume) / tank.inflow
    return int(seconds + 0.5) if abs(tank.inflow) > TINY and 0.0 < seconds < 1e15 else 0


@inlined
def refuses(tank: Record, head: float, inflow: float) -> bool:
    """Would this flow overfill the tank, or draw on it while it is empty?"""
    if tank.area == 0.0:
        return False
    if inflow > 0.0:
        return head >= tank.highest_head and not tank.overflows
    return inflow < 0.0 and head <= tank.lowest_head
