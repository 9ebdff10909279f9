"""The public `write`. It stands above `building`, since a model that has just been built needs more care."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epagis import outputs
from epagis.locations import AnyLocation
from epagis.model.network import Network, require_network

if TYPE_CHECKING:
    from epagis.simulation.results import Results


def write(network: Network, path: AnyLocation, *, points: bool = False, series: Results | None = None) -> None:
    """Write a model, with styles for QGIS and ArcGIS.

    A model that is there already is replaced, in one step. In a GeoPackage, a geodatabase, a folder or a PostGIS
    schema, your other layers, rasters, projects and files stay, and features keep their IDs.

    A network that was read from `path` replaces only what it read. If someone has saved the model since, the write is
    refused. If a newly built network replaces a model that was edited after its own build, a warning lists the edits
    that are lost, and the old model is first kept beside it, as in `model-before-rebuild.gpkg`.

    Parameters
    ----------
    network
        The model, with any result columns.
    path
        Its suffix chooses the format: `.gpkg`, `.gdb`, `.parquet`, `.geojson`, `.zip` (of shapefiles) or `.inp`. A
        path with no suffix is a folder of shapefiles. ``"postgresql://user@host/database?schema=town"`` is a schema in
        PostGIS.
    points
        Draw pumps and valves as points, as the DC data model does.
    series
        Results to add as the layers `node_series` and `link_series`, with a feature for every report time.

    Raises
    ------
    EpagisError
        If the path names no format, cannot be written, or is in use by another program; if the model was changed after
        the network was read from it (the code is `changed-since-read`); or if the network is only a scenario, a zone
        or a date of that model (`part-onto-whole`). Nothing is changed then.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> epagis.write(net, "town.gpkg")
    >>> len(epagis.read("town.gpkg").pipes) == len(net.pipes)
    True
    """
    require_network(network)
    if "epagis_build" not in network.other_layers or network.provenance.origin:
        return outputs.write(network, path, points=points, series=series)
    from epagis.building.rebuild import model_at, write_built

    outputs.check_output(path)
    is_synced = network.provenance.read_from is not None
    return write_built(network, path, None if is_synced else model_at(path), points=points, series=series)
