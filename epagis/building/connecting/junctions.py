"""Give every end of a link its node."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.ids import made_unique, place_names
from epagis.building.connecting.lines import distinct_places
from epagis.errors import DataError
from epagis.model.cells import TEXT, as_text
from epagis.model.plane import as_points, in_crs_of
from epagis.model.rows import rows_of
from epagis.model.shapes import line_ends, point_coordinates


def add_junctions(
    links: gpd.GeoDataFrame, *, nodes: gpd.GeoDataFrame | None = None
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Name the nodes at the ends of links, and make a junction wherever there is none.

    Parameters
    ----------
    links
        Lines that are already snapped and split. Ends meet only if they have the very same coordinates.
    nodes
        Points with a `dc_id` that exist already, such as tanks. Of several at one place, the first is used.

    Returns
    -------
    links, junctions
        The links with `node1` and `node2`, and the new junctions. Their IDs are made from their coordinates.

    Raises
    ------
    DataError
        A link has no geometry.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pipes, junctions = epagis.steps.add_junctions(mains)
    >>> set(junctions["dc_id"]) == {*pipes["node1"], *pipes["node2"]}
    True
    """
    ends = line_ends(links.geometry.to_numpy()).reshape(-1, 2)
    if np.isnan(ends).any():
        raise DataError("Some links have no geometry. Run snap_ends first, which sets them aside.")
    ids, xy = pd.Series([], dtype=TEXT), np.empty((0, 2))
    if nodes is not None:
        ids, xy = as_text(nodes["dc_id"]), point_coordinates(in_crs_of(nodes, links).geometry.to_numpy())
    placed = np.isfinite(xy).all(axis=1)
    sites, site = distinct_places(np.vstack([ends, xy[placed]]))
    names = np.full(len(sites), None, object)
    held, first = np.unique(site[len(ends) :], return_index=True)
    names[held] = ids.to_numpy(object)[placed][first]

    new = pd.isna(names)
    made = made_unique(place_names("J", sites[new], bool(links.crs and links.crs.is_geographic)), ids.dropna())
    names[new] = made.to_numpy(object)
    node1, node2 = (pd.array(side, TEXT) for side in names[site[: len(ends)]].reshape(-1, 2).T)
    junctions = gpd.GeoDataFrame({"dc_id": made}, geometry=as_points(sites[new]), crs=links.crs)
    return links.assign(node1=node1, node2=node2), junctions


def are_linked(nodes: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    """Which nodes are at an end of any of the links."""
    return rows_of(nodes["dc_id"], pd.concat([links["node1"], links["node2"]])) >= 0
