"""Samples in the model's units, at its times and on its features. Each that cannot be used gets a reason."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from epagis.errors import DataError, counted, option, some_of, warn
from epagis.model.amounts import Amount, read_option, split_amount
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.dates import DateOrder
from epagis.model.network import Network, units_of
from epagis.model.options import Times
from epagis.model.units import Quantity, Units
from epagis.studies.field_data import measures
from epagis.studies.field_data.files import Observed, read_samples
from epagis.studies.field_data.layouts import BLANK
from epagis.studies.field_data.measures import RESIDUAL
from epagis.studies.field_data.sites import Place, SiteFinder
from epagis.studies.field_data.timestamps import elapsed_hours, with_start_date

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class FieldData:
    """`samples` has `site`, `variable`, `hours`, `observed`, `elevation`, `accuracy`, `left_out`, `source`, `line`.

    The sample of a hydrant test also has its `hydrant`, and while that flows, `hydrant_flow`.
    """

    samples: pd.DataFrame
    places: dict[tuple[str, str], Place]  # by site and variable
    times: Times  # the model's, with the start date that was used


def match(
    network: Network,
    observed: Observed | Sequence[Observed],
    *,
    sites: Observed | None,
    variable: str | None,
    unit: str | None,
    date_order: DateOrder | None,
    time_zone: str | None,
    encoding: str | None,
    accuracy: Amount | None = None,
    any_time: bool = False,
    samples: pd.DataFrame | None = None,
) -> FieldData:
    """See `calibrate`. Warns of the samples that are left out. With `any_time`, those outside the run are kept.

    A caller that has called `read_samples` already gives its `samples`.
    """
    finder = SiteFinder(network, sites)
    samples = read_samples(observed, finder.names, date_order, encoding) if samples is None else samples.copy()
    for field in ("site", "hydrant"):
        samples[field] = _mapped(samples[field], finder.known_as)
    _leave_out(samples, samples["site"].isna() | (samples["site"] == ""), "the site is blank")
    _leave_out(samples, ~samples["site"].isin(finder.names), "the site is not in the model or among the sites")
    _settle_variables(samples, finder, variable, unit)
    if network.options.quality == "NONE":
        _leave_out(samples, samples["variable"] == "quality", "the model has no analysis of water quality")
    _convert(samples, units_of(network))
    _settle_accuracy(samples, finder, accuracy, units_of(network))
    places = _place(samples, finder)
    times = _settle_times(samples, network.times, time_zone)
    if not any_time:
        _keep_to_run(samples, times)
    if samples["left_out"].notna().all():
        raise DataError("None of the field data can be used.", left_out_lines(samples))
    for line in left_out_lines(samples[samples["left_out"] != BLANK]):  # a gap is no news, though it is counted
        warn(line)
    return FieldData(samples.rename(columns={"value": "observed"}), places, times)


def left_out_lines(samples: pd.DataFrame) -> list[str]:
    """A sentence for each reason."""
    return [
        f"Left out {counted(len(rows), 'samples')} of {some_of(rows['site'].fillna('').unique(), 3)}, as {reason}. "
        f"The first is in {rows['source'].iloc[0].replace('The ', 'the ')}, line {rows['line'].iloc[0]}."
        for reason, rows in samples.groupby("left_out", sort=False)
    ]


def _mapped(texts: pd.Series, meaning: Callable[[str], str | None]) -> pd.Series:
    """Each distinct text is looked up once."""
    codes, distinct = pd.factorize(texts)
    return pd.Series(pd.array([meaning(text) for text in distinct], TEXT).take(codes, allow_fill=True), texts.index)


def _leave_out(samples: pd.DataFrame, chosen: pd.Series, reason: str) -> None:
    if chosen.any():
        samples["left_out"] = samples["left_out"].mask(chosen & samples["left_out"].isna(), reason)


def _settle_variables(samples: pd.DataFrame, finder: SiteFinder, variable: str | None, unit: str | None) -> None:
    """What the file says comes first, then the table of sites, then what the user says of all."""
    if variable is not None and variable not in measures.VARIABLES:
        raise DataError(f"{option('variable')} cannot be '{variable}'. Choose from {', '.join(measures.VARIABLES)}.")
    if unit is not None and measures.unit_named(unit) is None:
        raise DataError(
            f"The unit '{unit}' is unknown. Give one such as m, psi, kPa, bar, L/s, m3/h, gpm or mg/L.", code="bad-unit"
        )

    def stated(field: str) -> pd.Series:
        return _mapped(samples["site"], lambda name: finder.stated(name, field))

    samples["unit"] = samples["unit"].fillna(stated("unit"))
    implied = {text: measures.variable_measured_in(text) for text in samples["unit"].dropna().unique()}
    if variable == "level":  # a tank's level may be logged as a pressure
        implied = {text: name for text, name in implied.items() if name != "pressure"}
    found = samples["variable"].fillna(stated("variable")).fillna(_mapped(samples["unit"], implied.get))
    general = measures.unit_named(unit)
    if default := variable or measures.variable_measured_in(unit):
        found = found.fillna(default)
    samples["variable"] = found
    if len(unknown := samples[found.isna() & samples["left_out"].isna()]):
        raise DataError(
            f"{unknown['source'].iloc[0]} does not say what was measured at {some_of(unknown['site'].unique())}. Put "
            f"it in the heading, as in 'J1 pressure (m)', or give it for all, as in {option('variable', 'pressure')}."
        )
    if general:
        heights = list(measures.HEIGHTS)
        fitting = {"length": heights, "pressure": heights, "flow": ["flow", "demand"], "velocity": ["velocity"]}
        meant = (
            [default] if default and general.dimension != "pressure" else fitting.get(general.dimension, ["quality"])
        )
        meant = ["pressure", RESIDUAL] if default == "pressure" else meant
        samples["unit"] = samples["unit"].mask(samples["unit"].isna() & found.isin(meant), unit)


def _convert(samples: pd.DataFrame, units: Units) -> None:
    used = samples[samples["left_out"].isna()]
    for field, unit_field, variables in (
        ("value", "unit", used["variable"]),
        ("hydrant_flow", "hydrant_unit", pd.Series("flow", used.index)),
        ("elevation", "elevation_unit", pd.Series("head", used.index)),
    ):
        for (variable, unit), rows in used.groupby([variables, used[unit_field]]):
            if (factor := measures.factor_to_model(str(unit), str(variable), units)) is None:
                own = units.label(measures.QUANTITIES[str(variable)])
                raise DataError(
                    f"{rows['source'].iloc[0]}, line {rows['line'].iloc[0]}: '{unit}' is not a known unit of "
                    f"{'elevation' if field == 'elevation' else variable}. Correct it, or give the values in {own}.",
                    code="bad-unit",
                )
            samples.loc[rows.index, field] *= factor


def _settle_accuracy(samples: pd.DataFrame, finder: SiteFinder, general: Amount | None, units: Units) -> None:
    """A site's own comes first. The `general` one is for pressures, heads and levels."""
    samples["accuracy"] = float("nan")
    if (pressure := read_option("logger_accuracy", general, Quantity.PRESSURE, units)) is not None:
        if not 0 < pressure < float("inf"):
            raise DataError(f"{option('logger_accuracy')} must be above 0, such as 2 cm, not {general}.")
        sizes = {name: units.factor(measures.QUANTITIES[name]) for name in measures.HEIGHTS}
        samples["accuracy"] = samples["variable"].map(sizes).astype(float) * pressure / sizes["pressure"]
    for (site, variable), rows in samples[samples["left_out"].isna()].groupby(["site", "variable"]):
        if (stated := finder.stated(str(site), "accuracy")) is None:
            continue
        try:
            number, word = split_amount(stated)
        except DataError:
            number, word = 0.0, None
        unit = word or next(iter(rows["unit"].dropna()), None)
        factor = measures.factor_to_model(unit, "level" if variable == "head" else str(variable), units) if unit else 1
        if word == "%" and variable not in measures.HEIGHTS:
            factor = (rows["value"].abs().mean() or 1) / 100
        if not (factor and number > 0):
            raise DataError(
                f"The accuracy of the site '{site}' is '{stated}'. Give a number above 0 with a unit of {variable}.",
                code="bad-unit",
            )
        samples.loc[rows.index, "accuracy"] = number * factor


