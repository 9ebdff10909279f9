"""From mains and their record to the breaks to expect on each, with the test of that ranking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option
from epagis.model.amounts import Amount, read_option
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.units import Quantity, Units
from epagis.monitor import begin_stage
from epagis.printing import TextTable
from epagis.studies.cautions import cautions
from epagis.studies.renewal.backtest import RANKINGS, TOP, Backtest, backtest, sampling_error
from epagis.studies.renewal.mains import Mains, read_mains
from epagis.studies.renewal.rates import Rates, fit_rates
from epagis.studies.renewal.record import Record, read_record
from epagis.studies.renewal.tables import Table

_YOUNG, _ENOUGH = 20, 0.02  # years, and the share of the length: such mains show how a new one will do
_NEW_RATE = 2.0  # breaks per 100 km a year, where they do not
_COMPARED = (1, TOP, 10, 20)


@dataclass(frozen=True)
class Forecast:
    """Breaks a year, for each main. They are NaN for one that is out of use."""

    mains: Mains
    record: Record
    factors: Sequence[str]
    rates: Rates
    test: Backtest | None
    breaks: Array
    new_rate: float  # of a new pipe, per 100 km a year
    is_new_rate_fitted: bool

    def pipes(self) -> pd.DataFrame:
        rate = pd.Series(1e5 * self.breaks / self.mains.metres)
        return self.mains.layer.assign(
            breaks_per_year=self.breaks,
            break_rate=rate.round(4),
            break_rank=rate.astype(np.float32).rank(method="min", ascending=False).astype("Int64"),
            breaks_seen=self.record.counts(self.record.since, self.record.until).round(3),
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"break_record": self.record.layer} | ({"ranking_test": self.test.curves} if self.test else {})

    def conditions(self) -> dict[str, str]:
        record = self.record
        part = f", with {100 * record.last_share:.0f} % of the last" if record.last_share < 1 else ""
        return {
            "years": f"{record.since} to {record.until}{part}",
            "columns_of_the_mains": ", ".join(f"{name}: {column}" for name, column in self.mains.columns.items()),
            "columns_of_the_breaks": ", ".join(f"{name}: {column}" for name, column in record.columns.items()),
            "further_factors": ", ".join(self.factors),
        }

    def summary(self) -> dict[str, str]:
        record, test, in_use = self.record, self.test, np.isfinite(self.breaks)
        total, kilometres = np.nansum(self.breaks), self.mains.metres[in_use].sum() / 1000
        idle = "" if in_use.all() else f", and {(~in_use).sum():,} out of use"
        summary = {
            "Mains": f"{in_use.sum():,} with a length of {kilometres:,.1f} km{idle}",
            "Breaks used": f"{record.share.sum():,.0f} of {len(record.layer):,}",
            "Left out": "\n".join(f"{reason}: {count:,}" for reason, count in record.left_out.items()),
            "Expected": f"{total:,.1f} breaks a year, or {100 * total / kilometres:.1f} per 100 km",
        }
        if test:
            found = test.found()["fitted"]
            summary["Test"] = (
                f"fitted to {test.first - 1}, and tried on {counted(round(test.breaks), 'breaks')} from {test.first} "
                f"to {test.last}; it predicted {test.predicted:,.0f}\nthe worst {TOP} % of the length had {found:.0f} "
                f"% of them, give or take {sampling_error(found, test.breaks):.0f}"
            )
        return summary

    def text_tables(self) -> list[TextTable]:
        if (test := self.test) is None:
            return []
        rows = [[RANKINGS[name], *(f"{test.found(n)[name]:.0f} %" for n in _COMPARED)] for name in test.found()]
        return [TextTable([["Later breaks found in the worst", *(f"{n} % of length" for n in _COMPARED)], *rows])]

    def cautions(self) -> list[pd.DataFrame]:
        untested = (
            "The ranking could not be tested, since the record needs breaks in both its earlier and its last years."
        )
        tested = self.test.cautions if self.test else [cautions("not-tested", untested)]
        return [*tested, *self.record.cautions, *self.mains.cautions]

    def figures(self) -> dict[str, Any]:
        record, test = self.record, self.test
        tried = test and {"since": test.first, "breaks": round(test.breaks), "predicted": float(test.predicted)}
        return {
            "since": record.since,
            "until": record.until,
            "breaks_used": round(record.share.sum()),
            "left_out": record.left_out,
            "breaks_per_year": float(np.nansum(self.breaks)),
            "shape": self.rates.shape,
            "memory": self.rates.memory,
            "test": tried | test.found() if test and tried else None,
        }


def forecast(
    source: Network | Table,
    breaks: Table,
    since: int | None,
    until: int | None,
    reach: Amount,
    factors: Sequence[str],
    columns: Mapping[str, str] | None,
    metric: bool | None = None,
) -> Forecast:
    begin_stage("Placing the breaks")
    mains = read_mains(source, columns, metric)
    metres = above_zero("reach", read_option("reach", reach, Quantity.LENGTH, Units("LPS", "METERS", "H-W")))
    factors = [str(mains.fields.rows.field(name).name) for name in ([factors] if isinstance(factors, str) else factors)]
    record = read_record(breaks, mains, since, until, metres, columns)
    begin_stage("Fitting the break rates")
    rates, in_use = fit_rates(mains, record, record.until, factors), mains.in_use(record.until)
    if not in_use.any():
        raise DataError(f"No main is in use after {record.until}. Check their column {mains.columns.get('retired')}.")
    young = in_use & (mains.laid > record.until - _YOUNG) & (mains.laid < record.until)
    is_fitted = bool(mains.metres[young].sum() >= _ENOUGH * mains.metres[in_use].sum())
    new_rate = 1e5 * rates.own[young].sum() / mains.metres[young].sum() if is_fitted else _NEW_RATE
    expected = np.where(mains.renewed, new_rate * mains.metres / 1e5, rates.own)
    test = backtest(mains, record, factors)
    return Forecast(mains, record, factors, rates, test, np.where(in_use, expected, np.nan), float(new_rate), is_fitted)


def above_zero(name: str, value: float) -> float:
    if not 0 < value < np.inf:
        raise DataError(f"{option(name)} is {value:g}. Give a number above 0.")
    return value
