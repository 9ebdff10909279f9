"""Contours of pressure or head, as an `Answer`."""

import os
from datetime import timedelta
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, counted, option
from epagis.maps.scales import format_number, round_step
from epagis.maps.titles import time_in_words
from epagis.model.amounts import Amount, read_option
from epagis.model.cells import TEXT
from epagis.model.column_names import asset_ids, field_numbers
from epagis.model.network import Network, settled, units_of
from epagis.model.pipe_points import surveyed
from epagis.model.places import nearest_on_lines
from epagis.model.plane import as_points, has_shape, in_crs_of
from epagis.model.shapes import point_coordinates
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.monitor import begin_stage
from epagis.simulation.base_case import BaseCase
from epagis.simulation.result_columns import rounded
from epagis.simulation.results import Results
from epagis.simulation.run import simulate
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions, run_cautions
from epagis.studies.contouring.surface import ServedArea, ZoneMesh
from epagis.studies.contouring.tracing import Tracer
from epagis.studies.ground import Ground

_USUAL_BANDS, _MOST_BANDS = 12, 500


@study("Contours")
def contours(
    network: Network,
    *,
    variable: Literal["pressure", "head"] = "pressure",
    interval: Amount | None = None,
    at: str | float | timedelta | None = None,
    ground: str | os.PathLike[str] | None = None,
    ground_unit: str | None = None,
    reach: Amount | None = None,
    plots: gpd.GeoDataFrame | None = None,
    results: Results | None = None,
) -> Answer:
    """Draw contours of pressure or head over the served area, as bands and lines.

    The head is interpolated within each pressure zone, and the ground is then subtracted.

    Parameters
    ----------
    network
        The model.
    variable, interval
        What to draw, and the step between two contours. By default that is a round one that gives about ten bands.
    at
        A report time, or `MINIMUM`, `MAXIMUM` or `AVERAGED`. The default is that of `Results.attach`.
    ground, ground_unit
        A raster of the ground, and the unit of its heights, as for `profile`. Without one, the ground is interpolated
        between the junctions.
    reach
        How far from a main the served area reaches. The default is 100 m, or more where the pipes are long.
    plots
        Points or polygons at which to give the pressure. One with an `elevation` of its own keeps it.
    results
        A run of the model, which is then not solved again.

    Returns
    -------
    Answer
        It has the layers `bands`, `contour_lines` and, if they were given, `plots`.

    Raises
    ------
    DataError
        The model has no coordinates, an argument is impossible, or the raster cannot be used.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> bands = epagis.contours(epagis.read("town.inp"), interval=10).layers["bands"]
    >>> set(bands["high"] - bands["low"])
    {10.0}
    """
    network = settled(network)
    if variable not in ("pressure", "head"):
        raise DataError(f"There are no contours of '{variable}'. Choose pressure or head.")
    if str(at).upper() == "RANGE":
        raise DataError("A range of head has no contours. Choose a time, MINIMUM, MAXIMUM or AVERAGED.")
    units, quantity = units_of(network), Quantity.PRESSURE if variable == "pressure" else Quantity.LENGTH
    per_metre = units.factor(Quantity.LENGTH) / METRES_PER_FOOT
    step, width = (
        _above_zero("interval", interval, quantity, network),
        _above_zero("reach", reach, Quantity.LENGTH, network),
    )
    raster = Ground.of(network, ground, ground_unit)
    results = results or simulate(network, quality=False)
    solved = results.attach(network, at=at)
    head = solved.nodes()["result_head"].to_numpy(float)
    closed = solved.links()["result_status"].str.startswith("CLOSED").to_numpy(bool)
    begin_stage("Tracing the contours")
    area = ServedArea(network, head, closed, BaseCase.of(network).is_customer, width and width / per_metre, raster)
    meshes = list(area.meshes())
    values = [mesh.head if variable == "head" else _pressure(mesh.head, mesh.ground, network) for mesh in meshes]
    served = np.concatenate([each[mesh.margin >= 0] for mesh, each in zip(meshes, values, strict=True)])
    step = step or round_step(max(np.ptp(np.percentile(served, [1, 99])) / _USUAL_BANDS, 0.01))
    if np.ptp(served) / step > _MOST_BANDS:
        raise DataError(
            f"The {variable} goes from {served.min():,.1f} to {served.max():,.1f} {units.label(quantity)}, which is "
            f"over {_MOST_BANDS} bands. Give a larger {option('interval')}, or run the model to see its warnings."
        )
    names = dict(zip(area.node_zone.tolist(), area.zone_names, strict=True))
    unit, length = units.label(quantity), units.label(Quantity.LENGTH)
    layers = _traced(area, meshes, values, step, names, {"variable": variable, "unit": unit})
    junctions, count = network.junctions["dc_id"], len(network.junctions)
    told = [
        cautions("cut-off", "it is cut off, and is left out", "junctions", junctions[np.isnan(head[:count])]),
        cautions("no-place", "it has no coordinates, and is left out", "junctions", junctions[~area.is_placed[:count]]),
        run_cautions(results),
    ]
    summary = {
        variable.capitalize(): f"{served.min():,.1f} to {served.max():,.1f} {unit}",
        "Bands": f"{layers['bands']['low'].nunique()}, each of {step:g} {unit}, in "
        + counted(layers["bands"]["zone"].nunique(), "pressure zones"),
    }
    if plots is not None:
        at_plots = layers["plots"] = _at_plots(area, plots, names, per_metre)
        told += _of_plots(at_plots, area.reach * per_metre, length)
        found = at_plots["pressure"].dropna()
        span = " to ".join(dict.fromkeys(f"{each:,.1f}" for each in (found.min(), found.max())))
        summary["Plots"] = f"{len(found):,}, with {span} {units.label(Quantity.PRESSURE)}" if len(found) else "none"
    if raster is None and (variable == "pressure" or plots is not None):
        text = "The ground is interpolated between the junctions, so a hill between them is not seen. Give a raster."
        told.append(cautions("no-ground", text))
    return make_answer(
        MapView(network, closed=area.skeleton.links["dc_id"][closed].tolist()),
        layers,
        summary,
        conditions={
            "time": time_in_words(str(solved.result_time)),
            "ground": str(raster or "interpolated between the junctions"),
            "served_area": f"within {area.reach * per_metre:,.0f} {length} of a main",
        },
        cautions=[*(raster.cautions(area.missed) if raster else []), *told],
        figures={"interval": step, "lowest": float(served.min()), "highest": float(served.max())},
    )


