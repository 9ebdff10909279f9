"""Make loggers.csv and logger_sites.csv. Nothing in them was measured.

They are the results of a twin of town.inp whose cast iron and asbestos cement mains are rougher than the model says,
with a little noise and one gap.

    python sample_data/make_loggers.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2, vq

import epagis

SEED = 1
START = pd.Timestamp("2025-06-02")
TRUE_ROUGHNESS = {"CI": 70, "AC": 110}
PRESSURE_LOGGERS = 10
DEPTH = 0.6  # m; a logger hangs in a hydrant's chamber
PRESSURE_NOISE, LEVEL_NOISE = 0.05, 0.01  # m
LABEL = "GENERATED DATA: computed from a twin of the invented town of Aldermoor. Nothing was measured."


def make_loggers(town: epagis.Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    random, twin = np.random.default_rng(SEED), town.copy()
    twin.pipes["roughness"] = twin.pipes["tag"].map(TRUE_ROUGHNESS).fillna(twin.pipes["roughness"])
    pressure = epagis.simulate(twin, quality=False).nodes["pressure"].astype(float)

    served = town.junctions[town.junctions["demand"] > 0]
    xy = served.get_coordinates().to_numpy()
    spread = served.iloc[vq(kmeans2(xy, PRESSURE_LOGGERS, minit="++", seed=SEED)[0], xy)[0]]
    spread = spread.iloc[np.argsort(spread.geometry.x)]
    places, columns = [], {}
    for number, junction in enumerate(spread.itertuples(), 1):
        places.append((f"Logger {number}", junction.geometry, junction.elevation - DEPTH))
        noise = random.normal(0, PRESSURE_NOISE, len(pressure))
        columns[f"Logger {number} pressure (m)"] = pressure[junction.dc_id] + DEPTH + noise
    for tank in town.tanks.itertuples():
        places.append((f"{tank.dc_id} tank", tank.geometry, np.nan))
        columns[f"{tank.dc_id} tank level (m)"] = pressure[tank.dc_id] + random.normal(0, LEVEL_NOISE, len(pressure))
    readings = pd.DataFrame(columns).set_axis((START + pressure.index).rename("time"))
    readings.iloc[30:36, 3] = np.nan  # a flat battery
    sites = [(name, point.x, point.y, elevation) for name, point, elevation in places]
    return readings.round(2), pd.DataFrame(sites, columns=["site", "x", "y", "elevation"]).round(2)


if __name__ == "__main__":
    here = Path(__file__).parent
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else here
    readings, sites = make_loggers(epagis.read(here / "town.inp"))
    text = readings.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    (folder / "loggers.csv").write_text(f"{LABEL}\n{text}", encoding="utf-8", newline="\n")
    sites.to_csv(folder / "logger_sites.csv", index=False, lineterminator="\n")
