"""What was worked out from a network's text columns, kept for as long as they stay the same.

Looking IDs up takes longer than solving a small model, and a loop that tries diameters or demands changes no ID.
Arrow arrays cannot be changed: an edit to a text column puts a new array in its place. So the same arrays hold the
same text.
"""

import weakref
from collections.abc import Sequence
from operator import is_
from typing import Any

_latest: list[tuple[list[weakref.ref[Any]], object, dict[object, Any]]] = []


def memory_for(arrays: Sequence[Any], shape: object) -> dict[object, Any]:
    """The same dictionary as in the call before, if these are the very same arrays and `shape` is equal."""
    for references, old_shape, memory in list(_latest):
        if old_shape == shape and all(map(is_, (reference() for reference in references), arrays)):
            return memory
    memory = {}
    _latest[:] = [([weakref.ref(array, _forget) for array in arrays], shape, memory)]
    return memory


def _forget(_: object) -> None:
    _latest.clear()
