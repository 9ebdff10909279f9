"""A calibration as an `Answer`."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from epagis.errors import counted, some_of
from epagis.model.amounts import Amount
from epagis.model.clock import format_time
from epagis.model.dates import DateOrder
from epagis.model.network import Network
from epagis.printing import plain_records
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.calibration import study as method
from epagis.studies.calibration.study import Calibration
from epagis.studies.calibration.tables import parameter_rows, summary_rows
from epagis.studies.calibration.unknowns import CORRECTIONS, Grouping, Range
from epagis.studies.calibration.verdicts import UNDETERMINED, suspects, valve_places
from epagis.studies.cautions import cautions
from epagis.studies.field_data.files import Observed
from epagis.studies.field_data.matched_samples import left_out_lines

_OWN_LAYERS = {"flow": "flow", "demand": "flow", "velocity": "velocity", "quality": "quality"}


@study("Calibration")
def calibrate(
    network: Network,
    observed: Observed | Sequence[Observed],
    *,
    roughness: Grouping = None,
    roughness_range: Range = None,
    demand: Grouping = None,
    demand_range: Range = None,
    valves: bool | Sequence[str] = False,
    offsets: bool | Sequence[str] = False,
    clocks: bool | Sequence[str] = False,
    logger_accuracy: Amount | None = None,
    bulk: Grouping = None,
    bulk_range: Range = None,
    wall: Grouping = None,
    wall_range: Range = None,
    hold_out: str | float | timedelta | datetime | bool | None = None,
    sites: Observed | None = None,
    variable: str | None = None,
    unit: str | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Answer:
    """Compare a model with field data and fit it to them, as `epagis.calibrate` does.

    Returns
    -------
    Answer
        `network` is the fitted model. The layer `sites` has the errors, and the table `fitted_values` has each value
        with its interval. Its page has charts of observed against computed.

    Raises
    ------
    DataError
        The model has faults, or the field data cannot be read, is in doubt, or has no sample that can be used.
    SimulationError
        The model cannot be solved as it stands.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> answer = epagis.answers.calibrate(town, "loggers.csv", sites="logger_sites.csv")
    >>> len(answer.layers["sites"])
    12
    """
    fit = method.calibrate(**locals())
    used, values = fit.samples[fit.samples["left_out"].isna()], parameter_rows(fit)
    return make_answer(
        MapView(fit.network, page=partial(_write_page, fit)),
        layers := _layers(fit),
        _summary(fit),
        conditions={
            "field_data": ", ".join(source.strip("'") for source in used["source"].unique()[:3] if "'" in source),
            "time": " to ".join(
                dict.fromkeys(format_time(round(3600 * at)) for at in used["hours"].agg(["min", "max"]))
            ),
        },
        cautions=[*_causes(fit, layers), *_cautions(fit)],
        figures={name: plain_records(getattr(fit, name)) for name in ("summary", "sites", "parameters")},
        tables=[summary_rows(fit), values] if len(values.rows) > 1 else [summary_rows(fit)],
        network=fit.network,
        writes_network=False,
        studied=network,
    )


def _write_page(fit: Calibration, answer: Answer, path: Path) -> None:
    from epagis.studies.calibration.page import write_page

    write_page(fit, answer, path)


def _layers(fit: Calibration) -> dict[str, pd.DataFrame]:
    """Errors in different units cannot share a legend, so flows and quality have layers of their own beside heads."""
    groups = fit.sites.groupby(fit.sites["variable"].map(_OWN_LAYERS).fillna(""))
    layers = {f"{kind}_sites" if n else "sites": rows.reset_index(drop=True) for n, (kind, rows) in enumerate(groups)}
    left_out = fit.samples.loc[fit.samples["left_out"].notna()].reset_index(drop=True)
    further = {
        "suspect_valves": valve_places(suspects(fit.parameters), fit.network),
        "pipes": fit.network.pipes[["dc_id", "diameter", "roughness", "geometry"]],
        "fitted_values": fit.parameters,
        "samples_left_out": left_out[["site", "variable", "hours", "observed", "left_out", "source", "line"]],
    }
    return layers | {name: rows for name, rows in further.items() if len(rows)}


def _summary(fit: Calibration) -> dict[str, str]:
    used = f"Used {fit.samples['left_out'].isna().sum():,} of {counted(len(fit.samples), 'samples')}."
    worst = fit.sites.loc[fit.sites.groupby("variable", sort=False)["rms_error"].idxmax()]
    summary = {
        "Samples": "\n".join([f"{used} An error is computed minus observed.", *left_out_lines(fit.samples)]),
        "Greatest RMS error": "\n".join(
            f"{row.rms_error:.3g} {row.unit} of {row.variable}, at '{row.site}'" for row in worst.itertuples()
        ),
    }
    kinds, measured = set(fit.parameters["kind"]), set(fit.sites["variable"])
    if kinds:
        summary["What is left"] = (
            "The errors are more than noise, so no fitted value is confirmed."
            if fit._causes
            else "The errors of the best fit are no more than loggers and demands usually give."
        )
    if kinds & set(CORRECTIONS):
        summary["Corrections"] = "The errors allow for the fitted offsets and clocks. These are not kept in the model."
    if "roughness" in kinds and "demand" not in kinds and not measured & {"flow", "demand", "level"}:
        summary["Assumed"] = "The model's total demand is right. No flow or level was measured to check it."
    if fit.held_from is not None:
        use = "They scored a trial. The final model was fitted to all." if fit.refitted else "They only score the fit."
        summary["Held out"] = f"The samples from {format_time(3600 * fit.held_from)} on. {use}"
    if len(valves := fit.parameters[fit.parameters["kind"] == "valve"]):
        clear = valves.drop(suspects(valves).index)["determined"]
        summary["Valves"] = (
            f"Of {len(valves):,}, {len(valves) - len(clear):,} got a greater loss and {clear.sum():,} showed no sign "
            f"of one. The data says little of the other {(~clear).sum():,}.\n"
            "Valves along one main look alike to the loggers, so check all of them."
        )
    return summary


def _causes(fit: Calibration, layers: dict[str, pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The likeliest fault and any guessed elevation at their features, and the warnings of the fitted model's run."""
    for cause in fit._causes:
        if cause.layer == "sites":
            sites = (
                (name, rows[rows["site"] == cause.name]) for name, rows in layers.items() if name.endswith("sites")
            )
            yield from (cautions(cause.code, cause.text, name, rows["dc_id"]) for name, rows in sites)
        else:
            yield (
                cautions(cause.code, cause.text, cause.layer, [cause.name])
                if cause.name
                else cautions(cause.code, str(cause))
            )
    guessed = layers["sites"][layers["sites"]["site"].isin(fit._guessed)]
    texts = [
        f"the elevation of '{site}' is a guess, on a pipe to a tank or reservoir. Survey it" for site in guessed["site"]
    ]
    yield cautions("doubtful-ground", texts, "sites", guessed["dc_id"])
    if fit._run_warnings is not None:
        for kind, rows in fit._run_warnings.groupby("kind", sort=False):
            yield cautions(str(kind), "In a run of the model: " + rows["message"])


def _cautions(fit: Calibration) -> Iterator[pd.DataFrame]:
    if len(fit.parameters) and fit.held_from is None:
        yield cautions("not-scored", "No samples were held out, so check the fit against other data.")
    held = fit.summary[fit.summary["period"] == "held out"]
    if len(worse := held["variable"][held["rms_error"] > 1.1 * held["rms_before"]]):
        text = f"On the samples held out, the fit made {' and '.join(worse)} worse. Fit fewer values."
        yield cautions("overfitted", text)
    groups = fit.parameters[fit.parameters["kind"] != "valve"]
    names = groups["kind"] + " " + groups["group"]
    doubtful, is_changed = groups["verdict"] == UNDETERMINED, groups["value"] != groups["start"]
    if len(left := names[doubtful & ~is_changed]):
        yield cautions("not-determined", f"The data does not determine {some_of(left)}. No change was made there.")
    if len(needed := names[doubtful & is_changed]):
        text = "A limited change was made there, as the fit is clearly worse without it. Do not rely on it."
        yield cautions("not-determined", f"The data does not determine {some_of(needed)}. {text}")
    if len(bound := names[groups["at_bound"]]):
        yield cautions("at-bound", f"At a bound: {some_of(bound)}. Such a value often makes up for another fault.")
