"""The rows that describe a model to the engine; see `codes` too. All values are in feet, cfs and seconds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epagis_solver.curves import CURVE

NONE = -1
NO_SETTING = -1e10  # a valve fixed open or closed
CLOSED_RESISTANCE = 1e8  # a closed link stays in the equations, with this head loss per unit of flow
IDLE_SPEED = 1e-50  # of a pump that its station does not need: not switched off, yet 0 in single precision
TINY = 1e-6
DAY = 86400


def record(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def joined(*parts: NDArray[Any]) -> NDArray[Any]:
    """Rows of one kind, end to end. NumPy would copy them field by field, into a new dtype that Numba must examine."""
    return np.concatenate([np.ascontiguousarray(part).view(np.uint8) for part in parts]).view(parts[0].dtype)


OPTIONS = record(
    formula=int,
    trials=int,
    extra_trials=int,
    stop_unbalanced=bool,
    accuracy=float,
    head_error=float,
    flow_change=float,
    check_frequency=int,
    max_check=int,
    damp_limit=float,
    head_tolerance=float,
    flow_tolerance=float,
    least_slope=float,
    exact=bool,  # solve without EPANET's rounding; see `sparse.ldl`
    backflow=bool,
    pressure_driven=bool,
    specific_gravity=float,
    length_unit=float,  # the model's units per foot and per cubic foot, for volume curves
    volume_unit=float,
    duration=int,
    hydraulic_step=int,
    quality_step=int,
    rule_step=int,
    pattern_step=int,
    pattern_start=int,
    report_step=int,
    report_start=int,
    start_clocktime=int,
    log_detail=int,  # 0: steps only; 1: changes of status too; 2: every trial
)

# A link whose status can change: pumps, and the valves and pipes that `skeleton` picks.
DEVICE = record(
    kind="i1",
    status="i1",
    logged_status="i1",
    law="i1",  # of a pump
    start="u4",
    end="u4",
    link="i4",
    setting=float,
    logged_setting=float,
    cause=int,  # who changed it last: control n is n + 1, rule n is -n - 1, and 0 is nobody
    minor=float,  # head loss / flow² of the open valve
    throttled=float,  # the same for a PCV at its setting
    minor_per_coefficient=float,
    curve=CURVE,
    shutoff_head=float,  # a pump gains shutoff_head - coefficient · flow^exponent
    coefficient=float,
    exponent=float,
    most_flow=float,
    pattern=int,
    switches=int,  # changes of status within the latest solution
    claim=int,  # the rule action that has won this link
    is_regulated=bool,  # a regulator decides its setting
    inlet="i1",  # 1 or -1 if it fills a tank from the top, at its end or its start. It passes water only that way
    lift=float,  # the fall from there to the water, with that sign
)

# How often something went wrong, between which times, and the worst or the total of it.
TALLY = record(steps=int, first=int, last=int, worst=float)

# A reservoir is a tank of area 0.
TANK = record(
    node=int,
    area=float,
    elevation=float,
    initial_head=float,
    lowest_head=float,
    highest_head=float,
    volume=float,
    least_volume=float,
    most_volume=float,
    curve=CURVE,
    overflows=bool,
    pattern=int,
    inflow=float,
    logged_state=int,
    made=TALLY,  # `worst` is the total volume that it gave while empty
    lost=TALLY,  # and that it took while full, unless it overflows
    ruled_head=float,  # its head when the rules were last evaluated
    ruled_margin=float,  # how far the head can move from there without changing what they say
)

# See `hydraulics.regulators`. The first row of a station speaks for all its pumps.
REGULATOR = record(
    kind=int,
    link=int,
    node=int,  # its target
    size=int,  # the rows of its station; 0 for the further ones, and for a top inlet
    value=float,  # the target's pressure or flow, a valve's own setting, or an inlet's level
    pattern=int,  # this and `scale` multiply the value
    scale=float,
    curve=CURVE,
    sign=int,  # -1 if the target is on the suction side
    least=float,  # the limits of the position
    most=float,
    open_level=float,
    shut_level=float,
    # The search.
    goal=float,
    seconds=int,  # the length of the step that it plans for
    position=float,  # NaN until the run begins
    error=float,
    slope=float,
    usual_slope=float,  # the latest that was measured where the error does answer
    earlier_flow=float,  # in its link, a trial ago
    earlier_position=float,
    earlier_error=float,
    low=float,  # the answer lies between these two
    high=float,
    restarts=int,
    available=int,  # links that are in service, and pumps of those that run
    running=int,
    may_stop=bool,
    with_one_more=float,  # the position before a pump was stopped in this step
    has_moved=bool,
    is_content=bool,
    is_short=bool,
    is_at_least=bool,
    is_at_most=bool,
    # See `hydraulics.float_valve`. The two rates are by the second.
    looks_ahead=bool,
    by_level=float,
    drift=float,
    settling_rate=float,
    # What went wrong.
    short=TALLY,
    over=TALLY,
    cut_off=TALLY,
    unsettled=TALLY,
)

# An outflow that depends on pressure: head - datum = scale · (flow / reference)^exponent.
OUTLET = record(
    kind="i4",
    node="u4",
    datum=float,
    scale=float,
    reference=float,
    exponent=float,
    flow=float,
    conductance=float,
    loss=float,
)

EXTRA_DEMAND = record(node=int, base=float, pattern=int)
CONTROL = record(number=int, link=int, status=int, setting=float, condition=int, node=int, head=float, time=int)
RULE = record(number=int, first_premise=int, first_action=int, first_else=int, end_premise=int, end_action=int)
# A premise holds by the model's own units: the engine's value times `unit` is compared with `value`.
PREMISE = record(is_or=bool, variable=int, node=int, link=int, relation=int, value=float, unit=float)
ACTION = record(rule=int, priority=float, link=int, status=int, setting=float)

PUMP_ENERGY = record(
    link=int,
    efficiency=float,
    curve=CURVE,
    price=float,
    pattern=int,
    kilowatts=float,  # these two hold for the present step, and the rest are totals over the run
    present_efficiency=float,
    hours=float,
    efficiency_hours=float,
    kilowatt_hours=float,
    kilowatt_hours_per_flow=float,
    peak_kilowatts=float,
    cost=float,
)
