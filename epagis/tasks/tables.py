"""A layer or a table that a task hands to its study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epagis.tasks.guards import split_layer
from epagis.tasks.parameters import Location

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network


def named_steps(source: Location, network: Network, encoding: str | None) -> pd.DataFrame:
    """The steps of a stored flushing plan, given as `FILE` or `FILE:LAYER`."""
    from epagis.model.network import units_of
    from epagis.studies.flushing.decisions import stored_steps

    path, layer = split_layer(source)
    return stored_steps(path, units_of(network), layer, encoding)


def named_table(source: Location, encoding: str | None, crs: str | None) -> pd.DataFrame:
    """A layer or a table, which knows its name and its lines for a message. `crs` is for one that states none."""
    import geopandas as gpd

    from epagis.building.reading.geometry import shapes_of
    from epagis.studies.renewal.tables import rows_of_table

    path, layer = split_layer(source)
    rows = rows_of_table(path, "", layer, encoding)
    frame = rows.frame
    if crs and getattr(frame, "crs", None) is None and (shapes := shapes_of(rows, {"crs": crs})) is not None:
        frame = gpd.GeoDataFrame(frame.drop(columns="geometry", errors="ignore"), geometry=shapes)
    frame = frame.set_axis(rows.labels).rename_axis(rows.noun)
    frame.attrs = rows.frame.attrs | {"source": rows.name}
    return frame
