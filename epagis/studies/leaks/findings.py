"""What the search found, with its doubt: each leak's search area and times, and the smallest leak that would show."""

from dataclasses import dataclass

import numpy as np

from epagis.studies.field_data.record import Array
from epagis.studies.leaks.evidence import Change
from epagis.studies.leaks.study import LeakStudy

WATCHED_DAYS = 7
_AREA_SHARE = 0.95  # of the likelihood
# Scores are divided by this, for the faults of a model that no error of ours describes, such as a missing pipe.
_TEMPER = 4.0
_MISSHAPEN = 0.03  # the share of a leak's effect that stays wrong, however clearly the loggers see it
_BESIDE = 0.3  # of the likelihood
_THREE_SIGMA = 9.0


@dataclass(frozen=True)
class Finding:
    """A leak. Times are days of the record."""

    change: Change
    area: Array  # rows of the study's pipes, the likeliest first
    likelihood: Array  # of each of them
    earliest: float
    seen: float  # by when it was surely running
    flows: Array  # by hour
    flow: float  # the mean of its greatest day
    flow_error: float  # a standard deviation
    rival: int | None  # a cause other than a leak that explains the readings about as well

    @property
    def is_older(self) -> bool:
        """Whether it may have had its full size when the record began."""
        return self.earliest == 0 and self.change.peak < 1


def least_flows(study: LeakStudy) -> Array:
    """By pipe, the smallest sudden leak that would be found after the record's last week, or its last third."""
    search, read = study.search, np.flatnonzero(study.search.evidence.weights)
    start = read[-min(WATCHED_DAYS, max(len(read) // 3, 1))]
    precision = study.fit.with_each_cause(Change(0, start, start).course).precision[: len(study.pipes)]
    return np.asarray(np.sqrt(search.threshold * search.scatter / precision))


def findings(study: LeakStudy, lengths: Array, least: Array) -> list[Finding]:
    """In the order in which they were seen. `lengths` and `least` are by the study's pipes."""
    leaks = [row for row, change in enumerate(study.changes) if change.cause < len(study.pipes)]
    return sorted((_finding(study, row, lengths, least) for row in leaks), key=lambda each: each.seen)


def _finding(study: LeakStudy, row: int, lengths: Array, least: Array) -> Finding:
    search, change, pipes = study.search, study.changes[row], len(study.pipes)
    others = search.others(row)
    gains, sizes, precision = others.with_each_cause(change.course)
    unit = search.scatter * _TEMPER + _MISSHAPEN**2 * gains[change.cause]
    scores = np.where(sizes[:pipes] > 0, gains[:pipes], 0.0)
    likelihood = lengths * np.exp((scores - scores.max()) / (2 * unit))
    likelihood /= likelihood.sum()
    # A leak is tried at each pipe's middle. One near an end may look more like the middle of the next pipe.
    ends = study.at_junctions
    beside = lengths * (ends @ ((likelihood @ ends) / np.fmax(lengths @ (ends > 0), 1e-9)) * (ends > 0).sum(axis=1))
    likelihood = (1 - _BESIDE) * likelihood + _BESIDE * beside / beside.sum()
    area = np.argsort(-likelihood / lengths, kind="stable")
    area = np.append(change.cause, area[area != change.cause])
    area = area[: np.searchsorted(np.cumsum(likelihood[area]), _AREA_SHARE) + 1]
    rival = pipes + int(gains[pipes:].argmax())
    is_rival = gains[rival] > gains[change.cause] - _THREE_SIGMA * search.scatter
    if change.repair is not None:
        area, likelihood, is_rival = area[:1], np.ones(pipes), False

    steps = np.unique(np.geomspace(1, 24 * search.evidence.days, 60).round()) / 24
    starts = (change.start + np.concatenate([[0], steps, -steps])).clip(
        0, min(change.end, search.evidence.days) - 1 / 24
    )
    peaks = np.maximum(starts, change.peak) if change.peak > change.start else starts
    courses = np.column_stack(np.broadcast_arrays(starts, peaks, change.power, change.end))
    by_start = others.with_each_course(change.cause, courses).gain
    starts = starts[by_start >= by_start[0] - _THREE_SIGMA * search.scatter]
    shown = min(least[change.cause] / change.size, 0.5) ** (1 / change.power)
    seen = max(starts.max() + 1 / 24, change.start + shown * (change.peak - change.start))
    flows = study.leak_flows([change])[:, 0]
    return Finding(
        change,
        area,
        likelihood[area],
        float(starts.min()),
        float(seen) if change.peak > 0 else 0.0,
        flows,
        float(flows.reshape(-1, 24).mean(axis=1).max()),
        float(
            np.sqrt(
                unit / precision[change.cause]
                + np.average((sizes[area] - change.size) ** 2, weights=likelihood[area] + 1e-12)
            )
        ),
        rival if is_rival else None,
    )
