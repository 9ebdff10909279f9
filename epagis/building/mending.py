"""Make the build's repairs in a model that exists, at the findings of a check.

Each repair is made as an edit that a user could draw. The gate for edits then sees to lengths, pieces and tied points.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.connectors import attach_nodes
from epagis.building.connecting.twins import merge_twins
from epagis.building.pipeline import REACH
from epagis.errors import DataError, quietly, some_of
from epagis.model.cells import TEXT
from epagis.model.conform import conform, with_rows
from epagis.model.ids import NewIds
from epagis.model.network import Network, conformed
from epagis.model.plane import SAME_PLACE, Plane, as_points, has_shape
from epagis.model.references import EITHER, references, renamed_columns, renamed_operation
from epagis.model.scenario_names import scenario_ids, with_scenarios_renamed
from epagis.model.schema import ENDS, LAYERS, LINK_LAYERS, NODE_LAYERS
from epagis.model.shapes import point_coordinates
from epagis.model.validation import Finding, find_faults
from epagis.topology.checks.geometry import drawing_findings
from epagis.topology.checks.subject import Subject
from epagis.topology.checks.supply import supply_findings


class Mended(NamedTuple):
    """The messages of the findings in `done` say what was changed, and those in `left` say why nothing was."""

    network: Network
    done: list[Finding]
    left: list[Finding]


def findings_to_mend(network: Network, code: str, tolerance: float) -> list[Finding]:
    """The findings of one of the `MENDERS`, as a check gives them. The tolerance is in metres."""
    subject = Subject(network)
    for features in (subject.skeleton.nodes, subject.skeleton.links):
        if len(twice := features["dc_id"][features["dc_id"].duplicated()].unique()):
            raise DataError(f"Two features have the ID {some_of(twice)}. Rename one, and repair again.")
    found: Iterable[Finding] = drawing_findings(subject, tolerance)
    if code == "lone-node":
        found = subject.located([fault for fault in find_faults(network) if fault.code == code])
    elif code == "lone-source":
        found = supply_findings(subject)
    return [finding for finding in found if finding.code == code]


def _merge_nodes(network: Network, found: list[Finding]) -> Mended:
    """The build's rule chooses the node that stays, and gives it what the other held."""
    obstacles = _obstacles_to_merging(network, found)
    ids = {dc_id for each in found if each.dc_id not in obstacles for dc_id in (each.dc_id, each.other)}
    if not ids:
        return Mended(network, [], [_told(each, obstacles[each.dc_id]) for each in found])
    nodes, links, junctions = _nodes(network), _links(network), network.junctions
    links = links[links[list(ENDS)].isin(ids).any(axis=1) & links[list(ENDS)].isin(nodes.index).all(axis=1)]
    ends = np.stack([point_coordinates(_shapes(nodes, links[end])) for end in ENDS], axis=1)
    lines = gpd.GeoDataFrame(geometry=shapely.linestrings(ends[np.isfinite(ends).all(axis=(1, 2))]), crs=network.crs)
    sources = nodes[nodes.index.isin(ids) & (nodes["layer"] != "junctions")].reset_index()
    widest = _widest_gap(nodes, [each for each in found if each.dc_id not in obstacles])
    twins = merge_twins(lines, junctions[junctions["dc_id"].isin(ids)], sources, widest * 1.001)
    became = twins.became.to_dict()

    changed, kept = copy.copy(network), twins.junctions.set_index("dc_id")
    changed.junctions = junctions.assign(
        **{
            name: junctions["dc_id"].map(kept[name]).where(junctions["dc_id"].isin(kept.index), junctions[name])
            for name in ("demand", "emitter_coefficient", "elevation")
        }
    )
    if len(twins.demands):
        changed.demands = pd.concat([network.demands, conform(twins.demands, "demands")], ignore_index=True)
    done, left = [], []
    for each in found:
        one, other = (became.get(dc_id, dc_id) for dc_id in (each.dc_id, each.other))
        if one == other:
            gone = some_of(dc_id for dc_id in (each.dc_id, each.other) if dc_id in became)
            done.append(_told(each, f"Junction {gone} was merged into '{one}', with its pipes and its demand.", one))
        else:
            why = f"To merge '{each.dc_id}' and '{each.other}' would fold a pipe up, or move a node too far."
            left.append(_told(each, obstacles.get(each.dc_id, f"{why} Join them by hand.")))
    return Mended(_merged(changed, {str(old): new for old, new in became.items()}), done, left)


def _widest_gap(nodes: gpd.GeoDataFrame, found: list[Finding]) -> float:
    """In the units in which the build measures. With no CRS, a check may use others."""
    first, second = ([getattr(each, name) for each in found] for name in ("dc_id", "other"))
    places = (point_coordinates(_shapes(nodes, ids)) for ids in (first, second))
    return float(Plane.of(nodes).distances(*places).max())


