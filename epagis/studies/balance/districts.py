"""The districts: the parts that meters and closed links bound, or that polygons hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, counted, some_of
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.plane import in_crs_of
from epagis.model.references import controlled_links
from epagis.studies.balance.modelled import ModelRun
from epagis.studies.balance.readings import Readings
from epagis.studies.balance.tables import require_known
from epagis.studies.cautions import cautions
from epagis.topology.graph import Skeleton
from epagis.topology.zones import zone_names


@dataclass(frozen=True)
class Districts:
    """Districts are numbered from 0, and -1 is outside them all."""

    names: list[str]
    of_node: Array
    of_link: Array
    meters: Array  # the sites that measure a flow through a link or from a source
    signs: Array  # by meter and district: 1 if its flow enters, -1 if it leaves, or else 0
    is_sealed: Array  # by district: all its ways in and out are metered
    cautions: list[pd.DataFrame]


def one_for_each_meter(readings: Readings, stated: pd.DataFrame) -> Districts:
    """With no model, each meter is the only inlet of a district."""
    meters = readings.of_variable("flow", on_link=True)
    signs, nowhere = np.eye(len(meters)), np.zeros(0, int)
    sites = readings.sites["site"].iloc[meters].tolist()
    return Districts(
        _renamed(sites, stated, sites, signs), nowhere, nowhere, meters, signs, np.ones(len(sites), bool), []
    )


def find_districts(
    network: Network, skeleton: Skeleton, run: ModelRun, readings: Readings, stated: gpd.GeoDataFrame
) -> Districts:
    nodes, links, ends = skeleton.nodes, skeleton.links, skeleton.ends
    is_source = nodes["layer"].eq("reservoirs").to_numpy() | (run.demand < 0)
    on_links, link_rows = rows_of_sites(readings, readings.of_variable("flow", on_link=True), links)
    at_nodes, node_rows = rows_of_sites(readings, readings.of_variable("flow", "demand"), nodes)
    at_nodes, node_rows = at_nodes[is_source[node_rows]], node_rows[is_source[node_rows]]
    meters, is_metered = np.r_[on_links, at_nodes], np.isin(np.arange(len(links)), link_rows)
    may_open = links["dc_id"].isin(controlled_links(vars(network), opened=True)).to_numpy()
    is_open = ~is_metered & (~skeleton.closed | may_open | run.flows_forward | run.flows_back)
    part = skeleton.parts(is_open)

    told: list[pd.DataFrame] = []
    if is_drawn := bool(stated.geometry.notna().any()):
        zone, names = _by_polygons(skeleton, part, stated, is_source, told)
    else:
        # A part that is only a source, a pump station or a tank has nothing to balance.
        has_mains = np.zeros(len(nodes), bool)
        has_mains[part[ends[is_open & links["layer"].eq("pipes").to_numpy(), 0]]] = True
        has_mains[part[np.setdiff1d(np.flatnonzero(is_source), node_rows)]] = False
        has_mains[part[run.demand > 0]] = True
        is_fed = np.isin(part, part[np.r_[ends[link_rows].ravel(), np.flatnonzero(is_source | skeleton.sources)]])
        kept = np.unique(part[has_mains[part] & is_fed])
        zone, names = pd.Index(kept).get_indexer(part), zone_names(skeleton, part)[kept].tolist()

    sides = zone[ends]
    signs = np.zeros((len(meters), len(names) + 1))  # the last column is the outside
    np.add.at(signs, (np.arange(len(meters)), np.r_[sides[link_rows, 1], zone[node_rows]]), 1)
    np.add.at(signs, (np.arange(len(on_links)), sides[link_rows, 0]), -1)
    signs, sites = signs[:, :-1], readings.sites["site"].iloc[meters].tolist()
    if not signs.any():
        raise DataError(
            "No flow meter is on the boundary of a district. Meter each inlet, and close the boundary valves in the "
            "model. A meter's site must be the ID of its link or its reservoir, or be placed by the sites."
        )
    if not is_drawn:
        inwards = signs * np.r_[np.where(run.mean_flow[link_rows] < 0, -1, 1), np.ones(len(at_nodes))][:, None]
        names = _renamed(_after_inlets(names, skeleton, zone, sites, inwards), stated, sites, inwards)
    told.append(
        cautions(
            "meter-not-used",
            [
                f"The meter '{site}' is on no district's boundary, so it was not used. If it should be, look for a "
                "boundary valve that is open in the model."
                for site in np.array(sites)[~signs.any(axis=1)]
            ],
        )
    )

    crossing = np.flatnonzero(is_open & (sides[:, 0] != sides[:, 1]))
    unmetered = np.setdiff1d(np.flatnonzero(is_source), node_rows)
    ways = pd.Series(
        [*np.repeat(links["dc_id"].to_numpy(object)[crossing], 2), *nodes["dc_id"].iloc[unmetered]],
        np.r_[sides[crossing].ravel(), zone[unmetered]],
        object,
    ).drop(-1, errors="ignore")
    told += _unsealed(ways, names)
    downstream, upstream = np.where(run.mean_flow < 0, sides.T, sides.T[::-1])
    of_link = np.where(downstream >= 0, downstream, upstream)
    return Districts(names, zone, of_link, meters, signs, ~np.isin(np.arange(len(names)), ways.index), told)


def rows_of_sites(readings: Readings, sites: Array, features: pd.DataFrame) -> tuple[Array, Array]:
    """The first of some sites at each of these features, and the rows of those features."""
    sites = sites[readings.sites["position"].iloc[sites].isna().to_numpy()]
    rows = pd.Index(features["dc_id"]).get_indexer(pd.Index(readings.sites["dc_id"].iloc[sites]))
    kept = (rows >= 0) & ~pd.Index(rows).duplicated()
    return sites[kept], rows[kept]


def _unsealed(ways: pd.Series, names: list[str]) -> Iterator[pd.DataFrame]:
    for zone in np.unique(ways.index):
        ids = ways[ways.index == zone]
        yield cautions(
            "not-metered",
            f"it has no balance, as water can pass unmetered at {some_of(ids)}. Give the flow there, or close it in "
            "the model",
            "districts",
            [names[zone]],
        )


def _after_inlets(names: list[str], skeleton: Skeleton, zone: Array, sites: list[str], inwards: Array) -> list[str]:
    """A district with no tank or reservoir to be named after takes the name of its first inlet."""
    named = list(names)
    for number in np.setdiff1d(np.arange(len(names)), zone[skeleton.sources]):
        inlets = sorted(site for site, sign in zip(sites, inwards[:, number], strict=True) if sign > 0)
        named[number] = next((site for site in inlets if site not in named or site == named[number]), named[number])
    return named


def _renamed(names: list[str], stated: pd.DataFrame, sites: list[str], inwards: Array) -> list[str]:
    """With the user's name for the district that each stated meter feeds."""
    renamed = list(names)
    for name, meter in stated["meter"].dropna().items():
        if meter not in sites or not (inwards[sites.index(meter)] > 0).any():
            raise DataError(
                f"The meter '{meter}' of the district '{name}' feeds no district. Choose from {some_of(sites, 12)}."
            )
        renamed[inwards[sites.index(meter)].argmax()] = str(name)
    require_known(stated.index, renamed, "the table of districts")
    if len(set(renamed)) < len(renamed):
        raise DataError(f"Two districts would have one name, among {some_of(renamed, 12)}. Give each its own.")
    return renamed


