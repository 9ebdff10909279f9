"""A model with no features, to draw on."""

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from epagis.model.cells import TEXT
from epagis.model.measure import as_crs
from epagis.model.network import Network
from epagis.model.schema import TIED_COLUMNS

_FIELDS = {
    "hydrants": ("dc_id", "pipe", "position"),
    "isolation_valves": ("dc_id", "status", "pipe", "position"),
    "customers": ("dc_id", "category", "elevation", "pipe", "position"),
    "loggers": ("site", "dc_id", "elevation", "variable", "unit"),
}


def new(*, units: str, crs: object, headloss: str = "H-W", title: str = "") -> Network:
    """Make an empty model. Write it to a GeoPackage, and draw on its layers in a GIS.

    Parameters
    ----------
    units
        The flow units, such as ``"LPS"`` or ``"GPM"``. They decide whether all else is metric or US customary.
    crs
        The coordinate reference system to draw in, such as ``"EPSG:32633"``.
    headloss
        The head loss formula, which decides what the roughness of a pipe means.
    title
        The title of the model.

    Returns
    -------
    Network
        It also has empty layers of hydrants, isolation valves and loggers.

    Raises
    ------
    DataError
        If the units, the formula or the coordinate reference system is unknown.

    Examples
    --------
    >>> net = epagis.new(units="LPS", crs="EPSG:32633")
    >>> epagis.write(net, "village.gpkg")
    >>> len(epagis.read("village.gpkg").pipes)
    0
    """
    system = as_crs(crs)
    others = {layer: empty_points(layer, system) for layer in ("hydrants", "isolation_valves", "loggers")}
    return Network(units=units, headloss=headloss, crs=system, title=title, other_layers=dict(others))


def empty_points(layer: str, crs: CRS | None) -> gpd.GeoDataFrame:
    """A layer of hydrants, isolation valves, customers or loggers, with the fields that its form needs."""
    kinds = {name: float if TIED_COLUMNS[layer][name].kind == "number" else TEXT for name in _FIELDS[layer]}
    columns = {name: pd.Series(dtype=kind) for name, kind in kinds.items()}
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(crs=crs))
