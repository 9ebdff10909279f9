"""The log behind the status report: links and tanks that changed, and the error of each trial."""

from epagis_solver.codes import EventKind, TankState
from epagis_solver.jit import Array, Record, inlined, kernel
from epagis_solver.records import NONE, TINY, record

EVENT = record(time=int, kind=int, index=int, before=int, after=int, value=float, cause=int)


@inlined
def _log(events: Array, state: Record, kind: int, index: int, value: float) -> Record:
    event = events[state.event_count]
    state.event_count += 1
    event.time, event.kind, event.index, event.value = state.time, kind, index, value
    event.before, event.after, event.cause = NONE, NONE, 0
    return event


@kernel
def log_changes(state: Record, devices: Array, tanks: Array, head: Array, errors: Array, events: Array) -> None:
    """Needs room in `events` for every device, tank and error."""
    for trial in range(min(state.trials, len(errors))):
        _log(events, state, EventKind.TRIAL_MADE, trial + 1, errors[trial])
    for t in range(len(tanks)):
        tank = tanks[t]
        now = (
            TankState.STILL
            if abs(tank.inflow) < 1000 * TINY
            else TankState.FILLING
            if tank.inflow > 0.0
            else TankState.EMPTYING
        )
        if now == TankState.FILLING and tank.overflows and head[tank.node] >= tank.highest_head:
            now = TankState.OVERFLOWING
        if now != tank.logged_state:
            event = _log(events, state, EventKind.TANK_CHANGED, t, head[tank.node] - tank.elevation)
            event.before, event.after, tank.logged_state = tank.logged_state, now, now
    for d in range(len(devices)):
        device = devices[d]
        if device.status != device.logged_status or device.setting != device.logged_setting:
            event = _log(events, state, EventKind.LINK_CHANGED, d, device.setting)
            event.before, event.after, event.cause = device.logged_status, device.status, device.cause
        device.logged_status, device.logged_setting, device.cause = device.status, device.setting, 0