def _by_polygons(
    skeleton: Skeleton, part: Array, stated: gpd.GeoDataFrame, is_source: Array, told: list[pd.DataFrame]
) -> tuple[Array, list[str]]:
    """Outlines are seldom exact, so a part that meters bound goes whole to the polygon that holds most of it.

    Only a part that holds most of some other polygon too is divided along the outlines.
    """
    nodes, outlines = skeleton.nodes, in_crs_of(stated, skeleton.nodes).geometry.to_numpy()
    polygon, node = shapely.STRtree(nodes.geometry.to_numpy()).query(outlines, "intersects")
    drawn = np.full(len(nodes), -1)
    order = np.argsort(-shapely.area(outlines)[polygon], kind="stable")  # of two that overlap, the smaller holds a node
    drawn[node[order]] = polygon[order]
    if (drawn < 0).all():
        raise DataError("No node of the model is inside a district's polygon. Check the CRS of both.")
    counts = pd.DataFrame({"part": part, "polygon": drawn}).value_counts().reset_index()
    holder = counts.drop_duplicates("part").set_index("part")["polygon"]
    chief = counts[counts["polygon"] >= 0].drop_duplicates("polygon")
    is_divided = np.isin(part, chief["part"][holder[chief["part"]].to_numpy() != chief["polygon"].to_numpy()])
    zone = np.where(is_divided, drawn, holder[part].to_numpy())
    # A source that is metered on its way out is no part of the district that it lies in.
    zone[np.isin(part, np.setdiff1d(part[is_source], chief["part"]))] = -1
    kept = np.unique(zone[zone >= 0])
    empty = stated.index.delete(kept)
    told.append(
        cautions("district-empty", [f"The polygon '{name}' holds no node, and was left out." for name in empty])
    )
    moved = nodes["dc_id"][is_moved := (zone >= 0) & (zone != drawn)].groupby(zone[is_moved])
    texts = [
        f"its meters also feed {counted(len(ids), 'nodes')} outside its polygon, which it includes: {some_of(ids, 3)}"
        for _, ids in moved
    ]
    told.append(cautions("outside-polygon", texts, "districts", stated.index[list(moved.groups)]))
    return pd.Index(kept).get_indexer(zone), stated.index[kept].tolist()
