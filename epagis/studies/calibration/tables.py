"""A calibration's tables as text."""

import math

import pandas as pd

from epagis.printing import TextTable
from epagis.studies.calibration.study import Calibration
from epagis.studies.calibration.verdicts import suspects
from epagis.studies.field_data.measures import RESIDUAL

_KINDS = {
    "roughness": "Roughness",
    "demand": "Demand factor",
    "valve": "Valve loss",
    "bulk": "Bulk decay",
    "wall": "Wall decay",
    "offset": "Logger reads high by",
    "clock": "Clock is ahead by",
}


def title_of(variable: str) -> str:
    return "Residual pressure" if variable == RESIDUAL else variable.capitalize()


def _text(value: float, form: str = "z.3f") -> str:
    return "" if math.isnan(value) else format(value, form)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _errors(fit: Calibration, table: pd.DataFrame, first: str, last: dict[str, str]) -> TextTable:
    figures = {"bias": "Bias", "mean_error": "Mean error", "rms_error": "RMS error"}
    figures |= ({"rms_before": "RMS before"} if len(fit.parameters) else {}) | last
    rows = [
        [f"{title_of(row['variable'])} ({row['unit']})", row[first], f"{row['samples']:,}"]
        + [_text(row[name], "+z.3f" if name == "bias" else "z.3f") for name in figures]
        for _, row in table.iterrows()
    ]
    return TextTable([["Measured", first.capitalize(), "Samples", *figures.values()], *rows], 2)


def summary_rows(fit: Calibration) -> TextTable:
    period = fit.summary["period"]
    named = period.where(period == "all", "trial, " + period) if fit.refitted else period
    return _errors(fit, fit.summary.assign(period=named), "period", {"correlation": "Correlation"})


def site_rows(fit: Calibration, sites: pd.DataFrame) -> TextTable:
    held = {} if fit.held_from is None else {"rms_held_out": "RMS held out"}
    return _errors(fit, sites, "site", held | {"observed_mean": "Observed mean", "computed_mean": "Computed mean"})


def parameter_rows(fit: Calibration) -> TextTable:
    """Valves with next to no loss are left out."""
    table = fit.parameters
    rows = [
        [
            _KINDS[row["kind"]] + (f" ({row['unit']})" if row["unit"] else ""),
            *row[["group", "verdict"]],
            *map(_rounded, row[["start", "value"]]),
            f"{_rounded(row['low'])} to {_rounded(row['high'])}",
        ]
        for _, row in pd.concat([table[table["kind"] != "valve"], suspects(table)]).iterrows()
    ]
    return TextTable([["Fitted", "Group", "Verdict", "Start", "Value", "95 % interval"], *rows], 3)
