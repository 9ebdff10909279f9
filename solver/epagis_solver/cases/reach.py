"""Which places water can get to, and which of them lose it when segments are shut."""

from typing import NamedTuple

from epagis_solver.jit import Array, entry, kernel

UNREACHED, SOURCE = -2, -1  # in place of a feeder


class Rows(NamedTuple):
    """Row r holds `items[first[r]:first[r + 1]]`."""

    first: Array
    items: Array


class Ways(NamedTuple):
    """The ways that water can go between places, and a tree of the shortest ones from the sources."""

    onward: Rows
    backward: Rows
    segment: Array  # of each place
    places: Rows  # of each segment
    feeder: Array  # the place before each in the tree
    fed: Array  # the count of places that the tree feeds through each, itself included


@entry
def grow_tree(ways: Ways, sources: Array, queue: Array) -> None:
    """Fill in `feeder`, which must be UNREACHED, and `fed`, which must be 0."""
    count = done = 0
    for source in sources:
        ways.feeder[source], queue[count] = SOURCE, source
        count += 1
    while done < count:
        place = queue[done]
        done += 1
        for way in range(ways.onward.first[place], ways.onward.first[place + 1]):
            end = ways.onward.items[way]
            if ways.feeder[end] == UNREACHED:
                ways.feeder[end], queue[count] = place, end
                count += 1
    for back in range(count):
        place = queue[count - 1 - back]
        ways.fed[place] += 1
        if ways.feeder[place] != SOURCE:
            ways.fed[ways.feeder[place]] += ways.fed[place]


@entry
def find_lost(ways: Ways, shut: Array, lost: Rows, is_lost: Array, doubted: Array, pending: Array) -> None:
    """For each pair of segments in `shut`, fill a row of `lost`. `is_lost` must be false, and is left so.

    Only the places that the tree feeds through those segments are looked at.
    """
    total = 0
    for case in range(len(shut)):
        one, other = shut[case, 0], shut[case, 1]
        count = _fed_through(ways, one, other, is_lost, doubted)
        for k in range(count):
            place = doubted[k]
            if is_lost[place] and ways.segment[place] != one and ways.segment[place] != other:
                for way in range(ways.backward.first[place], ways.backward.first[place + 1]):
                    start = ways.backward.items[way]
                    if not is_lost[start] and ways.feeder[start] != UNREACHED:
                        _flood(ways, place, one, other, is_lost, pending)
                        break
        for k in range(count):
            if is_lost[doubted[k]]:
                lost.items[total], is_lost[doubted[k]] = doubted[k], False
                total += 1
        lost.first[case + 1] = total


@kernel
def _fed_through(ways: Ways, one: int, other: int, is_lost: Array, doubted: Array) -> int:
    """Mark and list the places that the tree feeds through two segments. Gives their count."""
    count = done = 0
    for segment in (one, other):
        if 0 <= segment < len(ways.places.first) - 1:
            for k in range(ways.places.first[segment], ways.places.first[segment + 1]):
                place = ways.places.items[k]
                if ways.feeder[place] != UNREACHED and not is_lost[place]:
                    is_lost[place], doubted[count] = True, place
                    count += 1
    while done < count:
        place = doubted[done]
        done += 1
        for way in range(ways.onward.first[place], ways.onward.first[place + 1]):
            end = ways.onward.items[way]
            if ways.feeder[end] == place and not is_lost[end]:
                is_lost[end], doubted[count] = True, end
                count += 1
    return count


@kernel
def _flood(ways: Ways, start: int, one: int, other: int, is_lost: Array, pending: Array) -> None:
    is_lost[start], pending[0], count = False, start, 1
    while count > 0:
        count -= 1
        place = pending[count]
        for way in range(ways.onward.first[place], ways.onward.first[place + 1]):
            end = ways.onward.items[way]
            if is_lost[end] and ways.segment[end] != one and ways.segment[end] != other:
                is_lost[end], pending[count] = False, end
                count += 1
