"""Make breaks.csv, a break record for the mains of assets.gpkg. No break in it happened.

The breaks are drawn from known rates. As in a utility's record, some lack a pipe ID or a place, and some are on
services or on mains that have since been renewed.

    python sample_data/make_breaks.py [FOLDER]
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

SEED = 1
YEARS = np.arange(2005, 2025)
RATES = {"CI": 0.75, "AC": 0.45, "DI": 0.1, "PVC": 0.08, "PE": 0.03}  # per km a year, for a 6 in main
SHAPE = 0.8  # of the gamma distribution by which mains of one kind differ
SERVICES = 14
LABEL = "GENERATED: this break never happened"


def make_breaks(mains: gpd.GeoDataFrame) -> pd.DataFrame:
    random, mains = np.random.default_rng(SEED), mains[mains["LIFECYCLESTATUS"] == "Active"]
    rate = mains["MATERIAL"].map(RATES) * (6 / mains["DIAMETER"].clip(lower=3)) ** 0.7
    rate = (rate * random.gamma(SHAPE, 1 / SHAPE, len(mains))).to_numpy()
    laid = pd.to_datetime(mains["INSTALLDATE"]).dt.year.to_numpy()
    by_year = np.where(laid[:, None] < YEARS, rate[:, None], RATES["CI"])  # until it was laid, an iron main lay there
    counts = random.poisson(by_year * mains.length.to_numpy()[:, None] / 1000 * random.lognormal(0, 0.15, len(YEARS)))
    main, year = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    is_service = np.arange(len(main) + SERVICES) >= len(main)
    main = np.append(main, random.integers(len(mains), size=SERVICES))
    year = YEARS[np.append(year, random.integers(len(YEARS), size=SERVICES))]
    day = random.normal(20, 80, len(main)).astype(int) % 365  # most are in winter
    spots = shapely.line_interpolate_point(
        mains.geometry.to_numpy()[main], random.uniform(0.1, 0.9, len(main)), normalized=True
    )
    xy = shapely.get_coordinates(spots) + random.normal(0, 2, (len(main), 2))
    lacks = random.random(len(main))
    xy[lacks > 0.9] = np.nan
    table = pd.DataFrame(
        {
            "break_date": pd.to_datetime(year.astype(str)) + pd.to_timedelta(day, "D"),
            "asset_type": np.where(is_service, "Service", "Main"),
            "main_id": mains["FACILITYID"].iloc[main].where((lacks > 0.3) & ~is_service).to_numpy(),
            "x": xy[:, 0].round(1),
            "y": xy[:, 1].round(1),
            "note": LABEL,
        }
    )
    return table.sort_values("break_date", kind="stable", ignore_index=True)


if __name__ == "__main__":
    here = Path(__file__).parent
    breaks = make_breaks(gpd.read_file(here / "assets.gpkg", layer="wMain"))
    breaks.to_csv(Path(sys.argv[1] if len(sys.argv) > 1 else here) / "breaks.csv", index=False, lineterminator="\n")
