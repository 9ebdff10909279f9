"""The lines that show which main supplies each customer."""

import geopandas as gpd
import numpy as np
import shapely

from epagis.model.cells import as_number, as_text
from epagis.model.plane import Plane, has_shape, in_crs_of
from epagis.model.rows import rows_of
from epagis.model.shapes import point_coordinates


def customer_lines(customers: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A line from each customer that has a place and a pipe, to the nearest point of that pipe."""
    customers = in_crs_of(customers, pipes)
    row = rows_of(as_text(customers["pipe"]), as_text(pipes["dc_id"]))
    drawn = (row >= 0) & has_shape(customers.geometry.to_numpy()) & as_number(customers["position"]).notna().to_numpy()
    drawn[drawn] = has_shape(pipes.geometry.to_numpy())[row[drawn]]
    plane = Plane.of(pipes)
    meters = point_coordinates(customers.geometry.to_numpy()[drawn])
    shortest = shapely.shortest_line(shapely.points(plane.coordinates(meters)), plane.shapes(pipes)[row[drawn]])
    taps = shapely.get_coordinates(shortest)[1::2] / (plane.x, plane.y)
    lines = shapely.linestrings(np.stack([meters, taps], axis=1))
    columns = {name: customers[name].array[drawn] for name in ("dc_id", "pipe")}
    return gpd.GeoDataFrame(columns, geometry=lines, crs=pipes.crs)
