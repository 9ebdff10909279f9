"""Make leak_loggers.csv: two weeks at the sites of logger_sites.csv, and at the pumps. Nothing in it was measured.

It holds the results of a twin of town.inp. The twin has the rougher mains of make_loggers.py, its demands are a little
off, and in the second week one main bursts.

    python sample_data/make_leak.py [FOLDER]
"""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from make_loggers import LABEL, LEVEL_NOISE, TRUE_ROUGHNESS

import epagis

SEED = 2
START, DAYS = pd.Timestamp("2025-09-01"), 14
NEAR, BURST_HOUR, FLOW = shapely.Point(539800, 5392550), 8 * 24 + 3, 4.0  # L/s
PRESSURE_NOISE, FLOW_NOISE = 0.02, 0.005  # m, and a share; these are hourly means
STEPS = 6  # in an hour


def burst_pipe(town: epagis.Network) -> pd.Series:
    return town.pipes.iloc[town.pipes.distance(NEAR).argmin()]


def make_readings(town: epagis.Network, sites: pd.DataFrame) -> pd.DataFrame:
    random, twin, pipe = np.random.default_rng(SEED), town.copy(), burst_pipe(town)
    twin.pipes["roughness"] = twin.pipes["tag"].map(TRUE_ROUGHNESS).fillna(twin.pipes["roughness"])
    twin.junctions["demand"] *= random.uniform(0.9, 1.1, len(twin.junctions))
    patterns = {
        name: np.resize(factors, 24 * DAYS) * random.normal(1, 0.04, 24 * DAYS)
        for name, factors in town.patterns.groupby("dc_id")["multiplier"]
    }
    patterns["burst"] = (np.arange(24 * DAYS) >= BURST_HOUR).astype(float)
    twin.patterns = pd.DataFrame(patterns).melt(var_name="dc_id", value_name="multiplier")
    draws = pd.DataFrame({"dc_id": [pipe["node1"], pipe["node2"]], "demand": FLOW / 2, "pattern": "burst"})
    twin.demands = pd.concat([twin.demands, draws], ignore_index=True)
    twin.times.duration, twin.times.report_step = timedelta(days=DAYS), timedelta(hours=1 / STEPS)
    results = epagis.simulate(twin, quality=False)

    def hourly(values: pd.Series) -> np.ndarray:
        return values.to_numpy(float)[:-1].reshape(-1, STEPS).mean(axis=1)

    columns, nodes = {}, town.nodes()
    for site in sites.itertuples():
        node = nodes["dc_id"].iloc[nodes.distance(shapely.Point(site.x, site.y)).argmin()]
        if np.isnan(site.elevation):
            level = hourly(results.nodes["pressure"][node])
            columns[f"{site.site} level (m)"] = random.normal(level, LEVEL_NOISE / 2)
        else:
            pressure = hourly(results.nodes["head"][node]) - site.elevation
            columns[f"{site.site} pressure (m)"] = random.normal(pressure, PRESSURE_NOISE)
    for pump in town.pumps["dc_id"]:
        columns[f"{pump} flow (L/s)"] = hourly(results.links["flow"][pump]) * random.normal(1, FLOW_NOISE, 24 * DAYS)
    return pd.DataFrame(columns, pd.date_range(START, periods=24 * DAYS, freq="h", name="time")).round(2)


if __name__ == "__main__":
    here = Path(__file__).parent
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else here
    readings = make_readings(epagis.read(here / "town.inp"), pd.read_csv(here / "logger_sites.csv"))
    text = readings.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    (folder / "leak_loggers.csv").write_text(f"{LABEL}\n{text}", encoding="utf-8", newline="\n")
