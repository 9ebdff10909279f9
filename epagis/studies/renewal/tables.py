"""A layer of mains or a break record as a utility keeps it, and the columns that the user has named in it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.drafting.fields import Fields
from epagis.building.drafting.survey import Found
from epagis.building.reading.geometry import shapes_of
from epagis.building.reading.rows import Rows, read_file, rows_in
from epagis.errors import UsageError, option, some_of
from epagis.locations import AnyLocation, as_location

Table: TypeAlias = pd.DataFrame | AnyLocation
OF_MAINS = ("id", "length", "diameter", "material", "laid", "retired")
OF_BREAKS = ("pipe", "date")


def rows_of_table(table: Table, name: str, layer: str | None = None, encoding: str | None = None) -> Rows:
    if isinstance(table, pd.DataFrame):
        rows = rows_in(table, table.attrs.get("source", name), str(table.index.name or "row"))
    else:
        rows = read_file(as_location(table), layer, encoding, (), as_words=True)
    return replace(rows, in_recipe=False)


def fields_of(rows: Rows, named: Mapping[str, str]) -> Fields:
    """The fields of a table, with its shapes if it has any. `named` gives the column of each meaning."""
    shapes = shapes_of(rows, {})
    shapes = gpd.GeoSeries(np.full(len(rows.frame), None)) if shapes is None else shapes
    meanings = {meaning: [str(rows.field(column).name)] for meaning, column in named.items()}
    return Fields(Found(rows.name, {}, rows, shapes, meanings=meanings))


def named_columns(columns: Mapping[str, str] | None, meanings: tuple[str, ...]) -> dict[str, str]:
    """Those of the user's columns that have one of these meanings."""
    given = {meaning.strip().lower(): column for meaning, column in (columns or {}).items()}
    if unknown := [meaning for meaning in given if meaning not in OF_MAINS + OF_BREAKS]:
        raise UsageError(
            f"{option('columns')} has {some_of(unknown)}. Choose from {', '.join(OF_MAINS)} for the mains, "
            f"and from {', '.join(OF_BREAKS)} for the breaks."
        )
    return {meaning: column for meaning, column in given.items() if meaning in meanings}


def stated(fields: Fields, meaning: str) -> str | None:
    """The column that the user has named for a meaning."""
    return next(iter(fields.found.meanings.get(meaning, ())), None)
