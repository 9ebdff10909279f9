"""Make an empty model."""

from typing import Annotated, Literal

from epagis.errors import UsageError
from epagis.locations import shown
from epagis.model.units import FLOW_UNITS
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Overwrite


@task("Make an empty model", "Build")
def new(
    output: Annotated[
        Location,
        About(
            "New model",
            "a GeoPackage, a geodatabase, a folder for shapefiles, or a postgresql:// address",
            "output",
            (".gpkg", ".gdb", ""),
            metavar="OUT",
            positional=True,
        ),
    ],
    *,
    units: Annotated[
        str,
        About(
            "Flow units",
            "such as LPS or GPM; they also choose metric or US units for all other values",
            choices=tuple(FLOW_UNITS),
            metavar="UNITS",
            positional=False,
        ),
    ],
    crs: Annotated[str, About("CRS", "the CRS to draw in, such as EPSG:32633", "crs", positional=False)],
    headloss: Annotated[
        Literal["H-W", "D-W", "C-M"], About("Head loss formula", "it decides what the roughness of a pipe means")
    ] = "H-W",
    title: Annotated[str | None, About("Title", "the title of the model", metavar="TEXT")] = None,
    overwrite: Overwrite = False,
) -> Outcome:
    """Make an empty model to draw on.

    Its layers come with forms and styles. Draw a reservoir, then pipes from it. The features need no IDs, end nodes
    or lengths, as a run takes those from the drawing.

    Raises
    ------
    DataError
        The units or the CRS are unknown.

    Examples
    --------
    >>> epagis.tasks.new("hamlet.gpkg", units="LPS", crs="EPSG:32633").failed
    False
    """
    from epagis.model.empty import new
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.outputs import write

    if suffix_of(output) in (".inp", ".geojson", ".json", ".zip"):
        raise UsageError(f"A GIS cannot draw on the empty layers of '{shown(output)}'. End the name in .gpkg or .gdb.")
    network = new(units=units, crs=crs, headloss=headloss, title=title or "")
    write(network, output)
    label = units_of(network).label
    summary = (
        f"Give flows in {label(Quantity.FLOW)}, elevations and heads in {label(Quantity.LENGTH)}, and pipe diameters "
        f"in {label(Quantity.DIAMETER)}.\nDraw a reservoir, pipes and junctions, save the edits, and run the model."
    )
    return Outcome(summary, [Output(shown(output), "model")])
