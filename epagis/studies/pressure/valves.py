"""The PRVs of the study in the model: new ones on pipes, and the controls that give each its settings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, quietly, some_of
from epagis.model.arrays import Array
from epagis.model.conform import with_rows
from epagis.model.controls import Action, Control
from epagis.model.cutting import SHARED_BY_LENGTH, cut
from epagis.model.devices import DEVICE_COLUMNS, device_rows
from epagis.model.ids import NewIds
from epagis.model.link_ends import node_places, places_of
from epagis.model.network import Network, conformed, layers_of, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import Places
from epagis.model.plane import Plane, has_shape
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS
from epagis.simulation.batch.changes import as_ids
from epagis.studies.cautions import cautions
from epagis.studies.pressure.schedule import HOUR, Periods

_TIMED = ("TIME", "CLOCKTIME")
_VALVE_METRES = 1.0  # as it is drawn


class Chosen(NamedTuple):
    valves: list[str]  # PRVs of the model
    pipes: list[str]  # that get a new one
    cautions: list[pd.DataFrame]


def choose(network: Network, links: Iterable[str] | str | None) -> Chosen:
    """By default every PRV that regulates and that no rule or level switches."""
    prvs = network.valves[network.valves["type"] == "PRV"]
    ids, switched = pd.Index(prvs["dc_id"]), _switched_links(network)
    told = []
    if links is None:
        is_free = ~ids.isin(switched) & (prvs["status"] == "ACTIVE").to_numpy()
        message = "it was left as it is, since its status, a control or a rule opens or closes it"
        valves, pipes = ids[is_free], pd.Index([])
        told.append(cautions("valve-left", message, "valves", ids[~is_free]))
    else:
        given = as_ids(links if isinstance(links, str) else list(links)).unique()
        valves, pipes = given[given.isin(ids)], given[given.isin(network.pipes["dc_id"])]
        if len(others := given.difference(valves.append(pipes))):
            raise DataError(
                f"The model has no PRV or pipe called {some_of(others)}. Check the IDs. For a new PRV, name its pipe."
            )
        if len(bound := valves[valves.isin(switched)]):
            raise DataError(
                f"A rule or a control switches the valves {some_of(bound)}, and would undo their new settings. Remove "
                "it in a scenario, or leave these valves out."
            )
    own = prvs[ids.isin(valves)]
    timed = own["dc_id"].isin([each.action.link for each in network.controls if each.enabled])
    for code, mask, message in (
        ("device-replaced", device_rows(own, "valves"), "the new settings replace its pattern, curve or target"),
        ("controls-replaced", timed, "the new settings replace its timed controls"),
        ("valve-put-to-work", own["status"] != "ACTIVE", "it is held open or closed today, and now regulates"),
    ):
        told.append(cautions(code, message, "valves", own["dc_id"][mask]))
    return Chosen([*map(str, valves)], [*map(str, pipes)], told)


def _switched_links(network: Network) -> set[str]:
    """Those with any order but a setting at a time."""
    controls = [each for each in network.controls if each.enabled]
    links = {c.action.link for c in controls if c.condition not in _TIMED or c.action.value == "CLOSED"}
    return links | {a.link for rule in network.rules if rule.enabled for a in (*rule.actions, *rule.else_actions)}


def with_new_valves(network: Network, pipes: Sequence[str], forwards: Sequence[bool]) -> tuple[Network, list[str]]:
    """The model with a PRV in the middle of each pipe, and their IDs. `forwards` is from node1 to node2.

    In the middle, a valve never shares a node with a tank or another valve, which EPANET forbids.
    """
    if not (count := len(pipes)):
        return network, []
    edited, frame = network.copy(), network.pipes
    rows, onward = pd.Index(frame["dc_id"]).get_indexer(pd.Index(pipes)), np.array(forwards)
    hosts = frame.iloc[rows]
    links, nodes = (NewIds(getattr(network, name)["dc_id"] for name in group) for group in (LINK_LAYERS, NODE_LAYERS))
    valves, pieces = links.named([f"PRV-{pipe}" for pipe in pipes]), links.pieces_of(pipes)
    inlets, outlets = (np.array(nodes.named([f"{v[:26]}-{side}" for v in valves])) for side in ("in", "out"))
    first, middle, last = _thirds(network, hosts)
    ground = PipePoints.at(network, Places(rows, np.full(count, 0.5), np.zeros(count)), units_of(network)).ground
    near, far = np.where(onward, inlets, outlets), np.where(onward, outlets, inlets)

    halves = {name: hosts[name] / 2 for name in SHARED_BY_LENGTH if name in hosts}
    second = hosts.assign(dc_id=pieces, node1=far, status="OPEN", geometry=last, **halves).set_crs(frame.crs)
    for name, cells in {"node2": near, "geometry": first, **halves}.items():
        edited.pipes.loc[frame.index[rows], name] = np.asarray(cells)
    edited.pipes = gpd.GeoDataFrame(pd.concat([edited.pipes, second], ignore_index=True))
    junctions = {"dc_id": [*near, *far], "elevation": np.tile(ground, 2), "demand": 0.0}
    spots = np.concatenate([shapely.get_point(middle, end) for end in (0, -1)])
    edited.junctions = with_rows(edited.junctions, gpd.GeoDataFrame(junctions, geometry=spots), "junctions")
    added = {"dc_id": valves, "node1": inlets, "node2": outlets, "type": "PRV", "setting": 0.0, "status": "OPEN"}
    lines = np.where(onward, middle, shapely.reverse(middle))
    new = gpd.GeoDataFrame(added | {"diameter": hosts["diameter"].to_numpy()}, geometry=lines)
    edited.valves = with_rows(edited.valves, new, "valves")
    for pipe, piece, end in zip(pipes, pieces, hosts["node2"], strict=True):
        edited.tanks.loc[edited.tanks["inlet_link"].isin([pipe]) & (edited.tanks["dc_id"] == end), "inlet_link"] = piece
    with quietly():  # it tells of the pieces, which are no news
        return replace(conformed(edited), notes=list(network.notes)), valves


def _thirds(network: Network, pipes: gpd.GeoDataFrame) -> Array:
    """The lines before, of and after each valve, from node1 to node2. A pipe with no line gives none."""
    lines, parts = pipes.geometry.to_numpy(), np.full((len(pipes), 3), None)
    start = places_of(pipes["node1"], node_places(layers_of(network)))
    gaps = [shapely.distance(start, shapely.get_point(lines, end)) for end in (0, -1)]
    lines = np.where(gaps[1] < gaps[0], shapely.reverse(lines), lines)
    if len(drawn := np.flatnonzero(has_shape(lines))):
        plane = Plane.of(network.pipes)
        half = _VALVE_METRES / 2 / np.maximum(shapely.length(plane.shapes(lines[drawn])), 20 * _VALVE_METRES)
        positions = np.column_stack([0.5 - half, 0.5 + half]).ravel()
        parts[drawn] = cut(lines[drawn], plane, np.arange(len(drawn)).repeat(2), positions).shapes.reshape(-1, 3)
    return parts.T


def with_settings(
    network: Network, valves: Sequence[str], periods: Periods, settings: Array, *, every_period: bool = False
) -> Network:
    """The model in which these PRVs have `settings`, by valve and period, and no other orders.

    A setting that changes is a control on the clock. EPANET reads that as it is, and it stays right when the model is
    edited. The controls come last, by valve and period, and only with `every_period` do they repeat a setting.
    """
    managed = network.copy()
    rows = managed.valves.index[pd.Index(managed.valves["dc_id"]).get_indexer(pd.Index(valves))]
    managed.valves.loc[rows, "setting"] = settings[:, periods.at(np.zeros(1, int))[0]]
    managed.valves.loc[rows, "status"] = "ACTIVE"
    for name in DEVICE_COLUMNS["valves"]:
        managed.valves[name] = managed.valves[name].mask(managed.valves.index.isin(rows))
    changes = (settings != np.roll(settings, 1, axis=1)) | (every_period and len(periods.starts) > 1)
    managed.controls = [each for each in network.controls if each.action.link not in valves or not each.enabled] + [
        Control(Action(valves[valve], float(settings[valve, period])), "CLOCKTIME", _hours(periods.starts[period]))
        for valve, period in zip(*np.nonzero(changes), strict=True)
    ]
    return managed


def _hours(seconds: int) -> float:
    """EPANET cuts a control's time to whole seconds, which must not give the second before."""
    hours = int(seconds) / HOUR
    return hours if int(hours * HOUR) == seconds else float(np.nextafter(hours, 24))
