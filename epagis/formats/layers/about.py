"""The one-row table that says what wrote a set of layers, and holds what belongs to no other table."""

from dataclasses import asdict, dataclass, fields

import pandas as pd

from epagis.errors import DataError
from epagis.formats.sources import Source
from epagis.formats.stores.arrow_tables import Table
from epagis.model.cells import TEXT

ABOUT_TABLE = "epagis_model"
# Version 2 added the record of edits and `results_of`. A set of version 1 is read as one that lacks both.
# Version 3 added the columns of devices. A model has it even while they are blank, since a GIS can fill them in.
FORMAT_VERSION = 3
_BEFORE_DEVICES = 2


@dataclass(frozen=True)
class AboutRow:
    """Field names fit a shapefile as they are."""

    version: str = str(FORMAT_VERSION)
    written_by: str | None = None  # blank where epagis has only added results to another program's layers
    crs: str | None = None  # a .prj cannot hold every CRS exactly
    title: str | None = None
    results_at: str | None = None
    results_of: str | None = None  # the digests of the inputs that gave them
    tables: str | None = None  # those that had rows, so that a missing one is noticed; older models lack this field

    @property
    def may_have_devices(self) -> bool:
        return float(self.version) > _BEFORE_DEVICES

    @property
    def version_after_a_run(self) -> str:
        """A run in place adds no column of devices, so the fields of an older model keep their meaning."""
        return str(FORMAT_VERSION if self.may_have_devices else _BEFORE_DEVICES)

    def table(self) -> Table:
        return Table(ABOUT_TABLE, pd.DataFrame([asdict(self)], dtype=TEXT))


def read_about(source: Source) -> AboutRow:
    layer = source.find(ABOUT_TABLE)
    rows = source.read(layer).rename(columns=str.lower).to_dict("records") if layer else []
    names = [field.name for field in fields(AboutRow)]
    about = AboutRow(**{name: str(row[name]) for row in rows[:1] for name in names if pd.notna(row.get(name))})
    if about.version.removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise DataError(
            f"'{source.path}' is in format version {about.version}, and this epagis reads up to version "
            f"{FORMAT_VERSION}. Install a later epagis."
        )
    return about
