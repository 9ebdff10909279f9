"""The hours in which a meter or a level logger gave no reading, or one that cannot be true."""

import numpy as np
import pandas as pd

from epagis.model.arrays import Array

# Why an hour is left out, by its number. 0 is a sound hour.
REASONS = ("", "no reading", "stuck at one value", "reads zero", "impossible value")
MISSING, STUCK, ZERO, SPIKE = 1, 2, 3, 4
_STUCK_HOURS, _STUCK_HOURS_IF_STEADY = 6, 24
_SPIKE = 10.0  # times the flow that a meter passes in its highest 1 % of hours
_RARELY = 0.02  # of the hours


def run_lengths(values: Array) -> Array:
    """For each hour, how many hours in a row have its value."""
    run = np.cumsum(np.r_[True, values[1:] != values[:-1]])
    return np.asarray(np.bincount(run)[run])


def stuck_hours(values: Array, *, may_be_steady: bool) -> Array:
    """Where a reading that usually changes from hour to hour keeps one value. Zero is judged by `dead_hours`."""
    lengths, is_read = run_lengths(values), np.isfinite(values) & (values != 0)
    is_long = is_read & (lengths >= (_STUCK_HOURS_IF_STEADY if may_be_steady else _STUCK_HOURS))
    others = lengths[is_read & ~is_long]
    return np.asarray(is_long & (len(others) > 0 and np.mean(others == 1) > 0.5))


def flow_faults(flows: Array, may_be_steady: Array) -> Array:
    """By hour and meter, what can be told from its own readings."""
    faults = np.where(np.isnan(flows), MISSING, 0)
    for meter, values in enumerate(flows.T):
        if (sizes := np.abs(values[np.abs(values) > 0])).size:
            faults[np.abs(values) > _SPIKE * np.quantile(sizes, 0.99, method="lower"), meter] = SPIKE
        faults[stuck_hours(values, may_be_steady=may_be_steady[meter]), meter] = STUCK
    return faults


def dead_hours(flow: Array, signs: Array, net: Array, hour: Array) -> Array:
    """Where a meter reads zero although its water still flows. `signs` and `net` are those of the districts.

    When a pump stops or an inlet is shut, a tank or another inlet makes up for it. When a meter fails, nothing does.
    """
    is_zero, lengths = flow == 0, run_lengths(flow)
    is_long = is_zero & (lengths >= 24)
    is_odd = is_zero if np.count_nonzero(is_zero & ~is_long) < _RARELY * len(flow) else is_long
    if not is_odd.any() or not signs.any():
        return np.zeros(len(flow), bool)
    both = pd.DataFrame(np.column_stack([flow, net[:, signs != 0] * signs[signs != 0]]))
    usual = both.mask(pd.Series(is_odd), axis=0).groupby(hour).transform("mean")
    spell = np.cumsum(np.r_[True, is_zero[1:] != is_zero[:-1]])
    lacking = (usual - both).groupby(spell).transform("mean").to_numpy()
    shown = pd.DataFrame(lacking[:, 1:] / np.where(lacking[:, :1] == 0, np.nan, lacking[:, :1]))
    return np.asarray(is_odd & (shown.min(axis=1) > 0.5))


def spells(faults: Array, sites: list[str], clock: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each unbroken spell of one fault at one site."""
    site, hour = np.nonzero(faults.T)
    fault = faults[hour, site]
    begins = np.flatnonzero(
        (np.diff(site, prepend=-1) != 0) | (np.diff(hour, prepend=-2) != 1) | (np.diff(fault, prepend=0) != 0)
    )
    hours = np.diff(np.r_[begins, len(hour)])
    return pd.DataFrame(
        {
            "site": pd.array(np.array(sites, object)[site[begins]], "str"),
            "start": clock[hour[begins]],
            "end": clock[hour[begins] + hours - 1] + pd.Timedelta(hours=1),
            "hours": hours,
            "reason": pd.array(np.array(REASONS, object)[fault[begins]], "str"),
        }
    )
