"""The gamma-Poisson model of breaks.

A Poisson regression gives the rate of each kind of main. A main's own record then multiplies that rate by
(shape + breaks seen) / (shape + breaks expected), in which older years may count for less.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import gammaln

from epagis.model.arrays import Array
from epagis.studies.renewal.mains import Mains
from epagis.studies.renewal.record import Record

# How far a coefficient is believed to lie from 0, as a standard deviation. This keeps a rare kind near the others.
_MAIN_EFFECT, _JOINT_EFFECT, _YEAR_EFFECT, _FREE = 1.0, 0.5, 0.3, 100.0
_RECENT_YEARS, _RECENT_BREAKS = 5, 100  # the least that set the present level
_MOST_LEVELS, _NUMBER_CLASSES = 40, 5  # of a column
_MOST_UNBROKEN = 4000  # a sample of so many stands for the mains that never broke, in the search for the shape


@dataclass(frozen=True)
class Rates:
    """The breaks to expect on each main in the year after those that were fitted."""

    of_kind: Array  # from its attributes alone
    own: Array  # with its record
    shape: float  # the smaller it is, the more a main's record tells
    memory: float  # what a year's record counts for, against that of the next


def fit_rates(mains: Mains, record: Record, until: int, factors: Sequence[str] = ()) -> Rates:
    """Fit the breaks from the start of the record to the end of `until`. No later break is seen."""
    years = np.arange(record.since, until + 2)  # the last is the one to predict
    kinds, kind = _kinds(mains, factors)
    cover = np.append(np.ones(len(years) - 2), [record.last_share if until == record.until else 1.0, 0.0])
    stood = ~(years <= kinds[["laid"]].to_numpy()) & (years <= kinds[["retired"]].to_numpy())
    kilometres = mains.metres / 1000
    exposure = np.bincount(kind, kilometres)[:, None] * stood * cover
    seen = record.year <= until
    main, column, share = record.main[seen], record.year[seen] - record.since, record.share[seen]
    counts = sparse.coo_array((share, (kind[main], column)), exposure.shape).toarray()
    per_km, year_factor = _regression(kinds, years, exposure, counts)

    # Winters and habits of recording move the totals, so the coming year is put at the level of the latest ones.
    by_year = counts.sum(axis=0)[-2::-1]
    recent = slice(-2 - max(_RECENT_YEARS - 1, int(np.searchsorted(by_year.cumsum(), _RECENT_BREAKS))), -1)
    level = counts[:, recent].sum() / (per_km * exposure)[:, recent].sum()
    of_kind = level * per_km[kind, -1] * kilometres

    assets = record.asset.max() + 1
    of_asset = sparse.csr_array((kilometres, (record.asset, kind)), (assets, len(kinds)))
    expected = (per_km * year_factor * stood * cover)[:, :-1]
    broke = sparse.csr_array((share, (record.asset[main], column)), (assets, len(years) - 1))
    shape, memory = _shape_and_memory(of_asset, expected, broke)
    weight = memory ** np.arange(len(years) - 2, -1, -1)
    multiplier = (shape + broke @ weight) / (shape + of_asset @ (expected @ weight))
    return Rates(of_kind, of_kind * multiplier[record.asset], shape, memory)


def _kinds(mains: Mains, factors: Sequence[str]) -> tuple[pd.DataFrame, Array]:
    """The distinct sets of attributes, and the number of each main's. Mains of one kind share a row of the fit."""
    size = np.log(mains.millimetres)
    size = ((size - np.nanmedian(size)) * 10).round() / 10 if np.isfinite(size).any() else size
    table = pd.DataFrame({"material": _levels(mains.material), "laid": mains.laid, "retired": mains.retired})
    table["size"] = size
    for number, name in enumerate(factors):
        cells = mains.fields.text(name)
        if cells.nunique() > 2 * _NUMBER_CLASSES and mains.fields.is_numeric(name):
            cells = pd.qcut(mains.fields.numbers(name).values, _NUMBER_CLASSES, labels=False, duplicates="drop")
        table[f"factor {number}"] = _levels(cells)
    kind = table.groupby(list(table), dropna=False).ngroup().to_numpy()
    return table.iloc[np.unique(kind, return_index=True)[1]], kind


def _levels(cells: pd.Series) -> Array:
    """A number for each of the commonest values. Blanks and the rarest values share 0."""
    return np.asarray(cells.value_counts().index[:_MOST_LEVELS].get_indexer(pd.Index(cells)) + 1)


