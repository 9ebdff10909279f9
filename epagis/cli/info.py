"""`epagis info`: describe a model."""

import argparse

from epagis.cli.common import add_model_arguments, read_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from epagis.cli.summary import as_lines, quality_of
    from epagis.errors import counted
    from epagis.model.clock import format_time
    from epagis.model.network import units_of
    from epagis.model.summary import features_of, operating_data_of
    from epagis.model.units import Quantity

    network = read_model(arguments)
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
        "Results": network.result_time or "",
    }
    print(as_lines({name: fact for name, fact in facts.items() if fact}))
    return 0
