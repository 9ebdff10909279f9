"""Write models and layers with their styles: here the formats are handed what the maps make."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from epagis.formats import model_output
from epagis.formats.model_output import check_output as check_output
from epagis.formats.model_output import is_taken as is_taken
from epagis.locations import AnyLocation
from epagis.maps.presenter import MapPresenter
from epagis.model.network import Network, settled

if TYPE_CHECKING:
    from epagis.maps.themes import Themes
    from epagis.model.units import Units
    from epagis.simulation.results import Results


def write(network: Network, path: AnyLocation, *, points: bool = False, series: Results | None = None) -> None:
    """Write a model, with styles for QGIS and ArcGIS.

    A model that is there already is replaced, in one step. In a GeoPackage, a geodatabase, a folder or a PostGIS
    schema, your other layers, rasters, projects and files stay, and features keep their IDs.

    A network that was read from `path` replaces only what it read. If someone has saved the model since, the write is
    refused.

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
    write_model(network, path, points=points, series=series)


def write_model(
    network: Network,
    path: AnyLocation,
    *,
    points: bool = False,
    series: Results | None = None,
    outdated: Collection[str] = (),
) -> None:
    """`write`, which also removes the `outdated` layers of the store."""
    network = settled(network)
    model_output.store_model(network, path, MapPresenter(network), points=points, series=series, outdated=outdated)


def write_layers(
    layers: Mapping[str, pd.DataFrame],
    path: AnyLocation,
    *,
    units: Units | None = None,
    network: Network | None = None,
    themes: Themes | None = None,
) -> None:
    """Write layers that are no whole model. A store's other layers stay. `network` is the model that they tell of."""
    model_output.store_layers(layers, path, MapPresenter(network, units, themes), network)


def write_in_place(
    network: Network,
    *,
    series: Results | None = None,
    layers: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Store results, inferred edits and any further `layers` where `network` was read from. All change, or none."""
    from epagis.formats import in_place

    in_place.write_in_place(network, MapPresenter(network), series, layers or {})


def check_in_place(network: Network) -> None:
    """Refuse, before a run, a model whose results cannot go back to where it was read from."""
    from epagis.formats import in_place

    in_place.check_in_place(network)


def update_tables(
    path: AnyLocation,
    tables: Mapping[str, pd.DataFrame],
    *,
    remove: Collection[str] = (),
    network: Network | None = None,
) -> None:
    """Add, replace and remove some layers of a stored model, all or none, and touch nothing else.

    Give the `network` that the tables come from, so that what others have saved since it was read is not lost.
    """
    model_output.update_tables(path, tables, remove, MapPresenter(), network)
