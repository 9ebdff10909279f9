"""Write a model in another format, unit system or CRS."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Unpack

from epagis.errors import DataError, UsageError, option, warn
from epagis.locations import shown
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS
from epagis.monitor import begin_stage
from epagis.tasks.guards import refuse_existing, suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    MODEL_SUFFIXES,
    Model,
    Overwrite,
    Reading,
    ReadingButUnits,
    read_model,
)

if TYPE_CHECKING:
    from epagis.model.network import Network


@task("Convert a model", "Build")
def convert(
    model: Model,
    output: Annotated[
        Location,
        About(
            "Converted model",
            "an INP file, .gpkg, .gdb, .geojson, .parquet, .zip, a folder of shapefiles, or an address",
            "output",
            MODEL_SUFFIXES,
            guarded=False,
            metavar="TARGET",
            positional=True,
        ),
    ],
    *,
    units: Annotated[
        str | None,
        About(
            "Flow units",
            "convert to these flow units, and to their unit system",
            choices=tuple(FLOW_UNITS),
            metavar="UNITS",
        ),
    ] = None,
    pressure_units: Annotated[
        str | None,
        About("Pressure units", "convert pressures to these units", choices=tuple(PRESSURE_UNITS), metavar="UNITS"),
    ] = None,
    to_crs: Annotated[
        str | None, About("New CRS", "reproject to this CRS, such as EPSG:4326", "crs", metavar="CRS")
    ] = None,
    points: Annotated[
        bool, About("Pumps and valves as points", "write pumps and valves as points, in GIS formats")
    ] = False,
    from_units: Annotated[
        str | None,
        About(
            "Present flow units",
            "the flow units of layers that state none",
            choices=tuple(FLOW_UNITS),
            advanced=True,
            metavar="UNITS",
        ),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[ReadingButUnits],
) -> Outcome:
    """Write a model in another format, unit system or CRS.

    Raises
    ------
    DataError
        The model cannot be read, or the new format cannot hold it.

    Examples
    --------
    >>> epagis.tasks.convert("town.inp", "gallons.gpkg", units="GPM").data["units"]
    'GPM'
    """
    from epagis.model.conversion import convert_units, reprojected
    from epagis.model.summary import features_of
    from epagis.outputs import check_output, write

    if points and suffix_of(output) == ".inp":
        raise UsageError(f"{option('points')} is for GIS formats. In an INP file, pumps and valves are links.")
    check_output(output, model=True)
    refuse_existing(output, overwrite=overwrite)
    network = _read_source(model, from_units, units, reading)
    if units or pressure_units:
        network = convert_units(network, units or network.options.units, pressure_units=pressure_units)
    if to_crs:
        network = reprojected(network, to_crs)
    begin_stage("Writing")
    write(network, output, points=points)
    note = f": {features_of(network)}; {network.options.units}; {network.crs.name if network.crs else 'no CRS'}"
    return Outcome(outputs=[Output(shown(output), "model", note=note)], data={"units": network.options.units})


def _read_source(model: Location, from_units: str | None, units: str | None, reading: ReadingButUnits) -> Network:
    """Layers that state no units are in `from_units` or, failing that, already in `units`, as for any task."""
    stated: Reading = {**reading, "units": from_units}
    try:
        return read_model(model, **stated)
    except DataError as error:
        if from_units or not units or error.code != "no-units":
            raise
    stated["units"] = units
    network = read_model(model, **stated)
    warn(
        f"'{shown(model)}' does not say which units it is in, so it was taken to be in {units} already. "
        f"If it is not, give its units with {option('from_units')}."
    )
    return network
