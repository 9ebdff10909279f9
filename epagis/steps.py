"""The steps of `build`, as functions on GeoDataFrames, in the order that `build` takes them."""

from epagis.building.connecting.connectors import attach_nodes
from epagis.building.connecting.junctions import add_junctions
from epagis.building.connecting.point_assets import close_pipes, insert_links, tie_to_pipes
from epagis.building.connecting.snaps import snap_ends
from epagis.building.connecting.splits import split_at_crossings, split_at_tees
from epagis.building.filling.demands import demands_by_length, demands_from_areas, demands_from_points
from epagis.building.filling.elevations import elevations_from_raster, elevations_from_z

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