def _place(samples: pd.DataFrame, finder: SiteFinder) -> dict[tuple[str, str], Place]:
    places = {}
    for field, variables in (("site", samples["variable"]), ("hydrant", pd.Series(RESIDUAL, samples.index))):
        wanted = samples["left_out"].isna() & ((samples["variable"] == RESIDUAL) | (field == "site"))
        for (name, variable), group in samples[wanted].groupby([field, variables[wanted]]):
            rows = group.index
            place = places[str(name), str(variable)] = finder.place(str(name), str(variable))
            if place.problem:
                samples.loc[rows, "left_out"] = place.problem.replace("it is", f"the {field} is")
            elif field == "site":
                samples.loc[rows, "elevation"] = samples.loc[rows, "elevation"].fillna(place.elevation)
    return places


def _settle_times(samples: pd.DataFrame, times: Times, zone: str | None) -> Times:
    is_test, untimed = samples["hydrant"].notna(), samples["untimed"]
    used = samples["left_out"].isna()
    if times.duration and (unplaced := samples[untimed & ~is_test & used]).size:
        raise DataError(
            f"{unplaced['source'].iloc[0]} has no column of times, and the model runs for "
            f"{format_time(times.duration)}. Call that column time, or hours if it counts from the start of the run."
        )
    if times.start_clocktime and samples["of_day"].any():
        warn(
            f"Times with no date were taken for times of day, in a run that starts at "
            f"{format_time(times.start_clocktime)}. If they count from the start of the run, call their column hours."
        )
        samples["hours"] = samples["hours"].mask(
            samples["of_day"], (samples["hours"] - times.start_clocktime / _HOUR) % 24
        )
    times = with_start_date(times, samples[used & ~is_test])
    logged = elapsed_hours(samples[used & ~is_test], times, zone)
    samples["hours"] = logged.reindex(samples.index).mask(untimed, 0.0).fillna(_test_hours(samples[is_test], times))
    _leave_out(
        samples, samples["hours"].isna() & samples["stamp"].notna(), "the clocks went back, so the time is in doubt"
    )
    _leave_out(samples, samples["hours"].isna(), "the time is blank")
    return times


def _keep_to_run(samples: pd.DataFrame, times: Times) -> None:
    _leave_out(samples, samples["hours"] < -1e-6, "the run starts later")
    late = f"the run ends earlier, at {format_time(times.duration)} ({option('duration')} lengthens it)"
    _leave_out(samples, (samples["hours"] > times.duration / _HOUR + 1e-6) & samples["hydrant"].isna(), late)


def _test_hours(tests: pd.DataFrame, times: Times) -> pd.Series:
    """Tests are spread over years, so each is laid on the run's first day, at the start of its pattern period."""
    clock = (tests["stamp"] - tests["stamp"].dt.normalize()) / _HOUR
    hours = tests["hours"].fillna((clock - times.start_clocktime / _HOUR) % 24)
    if (hours.isna() | (clock == 0)).any() and times.duration:
        warn(
            "Hydrant tests with no time of day were taken to be at the start of the run. Add a column of times, as "
            "the demand and the tank levels of that hour affect the pressures."
        )
    step = times.pattern_step / _HOUR or 1.0
    periods: pd.Series[float] = (hours.mask(clock == 0).fillna(0.0) / step + 1e-9) // 1
    return periods * step
