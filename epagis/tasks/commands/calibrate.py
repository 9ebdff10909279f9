"""Hold a model against field data, and fit it to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, Unpack

from epagis.errors import DataError, UsageError, option
from epagis.locations import shown
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.tasks.field_data import DATA_SUFFIXES, LoggerSites, LoggersZone, MeasuredIn, OrderOfDates, read_sites
from epagis.tasks.guards import check_page, suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import (
    Duration,
    check_save_as,
    home_of_scenario,
    store_scenarios,
)
from epagis.tasks.shared import (
    LAYER_SUFFIXES,
    MODEL_SUFFIXES,
    Model,
    Overwrite,
    Reading,
    read_model,
)

_Range: TypeAlias = tuple[float | str, float | str] | None
_Variable: TypeAlias = Literal["pressure", "head", "level", "flow", "demand", "velocity", "quality"]


def _grouped(label: str, features: str) -> About:
    return About(label, f"the column that groups the {features}, or all for one group", metavar="COLUMN")


def _limits(label: str, default: str, quantity: Quantity | Literal["none"]) -> About:
    meaning = f"the minimum and the maximum (default: {default})"
    return About(label, meaning, advanced=True, metavar="LOW,HIGH", quantity=quantity)


@task("Calibrate to field data", "Run")
def calibrate(
    model: Model,
    observed: Annotated[
        Location,
        About(
            "Field data", "a CSV file, a workbook or an EPANET calibration file", "file", DATA_SUFFIXES, metavar="DATA"
        ),
    ],
    output: Annotated[
        Location | None,
        About(
            "Sites",
            "layers of the sites and their errors, and of any fitted values",
            "output",
            LAYER_SUFFIXES,
            metavar="OUT",
        ),
    ] = None,
    *,
    page: Annotated[
        Location | None,
        About("Charts", "a page of observed against computed for each site", "output", (".html",), metavar="FILE"),
    ] = None,
    sites: LoggerSites = None,
    also: Annotated[
        Location | None,
        About(
            "More field data",
            "a second file, such as hydrant tests, or a folder of files",
            "file",
            DATA_SUFFIXES,
            metavar="DATA",
        ),
    ] = None,
    roughness: Annotated[Sequence[str] | None, _grouped("Fit roughness by", "pipes")] = None,
    demand: Annotated[Sequence[str] | None, _grouped("Fit demand by", "junctions")] = None,
    valves: Annotated[
        bool, About("Look for shut valves", "fit the loss of every open valve and isolation valve")
    ] = False,
    offsets: Annotated[
        Sequence[str] | None,
        About("Fit loggers' offsets", "the sites that may read too high or too low, or all", metavar="SITE,SITE"),
    ] = None,
    clocks: Annotated[
        Sequence[str] | None,
        About("Fit loggers' clocks", "the sites whose clocks may be wrong, or all", metavar="SITE,SITE"),
    ] = None,
    logger_accuracy: Annotated[
        float | str | None,
        About(
            "Loggers' accuracy",
            "how far a pressure or a level may be off (default: 0.25 m, or less if the data shows it)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    bulk: Annotated[Sequence[str] | None, _grouped("Fit bulk decay by", "pipes")] = None,
    wall: Annotated[Sequence[str] | None, _grouped("Fit wall decay by", "pipes")] = None,
    fitted: Annotated[
        Location | None,
        About("Fitted model", "the model with the fitted values", "output", MODEL_SUFFIXES, metavar="FILE"),
    ] = None,
    save_as: Annotated[
        str | None, About("Save as scenario", "keep the fitted values in the model, as this scenario", metavar="NAME")
    ] = None,
    hold_out: Annotated[
        str | None,
        About(
            "Hold out from",
            "the time or date from which samples are used only for validation, or none "
            "(default: a trial without the last quarter)",
            metavar="TIME",
        ),
    ] = None,
    suspects: Annotated[
        Sequence[str] | None,
        About(
            "Suspect valves",
            "fit the loss of only these valves or pipes",
            advanced=True,
            metavar="ID,ID",
            picks=("isolation_valves", "valves", "pipes"),
        ),
    ] = None,
    roughness_range: Annotated[_Range, _limits("Range of roughness", "what pipes can have", Quantity.ROUGHNESS)] = None,
    roughness_ranges: Annotated[
        Location | None,
        About(
            "Range for each group",
            "a table with the columns group, minimum and maximum roughness",
            "file",
            DATA_SUFFIXES[:2],
            advanced=True,
            metavar="FILE",
        ),
    ] = None,
    demand_range: Annotated[_Range, _limits("Range of the demand factor", "0.5 to 2", "none")] = None,
    bulk_range: Annotated[_Range, _limits("Range of bulk decay", "-15 to 0 per day", Quantity.BULK_COEFFICIENT)] = None,
    wall_range: Annotated[
        _Range, _limits("Range of wall decay", "-3 to 0 m per day", Quantity.WALL_COEFFICIENT)
    ] = None,
    variable: Annotated[
        _Variable | None, About("What was measured", "for field data that does not say", advanced=True)
    ] = None,
    measured_in: MeasuredIn = None,
    date_order: OrderOfDates = None,
    time_zone: LoggersZone = None,
    duration: Duration = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Compare a model with loggers, samples and hydrant tests, and fit it to them.

    With nothing chosen to fit, it reports how well the model agrees. A fit gives each value with a confidence
    interval, and is validated on a period that was not fitted. Keep its result as a new model or as a scenario.

    Raises
    ------
    DataError
        The model has faults, or the field data cannot be read, is in doubt, or has no sample that can be used.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.calibrate("town.inp", "loggers.csv", "sites.gpkg", sites="logger_sites.csv")
    >>> len(outcome.data["sites"])
    12
    """
    import pandas as pd

    from epagis import answers
    from epagis.outputs import write
    from epagis.scenarios import save_scenario
    from epagis.tasks.answered import outcome_of

    is_fit = any((roughness, demand, valves, suspects, offsets, clocks, bulk, wall))
    _check_outputs(model, output, page, fitted, save_as, is_fit, reading)
    network = read_model(model, **reading)
    whole = home_of_scenario(model, save_as, overwrite, reading) if save_as else None
    encoding = reading.get("encoding")
    begin_stage("Solving")
    answer = answers.calibrate(
        network,
        [Path(each) for each in (observed, also) if each],
        roughness=roughness or None,
        roughness_range=_read_ranges(roughness_ranges, roughness_range, encoding),
        demand=demand or None,
        demand_range=demand_range,
        valves=suspects or valves,
        offsets=offsets or False,
        clocks=clocks or False,
        logger_accuracy=logger_accuracy,
        bulk=bulk or None,
        bulk_range=bulk_range,
        wall=wall or None,
        wall_range=wall_range,
        hold_out=hold_out,
        sites=read_sites(sites, network, encoding),
        variable=variable,
        unit=measured_in,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
        duration=duration,
        progress=True,
    )
    if output and suffix_of(output) in (".csv", ".shp"):  # the one layer that fits there has every kind of site
        every = pd.concat([rows for name, rows in answer.layers.items() if name.endswith("sites")], ignore_index=True)
        answer = replace(answer, layers=answer.layers | {"sites": every})
    outcome = outcome_of(answer, output, page)
    kept = []
    if fitted and answer.network:
        write(answer.network, fitted)
        kept.append(Output(shown(fitted), "model"))
    if whole and save_as and answer.network:
        note = f"Calibrated to {Path(observed).name}."
        saved = save_scenario(whole, save_as, answer.network, parent=reading.get("scenario"), note=note, replace=True)
        kept.append(store_scenarios(saved, model))
    hint = f"\n\nThe model was not changed. To keep the fit, add {option('fitted')} or {option('save_as')}."
    summary = outcome.summary + hint if is_fit and not kept else outcome.summary
    return replace(outcome, summary=summary, outputs=[*outcome.outputs, *kept])


