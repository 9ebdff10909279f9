"""A model in the plain form in which three of them can be compared."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from epagis.model.baseline import Mark
from epagis.model.cells import TEXT, as_text
from epagis.model.controls import Control, Rule
from epagis.model.network import Network, layers_of, measured_pipes, units_of
from epagis.model.result_schema import PREFIX
from epagis.model.schema import LAYERS, TIED_LAYERS

# Columns of the links during a merge: their marks, and whether they are still as their side has them.
MARKS, UNCUT = "epagis marks", "epagis uncut"
CUT_HERE = "\x1f"  # follows the ID of a piece that only the merge has cut
FROM_THE_GIS = [name for name in TIED_LAYERS if name != "loggers"]  # no recipe makes loggers
GROUPS = ("options", "times", "reactions", "energy", "report")
SERIES = {"patterns": ["multiplier"], "curves": ["dc_x", "dc_y"]}
_T = TypeVar("_T")
_DIGITS = 9  # fewer than any format or any change of units keeps


class Versions(NamedTuple, Generic[_T]):
    """The three versions of one thing: in the last build, in the model and in the GIS."""

    base: _T
    model: _T
    gis: _T


@dataclass
class State:
    """`tables` are the layers and `demands`, without results. `settings` are texts, by their table and name."""

    tables: dict[str, Any]
    settings: dict[tuple[str, str], str]
    controls: list[Control]
    rules: list[Rule]
    units: tuple[str, str]  # of flow and of pressure
    crs: CRS | None

    def layer(self, name: str) -> gpd.GeoDataFrame:
        if name not in self.tables:
            self.tables[name] = gpd.GeoDataFrame({"dc_id": pd.array([], TEXT)}, geometry=[], crs=self.crs)
        frame: gpd.GeoDataFrame = self.tables[name]
        return frame


def uncut_ids(ids: pd.Series) -> pd.Series:
    """The IDs without the mark of a cut that only the merge has made."""
    return ids.astype(TEXT).str.replace(f"{CUT_HERE}.*", "", regex=True)


def state_of(network: Network) -> State:
    layers = layers_of(network)
    tables = {"demands": network.demands.reset_index(drop=True)}
    for name in (*LAYERS, *FROM_THE_GIS):
        if isinstance(frame := layers.get(name), gpd.GeoDataFrame) and "dc_id" in frame:
            results = [column for column in frame.columns if str(column).startswith(PREFIX)]
            tables[name] = frame.drop(columns=results).assign(dc_id=as_text(frame["dc_id"])).reset_index(drop=True)
    baseline = network.provenance.baseline
    marks = baseline.marks_for(layers)["pipes"] if baseline else np.zeros(len(network.pipes), np.uint8)
    tables["pipes"][MARKS] = np.where(measured_pipes(network), marks, marks & np.uint8(~Mark.MEASURED))
    units = units_of(network)
    settings = dict(_settings(network))
    return State(
        tables, settings, list(network.controls), list(network.rules), (units.flow, units.pressure), network.crs
    )


def _settings(network: Network) -> Iterator[tuple[tuple[str, str], str]]:
    yield ("options", "title"), network.title
    for group in GROUPS:
        values = getattr(network, group)
        yield from (((group, each.name), spelt(getattr(values, each.name))) for each in fields(values))
    for table, columns in SERIES.items():
        for name, rows in getattr(network, table).groupby("dc_id", sort=False):
            yield (table, name), spelt(rows[columns].to_numpy().ravel().tolist())


def spelt(value: object) -> str:
    """A value as text that is the same whatever format it has been through."""
    if is_dataclass(value):
        return " ".join(spelt(getattr(value, each.name)) for each in fields(value))
    if isinstance(value, dict):
        return spelt([[name, item] for name, item in sorted(value.items())])
    if isinstance(value, list | tuple):
        return ", ".join(map(spelt, value))
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.{_DIGITS}g}"
    return "" if value is None else str(value)
