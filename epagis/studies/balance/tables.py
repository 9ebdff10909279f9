"""What the user states of the districts: their outlines, their customers and their billed volumes."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.reading.rows import Rows
from epagis.errors import DataError, some_of
from epagis.model.amounts import to_model_units
from epagis.model.cells import as_text
from epagis.model.dates import as_dates
from epagis.model.places import is_layer
from epagis.model.units import Quantity, Units
from epagis.studies.field_data.measures import simplified, split_unit
from epagis.studies.renewal.tables import Table, rows_of_table

# The headings that each column goes by, the likeliest first.
_NAME = "district dma zone districtname dmaname zonename name dcid districtid dmaid zoneid id"
_FACTS = {
    "connections": ("connections serviceconnections properties customers", None),
    "population": ("population inhabitants people", None),
    "night_use": ("nightuse", Quantity.FLOW),
    "pipe_length": ("pipelength mainslength lengthofmains", Quantity.LENGTH),
    "service_length": ("servicelength privatepipelength", Quantity.LENGTH),
    "mean_pressure": ("meanpressure averagepressure pressure azp", Quantity.PRESSURE),
}
_VOLUMES = {
    "billed": "billed billedvolume billedconsumption consumption volume",
    "unbilled": "unbilled unbilledvolume unbilledconsumption",
    "apparent_losses": "apparentlosses apparent",
}
_PERIOD = {"start": "start from startdate periodstart", "end": "end to until enddate periodend"}


def read_districts(table: Table | None, units: Units, encoding: str | None) -> gpd.GeoDataFrame:
    """By name: the `_FACTS` in the model's units, the `meter` and the polygon. Each may be blank."""
    if table is None:
        empty = pd.DataFrame(columns=list(_FACTS), dtype=float).assign(meter=None)
        return gpd.GeoDataFrame(empty, geometry=gpd.GeoSeries([]))
    rows = rows_of_table(table, "the districts", encoding=encoding)
    names = _names(rows)
    if names.duplicated().any():
        raise DataError(
            f"In '{rows.name}', several districts are called {some_of(names[names.duplicated()].unique())}. Give each "
            "its own name, or merge their polygons."
        )
    facts = pd.DataFrame({name: _amounts(rows, *about, units) for name, about in _FACTS.items()})
    meter = _column(rows, "meter site")
    facts["meter"] = as_text(rows.frame[meter]) if meter else None
    shapes = rows.frame.geometry if is_layer(rows.frame) else gpd.GeoSeries(np.full(len(facts), None))
    is_area = shapes.geom_type.isin(["Polygon", "MultiPolygon"]) & ~shapes.is_empty
    if is_area.any() and not is_area.all():
        raise DataError(
            f"In '{rows.name}', the districts {some_of(names[~is_area])} have no polygon. Draw one for each."
        )
    return gpd.GeoDataFrame(facts, geometry=shapes.where(is_area, None).make_valid()).set_axis(names.tolist())


def read_billed(table: Table, districts: Sequence[str], units: Units, encoding: str | None) -> pd.DataFrame:
    """The `_VOLUMES`, summed by `zone`, `start` and `end`. Without dates, these are blank."""
    rows = rows_of_table(table, "the billed volumes", encoding=encoding)
    is_whole = len(districts) == 1 and _column(rows, _NAME) is None
    bills = pd.DataFrame({name: _amounts(rows, words, Quantity.VOLUME, units) for name, words in _VOLUMES.items()})
    bills["zone"] = districts[0] if is_whole else _names(rows)
    require_known(bills["zone"], districts, f"'{rows.name}'")
    if _column(rows, _VOLUMES["billed"]) is None:
        raise DataError(f"'{rows.name}' has no column of volumes. Call it billed, with its unit, as in 'billed (m3)'.")
    _refuse(rows, bills["billed"].isna(), "the billed volume is blank. Fill it in, or delete the row.")
    columns = {name: _column(rows, words) for name, words in _PERIOD.items()}
    if not all(columns.values()) and (any(columns.values()) or _column(rows, "date month year quarter period")):
        raise DataError(
            f"'{rows.name}' needs the first and the last day of each period. Call their columns start and end."
        )
    for name, column in columns.items():
        bills[name] = as_dates(rows.frame[column], f"'{rows.name}', column {column}") if column else pd.NaT
    if all(columns.values()):
        _refuse(rows, ~(bills["start"] <= bills["end"]), "the period needs a start, and an end that is not before it.")
    return bills.groupby(["zone", "start", "end"], dropna=False).sum(min_count=1).reset_index()


def require_known(names: Sequence[str] | pd.Series | pd.Index, districts: Sequence[str], source: str) -> None:
    if unknown := [name for name in dict.fromkeys(names) if name not in districts]:
        raise DataError(
            f"There are no districts {some_of(unknown)}, which are named in {source}. The districts are "
            f"{some_of(districts, 12)}. Use these names, or give a table of districts with the columns district and "
            "meter, which names a meter that feeds each."
        )


def _column(rows: Rows, words: str) -> str | None:
    titles = {simplified(split_unit(name)[0]): name for name in reversed(rows.frame.columns)}
    return next((titles[word] for word in words.split() if word in titles), None)


def _names(rows: Rows) -> pd.Series:
    if rows.frame.empty:
        raise DataError(f"'{rows.name}' has no rows. Give a table that has some, or leave it out.")
    if (column := _column(rows, _NAME)) is None:
        raise DataError(
            f"'{rows.name}' has no column of names among {some_of(rows.frame.columns, 8)}. Call it district."
        )
    names = as_text(rows.frame[column])
    _refuse(rows, names.isna(), "the district has no name. Give it one.")
    return names


def _amounts(rows: Rows, words: str, quantity: Quantity | None, units: Units) -> pd.Series:
    """A column in the model's units, from those in its heading. It is blank if the table lacks it."""
    if (column := _column(rows, words)) is None:
        return pd.Series(np.nan, rows.frame.index)
    values, unit = rows.numbers(column).astype(float), split_unit(column)[1]
    _refuse(rows, (values < 0) | np.isinf(values), f"{column} must be a number of 0 or more.")
    return values * (to_model_units(unit, quantity, units) if unit and quantity else 1.0)


def _refuse(rows: Rows, is_wrong: pd.Series, problem: str) -> None:
    if is_wrong.any():
        raise DataError(f"'{rows.name}', {rows.noun} {rows.labels[int(is_wrong.argmax())]}: {problem}", code="bad-row")
