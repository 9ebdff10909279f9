"""Initial quality, sources, tank mixing and reactions."""

import numpy as np

from epagis.model.columns import Columns
from epagis.model.network import units_of
from epagis.model.units import Quantity, Units
from epagis.simulation.translation.curves_and_patterns import pattern_or
from epagis.simulation.translation.options import diffusivity_of
from epagis_solver.codes import Analysis, LinkKind, NodeKind
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.quality import water as w
from epagis_solver.quality.setup import QualityModel
from epagis_solver.records import NONE

_KINDS = {"CHEMICAL": Analysis.CHEMICAL, "AGE": Analysis.AGE, "TRACE": Analysis.TRACE}


def quality_model(columns: Columns, model: Model) -> QualityModel:
    network, units = columns.network, units_of(columns.network)
    options, reactions, kind = network.options, network.reactions, _KINDS[network.options.quality]
    initial = columns.number("nodes", "initial_quality")
    traced = columns.position("nodes", options.trace_node) if kind == Analysis.TRACE else NONE
    stations = _stations(columns, model, initial, traced, with_sources=kind == Analysis.CHEMICAL)
    if kind == Analysis.TRACE:  # as in EPANET, tanks still start full of their initial quality
        initial = np.where(np.arange(len(initial)) == traced, 100.0, 0.0)
    reactants = _reactants(columns, units, model, stations) if kind == Analysis.CHEMICAL else np.zeros(0, w.REACTANT)
    settings = np.zeros(1, w.SETTINGS)
    settings["kind"], settings["tolerance"] = kind, options.tolerance
    settings["reactive"] = kind == Analysis.AGE or len(reactants) > 0
    settings["viscosity"], settings["diffusivity"] = model.viscosity, diffusivity_of(network, units)
    for name in ("bulk_order", "tank_order", "wall_order", "limiting_potential"):
        settings[name] = getattr(reactions, name)
    return QualityModel(settings, initial, stations, reactants)


def _stations(columns: Columns, model: Model, initial: Array, traced: int, with_sources: bool) -> Array:
    strength = columns.number("nodes", "source_strength") if with_sources else np.full(len(initial), np.nan)
    has_source, every_node = ~np.isnan(strength), np.arange(len(initial))
    nodes = np.flatnonzero(has_source | (every_node >= model.junction_count) | (every_node == traced))
    rows = np.zeros(len(nodes), w.STATION)
    rows["node"], rows["is_traced"], rows["quality"], rows["source"] = nodes, nodes == traced, initial[nodes], NONE
    if has_source.any():
        # The schema lists the kinds of source, and of mixing, in the engine's order.
        rows["source"] = np.where(has_source, np.maximum(columns.choice("nodes", "source_type"), 0), NONE)[nodes]
        rows["strength"], rows["pattern"] = strength[nodes], pattern_or(columns, "nodes", "source_pattern")[nodes]

    fixed_heads = rows[len(rows) - len(model.tanks) :]
    stores = model.tanks["area"] > 0
    fixed_heads["kind"], fixed_heads["most_volume"] = (
        np.where(stores, NodeKind.TANK, NodeKind.RESERVOIR),
        model.tanks["most_volume"],
    )
    fixed_heads["vessel"] = len(model.start) + np.cumsum(stores) - 1
    tanks, fraction = fixed_heads[columns.size("reservoirs") :], columns.number("tanks", "mixing_fraction")
    tanks["mixing"] = columns.choice("tanks", "mixing_model")
    tanks["inlet_volume"] = np.where(fraction > 0, fraction, 1.0) * tanks["most_volume"]
    return rows


def _reactants(columns: Columns, units: Units, model: Model, stations: Array) -> Array:
    reactions, pipe_count = columns.network.reactions, model.pipe_count
    tanks = stations[len(stations) - columns.size("tanks") :]
    rows = np.zeros(pipe_count + len(tanks), w.REACTANT)
    rows["vessel"], rows["transfer"] = np.append(np.arange(pipe_count), tanks["vessel"]), np.inf
    bulk = np.append(columns.number("pipes", "bulk_coefficient"), columns.number("tanks", "bulk_coefficient"))
    rows["bulk"] = np.where(np.isnan(bulk), reactions.global_bulk, bulk) / units.factor(Quantity.BULK_COEFFICIENT)
    pipes, wall = rows[:pipe_count], columns.number("pipes", "wall_coefficient")
    pipes["wall"] = np.where(np.isnan(wall), _global_wall(columns), wall) / units.factor(Quantity.WALL_COEFFICIENT)
    pipes["diameter"], pipes["length"] = model.diameter[:pipe_count], model.length

    order = np.where(np.arange(len(rows)) < pipe_count, reactions.bulk_order, reactions.tank_order)
    linear_bulk = (rows["bulk"] == 0) | ((order == 1) & (reactions.limiting_potential == 0))
    rows["is_first_order"] = linear_bulk & ((rows["wall"] == 0) | (reactions.wall_order == 1))
    holds_water = np.append(model.pipe_kind == LinkKind.PIPE, tanks["kind"] == NodeKind.TANK)
    return np.asarray(rows[holds_water & ((rows["bulk"] != 0) | (rows["wall"] != 0))])


def _global_wall(columns: Columns) -> Array | float:
    """The roughness correlation takes the model's own numbers, unconverted, as in EPANET."""
    network = columns.network
    factor, roughness = network.reactions.roughness_correlation, columns.number("pipes", "roughness")
    if factor == 0:
        return network.reactions.global_wall
    if network.options.headloss == "D-W":
        return np.asarray(factor / np.maximum(np.abs(np.log(roughness / columns.number("pipes", "diameter"))), 1e-9))
    return np.asarray(factor / roughness if network.options.headloss == "H-W" else factor * roughness)
