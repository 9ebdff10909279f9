"""A model, or a run, in a few lines of text."""

import numpy as np

from epagis.errors import counted, option
from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.summary import features_of
from epagis.model.units import Quantity
from epagis.simulation.results import Results, has_quality
from epagis.simulation.statistics import gather
from epagis.simulation.summary import pressure_extremes
from epagis.simulation.tanks_and_pumps import daily_energy
from epagis.tasks.outcome import as_lines

_WARNINGS_PER_KIND = 3


def quality_of(network: Network) -> str:
    options = network.options
    names = {"AGE": "water age", "TRACE": f"trace from '{options.trace_node}'", "NONE": "none"}
    return names.get(options.quality, f"{options.chemical_name} in {options.chemical_units}")


def _demand_and_leakage(network: Network, results: Results) -> str:
    running, unit = gather(results, "nodes", ["demand", "leakage"]), units_of(network).label(Quantity.FLOW)
    drawn, lost = (np.nan_to_num(each.mean[: len(network.junctions)]) for each in running.values())
    return f"demand {(drawn - lost).clip(0).sum():,.2f} {unit}, and leaks and emitters {lost.sum():,.2f} {unit}"


def describe_run(network: Network, results: Results) -> str:
    duration = network.times.duration
    facts = {
        "Network": features_of(network),
        "Duration": f"{format_time(duration)}, {counted(len(results.times), 'report times')}"
        if duration
        else "snapshot",
    }
    if has_quality(results):
        facts["Quality"] = f"{quality_of(network)}; mass balance ratio {results.mass_balance['ratio']:.4f}"
    unit = units_of(network).label(Quantity.PRESSURE)
    extremes = pressure_extremes(results, network.junctions["dc_id"].tolist()) or ()
    for name, extreme in zip(("Lowest pressure", "Highest pressure"), extremes, strict=False):
        when = f" at {format_time(extreme.time)}" if duration else ""
        facts[name] = f"{extreme.value:.2f} {unit} at junction '{extreme.dc_id}'{when}"
    if "leakage" in results.nodes:
        facts["Mean flows"] = _demand_and_leakage(network, results)
    if len(energy := results.energy):
        cost = energy["daily_cost"].sum()
        facts["Pump energy"] = f"{daily_energy(results):,.1f} kWh a day" + (f", costing {cost:,.2f}" if cost else "")

    found = results.warnings[~results.warnings["message"].isin(network.notes)]  # the reader has shown its own
    facts["Warnings"] = f"{len(found):,}" if len(found) else "none"
    lines = [as_lines(facts)]
    for _, messages in found.groupby("kind", sort=False)["message"]:
        lines += [f"  {message}" for message in messages.head(_WARNINGS_PER_KIND)]
        if len(messages) > _WARNINGS_PER_KIND:
            more = len(messages) - _WARNINGS_PER_KIND
            lines.append(f"  ... and {more:,} more like it; {option('report')} lists them all")
    return "\n".join(lines)
