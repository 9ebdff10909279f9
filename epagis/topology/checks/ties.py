"""Hydrants, isolation valves and the like that are faulty, or disagree with the pipes that they are tied to."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import shapely

from epagis.model.column_names import asset_ids, declared_fields, declared_text, field_text
from epagis.model.pipe_points import is_shut
from epagis.model.places import is_layer, nearest_places, places_on_pipes
from epagis.model.plane import Plane, as_points, in_crs_of
from epagis.model.references import controlled_links
from epagis.model.rows import is_among, picked
from epagis.model.schema import COMPANIONS, TIED_LAYERS
from epagis.model.shapes import point_coordinates
from epagis.model.validation import Finding
from epagis.topology.checks.subject import Subject
from epagis.topology.checks.tied_cells import cell_problems

_NEARER = 2.0  # metres by which another pipe must be nearer than a point's own
_MANY = 20  # more faulty cells than this in a column have one cause, and get one finding
_STUB = 1.01  # metres: a build closes this much pipe at a closed valve


def tie_findings(subject: Subject, *, with_cells: bool = True) -> Iterator[Finding]:
    """The points that disagree with their pipes, and `with_cells` the faulty cells too."""
    network = subject.network
    for layer in TIED_LAYERS if with_cells else COMPANIONS:
        points = network.other_layers.get(layer)
        if not isinstance(points, pd.DataFrame) or points.empty or not points.columns.is_unique:
            continue
        points, noun = points.reset_index(drop=True), layer.replace("_", " ")[:-1]
        groups, places = list(cell_problems(subject, layer, points) if with_cells else ()), np.full(len(points), None)
        if is_layer(points) and is_layer(network.pipes) and len(network.pipes):
            points = in_crs_of(points, network.pipes)
            places = points.geometry.to_numpy()
            if layer in COMPANIONS:
                pipe = places_on_pipes(network, points, TIED_LAYERS[layer]).row
                groups += [[problem] for problem in _astray(subject, points, pipe)]
                if layer == "isolation_valves" and "status" in declared_fields(points, layer):
                    groups += [[problem] for problem in _without_effect(subject, is_shut(points), pipe)]
        if not any(groups):
            continue
        ids, places = asset_ids(points, noun), as_points(point_coordinates(places))
        ids = declared_text(points, layer, "site").fillna(ids) if layer == "loggers" else ids
        for problems in groups:
            more = f" {len(problems) - 1:,} more are like that." if len(problems) > _MANY else ""
            for code, row, problem in problems[:1] if more else problems:
                message = f"{noun.capitalize()} '{ids[row]}' {problem}{more}"
                yield Finding(code, layer, None, ids[row], message, "warning", places[row])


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


def _without_effect(subject: Subject, shut: np.ndarray, pipe: np.ndarray) -> Iterator[tuple[str, int, str]]:
    is_closed = is_among(pc.utf8_upper(field_text(subject.network.pipes, "status")), ["CLOSED"])
    opened = controlled_links(vars(subject.network), opened=True)
    is_closed = is_closed & ~is_among(field_text(subject.network.pipes, "dc_id"), opened)  # as a pump's bypass is
    closed, shut = picked(is_closed, pipe, False), shut & (pipe >= 0)
    metres = picked(subject.columns.number("pipes", "length"), pipe, np.nan) * subject.metres_per_length
    for row in np.flatnonzero(closed & (metres <= _STUB) & ~np.isin(pipe, pipe[shut])).tolist():
        problem = f"is open, but its short {subject.name('links', pipe[row])} is closed. Open that pipe too."
        yield "valve-mismatch", row, problem
