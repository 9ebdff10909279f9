"""The parameters of the tasks that take the ground from a raster."""

from typing import Annotated, Literal, TypeAlias

from epagis.tasks.parameters import About, Location

GroundRaster: TypeAlias = Annotated[
    Location | None,
    About(
        "Ground",
        "a raster of the ground's height (default: the junctions' elevations)",
        "file",
        (".tif", ".tiff", ".vrt", ".asc", ".img"),
        metavar="RASTER",
    ),
]
GroundUnit: TypeAlias = Annotated[
    Literal["m", "ft"] | None,
    About(
        "Unit of the ground",
        "the unit of its heights (default: the raster's own, or else found from the junctions)",
        advanced=True,
    ),
]
