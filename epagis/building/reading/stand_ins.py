"""What utilities record in place of the model's columns: a tank's capacity, a pump's duty point."""

from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.hosts import DRAWN_PIPE, NAMED_PIPE
from epagis.building.connecting.ids import made_unique
from epagis.errors import DataError
from epagis.model.cells import TEXT
from epagis.model.schema import Column
from epagis.model.units import Quantity

# Columns during the build. A source's own field never stands in unless the recipe names it.
DUTY_FLOW, DUTY_HEAD, ABOVE_GROUND = "its duty flow", "its duty head", "its height above the ground"
SOURCE_ROW = "its row in the source"
WORKING_COLUMNS = (SOURCE_ROW, NAMED_PIPE, DRAWN_PIPE, DUTY_FLOW, DUTY_HEAD, ABOVE_GROUND)


def _size(name: str, quantity: Quantity) -> dict[str, Column]:
    return {name: Column("number", name, "", "", quantity, limit="positive")}


_PIPE = {"pipe": Column("text", "pipe", "", "")}
STAND_INS = {
    "tanks": _size("capacity", Quantity.VOLUME)
    | {"overflow_elevation": Column("number", "overflow_elevation", "", "", Quantity.LENGTH)}
    | {"initial_fill": Column("number", "initial_fill", "", "")},
    "reservoirs": {"above_ground": Column("number", "above_ground", "", "", Quantity.LENGTH)},
    "pumps": _size("duty_flow", Quantity.FLOW) | _size("duty_head", Quantity.LENGTH) | _PIPE,
    "valves": _PIPE,
    "hydrants": _PIPE,
    "isolation_valves": _PIPE,
}
_WORKING = {"pipe": NAMED_PIPE, "duty_flow": DUTY_FLOW, "duty_head": DUTY_HEAD, "above_ground": ABOVE_GROUND}


def columns_stood_for(layer: str, keys: Collection[str]) -> set[str]:
    """The required columns that need not be given, as the keys stand in for them."""
    if layer == "tanks":
        has_height = "maximum_level" in keys or {"overflow_elevation", "elevation"} <= set(keys)
        stood_for = {"maximum_level"} if has_height else set()
        stood_for |= {"diameter" if has_height else "maximum_level"} if "capacity" in keys else set()
        return stood_for | ({"initial_level"} if "initial_fill" in keys else set())
    return {"head"} if layer == "reservoirs" and "above_ground" in keys else set()


def with_stand_ins(layer: str, mapped: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The mapped columns, with a tank's size worked out and the other stand-ins under their working names."""
    given = mapped.keys() & STAND_INS.get(layer, {}).keys()
    if len(given & {"duty_flow", "duty_head"}) == 1:
        raise DataError("A duty point needs both duty_flow and duty_head.")
    mapped = {_WORKING.get(name, name) if name in given else name: values for name, values in mapped.items()}
    return mapped | _tank_sizes(mapped) if layer == "tanks" and given else mapped


def _tank_sizes(mapped: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """A tank is an upright cylinder, and its capacity is the volume from its floor to its highest level."""
    blank = pd.Series(np.nan, mapped["dc_id"].index)
    volume, top, fill, floor, level, width, start, lowest = (
        mapped.get(name, blank)
        for name in (*STAND_INS["tanks"], "elevation", "maximum_level", "diameter", "initial_level", "minimum_level")
    )
    if not fill.dropna().between(0, 1).all():
        raise DataError("initial_fill must be from 0 to 1, as in initial_fill = 0.75.")
    volume, lowest = volume.where(volume > 0), lowest.fillna(0)
    level = (top - floor).round(4).where(top > floor).fillna(level)
    width = width.fillna(np.sqrt(4 * volume / (np.pi * level.where(level > 0))).round(4))
    level = level.fillna((4 * volume / (np.pi * width.where(width > 0) ** 2)).round(4))
    sizes = {
        "diameter": width,
        "maximum_level": level,
        "initial_level": start.fillna((lowest + fill * (level - lowest)).round(4)),
    }
    return sizes | ({"elevation": floor.fillna(top - level)} if "overflow_elevation" in mapped else {})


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
