"""How long the break rates of 100,000 mains take, against pandas reading the same two tables from CSV.

python benchmarks/renewal.py [MAINS]
"""

import sys
import time
from io import StringIO

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis import break_rates

RATES = {"CI": 0.4, "AC": 0.2, "DI": 0.08, "PVC": 0.04, "PE": 0.02}  # per km a year
YEARS = np.arange(1995, 2025)
BAR = 10  # seconds, for 100,000 mains


def city(count: int) -> tuple[gpd.GeoDataFrame, pd.DataFrame, float]:
    """Mains, 30 years of their breaks, of which half have only a point, and the true number of breaks a year."""
    random, side = np.random.default_rng(1), int(np.sqrt(count)) + 1
    start = 100.0 * np.column_stack(np.divmod(np.arange(count), side)) + (500_000, 5_000_000)
    mains = gpd.GeoDataFrame(
        {
            "FACILITYID": [f"WM-{n}" for n in range(count)],
            "MATERIAL": random.choice(list(RATES), count),
            "DIAMETER": random.choice([80, 100, 150, 200, 250, 300, 400], count),
            "INSTALLDATE": random.integers(1900, 2020, count),
        },
        geometry=shapely.linestrings(np.stack([start, np.add(start, (100, 0))], axis=1)),
        crs="EPSG:32633",
    )
    yearly = mains["MATERIAL"].map(RATES).to_numpy() * random.gamma(1, 1, count) / 10
    counts = random.poisson(yearly[:, None] * (mains[["INSTALLDATE"]].to_numpy() < YEARS))
    main, year = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    days = pd.to_datetime(YEARS[year].astype(str)) + pd.to_timedelta(random.integers(365, size=len(main)), "D")
    ids = mains["FACILITYID"].iloc[main].where(random.random(len(main)) < 0.5).to_numpy()
    x, y = (start[main] + (50, 3)).T
    return mains, pd.DataFrame({"date": days.strftime("%m/%d/%Y"), "main_id": ids, "x": x, "y": y}), yearly.sum()


if __name__ == "__main__":
    mains, breaks, true = city(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
    texts = [table.to_csv() for table in (mains, breaks)]
    begun = time.process_time()
    for text in texts:
        pd.read_csv(StringIO(text))
    read = time.process_time()
    found = break_rates(mains, breaks).figures
    seconds = time.process_time() - read
    print(f"{len(mains):,} mains and {len(breaks):,} breaks placed, fitted and tested in {seconds:.1f} s (bar {BAR} s)")
    print(f"That is {seconds / (read - begun):.0f} times as long as pandas takes to read them")
    print(f"{found['breaks_per_year']:,.0f} breaks a year are expected, and the true rate is {true:,.0f}")
