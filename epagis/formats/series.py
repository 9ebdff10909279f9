"""Results at every report time, as long tables: a row for each feature and time, made a few times at once."""

import os
from collections.abc import Iterator
from datetime import timedelta
from itertools import chain
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.stores import csv_table
from epagis.formats.stores.arrow_tables import Table
from epagis.model.calendar import local_times
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import result_names, short_names
from epagis.model.network import Network
from epagis.model.result_schema import LINK_VARIABLES, NODE_VARIABLES, STATUS_NAMES
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS
from epagis.simulation.result_columns import rounded
from epagis.simulation.results import Results, at_positions, feature_ids, shown_values, variables_of

_KINDS = {"nodes": (NODE_LAYERS, NODE_VARIABLES), "links": (LINK_LAYERS, LINK_VARIABLES)}
_ROWS_AT_ONCE = 50_000
_TIMES_FOR_STYLES = 12


class _Series:
    """The long table of the nodes or of the links."""

    def __init__(self, results: Results, network: Network, kind: str) -> None:
        if len(results.times) == 0:
            raise DataError("The run reached no report time, so it has no series. Check the report start in the times.")
        self.results, self.kind = results, kind
        layers, variables = _KINDS[kind]
        frames = [getattr(network, layer) for layer in layers]
        self.ids = pd.concat([as_text(frame["dc_id"]) for frame in frames]).array
        self.layers = pd.array(layers, TEXT).repeat([len(frame) for frame in frames])
        self.shapes = gpd.array.GeometryArray(np.concatenate([f.geometry.to_numpy() for f in frames]), network.crs)
        self.positions = feature_ids(results, kind).get_indexer(pd.Index(self.ids))
        if (self.positions < 0).any():
            missing = some_of(self.ids[self.positions < 0])
            raise DataError(f"The results hold nothing for the {kind} {missing}. Solve this network again.")
        self.variables = [variables[name] for name in variables_of(results, kind)]
        self.diameters = pd.concat([f.get("diameter", pd.Series(np.nan, f.index)) for f in frames]).to_numpy()
        self.times = network.times

    def blocks(self, *, drawn: bool) -> Iterator[pd.DataFrame]:
        size = max(1, _ROWS_AT_ONCE // max(1, len(self.ids)))
        for first in range(0, len(self.results.times), size):
            yield self.rows(slice(first, first + size), drawn=drawn)

    def rows(self, times: slice | np.ndarray, *, drawn: bool) -> pd.DataFrame:
        block = at_positions(self.results, times)
        each = np.tile(np.arange(len(self.ids)), len(block.times))
        elapsed = block.times.to_numpy().astype("timedelta64[ms]").repeat(len(self.ids))
        clock = local_times(self.times, block.times).to_numpy().astype("datetime64[ms]").repeat(len(self.ids))
        columns = {"dc_id": self.ids[each], "layer": self.layers[each], "time": clock}
        columns["hours"] = elapsed / np.timedelta64(1, "h")
        values = shown_values(block, self.kind)
        for variable in self.variables:
            flat = values(variable.name)[:, self.positions].ravel()
            is_status = variable.name == "status"
            columns[variable.column] = pd.array(STATUS_NAMES, TEXT)[flat.astype(int)] if is_status else rounded(flat)
        if not drawn:
            return pd.DataFrame(columns, copy=False)
        if self.kind == "links":
            columns["diameter"] = self.diameters[each]  # the style draws widths by it
        return gpd.GeoDataFrame(columns, geometry=self.shapes[each])

    def sample(self) -> pd.DataFrame:
        """Enough of the run to choose class breaks by. The first two times give the step, and the last the end."""
        count = len(self.results.times)
        spread = np.linspace(0, count - 1, min(_TIMES_FOR_STYLES, _ROWS_AT_ONCE // max(1, len(self.ids))), dtype=int)
        return self.rows(np.union1d(spread, [0, min(1, count - 1), count - 1]), drawn=True)


def series_tables(results: Results, network: Network) -> list[Table]:
    """`node_series` and `link_series`. Every row has its geometry, so that a GIS can play them with no join."""
    return [_table(_Series(results, network, kind)) for kind in _KINDS]


def _table(series: _Series) -> Table:
    name = f"{series.kind[:-1]}_series"
    blocks = series.blocks(drawn=True)
    return Table(
        name,
        next(blocks),
        geometry_type="LineString" if series.kind == "links" else "Point",
        short_names={"dc_id": "DC_ID", **short_names(name)},
        further_rows=blocks,
        sample=series.sample(),
    )


def write_results_csv(
    results: Results,
    network: Network,
    path: str | os.PathLike[str],
    *,
    at: str | float | timedelta | None = None,
    series: bool = False,
) -> None:
    """Write one plain table of the nodes and links: a row for each, or with `series` a row for each report time too."""
    if series:
        both = [_Series(results, network, kind) for kind in _KINDS]
        names = ["dc_id", "layer", "time", "hours", *dict.fromkeys(v.column for s in both for v in s.variables)]
        blocks = chain.from_iterable(each.blocks(drawn=False) for each in both)
    else:
        attached = results.attach(network, at=at)
        frames = {layer: getattr(attached, layer) for layer in LAYERS}
        found = (name for layer, frame in frames.items() for name in result_names(layer) if name in frame)
        names = ["dc_id", "layer", "result_time", *dict.fromkeys(found)]
        blocks = chain(f.assign(layer=layer, result_time=attached.result_time) for layer, f in frames.items())
    csv_table.write((pd.DataFrame(block).reindex(columns=names) for block in blocks), Path(path))
