"""Find leaks from loggers."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Unpack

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
from epagis.tasks.shared import LAYER_SUFFIXES, Model, Overwrite, Reading, read_model


@task("Find leaks", "Operate")
def leaks(
    model: Model,
    observed: Annotated[
        Location,
        About(
            "Field data",
            "the pressures, flows and tank levels, in a file or a folder",
            "file",
            DATA_SUFFIXES,
            metavar="DATA",
        ),
    ],
    output: Annotated[
        Location | None,
        About(
            "Leaks",
            "layers of the leaks, the pipes to search and the loggers' reach",
            "output",
            LAYER_SUFFIXES,
            metavar="OUT",
        ),
    ] = None,
    *,
    page: Annotated[
        Location | None,
        About("Charts", "a page with the map and a chart of each leak", "output", (".html",), metavar="FILE"),
    ] = None,
    sites: LoggerSites = None,
    also: MoreData = None,
    repairs: Annotated[
        Location | None,
        About("Known repairs", "a table with the columns pipe and repaired", "file", DATA_SUFFIXES[:2], metavar="FILE"),
    ] = None,
    loggers: Annotated[
        int,
        About("Further loggers", "how many places to propose for more pressure loggers", metavar="N", quantity="none"),
    ] = 3,
    variable: Measured = None,
    measured_in: MeasuredIn = None,
    date_order: OrderOfDates = None,
    time_zone: LoggersZone = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find when leaks began, how large they are and where, from loggers.

    Each leak gets a list of pipes to search, the likeliest first. The answer also tells how small a leak the loggers
    can see on each pipe, and where more loggers would help most.

    Raises
    ------
    DataError
        The model has faults, or the field data cannot be read, is too short or has no pressures.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.leaks("town.inp", "leak_loggers.csv", "leaks.gpkg", sites="logger_sites.csv", loggers=0)
    >>> len(outcome.data["leaks"])
    1
    """
    from epagis import find_leaks
    from epagis.outputs import check_output
    from epagis.tasks.answered import outcome_of

    check_page("page", page)
    if output:
        check_output(output, model=False)
    network, encoding = read_model(model, **reading), reading.get("encoding")
    begin_stage("Reading the field data")
    answer = find_leaks(
        network,
        [Path(each) for each in (observed, also) if each],
        repairs=Path(repairs) if repairs else None,
        loggers=loggers,
        sites=read_sites(sites, network, encoding),
        variable=variable,
        unit=measured_in,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
    )
    return outcome_of(answer, output, page)
