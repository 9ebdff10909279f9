"""Balance the water of each metered district."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Unpack

from epagis.errors import UsageError, option
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.tasks.field_data import (
    DATA_SUFFIXES,
    LoggerSites,
    LoggersZone,
    Measured,
    MeasuredIn,
    MoreData,
    OrderOfDates,
    read_sites,
)
from epagis.tasks.guards import check_page
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import LAYER_SUFFIXES, MODEL_SUFFIXES, Overwrite, Reading, read_model
from epagis.tasks.tables import named_table


@task("Water balance", "Operate")
def balance(
    observed: Annotated[
        Location,
        About(
            "Field data",
            "the flows and tank levels, with any pressures, in a file or a folder",
            "file",
            DATA_SUFFIXES,
            metavar="DATA",
        ),
    ],
    output: Annotated[
        Location | None,
        About(
            "Districts",
            "the ranked districts, and tables of their days and meter faults",
            "output",
            LAYER_SUFFIXES,
            metavar="OUT",
        ),
    ] = None,
    *,
    model: Annotated[
        Location | None,
        About("Model", "the model, whose meters and closed valves bound the districts", "model", MODEL_SUFFIXES),
    ] = None,
    meters_only: Annotated[
        bool, About("Use no model", "take each meter as the only inlet of a district that has no tank")
    ] = False,
    page: Annotated[
        Location | None,
        About("Charts", "a page with the map and the trend of each district", "output", (".html",), metavar="FILE"),
    ] = None,
    sites: LoggerSites = None,
    also: MoreData = None,
    districts: Annotated[
        Location | None,
        About(
            "District polygons or table",
            "with the column district, and perhaps connections or population (default: found from the meters)",
            "layer",
            metavar="LAYER",
        ),
    ] = None,
    billed: Annotated[
        Location | None,
        About(
            "Billed volumes",
            "a table with the columns district, start, end and billed, for the IWA balance",
            "file",
            (".csv", ".xlsx"),
            metavar="FILE",
        ),
    ] = None,
    night_use: Annotated[
        float | str | None,
        About(
            "Night use of a connection",
            "such as 1.7 L/h (default: from the model's demands)",
            metavar="FLOW",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    night: Annotated[
        str, About("Night hours", "the hours of least use, on the local clock", advanced=True, metavar="HOURS")
    ] = "01:00-05:00",
    leakage_exponent: Annotated[
        float,
        About(
            "Leakage exponent",
            "N1: leakage goes as pressure to this power",
            advanced=True,
            metavar="N1",
            quantity="none",
        ),
    ] = 1.0,
    variable: Measured = None,
    measured_in: MeasuredIn = None,
    date_order: OrderOfDates = None,
    time_zone: LoggersZone = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find how much each metered district leaks, and the days when that rose.

    Each day's leakage is the night flow minus the expected night use, corrected for pressure. With billed volumes, the
    answer also has the IWA water balance and the infrastructure leakage index (ILI).

    Raises
    ------
    DataError
        The model has faults, a table cannot be read, or no meter bounds a district.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.balance("leak_loggers.csv", "balance.gpkg", model="town.inp", sites="logger_sites.csv")
    >>> outcome.data["districts"][0]["last_rise"]
    '2025-09-09'
    """
    from epagis import water_balance
    from epagis.outputs import check_output
    from epagis.tasks.answered import outcome_of

    if not model and not meters_only:
        raise UsageError(
            f"Give {option('model')}. If each meter is the only inlet of a district, {option('meters_only')} will do."
        )
    if meters_only and (name := "sites" if sites else next(filter(reading.get, ("scenario", "as_of", "zone")), None)):
        raise UsageError(f"{option(name)} needs a model. Leave out {option('meters_only')}.")
    check_page("page", page)
    if output:
        check_output(output, model=False)
    network, encoding = read_model(model, **reading) if model and not meters_only else None, reading.get("encoding")
    begin_stage("Reading the field data")
    answer = water_balance(
        network,
        [Path(each) for each in (observed, also) if each],
        districts=named_table(districts, encoding, None) if districts else None,
        billed=named_table(billed, encoding, None) if billed else None,
        night=night,
        night_use=night_use,
        leakage_exponent=leakage_exponent,
        sites=None if network is None else read_sites(sites, network, encoding),
        variable=variable,
        unit=measured_in,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
    )
    return outcome_of(answer, output, page)
