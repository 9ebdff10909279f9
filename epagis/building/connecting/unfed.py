"""Set aside the parts of a network that no link joins to a reservoir or tank, and the valves that are on no pipe."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.stages import Layers
from epagis.building.reading.assets import stacked
from epagis.errors import counted, warn
from epagis.model.parts import label_parts
from epagis.model.pipe_points import is_shut
from epagis.model.places import nearest_places
from epagis.model.rows import rows_of
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS, TIED_LAYERS
from epagis.model.units import Quantity, Units

LINES, POINTS = "set_aside", "set_aside_points"
_TIED = ("hydrants", "isolation_valves", "customers", "high_points")


def set_loose_valves_aside(layers: Layers, *, open_too: bool) -> None:
    """A model ties an isolation valve that has no pipe to any pipe nearby, and so would undo the recipe's reach."""
    valves = layers["isolation_valves"]
    if valves.empty or not (loose := valves["pipe"].isna().to_numpy() & (is_shut(valves) | open_too)).any():
        return
    loose[loose] = nearest_places(valves[loose], layers["pipes"], TIED_LAYERS["isolation_valves"]).row >= 0
    if loose.any():
        aside = _described(valves[loose], "isolation_valves", 0, 0.0, 0.0)
        layers["isolation_valves"], layers[POINTS] = valves[~loose], stacked([layers.get(POINTS, aside[:0]), aside])


def _described(frame: gpd.GeoDataFrame, layer: str, part: Any, length: Any, demand: Any) -> gpd.GeoDataFrame:
    about = {"layer": layer, "part": part, "part_length": length, "part_demand": demand}
    frame = frame.rename(columns={column: f"asset_{column}" for column in about})
    described: gpd.GeoDataFrame = frame.assign(**about)[["dc_id", *about, *frame.columns.drop("dc_id")]]
    return described


def set_unfed_aside(layers: Layers, demands: pd.DataFrame, units: Units) -> tuple[pd.DataFrame, float]:
    """Move those parts to layers of their own. Gives the further demands that stay, and the demand that went."""
    nodes = pd.concat([layers[name]["dc_id"] for name in NODE_LAYERS], ignore_index=True)
    links = {name: layers[name] for name in LINK_LAYERS if len(layers[name])}
    ends = {n: np.column_stack([rows_of(f[end], nodes) for end in ("node1", "node2")]) for n, f in links.items()}
    part = label_parts(len(nodes), np.vstack(list(ends.values())))
    junction_count = len(layers["junctions"])
    fed = np.isin(part, part[junction_count:]) & (np.bincount(part)[part] > 1)
    if not fed.any():
        message = "No reservoir or tank is joined to the pipes, so nothing was set aside. Add one, or raise its reach."
        warn(message)
    if fed.all() or not fed.any():
        return demands, 0.0

    drawn = pd.concat([frame[["dc_id", "demand"]] for frame in (layers["junctions"], demands)])
    drawn_at = rows_of(drawn["dc_id"], nodes)
    length = np.bincount(part[ends["pipes"][:, 0]], links["pipes"]["length"], part.max() + 1)
    demand = np.bincount(part[drawn_at], drawn["demand"].to_numpy(float), part.max() + 1)
    unfed = np.unique(part[~fed])
    number = np.zeros(len(length), int)  # 0 for what stays; the longest part is 1
    number[unfed[np.argsort(-length[unfed], kind="stable")]] = np.arange(1, len(unfed) + 1)

    def moved(name: str, parts: np.ndarray) -> gpd.GeoDataFrame:
        aside = (parts >= 0) & (number[parts] > 0)
        frame, layers[name], parts = layers[name][aside], layers[name][~aside], parts[aside]
        return _described(frame, name, number[parts], length[parts], demand[parts])

    tied = {}
    for name in (name for name in _TIED if len(layers.get(name, ()))):
        node = np.append(ends["pipes"][:, 0], -1)[rows_of(layers[name]["pipe"], links["pipes"]["dc_id"])]
        if name == "customers":
            node = np.where(node < 0, rows_of(layers[name]["node"], nodes), node)
        tied[name] = np.append(part, -1)[node]
    of_nodes = np.split(part, np.cumsum([len(layers[name]) for name in NODE_LAYERS])[:-1])
    layers[LINES] = stacked([moved(name, part[ends[name][:, 0]]) for name in links])
    layers[POINTS] = stacked([moved(n, p) for n, p in (*zip(NODE_LAYERS, of_nodes, strict=True), *tied.items())])
    warn(
        f"No reservoir or tank feeds {counted(len(unfed), 'parts')} of the network, with "
        f"{length[unfed].sum():,.0f} {units.label(Quantity.LENGTH)} of pipe ({length[unfed].sum() / length.sum():.1%}) "
        f"and a demand of {demand[unfed].sum():.4g} {units.label(Quantity.FLOW)}. That is not in the model: it is in "
        f"the layers {LINES} and {POINTS}."
    )
    return demands[fed[drawn_at[junction_count:]]].reset_index(drop=True), float(demand[unfed].sum())
