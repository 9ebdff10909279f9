"""The steps of `build`, as functions on GeoDataFrames, in the order that `build` takes them."""

from epagis.building.attaching import close_pipes, insert_links, tie_to_pipes
from epagis.building.connectors import attach_nodes
from epagis.building.demands import demands_by_length, demands_from_areas, demands_from_points
from epagis.building.elevations import elevations_from_raster, elevations_from_z
from epagis.building.junctions import add_junctions
from epagis.building.snapping import snap_ends
from epagis.building.splitting import split_at_crossings, split_at_tees

__all__ = [  # noqa: RUF022
    "snap_ends",
    "split_at_tees",
    "split_at_crossings",
    "attach_nodes",
    "insert_links",
    "close_pipes",
    "add_junctions",
    "tie_to_pipes",
    "elevations_from_raster",
    "elevations_from_z",
    "demands_from_points",
    "demands_from_areas",
    "demands_by_length",
]
