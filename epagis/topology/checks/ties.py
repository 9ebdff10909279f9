"""Hydrants and isolation valves that disagree with the pipes that they are tied to."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.cells import as_text
from epagis.model.column_names import asset_ids
from epagis.model.places import nearest_places, places_on_pipes
from epagis.model.plane import Plane, as_points, in_crs_of
from epagis.model.schema import COMPANIONS, SHUT_WORDS, TIED_LAYERS
from epagis.model.shapes import point_coordinates
from epagis.topology.checks.subject import Finding, Subject

_NEARER = 2.0  # metres by which another pipe must be nearer than a point's own
_STUB = 1.01  # metres: a build closes this much pipe at a closed valve


def tie_findings(subject: Subject) -> Iterator[Finding]:
    network = subject.network
    for layer in COMPANIONS:
        points = network.other_layers.get(layer)
        if not isinstance(points, gpd.GeoDataFrame) or not points.active_geometry_name or points.empty:
            continue
        if not isinstance(network.pipes, gpd.GeoDataFrame) or network.pipes.empty:
            continue
        points, noun = in_crs_of(points, network.pipes).reset_index(drop=True), layer.replace("_", " ")[:-1]
        ids, places = asset_ids(points, noun), as_points(point_coordinates(points.geometry.to_numpy()))
        pipe = places_on_pipes(network, points, TIED_LAYERS[layer]).row
        problems = list(_astray(subject, points, pipe))
        if layer == "isolation_valves" and "status" in points:
            problems += _without_effect(subject, as_text(points["status"]).str.upper(), pipe)
        for code, row, problem in problems:
            yield Finding("warning", code, layer, ids[row], f"{noun.capitalize()} '{ids[row]}' {problem}", places[row])


def _astray(subject: Subject, points: gpd.GeoDataFrame, pipe: np.ndarray) -> Iterator[tuple[str, int, str]]:
    pipes = subject.network.pipes
    plane, rows = Plane.of(pipes), np.flatnonzero(pipe >= 0)
    gaps = shapely.distance(plane.shapes(points.iloc[rows]), plane.shapes(pipes.iloc[pipe[rows]]))
    rows, gaps = rows[gaps > _NEARER], gaps[gaps > _NEARER]
    if len(rows):
        nearest = nearest_places(points.iloc[rows], pipes)
        for row, other in np.column_stack([rows, nearest.row])[nearest.distance + _NEARER < gaps]:
            problem = (
                f"is tied to {subject.name('links', pipe[row])}, but lies nearer to {subject.name('links', other)}. "
                "Move it, or clear its pipe and position."
            )
            yield "tie-mismatch", row, problem


def _without_effect(subject: Subject, status: pd.Series, pipe: np.ndarray) -> Iterator[tuple[str, int, str]]:
    network, closed = subject.network, np.append(subject.skeleton.closed, True)[pipe]
    shut = status.isin(SHUT_WORDS).to_numpy() & (pipe >= 0)
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in (*rule.actions, *rule.else_actions)]
    opened = subject.columns.find("pipes", [action.link for action in actions if action.value != "CLOSED"])
    for row in np.flatnonzero(shut & (~closed | np.isin(pipe, opened))).tolist():
        how = "a control opens" if closed[row] else "water passes it in"
        remedy = "Move the valve to another pipe" if closed[row] else "Close that pipe, or open the valve"
        yield "valve-mismatch", row, f"is closed, but {how} {subject.name('links', pipe[row])}. {remedy}."
    metres = np.append(subject.columns.number("pipes", "length"), np.nan)[pipe] * subject.metres_per_length
    for row in np.flatnonzero(closed & (metres <= _STUB) & ~np.isin(pipe, pipe[shut])).tolist():
        problem = f"is open, but its short {subject.name('links', pipe[row])} is closed. Open that pipe too."
        yield "valve-mismatch", row, problem
