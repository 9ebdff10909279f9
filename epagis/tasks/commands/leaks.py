"""Find leaks from loggers."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Unpack

from epagis.errors import UsageError, option
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import LAYER_SUFFIXES, Model, Overwrite, Reading, read_model, read_points

_TABLES = (".csv", ".xlsx", ".dat", ".txt", ".tsv")


@task("Find leaks", "Operate")
def leaks(
    model: Model,
    observed: Annotated[
        Location,
        About(
            "Field data", "the pressures, flows and tank levels, in a file or a folder", "file", _TABLES, metavar="DATA"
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
    sites: Annotated[
        Location | None,
        About(
            "Logger sites",
            "points or a table that place the sites (default: their names are IDs of the model)",
            "layer",
            metavar="LAYER",
        ),
    ] = None,
    also: Annotated[
        Location | None,
        About(
            "More field data",
            "a second file, such as customers' meters, or a folder of files",
            "file",
            _TABLES,
            metavar="DATA",
        ),
    ] = None,
    repairs: Annotated[
        Location | None,
        About("Known repairs", "a table with the columns pipe and repaired", "file", _TABLES[:2], metavar="FILE"),
    ] = None,
    loggers: Annotated[
        int,
        About("Further loggers", "how many places to propose for more pressure loggers", metavar="N", quantity="none"),
    ] = 3,
    variable: Annotated[
        Literal["pressure", "head", "level", "flow", "demand"] | None,
        About("What was measured", "for field data that does not say", advanced=True),
    ] = None,
    measured_in: Annotated[
        str | None,
        About(
            "Unit of the measurements",
            "such as bar, for field data that does not say (default: the model's)",
            advanced=True,
            metavar="UNIT",
        ),
    ] = None,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        About("Order of dates", "for dates such as 03/04/2025 that could be either", advanced=True),
    ] = None,
    time_zone: Annotated[
        str | None,
        About(
            "Loggers' time zone", "such as UTC or Europe/London (default: the model's)", advanced=True, metavar="ZONE"
        ),
    ] = None,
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
    from epagis.outputs import check_output
    from epagis.studies.leaks.answer import find_leaks
    from epagis.tasks.answered import outcome_of

    if page and suffix_of(page) not in (".html", ".htm"):
        raise UsageError(f"The charts are a web page. End {option('page')} in .html.")
    if output:
        check_output(output, model=False)
    network, encoding = read_model(model, **reading), reading.get("encoding")
    begin_stage("Reading the field data")
    answer = find_leaks(
        network,
        [Path(each) for each in (observed, also) if each],
        repairs=Path(repairs) if repairs else None,
        loggers=loggers,
        sites=Path(sites) if sites and suffix_of(sites) in _TABLES else read_points(sites, network, encoding),
        variable=variable,
        unit=measured_in,
        date_order=date_order,
        time_zone=time_zone,
        encoding=encoding,
    )
    return outcome_of(answer, output, page)
