"""The names of `epagis.model.plane`, for the modules that still take them from here."""

from epagis.model.plane import SAME_PLACE, Plane, as_points, has_shape, in_crs_of, midpoints, only
from epagis.model.shapes import line_ends, point_coordinates

__all__ = ["SAME_PLACE", "Plane", "as_points", "has_shape", "in_crs_of", "line_ends", "midpoints", "only"]
__all__ += ["point_coordinates"]