def _above_zero(name: str, value: Amount | None, quantity: Quantity, network: Network) -> float | None:
    number = read_option(name, value, quantity, units_of(network))
    if number is not None and not 0 < number < np.inf:
        raise DataError(f"The {name} is {value}. Give a number above 0.", code="bad-number")
    return number


def _pressure(head: np.ndarray, ground: np.ndarray, network: Network) -> np.ndarray:
    return np.asarray((head - ground) * units_of(network).pressure_per_length)


def _traced(
    area: ServedArea,
    meshes: list[ZoneMesh],
    values: list[np.ndarray],
    step: float,
    names: dict[int, str],
    said: dict[str, str],
) -> dict[str, gpd.GeoDataFrame]:
    tracer, rows = Tracer(), []
    for mesh, own in zip(meshes, values, strict=True):
        levels = (np.arange(np.floor(own.min() / step), np.floor(own.max() / step + 1e-6) + 2) * step).round(9)
        rows += [(names[mesh.zone], *levels[n : n + 2], *shapes) for n, *shapes in tracer.trace(mesh, own, levels)]
    table = pd.DataFrame(rows, columns=["zone", "low", "high", "line", "band"]).assign(**said)
    table = table.assign(level=table["low"], label=table["low"].map(format_number) + " " + said["unit"])

    def layer(shape: str, *columns: str) -> gpd.GeoDataFrame:
        drawn = table.dropna(subset=shape).reset_index(drop=True)
        shapes = shapely.transform(drawn[shape].to_numpy(), area.in_model)
        return gpd.GeoDataFrame(drawn[[*columns, *said, "zone"]], geometry=shapes, crs=area.network.crs)

    return {"bands": layer("band", "low", "high"), "contour_lines": layer("line", "level", "label")}


def _at_plots(area: ServedArea, plots: gpd.GeoDataFrame, names: dict[int, str], per_metre: float) -> gpd.GeoDataFrame:
    """A polygon is judged at a point inside it."""
    network = area.network
    shapes = shapely.point_on_surface(in_crs_of(plots, network.junctions).geometry.to_numpy())
    rows = np.flatnonzero(has_shape(shapes))
    xy = area.in_metres(point_coordinates(shapes[rows]))
    (distance, zone), head = area.nearest(xy), np.full(len(rows), np.nan)
    for each in np.unique(zone).tolist():
        head[zone == each] = area.head_at(xy[zone == each], each)
    elevation = surveyed(field_numbers(plots, "elevation")[rows], area.ground_at(xy), units_of(network))
    distance = np.fmin(distance, nearest_on_lines(as_points(xy), area.mains).distance)
    numbers = {"elevation": elevation, "head": head, "pressure": _pressure(head, elevation, network)}
    table: dict[str, Any] = {"zone": pd.array([names[each] for each in zone], TEXT)}
    table |= {name: rounded(each) for name, each in (numbers | {"distance": distance * per_metre}).items()}
    found = pd.DataFrame(table, rows).reindex(range(len(plots)))
    found.insert(0, "dc_id", asset_ids(plots, "plot").array)
    return gpd.GeoDataFrame(found, geometry=shapes, crs=network.crs)


def _of_plots(plots: pd.DataFrame, reach: float, unit: str) -> list[pd.DataFrame]:
    far = plots[plots["distance"] > reach]
    texts = [
        f"it is {each:,.0f} {unit} from a main, and the loss on the way is not counted" for each in far["distance"]
    ]
    return [
        cautions("far-from-a-main", texts, "plots", far["dc_id"]),
        cautions("no-place", "it has no geometry", "plots", plots["dc_id"][plots["distance"].isna()]),
    ]
