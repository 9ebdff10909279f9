"""Findings and warnings as faults that have a place on the map."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, Fault, counted
from epagis.model.network import Network
from epagis.model.warned_features import warned_features


def crs_of(network: Network) -> str | None:
    return network.crs.to_wkt() if network.crs else None


def faults_of(findings: gpd.GeoDataFrame) -> list[Fault]:
    """From a table with the columns that `check` gives."""
    spots = shapely.point_on_surface(findings.geometry.to_numpy())
    spots[shapely.is_empty(spots)] = None
    table = pd.DataFrame(findings[["severity", "message", "code", "layer", "dc_id"]])
    table = table.assign(x=shapely.get_x(spots), y=shapely.get_y(spots)).astype(object)
    return [Fault(*row) for row in table.where(table.notna(), None).itertuples(index=False)]


def warnings_as_faults(network: Network, warnings: pd.DataFrame) -> list[Fault]:
    """From a table with `kind`, `dc_id` and `message`, and perhaps `layer`, such as a run's warnings."""
    (layers, rows), shapes = warned_features(network, warnings), np.full(len(warnings), None)
    for name in set(layers) - {None}:
        shapes[layers == name] = getattr(network, name).geometry.to_numpy()[rows[layers == name]]
    table = warnings.assign(severity="warning", code=warnings["kind"], layer=layers)
    return faults_of(gpd.GeoDataFrame(table, geometry=shapes))


@contextmanager
def locating_faults(network: Network) -> Iterator[None]:
    """If the model is refused inside, give the error the places of the model's faults."""
    try:
        yield
    except DataError as error:
        if error.faults and not error.located:
            from epagis.topology.checks import check

            findings = check(network)
            error.located = faults_of(findings[findings["severity"] == "error"])
        raise


def tally(findings: pd.DataFrame) -> str:
    """Such as `no errors, 2 warnings`."""
    counts = {severity: int(findings["severity"].eq(severity).sum()) for severity in ("error", "warning")}
    return ", ".join(counted(count, f"{word}s") if count else f"no {word}s" for word, count in counts.items())
