"""Other starts for a search that may have stalled, as where a level control switches across a report time."""

from collections.abc import Callable, Sequence

import numpy as np

from epagis.studies.calibration.search import BestFit, robust_misfit
from epagis.studies.calibration.unknowns import Floats, Unknown

_ROUNDS = 4
_DISTANCES, _AT_EACH = (1.0, 0.3, 0.1), 8  # in spreads, and the pairs of opposite starts at each
_STEP_LENGTHS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_CLEARLY_BETTER = 0.9  # the share of the misfit that is left


def past_stalls(
    found: BestFit,
    unknowns: Sequence[Unknown],
    usual: Floats,
    errors_at: Callable[[Floats], Floats],
    search: Callable[[Floats], BestFit],
    is_noise: Callable[[BestFit], bool],
) -> BestFit:
    """Search again from the best of a batch of starts, while the errors are more than noise and that helps."""
    least, most = np.array([unknown.bounds for unknown in unknowns]).T
    # A loss at every valve at once would be no likely start.
    spreads = np.array([0.0 if unknown.kind == "valve" else unknown.spread for unknown in unknowns])
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        if not spreads.any() or is_noise(found):
            break
        around = random.normal(size=(len(_DISTANCES) * _AT_EACH, len(spreads)))
        around *= np.repeat(_DISTANCES, _AT_EACH)[:, None]
        ahead = np.outer(_STEP_LENGTHS, _step_without_outliers(found, spreads, usual))
        starts = (found.positions + np.vstack([ahead, around, -around]) * spreads).clip(least, most)
        other = search(starts[np.argmin(robust_misfit(errors_at(starts), usual))])
        if robust_misfit(other.errors, usual) > _CLEARLY_BETTER * robust_misfit(found.errors, usual):
            break
        found = other
    return found


def _step_without_outliers(found: BestFit, spreads: Floats, usual: Floats) -> Floats:
    """In spreads. Samples on the wrong side of a switch are far off, and Cauchy's loss all but ignores them."""
    slopes, errors = found.slopes * spreads / usual[:, None], found.errors / usual
    step: np.ndarray = np.zeros(len(spreads))
    for _ in range(10):
        weighted = slopes.T / (1 + (errors + slopes @ step) ** 2)
        step = -np.linalg.solve(weighted @ slopes + np.eye(len(step)), weighted @ errors)
    return step
