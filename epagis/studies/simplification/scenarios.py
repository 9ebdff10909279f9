"""What a model's scenarios need to stay, and which of them still mean the same in the simplified model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epagis.errors import DataError, quietly
from epagis.model.cells import as_text
from epagis.model.column_names import plain
from epagis.model.devices import DEVICE_COLUMNS
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import end_rows
from epagis.model.references import references
from epagis.model.rows import is_among, picked
from epagis.model.scenario_tables import CHANGES, LINES
from epagis.model.schema import LINK_LAYERS
from epagis.scenarios import apply_scenario
from epagis.scenarios import vocabulary as words
from epagis.scenarios.growth import within_areas
from epagis.scenarios.stored import Stored

_OF_DEMANDS = [plain(name) for name in ("demand", "pattern", "demand_category", "emitter_coefficient")]
_MERGED = [plain(name) for name in ("length", "diameter", "roughness", "minor_loss", "emitter_coefficient")]


@dataclass
class Named:
    """What must stay. A junction whose demand a scenario changes takes no demand from others."""

    nodes: set[str] = field(default_factory=set)
    links: set[str] = field(default_factory=set)
    own_demand: set[str] = field(default_factory=set)


def variants_of(network: Network) -> dict[str, Network]:
    """The model as each scenario has it, for those that fit."""
    variants = {}
    for name in Stored.of(network).names:
        try:
            with quietly():
                variants[name] = apply_scenario(network, name)
        except DataError:
            continue
    return variants


def named_in(network: Network, variants: dict[str, Network]) -> Named:
    """What controls, rules, options, devices, loggers and scenarios name, even if it is switched off."""
    named, stored = Named(), Stored.of(network)
    for model in (network, *variants.values()):
        for reference, names in references(vars(model)).items():
            if reference.holder in ("controls", "rules", "options", *DEVICE_COLUMNS) or (
                reference.holder == "loggers" and reference.field != "pipe"
            ):
                ids = names.drop_null().to_pylist()
                named.nodes.update(ids if reference.group != "links" else ())
                named.links.update(ids if reference.group != "nodes" else ())
    if (loggers := network.other_layers.get("loggers")) is not None and len(loggers):
        named.links.update(_pipes_under(network, "loggers", loggers))
        named.nodes.update(as_text(loggers["site"]).dropna() if "site" in loggers else ())

    rows = stored.tables[CHANGES]
    rows = rows[rows["dc_id"] != words.EVERY]
    of_junctions = rows["layer"].isin(["junctions", "demands"])
    is_demand = (rows["layer"] == "demands") | rows["action"].isin([words.GROW, words.REMOVE])
    is_demand |= rows["field"].map(plain, "ignore").isin(_OF_DEMANDS)
    named.nodes.update(rows["dc_id"][of_junctions])
    named.own_demand.update(rows["dc_id"][of_junctions & is_demand])
    named.links.update(rows["dc_id"][rows["layer"] == "pipes"], rows["value"][rows["field"] == words.PIECE_OF])
    for layer in words.COMPANIONS:
        if len(ids := rows["dc_id"][rows["layer"] == layer]):
            for model in (each for each in (network, *variants.values()) if layer in each.other_layers):
                points = model.other_layers[layer]
                named.links.update(_pipes_under(model, layer, points[is_among(words.ids_of(points, layer), ids)]))
    for name, variant in variants.items():
        # A line that is only drawn finds its ends, and cuts a pipe, when the scenario is applied.
        old, new = (_link_states(each) for each in (network, variant))
        changed = new[~new.isin(old)].to_frame()
        named.links.update(changed["dc_id"])
        named.nodes.update(changed["node1"], changed["node2"])
        ends = end_rows(network, np.arange(len(network.pipes)))
        for is_inside in within_areas(stored.rows(LINES, name), network.nodes()).values():
            named.links.update(network.pipes["dc_id"][np.logical_xor(*picked(is_inside, ends, False))])
    return named


def _pipes_under(network: Network, layer: str, points: pd.DataFrame) -> pd.Series:
    rows = PipePoints.of(network, layer, units_of(network), points).pipe
    return network.pipes["dc_id"].iloc[rows[rows >= 0]]


def _link_states(network: Network) -> pd.MultiIndex:
    links = (pd.DataFrame(getattr(network, layer))[["dc_id", "node1", "node2", "status"]] for layer in LINK_LAYERS)
    return pd.MultiIndex.from_frame(pd.concat(links).fillna(""))


def carry_scenarios(small: Network, full: Network, variants: dict[str, Network]) -> dict[str, str]:
    """Leave `small` with the scenarios that mean what they meant. Gives the reason for each of the others."""
    stored, reasons = Stored.of(small), dict[str, str]()
    if not variants:
        return reasons
    changes = stored.tables[CHANGES]
    general = changes[changes["dc_id"] == words.EVERY]
    if full.demands.empty and len(small.demands):  # moved demands of other patterns are now further categories
        factors = words.setting(general[general["action"] == words.MULTIPLY], "demand", words.MULTIPLY)
        further = factors[factors["layer"] == "junctions"].assign(layer="demands")
        stored.tables[CHANGES] = pd.concat([changes, further], ignore_index=True)
    general = general[general["layer"].isin(["pipes", "junctions"]) & (general["action"] == words.SET)]
    overall = general["scenario"][general["field"].map(plain, "ignore").isin(_MERGED)].str.casefold().tolist()
    small.other_layers = stored.put_into(small).other_layers
    carried = variants_of(small)
    for name, variant in variants.items():
        if name.casefold() in overall:
            reasons[name] = "it gives every feature one value, which would mean something else for merged ones"
        elif name not in carried:
            reasons[name] = "it needs a feature that has gone"
        elif not _draws_the_same(variant, carried[name]):
            reasons[name] = "it would draw another demand. Use the action grow in place of a row for *"
    for name in variants:
        if parents := [each for each in stored.lineage(name)[:-1] if each in reasons]:
            reasons.setdefault(name, f"it builds on '{parents[0]}'")
    for name in reasons:
        stored.drop(name)
    small.other_layers = stored.put_into(small).other_layers
    return reasons


def _draws_the_same(one: Network, other: Network) -> bool:
    def by_pattern(network: Network) -> pd.Series:
        rows = pd.concat([pd.DataFrame(table)[["pattern", "demand"]] for table in (network.junctions, network.demands)])
        return rows.groupby(rows["pattern"].fillna(""))["demand"].sum()

    first, second = by_pattern(one).align(by_pattern(other), fill_value=0)
    return bool(np.allclose(first, second, 1e-6, 1e-9))
