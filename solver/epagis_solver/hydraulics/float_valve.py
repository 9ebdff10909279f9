"""Float valves, whose loss coefficient is that of the open valve over the square of their opening.

The level can cross a valve's range in minutes, so an opening that is held for an hour must suit the level that the
tank is about to have. It is taken part-way through the step, at the point that is exact for a level which settles
exponentially. A solution that is shown has the opening of the present level instead, and holds only for a short time.
"""

import math

from epagis_solver.codes import Status
from epagis_solver.jit import Array, Record, inlined, kernel

LEAST_OPENING = 1e-6
_SHARE_OF_SETTLING = 0.2  # of the settling time, for which the opening of the present level may be held
# How far the level may move in one step, as shares of the valve's range.
_NEGLIGIBLE, _MOST_WHILE_HELD, _MOST_IN_A_STEP = 1e-3, 0.05, 0.3


@inlined
def mean_area(tank: Record) -> float:
    depth = tank.highest_head - tank.lowest_head
    return (tank.most_volume - tank.least_volume) / depth if depth > 0.0 else tank.area


@kernel
def begin(valve: Record, tank: Record, head: Array, is_shown: bool) -> None:
    """`by_level` is the opening that the level calls for, running on beyond 0 and 1."""
    valve.by_level = (valve.shut_level - head[tank.node] + tank.elevation) / (valve.shut_level - valve.open_level)
    valve.looks_ahead = not is_shown and 0.0 < valve.by_level < 1.0
    valve.position = min(max(valve.by_level, 0.0), 1.0)
    valve.slope = 1.0 + _weight(valve) * valve.seconds * valve.settling_rate


@inlined
def _open_flow(valve: Record, device: Record, head: Array) -> float:
    """What the valve would pass at the present heads, if it were fully open."""
    return math.sqrt(abs(head[device.start] - head[device.end]) / (valve.value * device.minor_per_coefficient))


@kernel
def put(valve: Record, device: Record, head: Array, flow: Array) -> None:
    """Set the valve. Newton's method is slow to follow a large change, so the flow gets a new first guess too."""
    opening = max(valve.position, LEAST_OPENING)
    setting = valve.value / (opening * opening)
    if valve.position < LEAST_OPENING:
        device.status = Status.CLOSED
    elif device.status == Status.CLOSED:
        device.status = Status.ACTIVE
        flow[device.link] = math.copysign(opening * _open_flow(valve, device, head), flow[device.link])
    elif setting > 4.0 * device.setting > 0.0:
        flow[device.link] *= 2.0 * math.sqrt(device.setting / setting)
    device.setting = setting


@kernel
def measure(valve: Record, device: Record, tank: Record, volume_of_range: float, head: Array) -> None:
    valve.drift = -tank.inflow / volume_of_range
    valve.settling_rate = _open_flow(valve, device, head) / volume_of_range  # the pipes can only slow it
    valve.error = 0.0
    if valve.looks_ahead:
        valve.error = valve.position - valve.by_level - _weight(valve) * valve.drift * valve.seconds


@kernel
def _weight(valve: Record) -> float:
    """How far through the step the level is taken: half-way if it settles slowly, and at the end if at once."""
    z = valve.seconds * valve.settling_rate
    return 0.5 if z < 1e-3 else 1.0 / (1.0 - math.exp(-z)) - 1.0 / z


@kernel
def shorten_step(valve: Record) -> bool:
    """One opening cannot stand for a level that crosses much of the range. Says whether to search again."""
    moved = abs(valve.drift) * valve.seconds
    if not valve.looks_ahead or moved <= _MOST_IN_A_STEP or valve.seconds == 1:
        return False
    valve.seconds = max(int(valve.seconds * _MOST_IN_A_STEP / moved / 2), 1)
    return True


@kernel
def longest_step(valve: Record, seconds: int) -> int:
    if valve.looks_ahead:
        return min(seconds, valve.seconds)
    speed = abs(valve.drift)
    behind, ahead = (
        (valve.by_level, 1.0 - valve.by_level) if valve.drift > 0.0 else (1.0 - valve.by_level, valve.by_level)
    )
    if speed == 0.0 or ahead <= 0.0:  # it stays shut, or fully open
        return seconds
    within = min(max(_SHARE_OF_SETTLING / valve.settling_rate, _NEGLIGIBLE / speed), _MOST_WHILE_HELD / speed)
    return max(int(min(max(-behind, 0.0) / speed + within, seconds)), 1)
