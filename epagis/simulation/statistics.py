"""Statistics over the report times, gathered block by block."""

from collections.abc import Callable, Iterable

import numpy as np

from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values
from epagis.simulation.variables import Values
from epagis_solver.codes import Status

STATISTICS = ("AVERAGED", "MINIMUM", "MAXIMUM", "RANGE")


class Running:
    """Each feature's least, greatest and mean value so far. NaN, for a time cut off, is passed over."""

    def __init__(self, width: int) -> None:
        self.min, self.max = np.full((2, width), np.nan)
        self._total, self._count = np.zeros((2, width))

    def add(self, values: Values) -> None:
        self.min = np.fmin(self.min, np.fmin.reduce(values))
        self.max = np.fmax(self.max, np.fmax.reduce(values))
        known = ~np.isnan(values)
        self._total += (values if known.all() else np.where(known, values, 0)).sum(axis=0, dtype=float)
        self._count += known.sum(axis=0)

    @property
    def mean(self) -> Values:
        return self._total / np.where(self._count > 0, self._count, np.nan)


def gather(
    results: Results, kind: str, variables: Iterable[str], prepare: Callable[[str, Values], Values] | None = None
) -> dict[str, Running]:
    running = {name: Running(len(feature_ids(results, kind))) for name in variables}
    for block in in_blocks(results):
        values = shown_values(block, kind)
        for name, statistics in running.items():
            statistics.add(prepare(name, values(name)) if prepare else values(name))
    return running


def reduced(results: Results, kind: str, variables: Iterable[str], statistic: str) -> dict[str, Values]:
    """EPANET's STATISTIC. It takes flows without their sign, and a status as open or closed."""

    def prepare(name: str, values: Values) -> Values:
        return (
            np.abs(values) if name == "flow" else (values > Status.CLOSED).astype(float) if name == "status" else values
        )

    found = {
        name: dict(zip(STATISTICS, (r.mean, r.min, r.max, r.max - r.min), strict=True))[statistic]
        for name, r in gather(results, kind, variables, prepare).items()
    }
    if "status" in found:
        found["status"] = np.where(found["status"] >= 0.5, Status.OPEN, Status.CLOSED)
    return found
