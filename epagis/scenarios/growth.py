"""Growth: a factor on all the demands of some junctions."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError
from epagis.model.cells import as_number, as_text
from epagis.model.column_names import declared_fields, declared_numbers, declared_text
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import end_rows, is_layer
from epagis.model.plane import in_crs_of
from epagis.model.rows import is_among, picked, rows_of
from epagis.scenarios.variant import Variant
from epagis.scenarios.vocabulary import AREAS, EVERY, SHAPE


def outline_of(area: gpd.GeoDataFrame | shapely.Geometry, network: Network) -> np.ndarray:
    """The rings of some polygons, taken together. They are stored as lines, for which scenarios have a table."""
    if isinstance(area, pd.DataFrame):
        shapes = in_crs_of(area, network.junctions).geometry.to_numpy() if is_layer(area) else np.array([None])
    else:
        shapes = np.array([area])
    whole = shapely.get_parts(shapely.union_all(shapely.make_valid(shapely.force_2d(shapes))))
    if not len(rings := shapely.get_rings(whole)):
        raise DataError("The area has no polygons. Choose a layer of polygons.")
    return np.array([shapely.LineString(ring.coords) for ring in rings])


def within_areas(lines: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame) -> dict[str, np.ndarray]:
    """For each area among a scenario's lines, which nodes lie in it or on its edge."""
    outlines = lines[lines["layer"] == AREAS].groupby("dc_id")[SHAPE]
    areas = {str(name): shapely.build_area(shapely.union_all(rings.to_numpy())) for name, rings in outlines}
    shapely.prepare(list(areas.values()))
    return {name: np.asarray(shapely.intersects(area, nodes.geometry.to_numpy())) for name, area in areas.items()}


def grow(variant: Variant, rows: pd.DataFrame, lines: gpd.GeoDataFrame, old_ids: pd.Series) -> None:
    """A row names a junction, `*` or an area, and its field may name a category. Inflows do not grow.

    A junction that the same scenario adds has the demand that was planned for it, unless a row names it.
    """
    junctions = variant.network.junctions
    ids, areas = junctions["dc_id"], within_areas(lines, junctions)
    factors, is_area = as_number(rows["value"]), rows["layer"] == AREAS
    is_known = (rows["layer"] == "junctions") & ((rows["dc_id"] == EVERY) | is_among(rows["dc_id"], ids))
    is_known |= is_area & is_among(rows["dc_id"], areas)
    rows = variant.unless(rows, ~is_known, "growth needs a junction, * for all, or an area that scenario_lines has")
    rows = variant.unless(
        rows, ~factors[rows.index].between(0, np.inf, "left"), "the value must be a factor, such as 1.2"
    )
    is_old = is_among(ids, old_ids)
    for (category, _), group in rows.groupby([rows["field"].fillna(""), "value"]):
        named = group["dc_id"][group["layer"] != AREAS]
        times = named.value_counts().reindex(ids, fill_value=0).to_numpy() + is_old * (named == EVERY).sum()
        times += sum(areas[name] & is_old for name in group["dc_id"][group["layer"] == AREAS])
        if not _scale_demands(variant.network, factors[group.index[0]] ** times, str(category)):
            where = f" of the category '{category}'" if category else ""
            variant.doubt(group, f"it has no effect: it changes no demand{where}")


def _scale_demands(network: Network, factors: np.ndarray, category: str) -> bool:
    """`factors` is by junction. The customers and the pipes keep telling what the junctions hold."""

    def scaled(demand: Any, node: np.ndarray, categories: pd.Series) -> np.ndarray:
        chosen = (as_text(categories).str.casefold() == category.casefold()).to_numpy(bool) | (not category)
        return np.asarray(np.where(chosen & (demand > 0), demand * picked(by_node, node, 1.0), demand))

    by_node = np.append(factors, np.ones(len(network.reservoirs) + len(network.tanks)))
    before, after = np.zeros((2, len(by_node) + 1))
    for name in ("junctions", "demands"):
        table = getattr(network, name)
        node, old = rows_of(table["dc_id"], network.junctions["dc_id"]), table["demand"].fillna(0).to_numpy(float)
        setattr(network, name, table.assign(demand=(new := scaled(old, node, table["demand_category"]))))
        np.add.at(before, node, old.clip(min=0))
        np.add.at(after, node, new.clip(min=0))
    if "spread_demand" in network.pipes:
        ends = end_rows(network, np.arange(len(network.pipes)))
        old, new = before[ends].sum(axis=0), after[ends].sum(axis=0)
        ratio = np.divide(new, old, out=np.ones(len(old)), where=old > 0)
        network.pipes = network.pipes.assign(spread_demand=as_number(network.pipes["spread_demand"]) * ratio)
    customers = network.other_layers.get("customers")
    if customers is not None and (field := declared_fields(customers, "customers").get("demand")):
        points = PipePoints.of(network, "customers", units_of(network))
        nearer = np.where(points.position > 0.5, points.ends[1], points.ends[0])
        demand = declared_numbers(customers, "customers", "demand")
        demand = scaled(demand, nearer, declared_text(customers, "customers", "category"))
        network.other_layers["customers"] = customers.assign(**{field: demand})
    return bool((before != after).any())
