"""Each fitted value, with how far it can be trusted."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.column_names import asset_ids
from epagis.model.network import Network, units_of
from epagis.model.plane import midpoints
from epagis.model.units import Quantity
from epagis.studies.calibration.unknowns import Floats, Unknown

DETERMINED, UNDETERMINED, OPEN = "determined", "not determined", "no sign of a loss"
_COLUMNS = ("kind", "group", "features", "unit", "start", "value", "uncertainty", "low", "high", "least", "most")
_QUANTITIES = {"roughness": Quantity.ROUGHNESS, "bulk": Quantity.BULK_COEFFICIENT, "wall": Quantity.WALL_COEFFICIENT}
_NARROWED = 1 / 3  # the share of the doubt before that may be left
_NO_EFFECT = 0.5  # standard errors
_NEAR_BOUND = 0.02  # of a spread
_NO_LOSS, _THROTTLED, _NEARLY_SHUT = 3.0, 100.0, 5000.0  # loss coefficients above the starting one


def without_idle_losses(unknowns: Sequence[Unknown], positions: Floats, slopes: Floats) -> Floats:
    """Valves whose losses together do next to nothing are left as they were, so that the changes stay few.

    `slopes` are in units of each sample's error.
    """
    small = [
        u.kind == "valve" and abs(u.value(at) - u.start) < _NO_LOSS for u, at in zip(unknowns, positions, strict=True)
    ]
    effects = np.where(small, np.linalg.norm(slopes * positions, axis=0), np.inf)
    order, positions = np.argsort(effects), positions.copy()
    positions[order[np.cumsum(effects[order]) < _NO_EFFECT]] = 0.0
    return positions


def suspects(parameters: pd.DataFrame) -> pd.DataFrame:
    """The valves that got a loss worth naming, the greatest first."""
    chosen = (parameters["kind"] == "valve") & (parameters["value"] - parameters["start"] >= _NO_LOSS)
    return parameters[chosen].sort_values("value", ascending=False)


def parameter_table(unknowns: Sequence[Unknown], positions: Floats, errors: Floats, network: Network) -> pd.DataFrame:
    units, rows = units_of(network), []
    for unknown, position, error in zip(unknowns, positions, errors, strict=True):
        least, most = unknown.bounds
        low, below, value, above, high = unknown.value(
            np.clip(position + error * np.array([-1.96, -1, 0, 1, 1.96]), least, most)
        )
        near, determined = _NEAR_BOUND * unknown.spread, bool(error < _NARROWED * unknown.spread)
        bound = "lower" if position < least + near else "upper" if position > most - near else None
        verdict = f"at its {bound} bound" if bound else DETERMINED if determined else UNDETERMINED
        if unknown.kind == "valve":
            bound = bound if bound == "upper" else None
            gain = value - unknown.start
            determined |= bool(low - unknown.start > _NEARLY_SHUT)  # how tightly it is shut is of no interest
            state = "shut or nearly" if gain > _NEARLY_SHUT else "throttled" if gain > _THROTTLED else "a small loss"
            verdict = f"{state}, {DETERMINED if determined else UNDETERMINED}"
            if gain < _NO_LOSS:
                verdict = OPEN if determined else UNDETERMINED
        rows.append(
            (
                unknown.kind,
                unknown.group,
                len(unknown.ids),
                units.label(_QUANTITIES.get(unknown.kind)),
                *(
                    float(f"{x:.5g}") + 0.0
                    for x in (unknown.start, value, (above - below) / 2, low, high, unknown.least, unknown.most)
                ),
                bound is not None,
                determined,
                verdict,
            )
        )
    return pd.DataFrame(rows, columns=[*_COLUMNS, "at_bound", "determined", "verdict"])


def valve_places(valves: pd.DataFrame, network: Network) -> gpd.GeoDataFrame:
    """Rows of the parameters, as a point for each valve that they name."""
    links = network.links()
    shapes = dict(zip(links["dc_id"], midpoints(links.geometry.to_numpy()), strict=True))
    if isinstance(isolating := network.other_layers.get("isolation_valves"), gpd.GeoDataFrame):
        shapes |= dict(zip(asset_ids(isolating, "valve"), midpoints(isolating.geometry.to_numpy()), strict=True))
    names = [[group] if group in shapes else group.split(" or ") for group in valves["group"]]
    table = (
        valves.assign(dc_id=pd.Series(names, valves.index))
        .explode("dc_id", ignore_index=True)
        .rename(columns={"value": "loss"})
    )
    points = gpd.array.from_shapely([shapes.get(name) for name in table["dc_id"]], network.crs)
    return gpd.GeoDataFrame(table[["dc_id", "loss", "low", "high", "determined", "verdict"]], geometry=points)