def _obstacles_to_merging(network: Network, found: list[Finding]) -> dict[str, str]:
    """Why not, by the ID of the finding's node."""
    junctions, obstacles = network.junctions, {}
    drawing = (junctions["demand"].fillna(0) != 0) | (junctions["emitter_coefficient"].fillna(0) != 0)
    with_demand = {*junctions["dc_id"][drawing], *network.demands["dc_id"]}
    sources = {*network.tanks["dc_id"], *network.reservoirs["dc_id"]}
    in_scenarios = set(scenario_ids(network.other_layers, "nodes")) - sources
    linked = set(map(frozenset, _links(network)[list(ENDS)].itertuples(index=False)))
    for each in found:
        pair, names = {each.dc_id, each.other}, f"'{each.dc_id}' and '{each.other}' were not merged"
        if pair <= sources:
            obstacles[each.dc_id] = f"{names}, as neither is a junction. Delete one, or draw a pipe between them."
        elif pair & sources and pair & with_demand:
            obstacles[each.dc_id] = f"{names}, as the demand would be lost. Draw a short pipe between them."
        elif pair in linked:
            obstacles[each.dc_id] = f"{names}, as a link joins them already."
        elif pair & in_scenarios:
            obstacles[each.dc_id] = f"{names}, as a scenario changes one of them. Draw a short pipe between them."
    return obstacles


def _merged(network: Network, became: Mapping[str, str]) -> Network:
    """Each junction gives its links, and whatever else names it, to another node."""
    if not became:
        return network
    changed = _with_junctions_at(network, list(became), _shapes(_nodes(network), became.values()))
    changed.junctions = changed.junctions[~changed.junctions["dc_id"].isin(became)]
    renames = {"nodes": became, EITHER: became}
    own = {name: getattr(changed, name) for name in (*LAYERS, "demands", "labels")}
    tables = renamed_columns(changed.other_layers | own, renames)
    for layer in LINK_LAYERS:
        ends = {end: tables[layer][end].map(became).astype(TEXT).fillna(tables[layer][end]) for end in ENDS}
        tables[layer] = tables[layer].assign(**ends)
    vars(changed).update({name: tables.pop(name) for name in own} | renamed_operation(vars(changed), renames))
    changed.other_layers = with_scenarios_renamed(tables, renames)
    return _followed(changed)


def _join_tees(network: Network, found: list[Finding]) -> Mended:
    """A junction moves onto the pipe. A tank or reservoir stays where it is, and the pipe bends to it."""
    moving = [each for each in found if each.layer == "junctions"]
    changed = _with_junctions_at(network, [each.dc_id for each in moving], _feet(network, moving))
    # A node that had no way to move, or whose pipe moved too, has made no tee yet.
    if rest := [
        each for each, joined in zip(found, _have_more_links(network, changed, found), strict=True) if not joined
    ]:
        changed, new = _with_new_junctions(changed, _feet(changed, rest))
        changed = _merged(changed, dict(zip(new, (each.dc_id for each in rest), strict=True)))
    done, left = [], []
    for each, joined in zip(found, _have_more_links(network, changed, found), strict=True):
        if joined:
            done.append(_told(each, f"Pipe '{each.other}' was split, and joined to '{each.dc_id}'."))
        else:
            left.append(_told(each, f"'{each.dc_id}' is too near a node of pipe '{each.other}'. Snap it to that node."))
    return Mended(changed, done, left)


def _have_more_links(before: Network, after: Network, found: list[Finding]) -> np.ndarray:
    ids = [each.dc_id for each in found]
    old, new = (_links(each)[list(ENDS)].stack().value_counts().reindex(ids, fill_value=0) for each in (before, after))
    return np.asarray(new.to_numpy() > old.to_numpy())


def _feet(network: Network, found: list[Finding]) -> np.ndarray:
    """For each node, the nearest point on the pipe that it misses."""
    plane = Plane.of(network.pipes)
    lines = plane.shapes(_shapes(network.pipes.set_index("dc_id"), [each.other for each in found]))
    points = plane.shapes(_shapes(_nodes(network), [each.dc_id for each in found]))
    feet = shapely.line_interpolate_point(lines, shapely.line_locate_point(lines, points))
    return as_points(shapely.get_coordinates(feet) / (plane.x, plane.y))


def _join_crossings(network: Network, found: list[Finding]) -> Mended:
    """Three pipes that cross at one place get one junction."""
    places = np.array([each.geometry for each in found], object)
    metric = Plane.of(network.pipes).shapes(places)
    pairs = pd.DataFrame(shapely.STRtree(metric).query(metric, "dwithin", SAME_PLACE).T)
    first, site = np.unique(pairs.groupby(0)[1].min().to_numpy(), return_inverse=True)
    changed, new = _with_new_junctions(network, places[first])
    done = [
        _told(each, f"Pipes '{each.dc_id}' and '{each.other}' were split, and joined at the new junction '{new[at]}'.")
        for each, at in zip(found, site, strict=True)
    ]
    return Mended(changed, done, [])


