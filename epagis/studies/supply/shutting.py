"""Where a rota shuts the network."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.arrays import Array
from epagis.model.cells import as_text
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.pipe_points import closed_valve_places
from epagis.model.places import places_on_pipes
from epagis.model.schema import TIED_LAYERS
from epagis.simulation.base_case import BaseCase
from epagis.simulation.gates import with_gates, with_links_open
from epagis.studies.supply.rota import VALVE, ZONE, Rota
from epagis.topology.graph import Skeleton
from epagis.topology.segments import companion
from epagis.topology.zones import zone_labels, zone_names


class Shutting(NamedTuple):
    base: BaseCase  # with the gates
    gates: Array
    is_shut_by: Array  # by subject of the rota and gate
    zones: dict[str, Array]  # the junctions of each zone that the rota names


def shutting_of(network: Network, base: BaseCase, rota: Rota, zone_column: str | None) -> Shutting:
    """A zone is shut at every link that joins one of its junctions to a node outside it."""
    subjects = rota.subjects
    named = {kind: {name: where for (of, name), where in subjects.items() if of == kind} for kind in (ZONE, VALVE)}
    links: dict[tuple[str, str], Array] = {}
    zones = {}
    if named[VALVE]:
        base, pieces = _valve_links(network, base, named[VALVE])
        links |= {(VALVE, name): found for name, found in pieces.items()}
    if named[ZONE]:
        of_node, kind = _zones_of_nodes(network, base, zone_column)
        for name, where in named[ZONE].items():
            if not (inside := of_node == name).any():
                known = some_of(sorted(set(of_node) - {""}), 20) or "none"
                raise DataError(f"{where} names the zone '{name}', which has no junction. The {kind} are {known}.")
            links[ZONE, name] = np.flatnonzero(inside[base.start] != inside[base.end])
            zones[name] = np.flatnonzero(inside)
    gated = np.unique(np.concatenate([np.zeros(0, np.int64), *links.values()]))
    is_shut_by = np.array([np.isin(gated, links[each]) for each in subjects], bool).reshape(len(subjects), len(gated))
    return Shutting(*with_gates(base, gated), is_shut_by, zones)


def _zones_of_nodes(network: Network, base: BaseCase, column: str | None) -> tuple[Array, str]:
    """Only junctions are in a zone. A point on a pipe is in that of the nearer end, or else of the other."""
    junctions, of_node = network.junctions, np.full(base.node_count, "", object)
    fields = {str(name).lower(): name for name in junctions.columns}
    if (field := fields.get((column or ZONE).lower())) is not None:
        own, kind = as_text(junctions[field]).fillna("").to_numpy(object), f"zones in the column '{field}'"
    elif column:
        raise DataError(f"The junctions have no column '{column}'. They have {some_of(junctions.columns, 30)}.")
    else:
        skeleton = Skeleton.of(network)
        labels = zone_labels(skeleton)
        own = zone_names(skeleton, labels)[labels][: len(junctions)]
        kind = f"junctions have no column 'zone' and there is no {option('zone_column')}, so the pressure zones"
    of_node[: len(own)] = own
    pieces, model = base.pieces, base.prepared.model
    first, second = (of_node[base.rows_of("nodes", end[pieces.pipe])] for end in (model.start, model.end))
    is_cut = (positions := _ends_of_pieces(base)) < 1
    takes_second = ((positions > 0.5) & (second != "")) | (first == "")
    of_node[base.end[pieces.link[is_cut]]] = np.where(takes_second, second, first)[is_cut]
    return of_node, kind


def _ends_of_pieces(base: BaseCase) -> Array:
    """How far along its pipe each piece ends."""
    return np.asarray(pd.Series(base.pieces.share).groupby(base.pieces.pipe).cumsum().round(9))


def _valve_links(network: Network, base: BaseCase, named: dict[str, str]) -> tuple[BaseCase, dict[str, Array]]:
    """The link, or the piece of a pipe, at each of these. One that the model always keeps closed is opened."""
    valves, own_ids = companion(network, "isolation_valves"), base.prepared.ids["links"]
    places = [(name, row, 0.5) for name in named if (row := own_ids.get_indexer(pd.Index([name]))[0]) >= 0]
    if valves is not None:
        ids = asset_ids(valves, "valve")
        is_named = ids.isin(list(named)).to_numpy()
        found = places_on_pipes(network, valves[is_named], TIED_LAYERS["isolation_valves"])
        for name, row, position in zip(ids[is_named], found.row, found.position, strict=True):
            if row < 0 or name in own_ids:
                problem = "is on no pipe. Move it" if row < 0 else "has the ID of a link too. Rename it"
                raise DataError(f"{named[name]} names the isolation valve '{name}', which {problem}.")
            places.append((name, row, position))
        valves = valves[~is_named]
    for name in named.keys() - {name for name, _, _ in places}:
        raise DataError(f"{named[name]} names '{name}', which is no valve, isolation valve, pipe or pump of the model.")
    kept_shut, ends, links = closed_valve_places(network, valves).row, _ends_of_pieces(base), dict[str, Array]()
    can_pass, opened = np.logical_or(*base.directions()), np.zeros(base.link_count, bool)
    for name, row, position in places:
        link = int(base.rows_of("links", np.array([row]))[0])
        is_closed_valve = link >= base.pipe_count + len(network.pumps) and not can_pass[link]
        if row in kept_shut or is_closed_valve:
            remedy = "Set its status to ACTIVE or OPEN" if is_closed_valve else "Open the isolation valves on its pipe"
            raise DataError(f"{named[name]} names '{name}', which the rota cannot open. {remedy}.")
        opened |= (base.main_of == link) & ~can_pass
        if (pieces := base.pieces.link[(base.pieces.pipe == link) & (ends >= position)]).size:
            link = pieces[0]
        links[name] = np.append(links.get(name, np.zeros(0, np.int64)), link)
    return with_links_open(base, np.flatnonzero(opened)), links
