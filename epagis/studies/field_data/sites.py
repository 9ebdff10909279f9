"""Where on the network each site is."""

import os
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.sources import read_layer
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.model.cells import as_text, decimal_mark, read_numbers
from epagis.model.column_names import asset_ids, declared_numbers
from epagis.model.network import Network, units_of
from epagis.model.places import nearest_places, places_on_pipes
from epagis.model.plane import Plane, as_points, in_crs_of, midpoints
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS, TIED_LAYERS
from epagis.model.shapes import point_coordinates
from epagis.studies.field_data.layouts import HEADINGS
from epagis.studies.field_data.measures import factor_to_model, simplified, split_unit, variable_named

SITE_LAYER = "loggers"  # among a model's other layers
REACH_METRES = TIED_LAYERS[SITE_LAYER]
_AT_A_NODE_METRES = 1.0
_ON_LINKS = ("flow", "velocity")
_FEATURE_HEADINGS = ("dcid", "node", "nodeid", "junction", "link", "linkid", "modelid")


class Place(NamedTuple):
    """A node, a link, or a point on a pipe at `position` from its first node. With no `dc_id`, `problem` says why."""

    dc_id: str | None = None
    on_link: bool = False
    position: float = np.nan
    elevation: float = np.nan  # the logger's own
    shape: Any = None
    problem: str | None = None


class SiteFinder:
    """Finds a site in the table of sites, or else among the model's IDs, or else among its hydrants."""

    def __init__(self, network: Network, sites: pd.DataFrame | str | os.PathLike[str] | None) -> None:
        self._network = network
        self._nodes, self._links = (_stacked(network, layers) for layers in (NODE_LAYERS, LINK_LAYERS))
        others = {name.lower(): frame for name, frame in network.other_layers.items()}
        self._sites = _site_table(others.get(SITE_LAYER) if sites is None else sites, network)
        hydrants = others.get("hydrants")
        if isinstance(hydrants, gpd.GeoDataFrame):
            hydrants = hydrants.set_axis(asset_ids(hydrants, "hydrant").array)
            hydrants = hydrants[~hydrants.index.duplicated()]
        self._hydrants: Any = hydrants if isinstance(hydrants, gpd.GeoDataFrame) else pd.DataFrame()
        self.names = {n for f in (self._sites, self._nodes, self._links, self._hydrants) for n in f.index.tolist()}
        folded = pd.Series(list(self.names), list(map(_folded, self.names)), object)
        self._by_folded = folded[~folded.index.duplicated(keep=False)]

    def known_as(self, name: str) -> str:
        """The name as the model spells it, where only letter case or spaces differ."""
        return name if name in self.names else self._by_folded.get(_folded(name), name)

    def stated(self, name: str, field: str) -> str | None:
        """The `variable`, `unit` or `accuracy` in the table of sites. What is only a link can only give a flow."""
        if name in self._sites.index:
            cell = self._sites.loc[name, field]
            return None if pd.isna(cell) else str(cell)
        return "flow" if field == "variable" and name in self._links.index and name not in self._nodes.index else None

    def place(self, name: str, variable: str) -> Place:
        if name in self._sites.index:
            row = self._sites.loc[[name]]
            if (dc_id := row["dc_id"].iloc[0]) in self._nodes.index or dc_id in self._links.index:
                found = self._by_id(dc_id, variable)
            elif row.geometry.notna().all() or _is_tied(row):
                found = self._by_point(row, variable)
            elif pd.notna(dc_id) and dc_id != name:
                found = Place(problem=f"its feature '{dc_id}' is not in the model")
            elif name not in self._nodes.index and name not in self._links.index:
                found = Place(problem="the site has neither a point nor a dc_id of the model")
            else:
                found = self._by_id(name, variable)
            shape = row.geometry.iloc[0]
            return found._replace(elevation=row["elevation"].iloc[0], shape=found.shape if shape is None else shape)
        if name in self._hydrants.index and name not in self._nodes.index:
            row = self._hydrants.loc[[name]]
            elevation = declared_numbers(row, "hydrants", "elevation")[0]
            return self._by_point(row, variable)._replace(elevation=elevation, shape=row.geometry.iloc[0])
        return self._by_id(name, variable)

    def _by_id(self, dc_id: str, variable: str) -> Place:
        is_node, is_link = dc_id in self._nodes.index, dc_id in self._links.index
        if is_link and (variable in _ON_LINKS or (variable == "quality" and not is_node)):
            return Place(dc_id, True, shape=midpoints(np.array([self._links.geometry.loc[dc_id]]))[0])
        if not is_node:
            return Place(problem=f"it is a link, which has no {variable}" if is_link else "it is not in the model")
        if variable == "velocity" or (variable == "level" and self._nodes.loc[dc_id, "layer"] != "tanks"):
            return Place(problem=f"it is a {self._nodes['layer'][dc_id][:-1]}, which has no {variable}")
        return Place(dc_id, shape=self._nodes.geometry.loc[dc_id])

    def _by_point(self, point: gpd.GeoDataFrame, variable: str) -> Place:
        far = Place(problem=f"its point is over {REACH_METRES:g} m from the network")
        if variable in _ON_LINKS and _is_tied(point) and (named := point["pipe"].iloc[0]) in self._links.index:
            return self._by_id(named, variable)
        if variable in _ON_LINKS:
            row = nearest_places(point, self._links, REACH_METRES).row[0]
            return far if row < 0 else self._by_id(self._links.index[row], variable)
        nodes = self._nodes[self._nodes["layer"] == "tanks"] if variable == "level" else self._nodes
        plane = Plane.of(self._nodes)
        xy = [plane.coordinates(point_coordinates(frame.geometry.to_numpy())) for frame in (nodes, point)]
        gaps = np.nan_to_num(np.hypot(*(xy[0] - xy[1]).T), nan=np.inf)
        reach = REACH_METRES if variable in ("level", "demand") else _AT_A_NODE_METRES
        if gaps.min(initial=np.inf) <= reach and (variable in ("level", "demand") or not _is_tied(point)):
            return self._by_id(nodes.index[gaps.argmin()], variable)
        (row,), (position,), _ = places_on_pipes(self._network, point, REACH_METRES)
        if row < 0 or variable in ("level", "demand"):
            return far
        pipe = self._network.pipes.iloc[row]
        if not 0.001 < position < 0.999:
            return self._by_id(pipe["node1" if position < 0.5 else "node2"], variable)
        return Place(pipe["dc_id"], position=position)


