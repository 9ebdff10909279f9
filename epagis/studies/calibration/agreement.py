"""How well computed values agree with the samples. Every error is computed less observed."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.cells import TEXT
from epagis.model.network import Network, units_of
from epagis.simulation.result_columns import rounded
from epagis.studies.field_data.measures import QUANTITIES
from epagis.studies.field_data.sites import Place

ALL, FITTED, HELD_OUT = "all", "fitted", "held out"


def _statistics(samples: pd.DataFrame, keys: list[str], column: str = "computed") -> pd.DataFrame:
    """As in EPANET's calibration report, whose mean error is that of the errors without their sign."""
    error = samples[column] - samples["observed"]
    parts = {"observed_mean": samples["observed"], "computed_mean": samples[column], "bias": error}
    parts |= {
        "mean_error": error.abs(),
        "rms_error": error**2,
        "rms_before": (samples["before"] - samples["observed"]) ** 2,
    }
    groups = pd.DataFrame(parts).groupby([samples[key] for key in keys], sort=False)
    means = groups.mean()
    values = means.to_numpy() ** [0.5 if name.startswith("rms") else 1 for name in parts]
    table = pd.DataFrame(rounded(values), means.index, list(parts))
    table.insert(0, "samples", groups.size())
    return table


def site_table(samples: pd.DataFrame, places: Mapping[tuple[str, str], Place], network: Network) -> gpd.GeoDataFrame:
    """A row for each site and variable that has a sample in use."""
    used, keys = samples[samples["left_out"].isna()], ["site", "variable"]
    table = _statistics(used, keys)
    held = used[used["held_out"]]
    table["rms_held_out"] = _statistics(held, keys, "trial")["rms_error"] if len(held) else np.nan
    table["left_out"] = samples.groupby(keys)["left_out"].count()
    found = [places[key] for key in table.index]
    table = table.reset_index()
    table.insert(0, "dc_id", pd.Series([place.dc_id for place in found], dtype=TEXT))
    table.insert(3, "unit", _units(table["variable"], network))
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely([place.shape for place in found], network.crs))


def summary_table(samples: pd.DataFrame, network: Network) -> pd.DataFrame:
    """For each variable: all samples under the final model, and the two periods under the model of the first."""
    used = samples[samples["left_out"].isna()]
    periods = {ALL: (used, "computed")}
    if used["held_out"].any():
        periods |= {FITTED: (used[~used["held_out"]], "trial"), HELD_OUT: (used[used["held_out"]], "trial")}
    tables = []
    for period, (rows, column) in periods.items():
        table, sites = (
            _statistics(rows, ["variable"], column),
            rows.groupby(["variable", "site"])[["observed", column]].mean(),
        )
        table.insert(0, "sites", sites.groupby("variable").size())
        table["correlation"] = {name: _correlation(means) for name, means in sites.groupby("variable")}
        tables.append(table.reset_index().assign(period=period))
    summary = pd.concat(tables, ignore_index=True)
    summary.insert(1, "period", summary.pop("period"))
    summary.insert(2, "unit", _units(summary["variable"], network))
    return summary.sort_values(
        "variable", key=lambda names: names.map(list(QUANTITIES).index), kind="stable", ignore_index=True
    )


def _correlation(means: pd.DataFrame) -> float:
    """Between the sites' means, as in EPANET."""
    pairs = means.to_numpy()
    return float(np.corrcoef(pairs.T)[0, 1]) if len(pairs) > 1 and np.ptp(pairs, axis=0).all() else np.nan


def _units(variables: pd.Series, network: Network) -> pd.Series:
    units = units_of(network)
    return variables.map({name: units.label(quantity) for name, quantity in QUANTITIES.items()}).astype(TEXT)
