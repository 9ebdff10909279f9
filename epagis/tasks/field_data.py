"""The parameters that the tasks which read field data share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from epagis.tasks.guards import suffix_of
from epagis.tasks.parameters import About, Location
from epagis.tasks.shared import read_points

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

DATA_SUFFIXES = (".csv", ".xlsx", ".dat", ".txt", ".tsv")

LoggerSites: TypeAlias = Annotated[
    Location | None,
    About(
        "Logger sites",
        "points or a table that place the sites (default: their names are IDs of the model)",
        "layer",
        metavar="LAYER",
    ),
]
MoreData: TypeAlias = Annotated[
    Location | None,
    About(
        "More field data",
        "a second file, such as customers' meters, or a folder of files",
        "file",
        DATA_SUFFIXES,
        metavar="DATA",
    ),
]
Measured: TypeAlias = Annotated[
    Literal["pressure", "head", "level", "flow", "demand"] | None,
    About("What was measured", "for field data that does not say", advanced=True),
]
MeasuredIn: TypeAlias = Annotated[
    str | None,
    About(
        "Unit of the measurements",
        "such as bar, for field data that does not say (default: the model's)",
        advanced=True,
        metavar="UNIT",
    ),
]
OrderOfDates: TypeAlias = Annotated[
    Literal["day-first", "month-first"] | None,
    About("Order of dates", "for dates such as 03/04/2025 that could be either", advanced=True),
]
LoggersZone: TypeAlias = Annotated[
    str | None,
    About("Loggers' time zone", "such as UTC or Europe/London (default: the model's)", advanced=True, metavar="ZONE"),
]


def read_sites(sites: Location | None, network: Network, encoding: str | None) -> Path | pd.DataFrame | None:
    """The value of `LoggerSites`. A table need have no coordinates, so it is left for the study to read."""
    return Path(sites) if sites and suffix_of(sites) in DATA_SUFFIXES else read_points(sites, network, encoding)