def _connect_sources(network: Network, found: list[Finding]) -> Mended:
    nodes = _nodes(network).loc[[each.dc_id for each in found]].reset_index()
    nodes, reach = nodes[has_shape(nodes.geometry.to_numpy())], REACH["tanks"]
    mains = network.pipes[["dc_id", "diameter", "roughness", "geometry"]].assign(is_main=True)
    pipes, repairs = attach_nodes(mains, nodes, reach=reach)
    added, changed = pipes[pipes["is_main"].isna()].drop(columns=["is_main", "dc_id"]), copy.copy(network)
    changed.pipes = with_rows(network.pipes, added, "pipes") if len(added) else network.pipes
    lengths, subject = repairs[repairs["code"] == "connector"].set_index("dc_id")["distance"], Subject(network)
    done, left = [], []
    for each in found:
        if each.dc_id in lengths:
            length = subject.length_text(lengths[each.dc_id])
            done.append(_told(each, f"'{each.dc_id}' was joined to the main by a new pipe of {length}, of its size."))
        else:
            why = f"is on a pipe, or over {subject.length_text(reach)} from any. Join its tee, or draw its pipe."
            left.append(_told(each, f"'{each.dc_id}' {why}"))
    return Mended(_followed(changed), done, left)


def _delete(network: Network, found: list[Finding]) -> Mended:
    """Nothing is deleted that holds a demand, or that something else names."""
    layer, changed = found[0].layer, copy.copy(network)
    features, group = getattr(network, layer), "links" if layer == "pipes" else "nodes"
    needed = {*_named(network, group), *scenario_ids(network.other_layers, group)}
    if layer == "junctions":
        needed |= set(features["dc_id"][features["demand"].fillna(0) != 0])
    done, left = [], []
    for each in found:
        name = f"{layer[:-1].capitalize()} '{each.dc_id}'"
        if each.dc_id in needed:
            left.append(_told(each, f"{name} was kept, as a demand, a control, a point or a scenario depends on it."))
        else:
            done.append(_told(each, f"{name} was deleted."))
    setattr(changed, layer, features[~features["dc_id"].isin([each.dc_id for each in done])])
    return Mended(_followed(changed), done, left)


def _named(network: Network, group: str) -> Iterator[str]:
    for reference, names in references(vars(network)).items():
        if reference.group in (group, EITHER):
            yield from names.to_pylist()


def _with_junctions_at(network: Network, ids: list[str], places: np.ndarray) -> Network:
    changed, shapes = copy.copy(network), network.junctions.geometry.to_numpy().copy()
    shapes[pd.Index(network.junctions["dc_id"]).get_indexer(pd.Index(ids))] = places
    changed.junctions = network.junctions.set_geometry(shapes, crs=network.crs)
    return _followed(changed)


def _with_new_junctions(network: Network, places: np.ndarray) -> tuple[Network, list[str]]:
    """They split the pipes that they lie on."""
    taken: list[Any] = [getattr(network, layer)["dc_id"] for layer in NODE_LAYERS]
    free = NewIds([*taken, scenario_ids(network.other_layers, "nodes", added=True)])
    ids, changed = free.numbered("junctions", len(places), len(network.junctions) + 1), copy.copy(network)
    new = gpd.GeoDataFrame({"dc_id": pd.array(ids, TEXT)}, geometry=places)
    changed.junctions = with_rows(network.junctions, new, "junctions")
    return _followed(changed), ids


def _followed(network: Network) -> Network:
    """What the gate infers is no news here, as the repair tells it."""
    with quietly():
        changed = conformed(network)
    changed.notes = network.notes
    return changed


def _nodes(network: Network) -> gpd.GeoDataFrame:
    layers = [getattr(network, layer)[["dc_id", "geometry"]].assign(layer=layer) for layer in NODE_LAYERS]
    nodes: gpd.GeoDataFrame = pd.concat([each for each in layers if len(each)]).set_index("dc_id")
    return nodes


def _links(network: Network) -> pd.DataFrame:
    ends: list[pd.DataFrame] = [getattr(network, layer)[list(ENDS)] for layer in LINK_LAYERS]
    return pd.concat(ends, ignore_index=True)


def _shapes(by_id: pd.DataFrame, ids: Iterable[Any]) -> np.ndarray:
    return np.asarray(by_id.geometry.loc[list(ids)])


def _told(finding: Finding, message: str, dc_id: str | None = None) -> Finding:
    return finding._replace(message=message, dc_id=dc_id or finding.dc_id)


# In the order of the build, so that a node is deleted only if nothing could join it.
MENDERS: dict[str, Callable[[Network, list[Finding]], Mended]] = {
    "coincident-nodes": _merge_nodes,
    "near-miss": _merge_nodes,
    "missed-tee": _join_tees,
    "crossing": _join_crossings,
    "lone-source": _connect_sources,
    "duplicate-pipe": _delete,
    "lone-node": _delete,
}
