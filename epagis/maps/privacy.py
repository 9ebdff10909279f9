"""What a page may hold of customers. Pages are passed around, so none holds a customer's own fields."""

import pandas as pd

from epagis.maps.declarations import CAUTION
from epagis.model.study_columns import study_columns

# The columns that epagis itself gives a customer.
CUSTOMER_COLUMNS = (
    *("dc_id", "pipe", "position", "node", "elevation", "demand", "category", "pattern", "geometry", CAUTION),
    *("result_pressure", "result_pressure_min", "result_pressure_max"),
)
_SET_ASIDE_COLUMNS = ("layer", "part", "part_length", "part_demand")


def without_customers_fields(layer: str, frame: pd.DataFrame, *, is_customers: bool) -> pd.DataFrame:
    """A layer of customers without their own columns. In a layer of mixed features, their cells are made blank."""
    shape = getattr(frame, "active_geometry_name", None)
    kept = {*CUSTOMER_COLUMNS, *study_columns(layer), shape}
    if is_customers:
        return frame[[name for name in frame.columns if name in kept]]
    if "layer" not in frame or not (rows := frame["layer"].isin(["customers"])).any():
        return frame
    blanked = frame.copy()
    for name in (name for name in frame.columns if name not in kept and name not in _SET_ASIDE_COLUMNS):
        blanked[name] = frame[name].mask(rows)
    return blanked
