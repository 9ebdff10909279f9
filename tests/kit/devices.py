"""Small models with pumps and valves that regulate themselves, and what hand calculation says of them."""

import numpy as np
import pandas as pd

import epagis
from kit.sketches import sketch

DAY = [0.25, 0.6, 1.0, 1.4, 0.8]


def friction(flow, length, diameter):
    """Hazen-Williams with C = 120, in metres, from L/s, metres and millimetres."""
    return 10.667 * length * (np.asarray(flow) / 1000 / 120) ** 1.852 / (diameter / 1000) ** 4.871


def speed_for(head, flow):
    """By the affinity laws, on the curve that EPANET lays through 50 L/s at 40 m."""
    return np.sqrt((head + 40 / 3 * (np.asarray(flow) / 50) ** 2) / (160 / 3))


def series(name, **columns):
    return pd.DataFrame(columns).assign(dc_id=name)


def _with_a_day(network, demand):
    network.junctions["demand"] = np.where(network.junctions["dc_id"] == "C", demand, 0.0)
    network.junctions["pattern"] = "day"
    network.patterns = series("day", multiplier=DAY)
    network.times.duration = pd.Timedelta(hours=len(DAY) - 1).to_pytimedelta()
    return network


def booster(demand=35.0, pumps=1):
    """Pumps lift from a reservoir at ground level, through 1 km of pipe to C. The first is to hold 30 m there."""
    network = sketch({"R": (0, 0), "A": (10, 0), "B": (510, 0), "C": (1010, 0)}, ["R-A PUMP", "A-B", "B-C"])
    network.reservoirs["head"], network.curves = 10.0, series("lift", dc_x=[50.0], dc_y=[40.0])
    rows = pd.concat([network.pumps] * pumps, ignore_index=True)
    rows = rows.assign(dc_id=[f"PU{n + 1}" for n in range(pumps)], power=np.nan, head_curve="lift")
    rows.loc[0, ["target", "target_pressure"]], rows.loc[1:, "lead_pump"] = ("C", 30.0), "PU1"
    parts = {name: getattr(network, name) for name in ("junctions", "reservoirs", "pipes", "curves", "options")}
    return _with_a_day(epagis.Network(pumps=rows, **parts), demand)


def reduced_zone(**columns):
    """A PRV, with 70 m before it and 1 km of pipe to C after it."""
    network = sketch({"R": (0, 0), "A": (10, 0), "B": (20, 0), "C": (1020, 0)}, ["R-A", "A-B PRV", "B-C"])
    network.reservoirs["head"], network.valves = 80.0, network.valves.assign(**columns)
    return _with_a_day(network, 35.0)


def tank_zone(inlet="TCV"):
    """A reservoir at 60 m fills a tank on 50 m of ground, which supplies C."""
    nodes = {"R": (0, 0), "A": (500, 0), "T": (510, 0), "C": (1010, 0)}
    network = sketch(nodes, ["R-A", f"A-T {inlet}".strip(), "T-C"])
    network.valves = network.valves.assign(setting=10.0, target="T", open_level=1.8, shut_level=2.2)
    return _with_a_day(network, 25.0)


def kinds(results):
    """The kind and the feature of each warning."""
    return set(zip(results.warnings["kind"], results.warnings["dc_id"], strict=True))
