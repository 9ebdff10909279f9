"""Each fitted value, with how far it can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.plane import midpoints
from epagis.model.unconfirmed import title_after_fit
from epagis.studies.calibration.noise import Z95
from epagis.studies.calibration.unknowns import CORRECTIONS, Floats, Unknown

DETERMINED, UNDETERMINED, WITHHELD, OPEN = "determined", "not determined", "withheld", "no sign of a loss"
_COLUMNS = ("kind", "group", "features", "unit", "start", "value", "uncertainty", "low", "high", "least", "most")
_NARROWED = 1 / 3  # the share of the doubt before that may be left
_NO_EFFECT = 0.5  # standard errors
_NEAR_BOUND = 0.02  # of a spread
_NO_LOSS, _THROTTLED, _NEARLY_SHUT = 3.0, 100.0, 5000.0  # loss coefficients above the starting one


class Estimate(NamedTuple):
    """Positions: the one that is written into the model, and the best fit with its standard error."""

    unknown: Unknown
    kept: float
    best: float
    error: float
    is_withheld: bool  # the errors point to a fault that the fit may have made up for


def is_narrow(unknown: Unknown, error: float) -> bool:
    return bool(error < _NARROWED * unknown.spread)


def bound_at(unknown: Unknown, position: float) -> str | None:
    (least, most), near = unknown.bounds, _NEAR_BOUND * unknown.spread
    return "lower" if position < least + near else "upper" if position > most - near else None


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


def parameter_table(estimates: Sequence[Estimate]) -> pd.DataFrame:
    rows = []
    for unknown, kept, best, error, is_withheld in estimates:
        ends = np.clip(best + error * np.array([-Z95, -1, 1, Z95]), *unknown.bounds)
        low, below, above, high = unknown.value(ends)
        value, bound = unknown.value(np.clip(kept, *unknown.bounds)), bound_at(unknown, kept)
        is_valve = unknown.kind == "valve"
        # How tightly a valve is shut is of no interest.
        narrow = is_narrow(unknown, error) or bool(is_valve and low - unknown.start > _NEARLY_SHUT)
        verdict = UNDETERMINED if not narrow else WITHHELD if is_withheld else DETERMINED
        if is_valve:
            bound, gain = bound if bound == "upper" else None, value - unknown.start
            state = "shut or nearly" if gain > _NEARLY_SHUT else "throttled" if gain > _THROTTLED else "a small loss"
            verdict = f"{state}, {verdict}" if gain >= _NO_LOSS else OPEN if verdict == DETERMINED else verdict
        elif bound and kept:
            verdict = f"at its {bound} bound"
        else:
            bound = None
        figures = (unknown.start, value, (above - below) / 2, min(low, value), max(high, value))
        rounded = (float(f"{x:.5g}") + 0.0 for x in (*figures, unknown.least, unknown.most))
        named = (unknown.kind, unknown.group, len(unknown.ids), unknown.unit)
        rows.append((*named, *rounded, bound is not None, narrow and not is_withheld, verdict))
    return pd.DataFrame(rows, columns=[*_COLUMNS, "at_bound", "determined", "verdict"])


def marked_title(title: str, parameters: pd.DataFrame) -> str:
    """The title of the fitted model, which names the values that were changed and are not confirmed."""
    for kind, rows in parameters[~parameters["kind"].isin(CORRECTIONS)].groupby("kind", sort=False):
        confirmed = rows["determined"] & (~rows["at_bound"] | (kind == "valve"))
        doubtful = rows["group"][~confirmed & (rows["value"] != rows["start"])].tolist()
        title = title_after_fit(title, str(kind), doubtful, set(rows["group"][confirmed]))
    return title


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