def _is_tied(point: pd.DataFrame) -> bool:
    return {"pipe", "position"} <= set(point.columns) and bool(point[["pipe", "position"]].notna().all(axis=None))


def _folded(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _stacked(network: Network, layers: tuple[str, ...]) -> gpd.GeoDataFrame:
    """The layer and the shape of each feature, by ID."""
    frames = [getattr(network, layer) for layer in layers]
    ids = pd.Index([dc_id for frame in frames for dc_id in frame["dc_id"].tolist()], dtype=object)
    shapes = gpd.array.GeometryArray(np.concatenate([frame.geometry.to_numpy() for frame in frames]), network.crs)
    return gpd.GeoDataFrame({"layer": np.repeat(layers, list(map(len, frames)))}, ids, geometry=shapes)


def _with_unit(cells: pd.Series) -> pd.Series:
    """As text, with the unit of the heading after each bare number."""
    text, unit = as_text(cells), split_unit(str(cells.name))[1]
    return text.str.replace(r"(?<=\d)$", f" {unit}", regex=True) if unit else text


def _site_table(sites: Any, network: Network) -> Any:
    """By name: `dc_id`, `elevation`, `variable`, `unit`, a point and any tie to a pipe, each of which may be blank."""
    if sites is None:
        return pd.DataFrame()
    if isinstance(sites, str | os.PathLike):
        is_table = Path(sites).suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
        sites = read_table(Path(sites), expected=HEADINGS["site"].split()) if is_table else read_layer(sites)
    if not isinstance(sites, pd.DataFrame):
        raise TypeError(f"The sites must be a GeoDataFrame or a DataFrame, not {type(sites).__name__}.")
    sites = sites.reset_index(drop=sites.index.name is None)
    fields = {simplified(split_unit(str(name))[0]): name for name in reversed(sites.columns)}

    def cells_of(words: Any) -> pd.Series:
        name = next((fields[word] for word in words if word in fields), None)
        return pd.Series(None, sites.index, object) if name is None else sites[name]

    def column(words: Any) -> pd.Series:
        return as_text(cells_of(words))

    names = column(
        [*(word for word in HEADINGS["site"].split() if word not in (*_FEATURE_HEADINGS, "pipe")), *_FEATURE_HEADINGS]
    )
    if len(sites) and names.isna().all():
        raise DataError(f"The sites have no field of names among {some_of(sites.columns, 8)}. Call it site.")
    if (twice := names.dropna().duplicated()).any():
        raise DataError(f"Several sites are called {some_of(names.dropna()[twice].unique())}. Give each its own name.")
    heights = cells_of(HEADINGS["elevation"].split())

    def numbers(cells: pd.Series) -> pd.Series:
        values, unread = read_numbers(cells, decimal_mark(cells, sites, lambda row: f"The site '{names[row]}'"))
        if unread.any():
            raise DataError(
                f"The {cells.name} of the sites {some_of(names[unread])} must be a number.", code="bad-number"
            )
        return values

    unit = split_unit(str(heights.name))[1]
    if (factor := factor_to_model(unit, "head", units_of(network)) if unit else 1.0) is None:
        raise DataError(f"The elevation of the sites is in '{unit}'. Give it in m or ft.")
    if isinstance(sites, gpd.GeoDataFrame) and sites.active_geometry_name:
        shapes = midpoints(in_crs_of(sites, network.junctions).geometry.to_numpy())
    else:
        x, y = (numbers(cells_of(words)).to_numpy() for words in (("x", "easting"), ("y", "northing")))
        shapes = as_points(np.column_stack([x, y]))
    table = {
        "dc_id": column(_FEATURE_HEADINGS),
        "elevation": numbers(heights) * factor,
        "variable": column(HEADINGS["variable"].split()).map(variable_named, "ignore"),
        "unit": column(HEADINGS["unit"].split()),
        "accuracy": _with_unit(cells_of(["accuracy"])),
        **{name: as_text(sites[name]) for name in ("pipe", "position") if name in sites},
    }
    frame = gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(shapes, network.crs)).set_axis(names.array)
    return frame[frame.index.notna()]
