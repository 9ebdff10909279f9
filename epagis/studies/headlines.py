"""The few figures by which one run is judged against another."""

import copy
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.model.amounts import Amount, read_option
from epagis.model.clock import as_timedelta
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.units import Quantity
from epagis.printing import figure_text
from epagis.scenarios.vocabulary import ids_of
from epagis.simulation import limits
from epagis.simulation.leakage import leakage_at
from epagis.simulation.prepared import prepare
from epagis.simulation.results import Results, at_positions, feature_ids, in_blocks, shown_values
from epagis.simulation.run import simulate
from epagis.simulation.statistics import gather
from epagis.simulation.statuses import closed_links
from epagis.simulation.tanks_and_pumps import daily_energy, percent_full

# Each figure's title, and what it measures or its unit.
FIGURES: dict[str, tuple[str, Quantity | str]] = {
    "lowest_pressure": ("Lowest pressure at a demand", Quantity.PRESSURE),
    "highest_pressure": ("Highest pressure at a demand", Quantity.PRESSURE),
    "below_service": ("Junctions below the service pressure", ""),
    "cut_off": ("Junctions that lose their supply", ""),
    "lowest_customer_pressure": ("Lowest pressure at a customer", Quantity.PRESSURE),
    "customers_below": ("Customers below the service pressure", ""),
    "customers_cut_off": ("Customers that lose their supply", ""),
    "lowest_high_point_pressure": ("Lowest pressure at a high point", Quantity.PRESSURE),
    "demand": ("Mean demand supplied", Quantity.FLOW),
    "leakage": ("Mean flow of leaks and emitters", Quantity.FLOW),
    "lowest_tank": ("Lowest level of a tank", "% full"),
    "tank_refill": ("Worst refill of a tank", "% full"),
    "highest_velocity": ("Highest velocity", Quantity.VELOCITY),
    "energy": ("Pumping energy", "kWh/d"),
    "cost": ("Energy cost per day", ""),
    "demand_charge": ("Demand charge", ""),
    "mean_age": ("Mean water age, last day", "h"),
    "highest_age": ("Highest water age, last day", "h"),
}
# Each lowest pressure, and the figure that counts the places among its own that are cut off.
_CUT_OFF_COUNTS = {"lowest_pressure": "cut_off", "lowest_customer_pressure": "customers_cut_off"}
POINT_LAYERS = ("customers", "high_points")
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Headlines:
    figures: dict[str, float]
    # By layer, the lowest pressure of each junction with a demand, customer and high point; -inf if it is ever cut off.
    lowest: dict[str, pd.Series]
    tanks: pd.DataFrame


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


def is_cut_off(figure: str, figures: pd.Series) -> bool:
    """Whether the figure is a lowest pressure, and one of its places loses its supply in this run."""
    return figure in _CUT_OFF_COUNTS and bool(figures[_CUT_OFF_COUNTS[figure]] > 0)


def headline_text(figure: str, figures: pd.Series) -> str:
    return "cut off" if is_cut_off(figure, figures) else figure_text(figures[figure])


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
    served, units = served_junctions(network), units_of(network)
    places, count = feature_ids(results, "nodes").get_indexer(served), len(network.junctions)
    points = {name: PipePoints.of(network, name, units) for name in POINT_LAYERS if name in network.other_layers}
    ids = {"junctions": served} | {name: ids_of(network.other_layers[name], name) for name in points}
    lows = {name: np.full(len(each), np.inf) for name, each in ids.items()}
    least = dict.fromkeys(ids, np.inf)
    prepared, highest, supplied, leaked = prepare(network, quality=False), -np.inf, 0.0, 0.0
    for block in in_blocks(results):
        values, is_shut = shown_values(block, "nodes"), closed_links(block)
        heads, pressure = values("head"), values("pressure")[:, places]
        pressures = {"junctions": pressure} | {name: each.pressures(heads, is_shut) for name, each in points.items()}
        for name, each in pressures.items():
            least[name] = np.fmin.reduce(each.ravel(), initial=least[name])
            # A high point in a main that is shut off is no fault.
            each = np.where(np.isnan(each), np.inf if name == "high_points" else -np.inf, each)
            lows[name] = np.minimum(lows[name], each.min(axis=0))
        highest = np.fmax.reduce(pressure.ravel(), initial=highest)
        lost = np.array([leakage_at(prepared, moment) for moment in heads])
        supplied += float(np.nansum((values("demand") - lost)[:, places].clip(min=0), dtype=float))
        leaked += float(lost[:, :count].sum())
    lowest = {name: pd.Series(lows[name], ids[name]) for name in ids}
    for name, placed in points.items():
        lowest[name] = lowest[name].where(placed.is_placed & (lows[name] < np.inf))
    dry = {name: np.isneginf(each).sum() for name, each in lowest.items()}
    least = {name: min(value, 0.0) if dry[name] else value for name, value in least.items()}
    energy, tanks = results.energy, _tanks(network, results)
    velocity = gather(results, "links", ["velocity"])["velocity"].max[: len(network.pipes)]
    figures = {
        "lowest_pressure": least["junctions"],
        "highest_pressure": highest,
        "below_service": (lowest["junctions"] < service_pressure).sum(),
        "cut_off": dry["junctions"],
        "lowest_customer_pressure": least.get("customers", np.nan),
        "customers_below": (lowest["customers"] < service_pressure).sum() if "customers" in lowest else np.nan,
        "customers_cut_off": dry.get("customers", np.nan),
        "lowest_high_point_pressure": least.get("high_points", np.nan),
        "demand": supplied / len(results.times),
        "leakage": leaked / len(results.times),
        "lowest_tank": tanks["lowest_share"].min(),
        "tank_refill": tanks["refill_share"].min(),
        "highest_velocity": np.fmax.reduce(velocity, initial=0),
        "energy": daily_energy(results),
        "cost": energy["daily_cost"].sum(),
        "demand_charge": energy.attrs.get("demand_charge", 0.0),
        **_ages(network, results, served),
    }
    finite = {name: float(value) if np.isfinite(value) else np.nan for name, value in figures.items()}
    return Headlines(finite, lowest, tanks)


def _tanks(network: Network, results: Results) -> pd.DataFrame:
    """Each tank's lowest level, and its level at the end less that at the start. Shares are of its working depth."""
    tanks = network.tanks.set_index("dc_id")
    places = feature_ids(results, "nodes").get_indexer(tanks.index)
    heads = np.vstack([shown_values(block, "nodes")("head")[:, places] for block in in_blocks(results)])
    levels, limits = heads - tanks["elevation"].to_numpy(), (tanks["minimum_level"], tanks["maximum_level"])
    lowest = np.minimum(tanks["initial_level"], levels.min(axis=0)).clip(lower=tanks["minimum_level"])
    refill = (levels[-1] - tanks["initial_level"]) * (1 if results.times[-1] else np.nan)
    shares = {"lowest_share": percent_full(lowest, *limits), "refill_share": percent_full(limits[0] + refill, *limits)}
    return pd.DataFrame({"lowest_level": lowest, "refill": refill, **shares}).astype(float).round(3)


def served_junctions(network: Network) -> pd.Index:
    """The IDs of the junctions that have a demand, or of all if none has."""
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
    values, places = shown_values(last_day, "nodes"), feature_ids(results, "nodes").get_indexer(served)
    age, drawn = values("quality")[:, places].astype(float), values("demand")[:, places].clip(min=0)
    total = np.nansum(drawn, dtype=float)
    return {"mean_age": np.nansum(age * drawn) / total if total else np.nan, "highest_age": np.fmax.reduce(age.ravel())}
