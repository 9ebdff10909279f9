"""From field data to a report of agreement, and a fitted model."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of, warn
from epagis.model.amounts import Amount
from epagis.model.calendar import moments
from epagis.model.clock import as_timedelta, parse_hours
from epagis.model.dates import DateOrder
from epagis.model.network import Network, conformed, units_of
from epagis.model.options import Times
from epagis.monitor import Monitor
from epagis.simulation.prepared import prepare
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.simulation.results import Results
from epagis.studies.calibration import unknowns as kinds
from epagis.studies.calibration.agreement import site_table, summary_table
from epagis.studies.calibration.causes import Cause
from epagis.studies.calibration.fitting import Fitter
from epagis.studies.calibration.predictions import computed, corrected, probed, report_step
from epagis.studies.calibration.search import FITTING, MOST_TRIALS, usual_errors
from epagis.studies.calibration.unknowns import DECAYS, Floats, Grouping, Range, Unknown, with_positions
from epagis.studies.calibration.verdicts import Estimate, marked_title, parameter_table
from epagis.studies.field_data.files import Observed
from epagis.studies.field_data.matched_samples import match
from epagis.studies.field_data.timestamps import elapsed_hours, read_times

_HOUR = timedelta(hours=1)
_TRIAL_SHARE = 0.25
_DIGITS = 5
_SAMPLE_COLUMNS = (
    "site",
    "variable",
    "hours",
    "time",
    "observed",
    "before",
    "computed",
    "held_out",
    "left_out",
    "source",
    "line",
)


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `calibrate`. Values are in the model's units, and an error is computed minus observed.

    Attributes
    ----------
    network : Network
        The fitted model. With nothing to fit, it is a copy of the one that was given. Its title names any changed value
        that is not confirmed, and a run of it then warns.
    parameters : pandas.DataFrame
        A row for each fitted number: its `kind` and `group`, its `start` and `value`, its standard `uncertainty`, the
        95 % interval from `low` to `high`, whether it is `at_bound` and whether the data `determined` it, and a
        `verdict` in words. The `value` is what the fitted model holds. Verdicts are withheld, with a warning, if the
        errors point to another fault.
    sites : geopandas.GeoDataFrame
        A row for each site and variable, with `bias`, `mean_error` (without sign), `rms_error`, `rms_before` the fit
        and `rms_held_out`.
    summary : pandas.DataFrame
        The same for all sites together, for each variable and `period`, with the `correlation` of the sites' means.
    samples : pandas.DataFrame
        Every sample that was read: what was `observed`, what the model gave `before` the fit, and what is `computed`
        now. `left_out` says why one was not used.
    series : pandas.DataFrame
        `before` and `computed` at each site, for every report time that its samples span.
    held_from : float or None
        The hour from which samples were held out.
    refitted : bool
        True if they were held out only to score a trial, and the final model was fitted to all samples.
    """

    network: Network
    parameters: pd.DataFrame
    sites: gpd.GeoDataFrame
    summary: pd.DataFrame
    samples: pd.DataFrame
    series: pd.DataFrame
    held_from: float | None
    refitted: bool
    _causes: Sequence[Cause] = ()
    _guessed: Sequence[str] = ()  # the sites whose elevation is in doubt
    _run_warnings: pd.DataFrame | None = None  # of the ordinary run of the fitted model

    def __repr__(self) -> str:
        return f"<Calibration: {len(self.sites)} sites, {len(self.samples)} samples, {len(self.parameters)} parameters>"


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
) -> Calibration:
    """Report how well a model agrees with field data, and fit the chosen values to them. The network is not changed.

    Parameters
    ----------
    network
        The model.
    observed
        A frame, or a CSV file, a workbook or an EPANET calibration file, or a list of these. A table has `dc_id`, then
        `hours` or `time`, and `head`, `pressure`, `level`, `flow`, `demand`, `velocity` or `quality`. It may instead
        have a column for each site, or hold hydrant tests.
    roughness, demand, bulk, wall
        What to fit: the column, or columns, whose values group the pipes or junctions, or ``"all"`` for one group.
        The members of a group keep their proportions.
    roughness_range, demand_range, bulk_range, wall_range
        The minimum and the maximum, or a mapping from each group to its own range. Demand is a factor, and decay is
        below 0. A value may state its unit, as in ``("0.01 mm", "3 mm")``.
    valves
        Fit the loss of every open valve and isolation valve, or of those with these IDs, to find any that are shut.
    offsets, clocks
        Fit how much too high each pressure logger reads, or how far ahead each logger's clock is. Give True for all
        sites, or their names. These correct the readings, and are not written into the model.
    logger_accuracy
        How far a pressure, a head or a level may be off, such as ``"2 cm"``. A site's own `accuracy` comes first.
    hold_out
        The time or date from which samples only score the fit. By default the last quarter scores a trial, and the
        final model is then fitted to all. False or ``"none"`` holds nothing out.
    sites
        Points, a table or a file of either, with the `site` that the field data names and optionally its `dc_id`,
        `elevation`, `variable`, `unit` and `accuracy`. By default the model's layer `loggers`. A site that is not
        there is taken for an ID.
    variable, unit
        What was measured and in what, where the field data does not say. The default unit is the model's.
    date_order
        ``"day-first"`` or ``"month-first"``, for dates that could be either.
    time_zone
        That of the loggers' clocks, if it is not the model's.
    encoding
        The code page of text files that are not UTF-8.
    duration
        In place of the model's, to reach samples beyond its end.
    progress
        Show the progress of a long fit.

    Raises
    ------
    DataError
        The model has faults, or the field data cannot be read, is in doubt, or has no sample that can be used.
    SimulationError
        The model cannot be solved as it stands.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> fit = epagis.calibrate(town, "loggers.csv", sites="logger_sites.csv", roughness="tag")
    >>> fit.parameters.set_index("group").loc["CI", "verdict"]
    'determined'
    >>> bool((fit.summary["rms_error"] < fit.summary["rms_before"]).all())
    True
    """
    network = conformed(network)
    given = copy.copy(network)
    if duration is not None:
        network.times = replace(network.times, duration=as_timedelta(duration, "duration"))
    with compile_notice(progress):
        prepare(network)  # its faults are told before those of the field data
        reading = {"variable": variable, "unit": unit, "date_order": date_order, "time_zone": time_zone}
        data = match(network, observed, sites=sites, encoding=encoding, accuracy=logger_accuracy, **reading)  # type: ignore[arg-type]
        used, units = probed(data.samples[data.samples["left_out"].isna()], data.places, network), units_of(network)
        unknowns = [
            *kinds.roughness_unknowns(network, roughness, roughness_range),
            *kinds.demand_unknowns(network, demand, demand_range),
            *kinds.valve_unknowns(network, valves),
            *kinds.logger_unknowns(used, "offset", offsets, units),
            *kinds.logger_unknowns(used, "clock", clocks, units),
            *kinds.decay_unknowns(network, "bulk", bulk, bulk_range),
            *kinds.decay_unknowns(network, "wall", wall, wall_range),
        ]
        used, curves, run = _with_starting_values(used.assign(usual=usual_errors(used, units)), network)
        held_from = _held_from(hold_out, used, data.times) if unknowns else None
        used["held_out"] = (used["hours"] >= (np.inf if held_from is None else held_from)) & used["hydrant"].isna()
        refitted = hold_out is None and held_from is not None
        with _counting_trials(progress):
            trial, estimates, causes = _fit(network, used, unknowns, refitted)
        final = np.array([estimate.kept for estimate in estimates])

        def run_at(positions: Floats, rows: pd.DataFrame) -> tuple[Floats, Results]:
            return computed(with_positions(network, unknowns, positions, _DIGITS), corrected(rows, unknowns, positions))

        if unknowns:
            both, run = run_at(final, pd.concat([used, curves]))
            used["computed"], curves["computed"] = np.split(both, [len(used)])
        used["trial"] = run_at(trial, used)[0] if refitted else used["computed"]

    for cause in causes:
        warn(withheld_warning(cause))
    samples = data.samples.join(used[["before", "computed", "trial"]]).assign(held_out=used["held_out"])
    samples["held_out"] = samples["held_out"].eq(True)
    fitted, parameters = with_positions(given, unknowns, final, _DIGITS), parameter_table(estimates)
    fitted.title = marked_title(fitted.title, parameters)
    return Calibration(
        network=fitted,
        parameters=parameters,
        sites=site_table(samples, data.places, network),
        summary=summary_table(samples, network),
        samples=_dated(samples, data.times)[list(_SAMPLE_COLUMNS)],
        series=_dated(curves, data.times)[["site", "variable", "hours", "time", "before", "computed"]],
        held_from=held_from,
        refitted=refitted,
        _causes=causes,
        _guessed=used["site"][used["datum_is_guess"]].unique().tolist(),
        _run_warnings=run.warnings,
    )