def _check_outputs(
    model: Location,
    output: Location | None,
    page: Location | None,
    fitted: Location | None,
    save_as: str | None,
    is_fit: bool,
    reading: Reading,
) -> None:
    from epagis.outputs import check_output

    if (fitted or save_as) and not is_fit:
        raise UsageError(
            f"There is no fitted model to keep. Choose what to fit, as in {option('roughness', 'material')}."
        )
    check_page("page", page)
    if output:
        check_output(output, model=False)
    if fitted:
        check_output(fitted)
    if save_as:
        check_save_as(model, reading, "fitted", "fitted")


def _read_ranges(table: Location | None, limits: _Range, encoding: str | None) -> Any:
    from epagis.formats.spreadsheets import read_table
    from epagis.model.cells import as_number, decimal_mark

    if table is None:
        return limits
    if limits:
        raise UsageError(f"Give either {option('roughness_range')} or {option('roughness_ranges')}, not both.")
    rows = read_table(Path(table), encoding=encoding)
    if rows.shape[1] != 3:
        raise DataError(
            f"'{Path(table).name}' must have three columns: the group, its least and its greatest roughness."
        )
    group, *ends = rows.columns
    marks = {end: decimal_mark(rows[end], rows, lambda line: f"'{Path(table).name}', line {line}") for end in ends}
    # What is no plain number may state its unit.
    return rows.assign(
        **{end: as_number(rows[end], marks[end]).astype(object).fillna(rows[end]) for end in ends}
    ).set_index(group)
