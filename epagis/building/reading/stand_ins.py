"""What utilities record in place of the model's columns: a tank's capacity, a pump's duty point."""

from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.hosts import NAMED_PIPE
from epagis.building.connecting.ids import made_unique
from epagis.errors import DataError
from epagis.model.cells import TEXT
from epagis.model.schema import Column
from epagis.model.units import Quantity

# Columns during the build. A source's own field never stands in unless the recipe names it.
DUTY_FLOW, DUTY_HEAD, ABOVE_GROUND = "its duty flow", "its duty head", "its height above the ground"
SOURCE_ROW = "its row in the source"
WORKING_COLUMNS = (SOURCE_ROW, NAMED_PIPE, DUTY_FLOW, DUTY_HEAD, ABOVE_GROUND)


def _size(name: str, quantity: Quantity) -> dict[str, Column]:
    return {name: Column("number", name, "", "", quantity, limit="positive")}


_PIPE = {"pipe": Column("text", "pipe", "", "")}
STAND_INS = {
    "tanks": _size("capacity", Quantity.VOLUME),
    "reservoirs": {"above_ground": Column("number", "above_ground", "", "", Quantity.LENGTH)},
    "pumps": _size("duty_flow", Quantity.FLOW) | _size("duty_head", Quantity.LENGTH) | _PIPE,
    "valves": _PIPE,
    "hydrants": _PIPE,
    "isolation_valves": _PIPE,
}
_WORKING = {"pipe": NAMED_PIPE, "duty_flow": DUTY_FLOW, "duty_head": DUTY_HEAD, "above_ground": ABOVE_GROUND}


def columns_stood_for(layer: str, keys: Collection[str]) -> set[str]:
    """The required columns that need not be given, as the keys stand in for them."""
    if layer == "tanks" and "capacity" in keys:
        return {"diameter" if "maximum_level" in keys else "maximum_level"}
    return {"head"} if layer == "reservoirs" and "above_ground" in keys else set()


def with_stand_ins(layer: str, mapped: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The mapped columns, with a tank's size worked out and the other stand-ins under their working names."""
    given = mapped.keys() & STAND_INS.get(layer, {}).keys()
    if len(given & {"duty_flow", "duty_head"}) == 1:
        raise DataError("A duty point needs both duty_flow and duty_head.")
    mapped = {_WORKING.get(name, name) if name in given else name: values for name, values in mapped.items()}
    if "capacity" in given:  # the volume from the floor to the highest level, of an upright cylinder
        volume = mapped["capacity"].where(mapped["capacity"] > 0)
        level, width = (mapped.get(name, volume * np.nan) for name in ("maximum_level", "diameter"))
        mapped["diameter"] = width.fillna(np.sqrt(4 * volume / (np.pi * level.where(level > 0))).round(4))
        mapped["maximum_level"] = level.fillna((4 * volume / (np.pi * width.where(width > 0) ** 2)).round(4))
    return mapped


def duty_curves(pumps: gpd.GeoDataFrame, taken: Collection[str]) -> pd.DataFrame:
    """Give each pump that has only a duty point a curve of that one point. Gives the new curves."""
    if DUTY_FLOW not in pumps or pumps.empty:
        return pd.DataFrame()
    curve = pumps.get("head_curve", pd.Series(None, pumps.index, TEXT))
    needed = curve.isna() & ~(pumps.get("power", pumps[DUTY_FLOW] * 0) > 0)
    needed &= (pumps[DUTY_FLOW] > 0) & (pumps[DUTY_HEAD] > 0)
    stems = pumps["dc_id"][needed].map(lambda name: name.encode()[:24].decode(errors="ignore")).astype(TEXT)
    names = made_unique(stems + "-duty", taken)
    pumps["head_curve"] = curve.fillna(names)
    points = {"dc_id": names, "dc_x": pumps[DUTY_FLOW][needed], "dc_y": pumps[DUTY_HEAD][needed]}
    return pd.DataFrame(points).sort_values("dc_id", ignore_index=True)
