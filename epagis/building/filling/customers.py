"""Meters as the model's customers, and the readings among them that cannot be right."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.hosts import NAMED_PIPE
from epagis.building.reading.stand_ins import SOURCE_ROW
from epagis.building.repairs import combined, repairs_of
from epagis.model.amounts import to_model_units
from epagis.model.cells import TEXT, as_text
from epagis.model.places import Places
from epagis.model.plane import as_points
from epagis.model.shapes import point_coordinates
from epagis.model.units import Quantity, Units

COLUMNS = ("dc_id", "pipe", "position", "node", "demand", "category", "pattern", "elevation", "distance")
_TIMES_USUAL = 500  # a large works takes a few hundred homes' water; a meter that rolled over shows far more
_MOST_OF_ONE = 5.0  # m³/s


def customers_of(meters: gpd.GeoDataFrame, places: Places, pipe_ids: pd.Series, nodes: pd.Series) -> gpd.GeoDataFrame:
    """The meters with the pipe or the junction that supplies each, and then their own fields."""
    blank = pd.Series(None, meters.index, TEXT)
    ours = {
        "pipe": as_text(pipe_ids).array.take(places.row, allow_fill=True),
        "position": places.position,
        "node": nodes.array,
        "category": meters.get("category", blank),
        "pattern": meters.get("pattern", blank),
        "elevation": np.nan,
        "distance": places.distance.round(3),
    }
    clashing = {name: f"asset_{name}" for name in ("elevation", "distance") if name in meters}
    customers = meters.drop(columns=NAMED_PIPE, errors="ignore").rename(columns=clashing).assign(**ours)
    customers = customers.set_geometry(as_points(point_coordinates(meters.geometry.to_numpy())), crs=meters.crs)
    return customers[[*COLUMNS, *customers.columns.drop(list(COLUMNS))]]


def odd_readings(meters: gpd.GeoDataFrame, units: Units, *, compared: bool) -> gpd.GeoDataFrame:
    """Repairs for the readings that are negative or absurdly large. Districts differ too much to be `compared`."""
    demand = meters["demand"]
    positive = demand[demand > 0]
    absurd = demand > _MOST_OF_ONE * to_model_units("m3/s", Quantity.FLOW, units)
    if compared and len(positive) > 2:
        absurd |= demand > _TIMES_USUAL * positive.median()
    return combined(
        repairs_of(code, meters[odd], layer="demands", detail="It is " + meters[SOURCE_ROW][odd] + ".")
        for code, odd in (("demand-negative", demand < 0), ("demand-absurd", absurd))
    )
