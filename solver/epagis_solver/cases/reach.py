"""Which places water can get to."""

from typing import NamedTuple

from epagis_solver.jit import Array, entry, kernel


class Ways(NamedTuple):
    """Water can go from place p to the places `ends[first[p]:first[p + 1]]`. It starts at the `sources`."""

    first: Array
    ends: Array
    sources: Array
    segment: Array  # of each place


@entry
def flood_each(ways: Ways, shut: Array, reached: Array, pending: Array) -> None:
    """For each pair of segments in `shut`, fill a row of `reached`."""
    for case in range(len(shut)):
        _flood(ways, shut[case, 0], shut[case, 1], reached[case], pending)


@kernel
def _flood(ways: Ways, one: int, other: int, reached: Array, pending: Array) -> None:
    for place in range(len(reached)):
        reached[place] = False
    count = 0
    for source in ways.sources:
        if ways.segment[source] != one and ways.segment[source] != other:
            reached[source], pending[count] = True, source
            count += 1
    while count > 0:
        count -= 1
        place = pending[count]
        for way in range(ways.first[place], ways.first[place + 1]):
            end = ways.ends[way]
            if not reached[end] and ways.segment[end] != one and ways.segment[end] != other:
                reached[end], pending[count] = True, end
                count += 1