def withheld_warning(cause: Cause) -> str:
    return f"The errors are more than noise, so no fitted value is confirmed. {cause}"


def _dated(table: pd.DataFrame, times: Times) -> pd.DataFrame:
    elapsed = pd.to_timedelta((3600 * table["hours"].where(table["hours"].abs() < 1e6)).round().to_numpy(), "s")
    dates = moments(times, elapsed).to_series(table.index)
    return table.assign(time=dates.mask(np.full(len(dates), times.start_date is None)))


def _with_starting_values(used: pd.DataFrame, network: Network) -> tuple[pd.DataFrame, pd.DataFrame, Results]:
    """The samples, and a made-up one for each site at each report time, with what the model gives them as it stands."""
    step, logged = report_step(network) / _HOUR, used[used["hydrant"].isna()]
    sites = logged.groupby(["site", "variable"], sort=False)["hours"]
    first, last = (
        np.floor(sites.min().to_numpy().clip(min=0) / step + 1e-9),
        np.ceil(sites.max().to_numpy() / step - 1e-9),
    )
    firsts = logged.drop_duplicates(["site", "variable"])
    curves = firsts.iloc[np.arange(len(firsts)).repeat((last - first + 1).astype(int))].reset_index(drop=True)
    curves["hours"] = np.concatenate([[], *(np.arange(a, b + 1) * step for a, b in zip(first, last, strict=True))])
    both = pd.concat([used, curves])
    both["before"], run = computed(network, both)

    # A meter does not know which way its pipe was drawn.
    flows = both.iloc[: len(used)].query("variable == 'flow'")
    agreement = (flows["before"] * flows["observed"]).groupby(flows["site"]).sum()
    if len(turned := agreement.index[agreement < 0]):
        warn(
            f"At {some_of(turned)} the measured flow has the opposite sign to the model's. The meter was taken to "
            "count the other way. If it does not, the model has the water going the wrong way there."
        )
        both.loc[(both["site"].isin(turned) & (both["variable"] == "flow")).to_numpy(), ["gain", "before"]] *= -1
    both["computed"] = both["before"]
    return both.iloc[: len(used)].copy(), both.iloc[len(used) :].copy(), run


