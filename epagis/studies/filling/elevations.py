"""The elevations of a model's junctions, from a raster, contours or spot heights."""

import os
from pathlib import Path
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.filling.heights import HeightSource, height_source, read_ground
from epagis.building.reading.assets import stacked
from epagis.errors import DataError, UsageError, counted, option
from epagis.model.amounts import amount
from epagis.model.column_names import declared_fields, declared_numbers, declared_text
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import DOUBTFUL_GROUND_METRES
from epagis.model.plane import in_crs_of
from epagis.model.units import Quantity
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.filling.shared import Ids, chosen_rows, loader_for, rows_of_source, to_change


@study("Fill in elevations")
def fill_elevations(
    network: Network,
    ground: str | os.PathLike[str] | gpd.GeoDataFrame,
    *,
    field: str | None = None,
    unit: Literal["m", "ft"] | None = None,
    offset: float | str = 0.0,
    junctions: Ids = None,
    only_blank: bool = False,
) -> Answer:
    """Give junctions their elevations from a raster, contours or spot heights.

    Parameters
    ----------
    network
        The model, which is left as it is.
    ground
        The path of a raster, or a layer of contours or spot heights, in any CRS.
    field
        The layer's field of heights. By default, the Z of its shapes.
    unit
        The unit of the heights. It may be left out for a raster that states it.
    offset
        What to add to the ground, such as ``"-1 m"`` for the depth of the mains.
    junctions
        The IDs of those to change. By default, all.
    only_blank
        Keep the elevations that the model has.

    Returns
    -------
    Answer
        Its `network` is the changed model. A tank gets an elevation only if it has none. The customers and the high
        points of a pipe are renewed when both its ends are.

    Raises
    ------
    DataError
        The ground cannot be read, or has no height at any of the junctions.
    UsageError
        The unit of the heights is not known.

    Examples
    --------
    >>> answer = epagis.fill_elevations(epagis.read("town.inp"), "dem.tif", junctions=["J100"])
    >>> answer.figures["filled"]
    1
    """
    changed, units = to_change(network), units_of(network)
    nodes, tanks, label = changed.junctions, changed.tanks, units.label(Quantity.LENGTH)
    chosen = chosen_rows(nodes, junctions, "junctions")
    is_whole = bool(chosen.all())
    chosen = chosen & nodes["elevation"].isna().to_numpy() if only_blank else chosen
    is_layer = isinstance(ground, pd.DataFrame)
    name = f"the layer's {field or 'Z'}" if isinstance(ground, pd.DataFrame) else Path(ground).name
    unknown_unit = UsageError(f"Say what unit the heights of {name} are in, with {option('unit')}.", code="no-units")
    if is_layer and unit is None:
        raise unknown_unit
    source = _source(changed, ground, field, unit, offset)
    try:
        heights = source.heights(nodes[chosen], "junctions")
    except DataError as error:
        if error.code == "no-units":
            raise unknown_unit from None
        raise
    if chosen.any() and heights.isna().all():
        hint = f", or name its {option('field')}" if is_layer and not field else ""
        raise DataError(f"There is no height in {name} at any of the junctions. Check its CRS and the model's{hint}.")
    missed, heights = nodes["dc_id"][heights.index[heights.isna()]], heights.dropna()
    change = (heights - nodes["elevation"][heights.index]).dropna()
    nodes.loc[heights.index, "elevation"] = heights
    bottoms = source.heights(tanks[tanks["elevation"].isna() & is_whole], "tanks").dropna()
    tanks.loc[bottoms.index, "elevation"] = bottoms
    filled = nodes["dc_id"][heights.index]
    if not only_blank:
        _renew_ground_along_pipes(changed, filled, source)

    far = change[change.abs() > amount(f"{DOUBTFUL_GROUND_METRES} m", Quantity.LENGTH, units)]
    moved = [f"its elevation changed by {each:+,.1f} {label}. Check the ground's unit and datum" for each in far]
    on_ground = "its bottom was put on the ground. Correct it if the tank is on a tower or is buried"
    summary = {
        "Filled in": counted(len(heights), "junctions")
        + (f", {counted(len(bottoms), 'tanks')}" if len(bottoms) else ""),
        "Elevations": f"{heights.min():,.1f} to {heights.max():,.1f} {label}" if len(heights) else "",
        "Largest change": f"{max(change, key=abs):+,.2f} {label}" if len(change) else "",
    }
    return make_answer(
        MapView(changed),
        {"junctions": nodes},
        summary,
        conditions={"ground": f"{name}, in {unit}" if unit else name},
        cautions=[
            cautions("ground-missing", "the ground has no height here, so it was left as it was", "junctions", missed),
            cautions("ground-differs", moved, "junctions", nodes["dc_id"][far.index]),
            cautions("tank-on-ground", on_ground, "tanks", tanks["dc_id"][bottoms.index]),
        ],
        figures={"filled": len(heights), "missed": len(missed)},
        network=changed,
    )


def _source(network: Network, ground: Any, field: str | None, unit: str | None, offset: float | str) -> HeightSource:
    keys: dict[str, Any] = {"source": ground, "unit": unit, "offset": offset}
    if isinstance(ground, pd.DataFrame):
        rows = rows_of_source(ground, network)
        if field:
            keys |= {"source": rows.frame.assign(**{field: rows.numbers(field)}), "field": field}
        else:
            keys |= {"source": rows.frame, "z": True}
    elif field:
        raise UsageError(f"A raster has no fields. Leave out {option('field')}.")
    return height_source("", keys, {"pipes": network.pipes}, loader_for(network), 0.0)


def _renew_ground_along_pipes(network: Network, filled: pd.Series, source: HeightSource) -> None:
    """Customers and high points that kept an older ground would give false pressures."""
    pipes, others = network.pipes, network.other_layers
    kept = network.junctions["dc_id"][~network.junctions["dc_id"].isin(filled)]
    ends = pipes[["node1", "node2"]]
    pipes = pipes[ends.isin(set(filled)).any(axis=1) & ~ends.isin(set(kept)).any(axis=1) & pipes.geometry.notna()]
    if pipes.empty:
        return
    found = {"pipes": pipes}
    read_ground(found, [source], units_of(network).label(Quantity.LENGTH))
    tops: list[Any] = [in_crs_of(found["high_points"], pipes)]
    if isinstance(old := others.get("high_points"), gpd.GeoDataFrame):
        is_renewed = declared_text(old, "high_points", "pipe").isin(pipes["dc_id"]).to_numpy()
        tops.insert(0, in_crs_of(old[~is_renewed], pipes))
    if old is not None or len(tops[-1]):
        others["high_points"] = stacked(tops)
    if isinstance(customers := others.get("customers"), gpd.GeoDataFrame) and len(customers):
        served = declared_text(customers, "customers", "pipe").isin(pipes["dc_id"]).to_numpy()
        heights = np.full(len(customers), np.nan)
        heights[served] = source.heights(in_crs_of(customers[served], pipes), "customers")
        column = declared_fields(customers, "customers").get("elevation", "elevation")
        customers[column] = np.where(np.isnan(heights), declared_numbers(customers, "customers", "elevation"), heights)
