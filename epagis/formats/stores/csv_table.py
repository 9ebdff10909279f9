"""A plain table for a spreadsheet."""

from collections.abc import Iterable
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from epagis.atomic import replacing

# A spreadsheet runs a cell that begins like this as a formula, unless it is a plain number.
_FORMULA = r"^(?:[=@\t\r]|[-+](?![0-9.]+$).)"


def write(blocks: Iterable[pd.DataFrame], path: Path) -> None:
    """Write blocks of rows with the same columns. The byte-order mark tells Excel that the text is UTF-8."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        for number, block in enumerate(blocks):
            names = _inert(pd.Series(block.columns, dtype=object)).tolist()
            texts = block.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz", "timedelta"])
            safe = block.copy(deep=False)
            for name in texts:
                safe[name] = _inert(texts[name])
            safe.to_csv(file, header=names if number == 0 else False, index=False, lineterminator="\r\n")


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its geometry as `x` and `y` if it is all points, and otherwise as `wkt`."""
    if not isinstance(frame, gpd.GeoDataFrame) or not frame.active_geometry_name:
        return frame
    shapes, plain = frame.geometry.to_numpy(), pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    if (shapely.get_type_id(shapes) <= 0).all() and not {"x", "y"} & set(plain.columns):
        corners = shapely.bounds(shapes)
        return plain.assign(x=corners[:, 0], y=corners[:, 1])
    return plain.assign(wkt=shapely.to_wkt(shapes, rounding_precision=-1))


def _inert(values: pd.Series) -> pd.Series:
    text = values.astype(object).map(str, "ignore").astype(object)
    return text.mask(text.str.contains(_FORMULA, na=False), "'" + text.fillna("")) if text.notna().any() else text
