"""The simplified network, with its record of where each feature went."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import asset_ids
from epagis.model.conform import conform
from epagis.model.network import Network, as_given
from epagis.model.rows import is_among
from epagis.model.schema import NODE_LAYERS, TIED_LAYERS
from epagis.model.simplified import RECORD, marked_title
from epagis.simulation.prepared import Prepared
from epagis.studies.old_results import without_results
from epagis.studies.simplification.candidates import is_gate
from epagis.studies.simplification.fates import NodeFates, PipeFates, lead_pipes, node_fates, pipe_fates
from epagis.studies.simplification.merged_pipes import merged_pipes, retied
from epagis.studies.simplification.moved_demands import with_moved_demands
from epagis.studies.simplification.reduction import Fate, Reduction

_WORDS = pd.array([fate.name.lower() for fate in Fate], TEXT)


def rebuilt(network: Network, prepared: Prepared, reduction: Reduction, pressure: Array) -> Network:
    ids, count = prepared.ids, len(network.pipes)
    nodes, pipes = node_fates(reduction, len(ids["nodes"])), pipe_fates(reduction, count)
    length = prepared.model.length[:count]
    lead = lead_pipes(pipes, length, is_gate(prepared.columns)[:count])
    small = without_results(network)
    small.title = marked_title(network.title)
    small.junctions, small.pipes = conform(small.junctions, "junctions"), conform(small.pipes, "pipes")
    points = np.concatenate([getattr(small, layer).geometry.to_numpy() for layer in NODE_LAYERS])
    small.pipes = merged_pipes(small.pipes, prepared, reduction, pipes, lead, points)
    small.junctions, small.demands = with_moved_demands(
        small.junctions, conform(network.demands, "demands"), prepared, nodes, pressure
    )

    gone_nodes, gone_pipes = ids["nodes"][nodes.fate != Fate.KEPT], ids["links"][:count][lead != np.arange(count)]
    small.labels = network.labels.assign(
        anchor=network.labels["anchor"].mask(is_among(network.labels["anchor"], gone_nodes))
    )
    small.report = replace(
        network.report,
        nodes=[node for node in network.report.nodes if node not in gone_nodes],
        links=[link for link in network.report.links if link not in gone_pipes],
    )
    records = [_junction_record(ids["nodes"], nodes), _pipe_record(prepared, pipes, lead, nodes)]
    for name in (*TIED_LAYERS, "customer_lines"):
        if (tied := small.other_layers.get(name)) is not None and "pipe" in tied:
            tied = tied.assign(pipe=as_text(tied["pipe"]))
            moved = retied(tied, ids["links"][:count], pipes, lead, length)
            if "node" in moved:
                rows = ids["nodes"].get_indexer(pd.Index(as_text(moved["node"])))
                moved["node"] = as_text(moved["node"]).mask(rows >= 0, ids["nodes"][_nearer(nodes)[rows]].to_numpy())
            lost = (moved["pipe"].isna() & tied["pipe"].notna()).to_numpy()
            small.other_layers[name] = moved[~lost].reset_index(drop=True)
            if name in TIED_LAYERS:
                names = asset_ids(tied, name.removesuffix("s").rpartition("_")[2])[lost]
                records.append(pd.DataFrame({"layer": name, "dc_id": names, "fate": "left out"}))
    small.other_layers[RECORD] = pd.concat(records, ignore_index=True).round({"share": 6})
    return as_given(small)


def _nearer(nodes: NodeFates) -> Array:
    return np.where(nodes.share >= 0.5, nodes.first, nodes.second)


def _junction_record(ids: pd.Index, nodes: NodeFates) -> pd.DataFrame:
    nearer, gone = _nearer(nodes), nodes.fate != Fate.KEPT
    other = pd.Series(ids[nodes.first + nodes.second - nearer].array).mask(nodes.first == nodes.second)
    share = np.maximum(nodes.share, 1 - nodes.share)
    table = {
        "dc_id": ids.array,
        "fate": _WORDS[nodes.fate],
        "went_to": ids[nearer].array,
        "share": share,
        "rest_to": other,
    }
    return pd.DataFrame({"layer": "junctions", **table}).take(np.flatnonzero(gone))


def _pipe_record(prepared: Prepared, pipes: PipeFates, lead: Array, nodes: NodeFates) -> pd.DataFrame:
    """A trimmed pipe went to a junction. `share` is the part of the merged pipe's flow, below 0 if against it."""
    count, model = len(lead), prepared.model
    ids, is_trimmed = prepared.ids["links"][:count], pipes.fate == Fate.TRIMMED
    went_to = np.where(is_trimmed, prepared.ids["nodes"][_nearer(nodes)[model.start[:count]]], ids[lead])
    share = np.where(is_trimmed, np.nan, np.where(pipes.is_reversed, -1, 1) * pipes.flow_share)
    table = {"dc_id": ids.array, "fate": _WORDS[pipes.fate], "went_to": pd.array(went_to, TEXT), "share": share}
    return pd.DataFrame({"layer": "pipes", **table}).take(np.flatnonzero(pipes.fate != Fate.KEPT))
