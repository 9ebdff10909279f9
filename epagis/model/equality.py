"""When two cells or two shapes are the same, and which row of one table has the ID of a row of another."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from epagis.model.cells import as_number, as_text
from epagis.model.rows import as_arrow

ROUNDING = 1e-9  # relative; more than any format or change of units costs a number
_FINEST_GRID, _COARSEST_Z = 1e-13, 1e-4  # a geodatabase's: as a share of the farthest coordinate, and in Z's unit
_NUMBERS = "fiub"


def same_numbers(one: np.ndarray, other: np.ndarray, closeness: float = ROUNDING) -> np.ndarray:
    """Which numbers are equal, to within a share of their size. Two blanks are equal."""
    same = np.asarray(one == other)
    rest = ~same
    same[rest] = np.isclose(one[rest], other[rest], closeness, 1e-12 if closeness else 0, equal_nan=True)
    return same


def same_texts(one: pa.Array, other: pa.Array) -> np.ndarray:
    """Which texts are equal, letter for letter. Two blanks are equal."""
    return np.array(pc.coalesce(pc.equal(one, other), pc.equal(one.is_null(), other.is_null())))


def same_cells(one: pd.Series, other: pd.Series, closeness: float = ROUNDING) -> np.ndarray:
    """Which cells are equal, row by row, though a format or a GIS may have changed their type or padded them.

    A `closeness` of 0 asks for more: the same digits, the same spaces, and no text for a number.
    """
    kinds = one.dtype.kind, other.dtype.kind
    if one.dtype == other.dtype and one.array.equals(other.array):
        return np.ones(len(one), bool)
    if kinds[0] in "iu" and kinds[1] in "iu":  # a long key has more digits than a float
        return same_texts(_texts(one), _texts(other))
    if kinds[0] in _NUMBERS and kinds[1] in _NUMBERS:
        return same_numbers(_floats(one), _floats(other), closeness)
    if "M" in kinds:
        times = (pd.to_datetime(each, errors="coerce", utc=True, format="ISO8601") for each in (one, other))
        first, second = (each.dt.floor("s" if closeness else "ms").reset_index(drop=True) for each in times)
        blank = [as_text(each).isna().to_numpy() for each in (one, other)]
        return np.asarray((first == second).to_numpy(bool) | (blank[0] & blank[1]))
    has_numbers = kinds[0] in _NUMBERS or kinds[1] in _NUMBERS
    if not closeness:
        blanks = one.isna().to_numpy() & other.isna().to_numpy()
        return np.asarray(blanks if has_numbers else same_texts(_texts(one), _texts(other)))
    same = same_texts(*(_texts(as_text(_printable(each))) for each in (one, other)))
    if has_numbers and not same.all():
        first_numbers, second_numbers = (as_number(each).to_numpy(float, na_value=np.nan) for each in (one, other))
        same |= same_numbers(first_numbers, second_numbers, closeness) & ~np.isnan(first_numbers)
    return same


def same_shapes(one: np.ndarray, other: np.ndarray, slack: float) -> np.ndarray:
    """Which shapes have the same vertices in plan, to within `slack`. Two missing shapes are equal."""
    return np.asarray(shapely.equals_exact(one, other, slack) | (shapely.is_missing(one) & shapely.is_missing(other)))


def same_column(one: pd.Series, other: pd.Series, *, exactly: bool = False) -> np.ndarray:
    """Which cells or shapes are equal: `exactly`, or but for what a format does to those that it stores."""
    if one.dtype.name != "geometry" or other.dtype.name != "geometry":
        return same_cells(one, other, 0 if exactly else ROUNDING)
    first, second = one.to_numpy(), other.to_numpy()
    same = np.asarray(
        shapely.equals_identical(first, second) | (shapely.is_missing(first) & shapely.is_missing(second))
    )
    if not exactly and (rest := np.flatnonzero(~same)).size:
        same[rest] = _same_vertices(first[rest], second[rest])
    return same


def differing_rows(one: pd.DataFrame, other: pd.DataFrame, *, exactly: bool = False) -> np.ndarray:
    """The rows that differ between two tables of one length and with the same columns."""
    same = np.ones(len(one), bool)
    for name in one.columns:
        same &= same_column(one[name], other[name], exactly=exactly)
    return ~same


def same_tables(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Exactly the same columns and values in the same order, though `other` may have been reprojected."""
    if len(one) != len(other) or set(one.columns) != set(other.columns):
        return False
    return not differing_rows(in_crs_like(one, other), other, exactly=True).any()


def in_crs_like(frame: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    if not (isinstance(frame, gpd.GeoDataFrame) and isinstance(other, gpd.GeoDataFrame)):
        return frame
    return frame.to_crs(other.crs) if frame.crs and other.crs and frame.crs != other.crs else frame


def rows_by_id(ids: pd.Series, among: pd.Series) -> np.ndarray:
    """The row of `among` that has each ID, or -1. The second of a repeated ID goes with the second, as do blanks."""
    if len(ids) == len(among) and ids.array.equals(among.array):
        return np.arange(len(ids))
    codes = pd.factorize(pd.concat([ids, among], ignore_index=True), use_na_sentinel=False)[0]
    wanted, known = (
        each + len(codes) * pd.Series(each).groupby(each).cumcount().to_numpy() for each in np.split(codes, [len(ids)])
    )
    return np.asarray(pd.Index(known).get_indexer(pd.Index(wanted)))


def _same_vertices(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A format may round vertices to a grid, make a line a multi-line, turn a ring, or give a flat shape a Z of 0."""
    counts = shapely.get_num_coordinates(one)
    same = np.asarray(counts == shapely.get_num_coordinates(other))
    rows = np.flatnonzero(same)
    turned = (np.where(shapely.get_dimensions(s) == 2, shapely.normalize(s), s) for s in (one[rows], other[rows]))
    first, second = (np.nan_to_num(shapely.get_coordinates(shapes, include_z=True)) for shapes in turned)
    grid = _FINEST_GRID * max(1000, np.abs(first).max(initial=0))
    same[rows.repeat(counts[rows])[(np.abs(first - second) > [grid, grid, _COARSEST_Z]).any(axis=1)]] = False
    return same


def _floats(values: pd.Series) -> np.ndarray:
    return values.to_numpy(float, na_value=np.nan)


def _printable(values: pd.Series) -> pd.Series:
    """Bytes, lists and the like as text."""
    if values.dtype != object:
        return values
    return values.map(lambda cell: cell if isinstance(cell, str | float) else str(cell), "ignore").astype(object)


def _texts(values: pd.Series) -> pa.Array:
    return as_arrow(_printable(values))
