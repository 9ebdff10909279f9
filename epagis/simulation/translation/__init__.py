"""From a validated network, in its own units, to the engine's arrays, in feet, cfs and seconds."""

import numpy as np

from epagis.model.columns import EQUIPMENT, Columns, from_parts
from epagis.model.network import units_of
from epagis.model.units import Quantity, Units
from epagis.simulation.translation import links, nodes, operation
from epagis.simulation.translation.curves_and_patterns import CurveStore, engine_patterns
from epagis.simulation.translation.options import engine_options, viscosity_of
from epagis.simulation.translation.regulators import regulators
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import joined


def engine_model(columns: Columns) -> Model:
    network = columns.network
    units, energy = units_of(network), network.energy
    start, end = (columns.reference("links", name).astype(np.uint32) for name in ("node1", "node2"))
    equipment = _equipment(columns, units, (energy.efficiency, energy.price, energy.pattern))
    tanks, machines, design_flow, pump_energy, regulating, points = (part.copy() for part in equipment)
    elevation = np.append(columns.number("junctions", "elevation") / units.factor(Quantity.LENGTH), tanks["elevation"])
    base_demand, demand_pattern, extra_demands = nodes.demands(columns, units)
    diameter = links.diameters(columns, units)
    pipe_diameter = diameter[columns.rows("pipes")]
    pipe_kind, pipe_status = links.pipe_states(columns)
    rules, premises, actions = operation.rules(columns, units)
    return Model(
        options=engine_options(network, units),
        elevation=elevation,
        base_demand=base_demand,
        demand_pattern=demand_pattern,
        extra_demands=extra_demands,
        tanks=tanks,
        outlets=nodes.outlets(columns, units, elevation, base_demand, extra_demands),
        start=start,
        end=end,
        initial_flow=links.initial_flows(diameter, pipe_status, machines, design_flow),
        diameter=diameter,
        length=columns.number("pipes", "length") / units.factor(Quantity.LENGTH),
        roughness=columns.number("pipes", "roughness") / units.factor(Quantity.ROUGHNESS),
        minor=columns.number("pipes", "minor_loss") * links.loss_per_coefficient(pipe_diameter),
        pipe_kind=pipe_kind,
        pipe_status=pipe_status,
        viscosity=viscosity_of(network, units),
        machines=machines,
        pump_energy=pump_energy,
        points=points,
        patterns=engine_patterns(columns),
        controls=operation.controls(columns, units, elevation),
        rules=rules,
        premises=premises,
        actions=actions,
        regulators=regulating,
    )


@from_parts(*EQUIPMENT)
def _equipment(columns: Columns, units: Units, tariff: tuple[float, float, str | None]) -> tuple[Array, ...]:
    """The fixed heads, the pumps and valves, the pumps' design flows and meters, the regulators, and the curves."""
    curves, first_machine = CurveStore(columns), columns.size("pipes")
    tanks = nodes.fixed_heads(columns, units, curves)
    pumps, design_flow = links.pumps(columns, units, curves)
    valve_diameter = columns.number("valves", "diameter") / units.factor(Quantity.DIAMETER)
    machines = joined(pumps, links.valves(columns, units, curves, valve_diameter))
    machines["start"], machines["end"] = (columns.reference("links", end)[first_machine:] for end in ("node1", "node2"))
    pump_energy = links.pump_energy(columns, units, curves, *tariff)
    regulating = regulators(columns, units, curves, machines)
    return tanks, machines, design_flow, pump_energy, regulating, curves.points()
