"""A calibration in words and in tables of text, for the page and for the printed summary."""

import math

import pandas as pd

from epagis.errors import counted, some_of
from epagis.model.clock import format_time
from epagis.studies.calibration.study import Calibration
from epagis.studies.calibration.verdicts import suspects
from epagis.studies.field_data.matched_samples import left_out_lines
from epagis.studies.field_data.measures import RESIDUAL

_KINDS = {
    "roughness": "Roughness",
    "demand": "Demand factor",
    "valve": "Valve loss",
    "bulk": "Bulk decay",
    "wall": "Wall decay",
}


def title_of(variable: str) -> str:
    return "Residual pressure" if variable == RESIDUAL else variable.capitalize()


def _text(value: float, form: str = "z.3f") -> str:
    return "" if math.isnan(value) else format(value, form)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def summary_rows(fit: Calibration) -> list[list[str]]:
    """The first row holds the headings."""
    before = len(fit.parameters) > 0
    headings = ["Measured", "Period", "Sites", "Samples", "Bias", "Mean error", "RMS error", *["RMS before"] * before]
    trial = "trial, " * fit.refitted
    return [[*headings, "Correlation"]] + [
        [
            f"{title_of(row['variable'])} ({row['unit']})",
            row["period"] if row["period"] == "all" else trial + row["period"],
            f"{row['sites']:,}",
            f"{row['samples']:,}",
            _text(row["bias"], "+z.3f"),
            *(_text(row[name]) for name in ("mean_error", "rms_error", *["rms_before"] * before, "correlation")),
        ]
        for _, row in fit.summary.iterrows()
    ]


def parameter_rows(fit: Calibration) -> list[list[str]]:
    """Valves with no loss to speak of are only counted, in the `account`."""
    table = fit.parameters
    table = pd.concat([table[table["kind"] != "valve"], suspects(table)])
    return [["Fitted", "Group", "Verdict", "Start", "Value", "95 % interval"]] + [
        [
            _KINDS[row["kind"]] + (f" ({row['unit']})" if row["unit"] else ""),
            row["group"],
            row["verdict"],
            _rounded(row["start"]),
            _rounded(row["value"]),
            f"{_rounded(row['low'])} to {_rounded(row['high'])}",
        ]
        for _, row in table.iterrows()
    ]


def site_rows(fit: Calibration, sites: pd.DataFrame) -> list[list[str]]:
    figures = {"observed_mean": "Observed mean", "computed_mean": "Computed mean", "bias": "Bias"}
    figures |= {"mean_error": "Mean error", "rms_error": "RMS error"}
    figures |= {"rms_before": "RMS before"} if len(fit.parameters) else {}
    figures |= {"rms_held_out": "RMS held out"} if fit.held_from is not None else {}
    return [["Site", "Measured", "Samples", "Left out", *figures.values()]] + [
        [
            row["site"],
            f"{title_of(row['variable'])} ({row['unit']})",
            f"{row['samples']:,}",
            f"{row['left_out']:,}",
            *(_text(row[name]) for name in figures),
        ]
        for _, row in sites.iterrows()
    ]


def account(fit: Calibration) -> list[str]:
    """What was used, what was held out, and what the data could not tell."""
    used, table = int(fit.samples["left_out"].isna().sum()), fit.parameters
    lines = [f"Used {used:,} of {counted(len(fit.samples), 'samples')}. An error is computed less observed."]
    lines += left_out_lines(fit.samples)
    if table.empty:
        return lines
    if fit.held_from is None:
        lines.append("No samples were held out, so these errors flatter the model. Check it against other data.")
    elif fit.refitted:
        lines.append(
            f"A trial was fitted to the samples before {format_time(3600 * fit.held_from)} and scored on the rest. "
            "The final model was then fitted to all."
        )
    else:
        lines.append(f"The samples from {format_time(3600 * fit.held_from)} on were held out, and only score the fit.")
    held = fit.summary[fit.summary["period"] == "held out"]
    if len(worse := held[held["rms_error"] > 1.1 * held["rms_before"]]):
        lines.append(
            f"On the samples held out, the fit made {' and '.join(worse['variable'])} worse. Fit fewer values."
        )
    groups, valves = table[table["kind"] != "valve"], table[table["kind"] == "valve"]
    names = groups["kind"] + " " + groups["group"]
    if len(unknown := names[~groups["determined"]]):
        lines.append(f"The data does not determine {some_of(unknown)}. Do not rely on those values.")
    if len(bound := names[groups["at_bound"]]):
        lines.append(
            f"At a bound: {some_of(bound)}. Such a value often makes up for another fault, such as a shut valve."
        )
    if len(valves):
        kept = valves.drop(suspects(valves).index)
        lines.append(
            f"Of {counted(len(valves), 'valves')}, {len(valves) - len(kept):,} got a greater loss and "
            f"{kept['determined'].sum():,} showed no sign of one. The data says little of the other "
            f"{(~kept['determined']).sum():,}. Valves along one main look alike to the loggers, so check all of them."
        )
    return lines
