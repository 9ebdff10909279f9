"""One burst: its valves in the order to shut them, and an ordinary run of the whole model with them shut."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import SimulationError
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.plane import in_crs_of
from epagis.model.units import Quantity
from epagis.simulation.result_columns import rounded
from epagis.studies.cautions import cautions
from epagis.studies.outage.study import OutageStudy, Terms

_FROM_THE_END = 0.1  # of its pipe: where an assumed valve is drawn, so that those at one junction can be told apart
_LAST_WATER = 0.01  # feet
_TOLD_KINDS = {"pump-flow": "it runs beyond its curve", "pump-head": "it cannot deliver the head that is needed"}


class Harm(NamedTuple):
    """What a burst does beyond the parts that it cuts off."""

    layers: dict[str, gpd.GeoDataFrame]
    cautions: list[pd.DataFrame]


def burst_mark(study: OutageStudy, burst: int, pipe: str) -> gpd.GeoDataFrame:
    """A point in the middle of the longest part of the pipe that lies in the segment."""
    pipes, stretches = study.network.pipes, study.segments.stretches
    row = np.flatnonzero(as_text(pipes["dc_id"]) == pipe)[0]
    longest = np.argmax((stretches.stop - stretches.start) * ((stretches.link == row) & (stretches.segment == burst)))
    middle = (stretches.start[longest] + stretches.stop[longest]) / 2
    shape = shapely.line_interpolate_point(pipes.geometry.to_numpy()[[row]], middle, normalized=True)
    return gpd.GeoDataFrame({"dc_id": pd.array([pipe], TEXT)}, geometry=shape, crs=pipes.crs)


def valves_around(study: OutageStudy, burst: int) -> gpd.GeoDataFrame:
    """The open valves around a segment. Those that must be shut come first, in their order."""
    live, table = study.live_valves(np.array([[burst, -1]]))[0], study.segments.valves
    table = table.iloc[np.append(live, np.setdiff1d(study.segments.valves_to_shut(burst), live))]
    lines = study.network.links().geometry.to_numpy()[table["link"]]
    position = table["position"].to_numpy().clip(_FROM_THE_END, 1 - _FROM_THE_END)
    shapes = shapely.line_interpolate_point(lines, position, normalized=True)
    layer = gpd.GeoDataFrame(geometry=shapes, crs=study.network.crs)
    if study.valves is not None:  # a valve that is a link of the model has no row there
        own = in_crs_of(study.valves, layer).reset_index(drop=True).reindex(table["row"]).reset_index(drop=True)
        layer = own.set_geometry(own.geometry.fillna(layer.geometry))
    order = pd.Series(range(1, len(live) + 1), dtype="Int64").reindex(layer.index)
    layer = layer.assign(dc_id=table["dc_id"].array, must_shut=order.notna(), shut_order=order)
    layer["shut_label"] = order.astype(TEXT) + ". " + layer["dc_id"]
    if study.valves is None:
        return layer
    failures = study.failure_columns(burst)
    return gpd.GeoDataFrame(layer.drop(columns=list(failures), errors="ignore").join(failures, on="dc_id"))


def harm_of(study: OutageStudy, terms: Terms, burst: int) -> Harm:
    """From two ordinary runs, of which one has the segment shut."""
    solver, effects = study.effects(terms)
    network, cases, base = study.network, np.array([-1, burst]), solver.base
    try:
        (before, _), (during, troubles) = (effects.run_alone(base, segment) for segment in cases)
    except SimulationError as error:
        return Harm({}, [cautions("not-proved", f"Low pressure elsewhere could not be found. {error}")])
    at_nodes, is_dry = np.stack([before, during], axis=1), effects.dry_parts(cases)  # by time, case and node
    count, per_foot = len(network.junctions), units_of(network).factor(Quantity.PRESSURE)

    def along_pipes(points: PipePoints) -> Array:
        standing = study.standing(points, effects.supply)
        return np.array([standing.pressures(now[:, standing.nodes], cases, is_dry) for now in at_nodes])

    def lowered(layer: pd.DataFrame, pressures: Array, limit: Array | float) -> gpd.GeoDataFrame:
        is_low = effects.is_lowered(pressures[:, 0], pressures[:, 1], limit).any(axis=0)
        lowest = rounded(pressures.min(axis=0).clip(min=0))
        return gpd.GeoDataFrame(layer.assign(pressure_before=lowest[0], pressure_during=lowest[1])[is_low])

    at_junctions = np.where(is_dry[:, effects.supply.of_node[:count]], np.nan, at_nodes[..., :count])
    limit = np.where(base.is_customer[:count], effects.required, -np.inf)
    layers = {"low_pressure": lowered(network.junctions, at_junctions, limit)}
    if customers := study.customers:
        limits = np.where(effects.cut_off_at_start(cases)[1], -np.inf, effects.required)
        layers["low_customers"] = lowered(customers.layer, along_pipes(customers.points), limits)
    ridges = {"junctions": lowered(network.junctions, at_junctions, np.where(limit < 0, 0.0, -np.inf))}
    if len(tops := network.other_layers.get("high_points", pd.DataFrame())):
        points = PipePoints.of(network, "high_points", base.units)
        ridges["high_points"] = lowered(tops.assign(dc_id=asset_ids(tops, "high point")), along_pipes(points), 0.0)
    told = [cautions("vacuum", "it would be under a vacuum", name, rows["dc_id"]) for name, rows in ridges.items()]
    told += [
        cautions(kind, f"{_TOLD_KINDS[kind]} while the segment is shut", "pumps", [dc_id])
        for _, kind, dc_id, _ in troubles
        if kind in _TOLD_KINDS and dc_id
    ]

    tanks = as_text(network.tanks["dc_id"])
    least = network.tanks["minimum_level"].fillna(0).to_numpy(float) / base.units.factor(Quantity.LENGTH)
    is_empty = at_nodes[..., base.ids["nodes"].get_indexer(pd.Index(tanks))] <= (least + _LAST_WATER) * per_foot
    is_emptied = is_empty[:, 1] & ~is_empty[:, 0]
    hours = [format_time(time) for time in effects.times[is_emptied.argmax(axis=0)][is_emptied.any(axis=0)]]
    messages = [f"it is empty within {time} of the start of the repair" for time in hours]
    told.append(cautions("tank-empties", messages, "tanks", tanks[is_emptied.any(axis=0)]))
    return Harm({name: rows for name, rows in layers.items() if len(rows)}, told)