def _regression(kinds: pd.DataFrame, years: Array, exposure: Array, counts: Array) -> tuple[Array, Array]:
    """The breaks per km and year by kind and year, and apart from those, the factor of each calendar year.

    It is a Poisson regression with normal priors, solved by Newton's method.
    """
    decade = pd.factorize(kinds["laid"] // 10, use_na_sentinel=False)[0]
    material, size = kinds["material"].to_numpy(), kinds["size"].fillna(0).to_numpy()
    terms = [
        (_columns(0 * material), _FREE),
        (_columns(material), _MAIN_EFFECT),
        (_columns(decade), _MAIN_EFFECT),
        (_columns(material * (decade.max() + 1) + decade), _JOINT_EFFECT),
        (_columns(0 * material, size), _MAIN_EFFECT),
        (_columns(material, size), _JOINT_EFFECT),
        (_columns(0 * material, kinds["size"].isna().to_numpy(float)), _MAIN_EFFECT),
        *((_columns(kinds[name].to_numpy()), _JOINT_EFFECT) for name in kinds.filter(like="factor")),
    ]
    design = sparse.hstack([columns for columns, _ in terms], "csr")
    age = np.nan_to_num(np.log((years - kinds[["laid"]].to_numpy()).clip(min=1) / 40))
    width = design.shape[1]
    spreads = [np.full(columns.shape[1], spread) for columns, spread in terms]
    precision = np.concatenate([*spreads, [_JOINT_EFFECT], np.full(len(years), _YEAR_EFFECT)]) ** -2

    def per_km(at: Array) -> Array:
        return np.asarray(np.exp((design @ at[:width])[:, None] + at[width] * age))

    def summed(cells: Array) -> Array:
        return np.concatenate([design.T @ cells.sum(axis=1), [(cells * age).sum()], cells.sum(axis=0)])

    at, target = np.zeros(len(precision)), summed(counts)
    at[0] = np.log(counts.sum() / exposure.sum())
    for _ in range(100):
        mean = per_km(at) * np.exp(at[width + 1 :]) * exposure
        upper = np.diag(precision)
        upper[:width, :width] += (design.T @ design.multiply(mean.sum(axis=1)[:, None])).toarray()
        upper[:width, width + 1 :] = design.T @ mean
        upper[width, :] = upper[:, width] = summed(mean * age)
        upper[width, width] += precision[width]
        upper[width + 1 :, width + 1 :] += np.diag(mean.sum(axis=0))
        step = np.linalg.solve(np.triu(upper) + np.triu(upper, 1).T, target - summed(mean) - precision * at)
        at += step / max(1.0, np.abs(step).max())  # a long step could overflow
        if np.abs(step).max() < 1e-7:
            break
    return per_km(at), np.exp(at[width + 1 :])


def _columns(levels: Array, values: Array | float = 1.0) -> sparse.csr_array:
    """A column for each level, which holds the value in the rows of that level."""
    column = np.unique(levels, return_inverse=True)[1]
    return sparse.csr_array((np.broadcast_to(values, len(levels)).astype(float), (np.arange(len(levels)), column)))


def _shape_and_memory(of_asset: sparse.csr_array, expected: Array, broke: sparse.csr_array) -> tuple[float, float]:
    """Those with which each year's breaks are likeliest, given the years before it. They are negative binomial."""
    has_broken = broke.sum(axis=1) > 0
    unbroken = np.flatnonzero(~has_broken)
    unbroken = unbroken[np.argsort((of_asset @ expected.sum(axis=1))[unbroken], kind="stable")]
    parts = np.linspace(0, len(unbroken), min(len(unbroken), _MOST_UNBROKEN) + 1).astype(int)
    rows = np.concatenate([np.flatnonzero(has_broken), unbroken[(parts[1:] + parts[:-1]) // 2]])
    weight = np.concatenate([np.ones(has_broken.sum()), np.diff(parts)])
    means, counts = of_asset[rows] @ expected, broke[rows].toarray()
    lag, hit = np.subtract.outer(*[np.arange(means.shape[1])] * 2).T, counts > 0

    def misfit(at: Array) -> float:
        earlier = np.where(lag > 0, at[1] ** (lag - 1.0).clip(min=0), 0)
        seen, due = np.exp(at[0]) + counts @ earlier, np.exp(at[0]) + means @ earlier
        likelihood = -weight @ (seen * np.log1p(means / due)).sum(axis=1)
        likelihood += (gammaln(seen[hit] + counts[hit]) - gammaln(seen[hit])).sum()
        likelihood -= (counts[hit] * np.log(due[hit] + means[hit])).sum()
        return float(at[0] ** 2 / 8 + (1 - at[1]) ** 2 / 0.02 - likelihood)  # with weak priors, for a short record

    best = minimize(misfit, [0.0, 0.95], method="L-BFGS-B", bounds=[(-3, 6), (0.5, 1)], options={"eps": 1e-6}).x
    return float(np.exp(best[0])), float(best[1])
