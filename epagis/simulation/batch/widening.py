"""What fire flows and outages share in a large model: each case is tried in ever wider neighbourhoods."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from epagis.errors import counted
from epagis.simulation.workers import Workers
from epagis_solver.batch.plan import Plan
from epagis_solver.cases.linear_network import LinearNetwork
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array

BASE_ACCURACY, SEARCH_ACCURACY = 1e-5, 2e-2  # the lanes also hold each head to ten times this, in feet
SAMPLE = 16  # cases that a study solves again in full
_FEWEST_CASES = 48  # fewer are solved in full sooner than their neighbourhoods are made
_SMALLEST_GROUP, _LARGEST_GROUP = 8, 1024  # of the cases that share a neighbourhood
_SAME_HEAD, _SAME_SHARE = 0.02, 1e-3  # feet, and a share of the head


class Sharing(Protocol):
    """`StudySolver`."""

    def share(self, function: Callable[[Array], Array], cases: Array, title: str | None, where: Workers) -> Array: ...

    def share_parts(
        self, function: Callable[[Array], Array], parts: list[Array], title: str | None, where: Workers
    ) -> Array: ...


class Shortcut(NamedTuple):
    """How many cases a study did not solve in full, and how a sample of them compares with full solutions."""

    cases: int = 0
    checked: int = 0
    failed: int = 0  # if any did, all the cases were solved in full after all
    difference: float = 0.0  # the greatest, as a share

    def in_words(self, noun: str, shortcut: str, agreement: str) -> str:
        """A line for an answer, or a blank if there was no shortcut."""
        if self.failed:
            return (
                f"all were solved in full, because {self.failed} of {self.checked} quick answers in a sample differed"
            )
        sample = f"{self.checked} of them were solved again in full, and {agreement}"
        return f"{counted(self.cases, noun)} {shortcut}. {sample}" if self.cases else ""


def are_many(count: int) -> bool:
    return count >= _FEWEST_CASES


def link_flows(plan: Plan, place: Numbering, strand_flow: Array, load: Array) -> Array:
    """In the model's numbering and directions, from one lane's values."""
    flow = np.append(strand_flow, 0.0)[plan.pipes.strand] + load[plan.state["first_hanging"][0] :]
    return np.asarray(flow[place.link] * place.sign)


def same_heads(near: Array, whole: Array) -> bool:
    """Has a neighbourhood the base solution of the whole model? If not, a status differs, and it is of no use."""
    return bool(np.allclose(near, whole, _SAME_SHARE, _SAME_HEAD))


def widen(
    linear: LinearNetwork,
    cases: Array,
    sizes: Iterable[int],
    spread: float,
    solver_of: Callable[[int], Callable[[Array], Array]],
    sharing: Sharing,
    title: str,
    where: Workers,
) -> None:
    """Solve the rows of `cases` that are `open` in neighbourhoods of each size in turn, while many are left.

    A row has the `node` where its case is. `solver_of(size)` answers the rows of one neighbourhood. Those lie
    within `spread · size` nodes.
    """
    for size in sizes:
        if not are_many(len(left := np.flatnonzero(cases["open"]))):
            return
        found = linear.groups(cases["node"][left], int(spread * size), _LARGEST_GROUP)
        if groups := [left[group] for group in found if len(group) >= _SMALLEST_GROUP]:
            parts = [cases[group] for group in groups]
            cases[np.concatenate(groups)] = sharing.share_parts(solver_of(size), parts, title, where)
