"""The search for the most that a hydrant can draw before a limit is reached.

A draw uses up a *share* of what a limit has to spare, and the answer is the draw at which the share is 1. The share
grows nearly as a power of the draw, so a secant on their logarithms needs three or four solutions. The first
guesses are far off, so they are solved only roughly, and count for nothing but the next guess.
"""

import math

from epagis_solver.codes import Code
from epagis_solver.jit import Record, kernel
from epagis_solver.records import NONE, record

MOST_DRAW = 1e4  # cfs; a node that can give this much is as good as a reservoir
_LEAST_DRAW = 1e-5
_TOLERANCE = 0.004
_USUAL_POWER = 1.852
_MOST_PROBES, _SECANT_PROBES, _ROUGH_PROBES = 60, 8, 2
_GOES_ON = -1.0


class Limit(Code):
    """What sets a hydrant's available flow."""

    OWN_PRESSURE = 0
    ELSEWHERE = 1  # a customer's pressure, or a pipe's velocity
    GREATEST_FLOW = 2


class Stage(Code):
    DONE = 0
    ROUGH = 1
    OWN = 2
    ELSEWHERE = 3
    LAST_PROBE = 4


# A share is infinite if its solution did not balance. `feature` has the greatest share elsewhere.
SEARCH = record(
    stage=int,
    probes=int,
    next_draw=float,
    draw=float,
    own_share=float,
    share_elsewhere=float,
    feature=int,
    earlier_draw=float,
    earlier_own_share=float,
    earlier_share_elsewhere=float,
    low=float,  # the answer lies between these two
    high=float,
    high_balanced=bool,
    high_feature=int,
)


@kernel
def begin_search(search: Record, hydrant: Record) -> None:
    search.stage = Stage.ROUGH if hydrant.spare > 0.0 else Stage.DONE
    search.draw, search.next_draw = 0.0, hydrant.first_draw
    hydrant.alone = hydrant.available = 0.0
    hydrant.limit, hydrant.feature = Limit.OWN_PRESSURE, NONE
    _open_bracket(search)


@kernel
def _open_bracket(search: Record) -> None:
    search.probes, search.low, search.high = 0, 0.0, math.inf


@kernel
def go_on(search: Record, hydrant: Record, greatest_flow: float) -> None:
    """Take in the latest probe. Either choose the next draw, or end with a solution at the available flow."""
    if search.stage == Stage.LAST_PROBE:
        search.stage = Stage.DONE
        return
    if search.stage == Stage.ROUGH:
        draw = _secant(search.draw, search.own_share, 0.0, 0.0)
        search.next_draw, search.probes = min(draw, MOST_DRAW) if draw > 0.0 else search.draw, search.probes + 1
        if search.probes == _ROUGH_PROBES:
            search.stage, search.probes = Stage.OWN, 0
        return
    if search.stage == Stage.OWN:
        if search.probes == 0:
            search.earlier_draw = 0.0  # it was rough
        draw = _narrow(search, search.own_share, search.earlier_own_share)
        if draw == _GOES_ON:
            return
        hydrant.alone = hydrant.available = draw
        if draw > greatest_flow:
            hydrant.available, hydrant.limit = greatest_flow, Limit.GREATEST_FLOW
        if draw != 0.0 and search.share_elsewhere > 1.0 - 5 * _TOLERANCE:
            search.stage = Stage.ELSEWHERE
            _open_bracket(search)
    if search.stage == Stage.ELSEWHERE:
        draw = _narrow(search, search.share_elsewhere, search.earlier_share_elsewhere)
        if draw == _GOES_ON:
            return
        if not draw >= hydrant.available:
            hydrant.available, hydrant.limit, hydrant.feature = draw, Limit.ELSEWHERE, search.high_feature
    is_there = abs(search.draw - hydrant.available) <= 0.01 * search.draw
    is_there &= max(search.own_share, search.share_elsewhere) < 1.05  # and not just past a jump
    search.stage = Stage.LAST_PROBE if hydrant.available > 0.0 and not is_there else Stage.DONE
    search.next_draw = hydrant.available


@kernel
def _narrow(search: Record, share: float, earlier_share: float) -> float:
    """The draw at which the share is 1, NaN if that lies where nothing balances, or `_GOES_ON`."""
    if share <= 1.0:
        search.low = search.draw
    else:
        search.high, search.high_balanced, search.high_feature = search.draw, share < math.inf, search.feature
    low, high = search.low, search.high
    if low >= MOST_DRAW:
        return MOST_DRAW
    if high - low <= _TOLERANCE / 4 * low or high <= _LEAST_DRAW:  # a jump: what fails just past it is the limit
        return low if search.high_balanced else math.nan
    draw = _secant(search.draw, share, search.earlier_draw, earlier_share)
    is_near = abs(draw / search.draw - 1.0) <= _TOLERANCE and abs(share - 1.0) <= 2 * _TOLERANCE
    if search.earlier_draw > 0.0 and is_near:
        search.high_feature = search.feature
        return draw
    if not low < draw < high or (search.probes >= _SECANT_PROBES and search.probes % 2 == 0):
        draw = 4.0 * low if high == math.inf else high / 4.0 if low == 0.0 else math.sqrt(low * high)
    search.next_draw = min(draw, MOST_DRAW)
    search.probes += 1
    return _GOES_ON if search.probes < _MOST_PROBES else math.nan


@kernel
def _secant(draw: float, share: float, earlier_draw: float, earlier_share: float) -> float:
    if not 1e-6 < share < math.inf:
        return math.nan
    power = _USUAL_POWER
    if earlier_draw > 0.0 and earlier_draw != draw and 0.0 < earlier_share < math.inf:
        measured = math.log(share / earlier_share) / math.log(draw / earlier_draw)
        power = measured if 0.1 < measured < 100.0 else power
    return draw * min(max(share ** (-1.0 / power), 0.05), 6.0)
