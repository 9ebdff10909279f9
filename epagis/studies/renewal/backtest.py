"""The test of a ranking on the record's last years, which its fit has not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.building.drafting.vocabulary import says
from epagis.errors import counted, option
from epagis.model.arrays import Array
from epagis.model.dates import read_years
from epagis.studies.cautions import cautions
from epagis.studies.renewal.mains import Mains
from epagis.studies.renewal.rates import fit_rates
from epagis.studies.renewal.record import Record

RANKINGS = {"fitted": "Fitted rates", "past_breaks": "Past breaks alone", "age": "Age alone"}
TOP = 5  # percent of the length, at which rankings are compared
_PERCENTS = np.arange(101)
_SUSPECTED = [TOP, 10, 20]  # the percentages at which each column of the mains is tried
_LONGEST_TEST = 5  # years
_FEW_BREAKS = 30
_MADE_FROM_BREAKS = r"break|burst|leak|repair|fail|condition|score|risk|likelihood|\b[lp]of\b|remaining|\brul\b"


@dataclass(frozen=True)
class Backtest:
    """`curves` has the percentage of the later breaks that each ranking finds, by the percentage of the length."""

    first: int
    last: int
    breaks: float
    predicted: float
    curves: pd.DataFrame
    cautions: list[pd.DataFrame]

    def found(self, percent: int = TOP) -> dict[str, float]:
        return {name: float(self.curves[name][percent]) for name in RANKINGS if name in self.curves}


def backtest(mains: Mains, record: Record, factors: Sequence[str]) -> Backtest | None:
    """Hold back the last third of the years, or five. None if there are no breaks to fit, or none to test on."""
    first = record.until + 1 - int(np.clip((record.until + 1 - record.since) // 3, 1, _LONGEST_TEST))
    stood = ~(mains.laid >= first) & mains.in_use(record.until - 1)
    earlier, later = (record.counts(*years)[stood] for years in ((record.since, first - 1), (first, record.until)))
    if not earlier.any() or not later.any():
        return None
    rates, metres = fit_rates(mains, record, first - 1, factors).own[stood], mains.metres[stood]
    asset = record.asset[stood]
    scores = {"fitted": rates / metres, "past_breaks": _per_metre(asset, earlier, metres)}
    if np.isfinite(mains.laid[stood]).any():
        scores["age"] = -np.where(np.isnan(mains.laid[stood]), np.nanmedian(mains.laid[stood]), mains.laid[stood])
    curves = {name: capture(score, metres, later).round(2) for name, score in scores.items()}
    predicted = rates.sum() * (record.until - first + record.last_share)
    test = Backtest(first, record.until, later.sum(), predicted, pd.DataFrame({"length_share": _PERCENTS} | curves), [])
    test.cautions.extend(_doubts(test))
    test.cautions.extend(_giveaways(test, mains, factors, stood, earlier, later))
    return test


def capture(score: Array, metres: Array, breaks: Array) -> Array:
    """The percentage of the breaks in each percentage of the length, from the highest score down. Ties share."""
    rank = np.unique(-score.astype(np.float32), return_inverse=True)[1]
    length, found = (np.append(0, np.bincount(rank, values).cumsum()) for values in (metres, breaks))
    return np.asarray(np.interp(_PERCENTS, 100 * length / length[-1], 100 * found / found[-1]))


def _per_metre(group: Array, breaks: Array, metres: Array) -> Array:
    """The breaks per metre of each main's group."""
    return np.asarray(np.bincount(group, breaks)[group] / np.bincount(group, metres)[group])


def sampling_error(percent: float, breaks: float) -> float:
    """The standard error of a percentage of so many breaks."""
    share = np.clip(percent / 100, 0.1, 0.9)
    return float(100 * np.sqrt(share * (1 - share) / breaks))


def _doubts(test: Backtest) -> Iterator[pd.DataFrame]:
    found = test.found()
    if test.breaks < _FEW_BREAKS:
        yield cautions("few-breaks", f"The test has only {counted(round(test.breaks), 'breaks')}, so it proves little.")
    best = max(found, key=found.__getitem__)
    if found[best] - found["fitted"] > 2 * sampling_error(found[best], test.breaks):
        beaten = f"{RANKINGS[best]} found {found[best]:.0f} % of the later breaks, and the fit {found['fitted']:.0f} %."
        yield cautions("ranking-beaten", f"{beaten} Check the attributes of the mains before you rely on the fit.")
    if abs(test.predicted - test.breaks) > max(0.25 * test.breaks, 2 * np.sqrt(test.breaks)):
        missed = f"The test predicted {test.predicted:,.0f} breaks, and {test.breaks:,.0f} came."
        yield cautions(
            "count-missed", f"{missed} The number of breaks a year, and so the risk, may be wrong by as much."
        )


def _giveaways(
    test: Backtest, mains: Mains, factors: Sequence[str], stood: Array, earlier: Array, later: Array
) -> Iterator[pd.DataFrame]:
    """A column that finds far more later breaks than the earlier years can was probably filled in after them."""
    rankings = [name for name in test.found() if name != "fitted" or not factors]
    honest = test.curves.loc[_SUSPECTED, rankings].max(axis=1).to_numpy()
    chance = 3 * np.array([sampling_error(percent, test.breaks) for percent in honest])
    bar = honest + np.maximum(chance, 0.3 * np.minimum(honest, 100 - honest))
    for column in mains.fields.filled:
        if column in (*mains.columns.values(), *mains.id_fields):
            continue
        scores = _rankings(mains, column, stood, earlier)
        found = np.max([capture(score, mains.metres[stood], later)[_SUSPECTED] for score in scores], axis=0)
        is_named, at = says(_MADE_FROM_BREAKS, column), int(np.argmax(found > bar))
        if found[at] > bar[at] and test.breaks >= _FEW_BREAKS:
            why = (
                f"By itself it finds {found[at]:.0f} % of the later breaks in {_SUSPECTED[at]} % of the length, and "
                f"the earlier years find {honest[at]:.0f} %."
            )
        elif is_named and column in factors:
            why = "Its name suggests that it was made from the breaks."
        else:
            continue
        remedy = (
            f"If it was updated after the breaks, the test looks too good: take it out of {option('factors')}."
            if column in factors
            else "It was probably updated after the breaks, so it was not fitted. Do not judge a ranking by it."
        )
        yield cautions("gives-answer-away", f"The column '{column}' may give the answer away. {why} {remedy}")


def _rankings(mains: Mains, column: str, stood: Array, earlier: Array) -> Iterator[Array]:
    """The ways in which a column could rank the mains: by the earlier breaks of its classes, or by its own order."""
    fields = mains.fields
    cells = fields.text(column)[stood]
    classes = cells if column in fields.kinds else cells.isna()
    yield _per_metre(pd.factorize(classes, use_na_sentinel=False)[0], earlier, mains.metres[stood])
    if fields.is_numeric(column):
        values = fields.numbers(column).values[stood]
    elif says("date|last|year", column) and read_years(cells.dropna().head(200))[1].mean() < 0.5:
        values = read_years(cells)[0]
    else:
        return
    yield from ((sign * values).fillna(-np.inf).to_numpy() for sign in (1, -1))
