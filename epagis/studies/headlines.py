"""The few figures by which one run is judged against another."""

import copy
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.model.amounts import Amount, read_option
from epagis.model.clock import as_timedelta
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.simulation import limits
from epagis.simulation.results import Results, at_positions, in_blocks, shown_values
from epagis.simulation.run import simulate
from epagis.simulation.statistics import gather

# Each figure's title, and what it measures or its unit.
FIGURES: dict[str, tuple[str, Quantity | str]] = {
    "lowest_pressure": ("Lowest pressure at a demand", Quantity.PRESSURE),
    "highest_pressure": ("Highest pressure at a demand", Quantity.PRESSURE),
    "below_service": ("Junctions below the service pressure", ""),
    "cut_off": ("Junctions that lose their supply", ""),
    "demand": ("Mean demand supplied", Quantity.FLOW),
    "highest_velocity": ("Highest velocity", Quantity.VELOCITY),
    "energy": ("Pumping energy", "kWh/d"),
    "cost": ("Energy cost per day", ""),
    "mean_age": ("Mean water age, last day", "h"),
    "highest_age": ("Highest water age, last day", "h"),
}
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Headlines:
    figures: dict[str, float]
    lowest: pd.Series  # the lowest pressure of each junction that has a demand; -inf if it is ever cut off


def service_pressure_of(network: Network, given: Amount | None) -> float:
    """By default the required pressure of a pressure-driven model, or else 14 m or 20 psi."""
    units, options = units_of(network), network.options
    if given is not None:
        return read_option("service_pressure", given, Quantity.PRESSURE, units)
    if options.demand_model == "PDA" and options.required_pressure is not None:
        return options.required_pressure
    return float(f"{limits.service_pressure(units):.3g}")


def unit_of(figure: str, network: Network) -> str:
    unit = FIGURES[figure][1]
    return units_of(network).label(unit) if isinstance(unit, Quantity) else unit


def for_judging(network: Network, duration: str | float | timedelta | None, *, age: bool) -> Network:
    """The network set to solve its own hydraulics and, if wanted and the run is long enough to have one, water age."""
    network = copy.copy(network)
    if duration is not None:
        network.times = replace(network.times, duration=as_timedelta(duration, "duration"))
    quality = "NONE" if not network.times.duration else "AGE" if age else network.options.quality
    if age and network.options.quality in ("CHEMICAL", "TRACE"):  # a concentration is no starting age
        for layer in ("junctions", "reservoirs", "tanks"):
            setattr(network, layer, getattr(network, layer).assign(initial_quality=0.0))
    network.options = replace(network.options, hydraulics=None, hydraulics_file=None, quality=quality)
    return network


def headlines(network: Network, results: Results, service_pressure: float) -> Headlines:
    """Only junctions with a demand are judged: a pump's suction side is nobody's supply."""
    served = _served(network)
    nodes, links = _ids(results)
    places, pipes = nodes.get_indexer(served), links.get_indexer(pd.Index(network.pipes["dc_id"]))
    lowest, highest, supplied = np.full(len(served), np.inf), -np.inf, 0.0
    for block in in_blocks(results):
        values = shown_values(block, "nodes")
        pressure = values("pressure")[:, places]
        pressure = np.where(np.isnan(pressure), -np.inf, pressure)
        lowest, highest = np.minimum(lowest, pressure.min(axis=0)), max(highest, pressure.max(initial=-np.inf))
        supplied += float(np.nansum(values("demand")[:, places].clip(min=0), dtype=float))
    energy = results.energy
    figures = {
        "lowest_pressure": lowest[np.isfinite(lowest)].min(initial=np.inf),
        "highest_pressure": highest,
        "below_service": (lowest < service_pressure).sum(),
        "cut_off": np.isneginf(lowest).sum(),
        "demand": supplied / len(results.times),
        "highest_velocity": np.fmax.reduce(gather(results, "links", ["velocity"])["velocity"].max[pipes], initial=0),
        "energy": (energy["mean_kw"] * energy["utilization"] * 24 / 100).sum(),
        "cost": energy["daily_cost"].sum(),
        **_ages(network, results, served),
    }
    finite = {name: float(value) if np.isfinite(value) else np.nan for name, value in figures.items()}
    return Headlines(finite, pd.Series(lowest, served))


def _ids(results: Results) -> tuple[pd.Index, pd.Index]:
    first = at_positions(results, [0])
    return first.nodes["head"].columns, first.links["flow"].columns


def _served(network: Network) -> pd.Index:
    junctions, further = network.junctions, network.demands
    draws = (junctions["demand"] > 0) | junctions["dc_id"].isin(further["dc_id"][further["demand"] > 0])
    return (junctions[draws] if draws.any() else junctions).set_index("dc_id").index


def _ages(network: Network, results: Results, served: pd.Index) -> dict[str, float]:
    """Over the last day, since all water starts young. The mean is weighted by what is drawn."""
    if not network.times.duration or served.empty:
        return {"mean_age": np.nan, "highest_age": np.nan}
    end = results.times[-1]
    if network.options.quality != "AGE":
        results = simulate(for_judging(network, None, age=True))
    last_day = at_positions(results, np.flatnonzero((results.times > end - _DAY) & (results.times <= end)))
    values, places = shown_values(last_day, "nodes"), _ids(results)[0].get_indexer(served)
    age, drawn = values("quality")[:, places].astype(float), values("demand")[:, places].clip(min=0)
    total = np.nansum(drawn, dtype=float)
    return {"mean_age": np.nansum(age * drawn) / total if total else np.nan, "highest_age": np.fmax.reduce(age.ravel())}
