"""Bounded, robust least squares with a pull toward the start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.monitor import begin_stage
from epagis.studies.calibration.predictions import Predict
from epagis.studies.calibration.unknowns import Floats, Unknown
from epagis.studies.field_data.measures import QUANTITIES

FITTING, MOST_TRIALS = "Fitting", 80
_HEAD_ERROR_FEET = 0.25 / METRES_PER_FOOT  # what a good logger and a good model differ by
_SHARE_ERROR = 0.05  # likewise for flows and quality, as a share of their usual size
_ROBUST_FROM = 2.0  # errors beyond this many of the usual ones count by their size, and not its square
# A valve's pull grows in proportion to its position almost from 0, which leaves most valves with no loss at all.
_VALVE_SCALE, _VALVE_WEIGHT = 0.05, 0.15
_FAILED = 1e4
_LEAST_GAIN = 1e-3


@dataclass(frozen=True)
class BestFit:
    """`errors` and `slopes` are in the samples' units. `slopes` has a column for each unknown."""

    positions: Floats
    errors: Floats
    slopes: Floats
    weights: Floats  # of each sample's squared error
    converged: bool


def usual_errors(samples: pd.DataFrame, units: Units) -> Floats:
    """What makes errors of different variables comparable. A stated accuracy comes first."""
    quantity, squares = samples["variable"].map(QUANTITIES), samples["observed"] ** 2
    overall = squares.groupby(quantity).transform("mean") ** 0.5
    own = squares.groupby([samples["site"], quantity]).transform("mean") ** 0.5
    size = overall.where(quantity == Quantity.QUALITY, np.maximum(own, 0.1 * overall)).replace(0, 1.0)
    errors = _SHARE_ERROR * size
    for each in (Quantity.PRESSURE, Quantity.LENGTH):
        errors = errors.mask(quantity == each, _HEAD_ERROR_FEET * units.factor(each))
    return samples["accuracy"].fillna(errors).to_numpy(float)


def search(
    predict: Predict,
    observed: Floats,
    usual: Floats,
    unknowns: Sequence[Unknown],
    start: Floats,
    *,
    jumps: bool,
) -> BestFit:
    """One valve far from its start costs less than many that are a little off.

    A result `jumps` where a pump comes to start before a report time and not after it. That is no slope to follow or
    to take confidence from, so each slope is then measured twice, and the gentler one holds.
    """
    least, most = np.array([unknown.bounds for unknown in unknowns]).T
    spreads, steps = (np.array([getattr(unknown, name) for unknown in unknowns]) for name in ("spread", "step"))
    steps = np.minimum(steps, (most - least) / 2)
    is_valve = np.array([unknown.kind == "valve" for unknown in unknowns])
    scales = np.concatenate([usual, np.where(is_valve, _VALVE_SCALE, spreads)])
    weights = np.concatenate([np.ones(len(usual)), np.where(is_valve, _VALVE_WEIGHT, 1.0)])
    sloped: dict[bytes, tuple[Floats, Floats]] = {}  # the errors and the slopes at the latest point that has them
    accepted: list[Floats] = []
    was_accepted = True

    def robust(errors: Floats, shifted: Floats) -> tuple[Floats, Floats]:
        """The residuals of the samples and of the pull, and their slopes by the errors and the positions."""
        values, slopes = _softened(np.concatenate([np.nan_to_num(errors, nan=_FAILED), shifted - spreads]) / scales)
        return weights * values, weights * slopes / scales

    def with_slopes(shifted: Floats) -> tuple[Floats, Floats]:
        if (key := shifted.tobytes()) not in sloped:
            sloped.clear()
            values, slopes = slopes_at(predict, shifted - spreads, steps, least, most, jumps)
            sloped[key] = values - observed, slopes
        return sloped[key]

    def residuals(shifted: Floats) -> Floats:
        """Most trials are accepted, so their slopes go in the same batch, unless the one before was refused."""
        nonlocal was_accepted
        begin_stage(FITTING)
        errors = with_slopes(shifted)[0] if was_accepted else predict((shifted - spreads)[None])[0] - observed
        was_accepted = False
        return robust(errors, shifted)[0]

    def jacobian(shifted: Floats) -> Floats:
        nonlocal was_accepted
        was_accepted = True
        errors, slopes = accepted[:] = with_slopes(shifted)
        matrix: Floats = robust(errors, shifted)[1][:, None] * np.vstack([slopes, np.eye(len(unknowns))])
        return matrix

    # SciPy sizes its first step by the starting point, so that must not be 0.
    answer = least_squares(
        residuals,
        np.clip(start, least, most) + spreads,
        jacobian,
        (least + spreads, most + spreads),
        x_scale=spreads,
        ftol=_LEAST_GAIN,
        xtol=1e-4,
        max_nfev=MOST_TRIALS,
    )
    errors = np.nan_to_num(accepted[0], nan=_FAILED)
    pulls = 1 / np.sqrt(1 + (errors / usual / _ROBUST_FROM) ** 2) / usual**2
    return BestFit(answer.x - spreads, errors, accepted[1], pulls, answer.status > 0)


def slopes_at(
    predict: Predict, positions: Floats, steps: Floats, least: Floats, most: Floats, jumps: bool
) -> tuple[Floats, Floats]:
    """The predictions at a point, and their slopes by each position, from one batch."""
    moves = [np.where(positions + steps <= most, steps, -steps)]
    if jumps:
        has_room = (positions - moves[0] >= least) & (positions - moves[0] <= most)
        moves.append(np.where(has_room, -moves[0], moves[0] / 2))
    values = predict(np.vstack([positions, *(positions + np.diag(each) for each in moves)]))
    slopes = np.split(np.nan_to_num((values[1:] - values[0]).T / np.concatenate(moves)), len(moves), axis=1)
    return values[0], np.where(np.abs(slopes[0]) < np.abs(slopes[-1]), slopes[0], slopes[-1])


def robust_misfit(errors: Floats, usual: Floats) -> Floats:
    """The search's loss on the samples, for one case or for rows of them."""
    return np.asarray((_softened(np.nan_to_num(errors, nan=_FAILED) / usual)[0] ** 2).sum(axis=-1))


def _softened(residuals: Floats) -> tuple[Floats, Floats]:
    """Residuals whose squares are the soft L1 loss, and their slopes.

    SciPy's own robust losses take the curvature of the loss, which is near 0 while the errors are large, and so
    overstep at first.
    """
    root = np.sqrt(1 + (residuals / _ROBUST_FROM) ** 2)
    shrink = np.sqrt(2 / (1 + root))
    return residuals * shrink, 1 / (root * shrink)
