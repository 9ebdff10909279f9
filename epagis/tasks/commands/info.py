"""Describe a model."""

from typing import Unpack

from epagis.errors import counted, warn
from epagis.tasks.outcome import Outcome, as_lines
from epagis.tasks.registry import task
from epagis.tasks.shared import Model, Reading, read_model


@task("Describe a model", "Edit")
def info(model: Model, **reading: Unpack[Reading]) -> Outcome:
    """Describe a model.

    The summary gives its size, units, CRS, demand and times.

    Raises
    ------
    DataError
        The model cannot be read.

    Examples
    --------
    >>> epagis.tasks.info("town.inp").data["Method"]
    'H-W head loss, demand-driven'
    """
    from epagis.model.clock import format_time
    from epagis.model.network import units_of
    from epagis.model.result_inputs import stale_results
    from epagis.model.summary import features_of, operating_data_of
    from epagis.model.units import Quantity
    from epagis.tasks.run_summary import quality_of

    network = read_model(model, **reading)
    if stale := stale_results(network):
        warn(stale)
    label, options, times, pipes = units_of(network).label, network.options, network.times, network.pipes
    nodes, demand = network.nodes(), network.junctions["demand"].sum() + network.demands["demand"].sum()
    undrawn = (nodes.geometry.isna() | nodes.geometry.is_empty).sum()

    def span(column: str, layer: str, quantity: Quantity) -> str:
        values = getattr(network, layer)[column].dropna()
        return f"{values.min():g} to {values.max():g} {label(quantity)}" if len(values) else ""

    facts = {
        "Title": network.title.strip().partition("\n")[0],
        "Network": features_of(network),
        "Units": f"{options.units} ({label(Quantity.FLOW)}), pressure in {label(Quantity.PRESSURE)}",
        "Method": f"{options.headloss} head loss, {'pressure' if options.demand_model == 'PDA' else 'demand'}-driven",
        "CRS": network.crs.name if network.crs else "none",
        "No coordinates": counted(undrawn, "nodes") if undrawn else "",
        "Pipe length": f"{pipes['length'].sum():,.0f} {label(Quantity.LENGTH)}",
        "Diameters": span("diameter", "pipes", Quantity.DIAMETER),
        "Elevations": span("elevation", "junctions", Quantity.LENGTH),
        "Base demand": f"{demand:,.6g} {label(Quantity.FLOW)}",
        "Duration": f"{format_time(times.duration)}, reported every {format_time(times.report_step)}"
        if times.duration
        else "snapshot",
        "Quality": quality_of(network),
        "Operation": operating_data_of(network),
        "Other layers": ", ".join(f"{name} ({len(layer):,})" for name, layer in network.other_layers.items()),
        "Results": " ".join(filter(None, [network.result_time, stale and "(stale)"])),
    }
    return Outcome(as_lines(facts), data=facts)
