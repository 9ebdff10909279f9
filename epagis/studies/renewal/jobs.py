"""Mains grouped into jobs that a contractor could take, and the best jobs for a budget."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Lock

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from epagis.errors import EpagisError
from epagis.model.arrays import Array

_LONGEST, _SHORTEST, _STUB = 3.0, 0.25, 0.05  # of the wanted length of a job
_UNLIKE = 3.0  # a main that is worth so many times less than its neighbour is not renewed for its sake
_MOST_OPEN, _MOST_BRANCHES = 40, 1000
_PRINTING = Lock()


def group_jobs(
    ends: Array, segment: Array, length: Array, cost: Array, benefit: Array, wanted: float, dearest: float
) -> Array:
    """A job number for each main. A job's mains are joined, are alike in worth, and cost no more than `dearest`.

    Those between the same valves are put together first, since one shut-off serves them all. Then short jobs join
    their neighbours until they have the `wanted` length. What is still far too short joins any neighbour.
    """
    at = pd.DataFrame({"node": ends.ravel(), "main": np.arange(len(ends)).repeat(2)}).query("node >= 0")
    first, second = at.merge(at, on="node").query("main_x < main_y")[["main_x", "main_y"]].to_numpy().T
    worth = np.log((benefit / cost).clip(min=1e-12))
    apart = segment[first] != segment[second]
    order = np.lexsort((np.abs(worth[first] - worth[second]).round(6), apart))
    pairs = list(zip(first[order].tolist(), second[order].tolist(), apart[order].tolist(), strict=True))
    parent, lengths, costs, benefits = list(range(len(ends))), length.tolist(), cost.tolist(), benefit.tolist()

    def root(main: int) -> int:
        while parent[main] != main:
            parent[main] = parent[parent[main]]
            main = parent[main]
        return main

    for too_short in (_STUB * wanted, _SHORTEST * wanted):
        for one, other, is_apart in pairs:
            a, b = root(one), root(other)
            if a == b or costs[a] + costs[b] > dearest:
                continue
            shorter = min(lengths[a], lengths[b])
            low, high = sorted((benefits[a] / costs[a], benefits[b] / costs[b]))
            fits = high <= _UNLIKE * low and lengths[a] + lengths[b] <= _LONGEST * wanted
            if shorter < too_short or (fits and (shorter < wanted or not is_apart)):
                parent[b] = a
                for totals in (lengths, costs, benefits):
                    totals[a] += totals[b]
    return np.asarray(pd.factorize(np.array([root(main) for main in range(len(parent))], int))[0])


def choose_jobs(cost: Array, benefit: Array, budget: float) -> Array:
    """Which jobs remove the most risk within the budget: a knapsack."""
    chosen = np.zeros(len(cost), bool)
    jobs = np.flatnonzero((cost <= budget) & (benefit > 0))
    jobs = jobs[np.argsort(-benefit[jobs] / cost[jobs], kind="stable")]
    cost, benefit = cost[jobs], benefit[jobs]
    split = int(np.searchsorted(cost.cumsum(), budget, "right"))
    if split == len(jobs):
        chosen[jobs] = True
        return chosen
    # Taken by worth, the jobs leave a little money. Only those whose worth is so near that of the first job left out
    # that this money could make up the difference can change sides, which leaves the solver few.
    # In a city, the nearest of them are enough: thousands would take minutes, to gain part of one job.
    worth, spare = benefit[split] / cost[split], budget - cost[:split].sum()
    loss = np.abs(benefit - worth * cost)
    is_open = (loss <= worth * spare + 1e-9 * benefit[split]) & (loss.argsort(kind="stable").argsort() < _MOST_OPEN)
    taken = np.arange(len(jobs)) < split
    left = budget - cost[taken & ~is_open].sum()
    # In whole steps, so that the solver's tolerance cannot overspend.
    step = 10.0 ** np.floor(np.log10(max(left, cost[split])) - 5)
    steps, room = np.ceil((cost[is_open] / step).round(6)), np.floor(round(left / step, 6))
    with _without_printing():
        best = milp(
            -benefit[is_open] / benefit[split],
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(steps[None], ub=room),
            options={"mip_rel_gap": 1e-4, "node_limit": _MOST_BRANCHES, "presolve": False},
        )
    if best.x is None:
        raise EpagisError(f"No jobs could be chosen: {best.message}")
    if benefit[is_open] @ best.x.round() > benefit[is_open & taken].sum():
        taken[is_open] = best.x > 0.5
    chosen[jobs[taken]] = True
    return chosen


@contextmanager
def _without_printing() -> Iterator[None]:
    """HiGHS prints a stray line from C, whatever its options say. It would spoil a command's JSON."""
    with _PRINTING, ExitStack() as undo:
        with suppress(OSError):  # a program with no console has nothing to silence
            undo.callback(os.close, kept := os.dup(1))
            undo.callback(os.close, nowhere := os.open(os.devnull, os.O_WRONLY))
            undo.callback(os.dup2, kept, 1)
            os.dup2(nowhere, 1)
        yield
