"""A grid of 25 junctions and three materials, and surveys of twins of it that EPANET solves."""

import numpy as np
import pandas as pd

import epagis
from kit.epanet_answers import epanet_answers

ROUGHNESS = {"DI": 125.0, "CI": 100.0, "AC": 130.0}
NODES = [f"J{row}{column}" for row in range(5) for column in range(5)]
LOGGERS = ["J00", "J02", "J11", "J20", "J04", "J22", "J40", "J44"]
PATTERN = "0.4 0.3 0.25 0.25 0.35 0.7 1.35 1.85 1.65 1.3 1.15 1.1 1.2 1.1 1 1 1.1 1.35 1.6 1.55 1.2 1 0.75 0.5"
SURVEYS = {
    "scatter alone": {},
    "steady offsets": {"offsets": 0.25},
    "demands by junction": {"demands": 0.2},
    "demands by hour": {"hourly": 0.3},
    "hydrant tests": {"tests": 0.07},
    "all of these": {"offsets": 0.25, "demands": 0.2, "hourly": 0.3, "tests": 0.07},
}


def grid(roughness=ROUGHNESS, demands=1.0, shut=None, draws=None, hours=23):
    """The text of its INP file. `demands` are factors by hour and junction, and `draws` steady flows by junction."""
    factors = np.array(PATTERN.split(), float)[:, None] * np.broadcast_to(demands, (24, 25))
    pipes = [("M", "R", "J00", 1500, 250, "DI")]
    for row, column in np.ndindex(5, 5):
        for way, end in (("H", f"J{row}{column + 1}"), ("V", f"J{row + 1}{column}")):
            size = (150, "CI") if row + column < 3 else (100, "AC")
            pipes += [(f"{way}{row}{column}", f"J{row}{column}", end, 400, *size)] if end in NODES else []
    sections = {
        "JUNCTIONS": [f"{name} {10 + 2 * int(name[1]) + int(name[2])}" for name in NODES],
        "RESERVOIRS": ["R 70"],
        "PIPES": [
            f"{' '.join(map(str, pipe[:5]))} {roughness[pipe[5]]} 0 {'Closed' if pipe[0] == shut else 'Open'}"
            for pipe in pipes
        ],
        "DEMANDS": [f"{name} 1.2 {name}" for name in NODES] + [f"{n} {q} flat" for n, q in (draws or {}).items()],
        "PATTERNS": [f"{n} {' '.join(f'{x:.4f}' for x in factors[:, k])}" for k, n in enumerate(NODES)] + ["flat 1"],
        "TAGS": [f"LINK {pipe[0]} {pipe[5]}" for pipe in pipes],
        "TIMES": [f"DURATION {hours}"],
        "OPTIONS": ["UNITS LPS", "ACCURACY 0.00001"],
        "COORDINATES": ["R -1500 0"] + [f"{name} {400 * int(name[2])} {400 * int(name[1])}" for name in NODES],
    }
    return "\n".join(line for name, lines in sections.items() for line in (f"[{name}]", *lines))


def model(folder, **changes):
    (path := folder / "model.inp").write_text(grid(**changes))
    return epagis.read(path)


def pressures(folder, **changes):
    """By hour and junction."""
    (path := folder / "twin.inp").write_text(grid(**changes))
    return epanet_answers(path, folder).nodes["pressure"][NODES].astype(float).reset_index(drop=True)


def as_logged(table, random, scatter=0.1):
    table = table + random.normal(0, scatter, table.shape)
    return table.add_suffix(" pressure (m)").rename_axis(index="hours", columns=None).reset_index()


def trial(folder, seed, offsets=0.0, demands=0.0, hourly=0.0, tests=0.0):
    """The fit to one survey with these errors, with each `true` value and whether its interval `holds` it."""
    random = np.random.default_rng(seed)
    true = {name: round(value * random.uniform(0.7, 1.05), 1) for name, value in ROUGHNESS.items()}
    factors = random.lognormal(-(demands**2) / 2, demands, 25) * random.lognormal(-(hourly**2) / 2, hourly, (24, 25))
    static = pressures(folder, roughness=true, demands=factors)
    data = [as_logged(static[LOGGERS] + random.normal(0, offsets, len(LOGGERS)), random)]
    if tests:
        rows = []
        for node in random.choice(NODES, 5, replace=False):
            residual = pressures(folder, roughness=true, demands=factors, draws={node: 10}, hours=10)[node][10]
            gauge = np.array([static[node][10], residual]) + random.normal(0, 0.3) + random.normal(0, 0.2, 2)
            rows.append((node, "10:00", 10 * random.normal(1, tests), *gauge))
        hydrants = pd.DataFrame(rows, columns=["flow_hydrant", "time", "flow (L/s)", "static (m)", "residual (m)"])
        data = [*data, hydrants] if offsets else [hydrants]
    table = epagis.calibrate(model(folder), data, roughness="tag", hold_out=False).parameters
    table["true"] = table["group"].map(true)
    return table.assign(holds=table["true"].between(table["low"], table["high"]))
