"""Queues of parcels. Values that go in and out are true ones, apart from the shift of age."""

import numpy as np

from epagis_solver.jit import Array, Integer, Record, inlined, kernel

_ONE = np.uint64(1)


@inlined
def parcel_at(vessel: Record, pool: Array, position: int) -> Record:
    """The parcel so many behind the front."""
    return pool[vessel.first + ((vessel.front + np.uint64(position) * vessel.stride) & vessel.mask)]


@inlined
def front_of(vessel: Record, pool: Array) -> Record:
    return pool[vessel.first + vessel.front]


@inlined
def back_of(vessel: Record, pool: Array) -> Record:
    return pool[vessel.first + vessel.back]


@inlined
def turn(vessel: Record) -> None:
    vessel.front, vessel.back, vessel.stride = vessel.back, vessel.front, np.uint64(0) - vessel.stride


@inlined
def drop_front(vessel: Record) -> None:
    vessel.front = (vessel.front + vessel.stride) & vessel.mask
    vessel.count -= _ONE


@inlined
def append(state: Record, vessel: Record, pool: Array, volume: float, stored: float) -> None:
    if vessel.count > vessel.mask:
        move_ring(state, vessel, pool, pool, 2 * np.int64(vessel.count))
    vessel.back = (vessel.back + vessel.stride) & vessel.mask
    vessel.count += _ONE
    parcel = back_of(vessel, pool)
    parcel.volume, parcel.value = volume, stored


@kernel
def move_ring(state: Record, vessel: Record, pool: Array, new_pool: Array, capacity: Integer) -> None:
    """Give a queue a new ring, whose capacity is a power of two, at the free end of `new_pool`."""
    unused = new_pool[state.pool_used + capacity - 1]  # an empty queue's last parcel is read, though not used
    unused.volume = unused.value = 0.0
    for position in range(vessel.count):
        old, new = parcel_at(vessel, pool, position), new_pool[state.pool_used + position]
        new.volume, new.value = old.volume, old.value
    state.pool_live += capacity - np.int64(vessel.mask) - 1
    vessel.first, vessel.mask, vessel.stride = state.pool_used, capacity - 1, 1
    vessel.front, vessel.back = 0, (np.int64(vessel.count) - 1) & (capacity - 1)
    state.pool_used += capacity


@inlined
def push(state: Record, vessel: Record, pool: Array, volume: float, value: float, tolerance: float) -> None:
    """Add water at the back, as part of the last parcel if the two differ by less than the tolerance."""
    if vessel.count > vessel.mask:
        move_ring(state, vessel, pool, pool, 2 * np.int64(vessel.count))
    stored, last = value * vessel.inverse_scale, back_of(vessel, pool)
    vessel.content += volume * stored
    vessel.volume += volume
    # Whether they merge is too erratic for the processor to guess, so it is a factor of 0 or 1 and not a branch.
    is_new = np.uint64((vessel.count == 0) | (abs(last.value * vessel.scale - value) >= tolerance))
    kept = last.volume * np.float64(np.int64(_ONE - is_new))
    merged = stored + (last.value - stored) * (kept / (kept + volume))
    vessel.back, vessel.count = (vessel.back + is_new * vessel.stride) & vessel.mask, vessel.count + is_new
    parcel = back_of(vessel, pool)
    parcel.volume, parcel.value = kept + volume, merged


@inlined
def take(vessel: Record, pool: Array, wanted: float) -> tuple[float, float]:
    """Draw water from the front, or all that there is. Gives its volume and mass."""
    missing, content = wanted, 0.0
    while vessel.count > 0:
        parcel = front_of(vessel, pool)
        if parcel.volume > missing:
            parcel.volume -= missing
            content += missing * parcel.value
            vessel.content -= content
            vessel.volume -= wanted
            return wanted, content * vessel.scale
        missing -= parcel.volume
        content += parcel.volume * parcel.value
        drop_front(vessel)
    vessel.content = vessel.volume = 0.0
    return wanted - missing, content * vessel.scale


@kernel
def recount(vessel: Record, pool: Array) -> None:
    """Fold the scale into the parcels, and sum them afresh."""
    content = volume = 0.0
    for position in range(vessel.count):
        parcel = parcel_at(vessel, pool, position)
        parcel.value *= vessel.scale
        content, volume = content + parcel.volume * parcel.value, volume + parcel.volume
    vessel.content, vessel.volume, vessel.scale, vessel.inverse_scale = content, volume, 1.0, 1.0
