"""Esri File Geodatabase, in the form that ArcGIS 10 and Pro both open."""

import math
from pathlib import Path

import numpy as np

from epagis.atomic import replacing
from epagis.errors import EpagisError
from epagis.formats.stores import gdal, ogr
from epagis.formats.stores.fitting import Fitted, Fitter, Limits, Table

_SQL_WORDS = (
    "add alter and as asc between by column create date delete desc drop exists for from group in insert into is "
    "like not null or order select set table update values where"
)
LIMITS = Limits(
    name_bytes=64,
    plain_names=True,
    reserved=frozenset({"objectid", "shape", "geometry", *_SQL_WORDS.split()}),
    largest_integer=2**31 - 1,
    lacks=frozenset({"flag"}),
    one_geometry_type=True,
)


def write(tables: list[Table], path: Path) -> None:
    with replacing(path) as scratch:
        refuse_if_open(path)
        for fitted in gdal.with_domains(tables, Fitter(LIMITS), scratch):
            write_layer(fitted, scratch)


def write_layer(fitted: Fitted, path: Path) -> None:
    ogr.write_layer(fitted, path, "OpenFileGDB", layer_options=_grid(fitted) if fitted.shapes else {})


def refuse_if_open(path: Path) -> None:
    if any(path.glob("*.lock")):
        raise EpagisError(
            f"'{path}' is open in ArcGIS, which has .lock files in it. Nothing was changed. "
            "Close it there, or write to another file."
        )


def _grid(fitted: Fitted) -> dict[str, str]:
    """A geodatabase rounds coordinates to a grid, by default of 0.1 mm. Ask for the finest that fits."""
    frame = fitted.table.frame
    placed = frame.geometry.notna() & ~frame.geometry.array.is_empty
    farthest = float(np.abs(frame.total_bounds).max()) if placed.any() else math.nan
    if not math.isfinite(farthest):
        return {}
    digits = math.ceil(math.log10(max(2 * farthest, 1000)))  # with room for the network to grow
    origin = str(-(10**digits))
    return {"XORIGIN": origin, "YORIGIN": origin, "XYSCALE": f"1e{15 - digits}"}