def _held_from(hold_out: object, used: pd.DataFrame, times: Times) -> float | None:
    hours = used["hours"][used["hydrant"].isna()]
    if hold_out is False or (isinstance(hold_out, str) and hold_out.lower() == "none"):
        return None
    if hold_out is None or hold_out is True:
        distinct = np.unique(hours)
        return float(distinct[-int(_TRIAL_SHARE * len(distinct))]) if _TRIAL_SHARE * len(distinct) >= 1 else None
    start = hold_out / _HOUR if isinstance(hold_out, timedelta) else parse_hours(str(hold_out))
    if start is None:
        stamp = read_times(pd.Series([str(hold_out)], [1]), None, option("hold_out"), None)
        if times.start_date is None:
            raise DataError(f"Neither the model nor the field data has dates, so give {option('hold_out')} in hours.")
        start = float(elapsed_hours(stamp.assign(source="", site="", variable="", line=1), times, None).iloc[0])
    if not (hours >= start).any() or not ((hours < start).any() or len(hours) < len(used)):
        raise DataError(
            f"{option('hold_out')} must leave samples before it and after it. They go from hour {hours.min():g} to "
            f"hour {hours.max():g} of the run."
        )
    return start


@contextmanager
def _counting_trials(shown: bool) -> Iterator[None]:
    """A batch may be cancelled, but shows no progress of its own."""
    stages: Counter[str] = Counter()

    def follow(stage: str, *_: float) -> None:
        stages[stage] += 1
        show(stages[FITTING])

    with progress_bar(FITTING, MOST_TRIALS, shown) as show, Monitor(follow):
        yield


def _fit(
    network: Network, used: pd.DataFrame, unknowns: list[Unknown], refit: bool
) -> tuple[Floats, list[Estimate], list[Cause]]:
    """The positions without the samples held out, the final estimates, and any faults that the errors point to.

    The hydraulics come first, since decay depends on them and they do not depend on it.
    """
    trial, final, estimates, causes = *np.zeros((2, len(unknowns))), [], []
    for decay in (False, True):
        if not (chosen := np.array([(unknown.kind in DECAYS) == decay for unknown in unknowns], bool)).any():
            continue
        own = [unknown for unknown, wanted in zip(unknowns, chosen, strict=True) if wanted]
        samples = used[(used["variable"] == "quality") == decay]
        if (first := samples[~samples["held_out"]]).empty:
            wanted = "concentration" if decay else "pressure, head, level or flow"
            raise DataError(f"Cannot fit {own[0].kind}: the period that is fitted has no samples of {wanted}.")
        if refit:
            model = with_positions(network, unknowns, trial) if decay else network
            trial[chosen] = Fitter(model, first, own).best_fit(trial[chosen]).positions
        model = with_positions(network, unknowns, final) if decay else network
        found, cause = Fitter(model, samples if refit else first, own).estimates(trial[chosen])
        final[chosen] = [estimate.kept for estimate in found]
        estimates += found
        causes += [cause] if cause else []
    return trial, estimates, list(dict.fromkeys(causes))
