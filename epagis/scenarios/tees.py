"""A scenario's tee stays where it is drawn, though the base has since split the main that it is on.

The scenario's pieces of the old main are laid over the base's pieces, and its rows are rewritten for the overlaps.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.cells import TEXT, as_text
from epagis.model.cutting import SHARED_BY_LENGTH, cut
from epagis.model.ids import NewIds
from epagis.model.network import Network
from epagis.model.places import is_layer, nearest_places
from epagis.model.plane import Plane
from epagis.model.rows import is_among
from epagis.model.scenario_names import ends_text
from epagis.model.schema import ENDS, LINK_LAYERS, TIED_LAYERS
from epagis.model.split_pipes import Split, rows_for_pieces
from epagis.scenarios import vocabulary as words
from epagis.scenarios.vocabulary import ADD, MULTIPLY, PIECE_OF, REMOVE, SET, SHAPE

_NEAR = 0.5  # metres; snapping bends a main this far to a new node
_SHORTEST = 0.01  # metres; a pipe this long parts two tees that are in one place
_Row = tuple[Any, dict[Any, Any]]  # the number of the stored row that it comes from, and its cells


class _Span(NamedTuple):
    """A pipe, from `start` to `stop` in metres along the old main."""

    dc_id: str
    node1: str
    node2: str
    start: float
    stop: float

    @property
    def length(self) -> float:
        return self.stop - self.start


@dataclass
class Recut:
    """A scenario's rows and lines for the base as it is now. `mains` has the IDs on each main that was cut again."""

    rows: pd.DataFrame
    lines: gpd.GeoDataFrame
    mains: list[list[str]] = field(default_factory=list)

    def tie_points(self, network: Network) -> None:
        """Once the changes are made, put the hydrants, valves and customers of those mains on their pieces."""
        for ids in self.mains:
            pieces = network.pipes[is_among(network.pipes["dc_id"], ids)]
            for layer, points in _tied_layers(network):
                here = is_among(as_text(points["pipe"]), ids) & points.geometry.notna().to_numpy()
                if here.any():
                    places, points = nearest_places(points[here], pieces), points.copy()
                    points.loc[here, "pipe"] = pieces["dc_id"].to_numpy()[places.row]
                    if "position" in points:
                        points.loc[here, "position"] = places.position
                    network.other_layers[layer] = points


def recut(network: Network, rows: pd.DataFrame, lines: gpd.GeoDataFrame) -> Recut:
    """`network` is the base. A main that cannot be traced keeps its rows, which then warn of its new ends."""
    result, own = Recut(rows, lines), rows[rows["layer"] == "pipes"]
    added = own[(own["action"] == ADD) & (own["field"] == PIECE_OF)]
    if added.empty:
        return result
    pipes = network.pipes.drop_duplicates("dc_id").set_index("dc_id", drop=False)
    plane, ends_now = Plane.of(pipes), words.link_ends(pipes[is_among(pipes["dc_id"], added["value"])])
    drawn = lines[lines["layer"] == "pipes"].drop_duplicates("dc_id", keep="last").set_index("dc_id").geometry
    for host, pieces in added[added["value"].isin(ends_now.index)].groupby("value", sort=False)["dc_id"]:
        ids = [str(host), *pieces]
        its = own[own["dc_id"].isin(ids)]
        old_ends = next(iter(its["link_ends"].dropna()), ends_now[ids[0]])
        shapes = plane.shapes(np.asarray(drawn.reindex(ids)))
        if old_ends == ends_now[ids[0]] or shapely.is_missing(shapes).any() or is_among(pieces, pipes["dc_id"]).any():
            continue
        if not (main := _trace(pipes, plane, ids[0], old_ends, shapely.union_all(shapes))):
            continue
        base, line = main
        if planned := _planned(its, ids, shapes, base, line):
            taken = NewIds(
                [*(getattr(network, layer)["dc_id"] for layer in LINK_LAYERS), result.rows["dc_id"].dropna()]
            )
            overlaps = _overlaps(planned, base, taken)
            _rewrite(result, network, its, overlaps, base, pipes, plane)
    return result


def _trace(
    pipes: gpd.GeoDataFrame, plane: Plane, host: str, old_ends: str, drawn: shapely.Geometry
) -> tuple[list[_Span], shapely.LineString] | None:
    """The base's pipes between the old ends of the host, in its direction, and their line in metres."""
    chain, near = [host], shapely.buffer(drawn, _NEAR)
    for outer, inner in (ENDS, ENDS[::-1]):
        node = pipes.at[host, outer]
        while not (old_ends.startswith(f"{node!s} ") or old_ends.endswith(f" {node!s}")):
            onward = pipes[(pipes[inner] == node) & ~is_among(pipes["dc_id"], chain)]
            onward = onward[shapely.covers(near, plane.shapes(onward))]
            if onward.empty:
                return None
            pipe = onward.iloc[shapely.length(plane.shapes(onward)).argmax()]
            chain.insert(0 if outer == "node1" else len(chain), pipe["dc_id"])
            node = pipe[outer]
    parts = pipes.loc[chain]
    shapes = plane.shapes(parts)
    line = shapely.LineString(shapely.get_coordinates(shapes))
    stops = np.cumsum(shapely.length(shapes))
    is_in_line = abs(line.length - stops[-1]) < _NEAR  # each is drawn from node1 to node2
    if not is_in_line or ends_text(parts["node1"].iloc[0], parts["node2"].iloc[-1]) != old_ends:
        return None
    return list(map(_Span, chain, parts["node1"], parts["node2"], np.r_[0, stops[:-1]], stops)), line


def _planned(
    rows: pd.DataFrame, ids: list[str], shapes: np.ndarray, base: list[_Span], line: shapely.LineString
) -> list[_Span]:
    """The scenario's pieces in order, or none if it has turned one or drawn it off the main."""

    def along(shape: shapely.Geometry, vertex: int) -> float:
        at = line.project(shapely.get_point(shape, vertex))
        if at < _SHORTEST or at > base[-1].stop - _SHORTEST:
            return 0.0 if at < _SHORTEST else base[-1].stop
        return float(next((each.stop + _SHORTEST for each in base if abs(each.stop - at) < _SHORTEST), at))

    first, last = (dict(words.setting(rows, end)[["dc_id", "value"]].to_numpy()) for end in ENDS)
    spans = [
        _Span(
            dc_id, first.get(dc_id, base[0].node1), last.get(dc_id, base[-1].node2), along(shape, 0), along(shape, -1)
        )
        for dc_id, shape in zip(ids, shapes, strict=True)
    ]
    fits = shapely.covers(shapely.buffer(line, _NEAR), shapes).all() and all(span.length > 0 for span in spans)
    return sorted(spans, key=lambda span: span.start) if fits else []


def _overlaps(planned: list[_Span], base: list[_Span], new_ids: NewIds) -> list[tuple[_Span, _Span, _Span]]:
    """Each stretch that a piece of the scenario shares with a pipe of the base, with those two. Both IDs live on."""
    found, used = [], set[str]()
    of_base = {pipe.dc_id for pipe in base}
    for pipe in base:
        sharing = [piece for piece in planned if min(piece.stop, pipe.stop) > max(piece.start, pipe.start)]
        heir = min(sharing, key=lambda piece: (piece.dc_id != pipe.dc_id, piece.dc_id not in of_base | used), default=0)
        for piece in sharing:
            dc_id = pipe.dc_id if piece is heir else piece.dc_id
            if piece is not heir and dc_id in of_base | used:
                (dc_id,) = new_ids.pieces_of([pipe.dc_id])
            used.add(dc_id)
            first, last = piece if piece.start >= pipe.start else pipe, piece if piece.stop <= pipe.stop else pipe
            found.append((_Span(dc_id, first.node1, last.node2, first.start, last.stop), piece, pipe))
    return found


def _rewrite(
    result: Recut,
    network: Network,
    stored: pd.DataFrame,
    overlaps: list[tuple[_Span, _Span, _Span]],
    base: list[_Span],
    pipes: gpd.GeoDataFrame,
    plane: Plane,
) -> None:
    made: list[_Row] = []
    shapes, of_piece = {}, defaultdict(list)
    blank = dict.fromkeys(stored.columns) | stored.iloc[0][["scenario", "layer", "units"]].to_dict()

    def row(action: str, dc_id: str, name: str | None = None, value: str | None = None) -> None:
        made.append((None, blank | {"action": action, "dc_id": dc_id, "field": name, "value": value}))

    for span, piece, pipe in overlaps:
        of_piece[piece].append((span, pipe))
        if span.dc_id != pipe.dc_id:
            row(ADD, span.dc_id, PIECE_OF, pipe.dc_id)
        for end in (end for end in ENDS if getattr(span, end) != getattr(pipe, end)):
            row(SET, span.dc_id, end, getattr(span, end))
        inside = [(at - pipe.start) / pipe.length for at in (span.start, span.stop) if pipe.start < at < pipe.stop]
        if inside:
            parts = cut(np.asarray(pipes.geometry[[pipe.dc_id]]), plane, np.zeros(len(inside), int), np.array(inside))
            shapes[span.dc_id] = parts.shapes[int(span.start > pipe.start)]
            row(SET, span.dc_id, SHAPE)
    for pipe in set(base) - {pipe for *_, pipe in overlaps}:
        row(REMOVE, pipe.dc_id)
    for piece, parts_of_piece in of_piece.items():
        made += _values(stored[stored["dc_id"] == piece.dc_id], piece, parts_of_piece, base[-1].stop, pipes)

    old_ids = [piece.dc_id for piece in of_piece]
    ids = list(dict.fromkeys([*old_ids, *(pipe.dc_id for pipe in base), *(span.dc_id for span, *_ in overlaps)]))
    kept = result.rows.drop(index=[*stored.index, *_ties(result.rows, network, ids)])
    # A row keeps its number for the messages. Its copies are numbered after the table.
    numbers = pd.Series([number for number, _ in made], dtype="Int64")
    spare = result.rows.index.max() + 1 + numbers.index.to_series()
    numbers = numbers.mask(numbers.duplicated()).fillna(spare)
    result.rows = pd.concat([kept, pd.DataFrame([cells for _, cells in made], numbers.to_numpy(int)).astype(TEXT)])
    lines = result.lines[~((result.lines["layer"] == "pipes") & result.lines["dc_id"].isin(old_ids))]
    redrawn = gpd.GeoDataFrame({"layer": "pipes", "dc_id": list(shapes)}, geometry=list(shapes.values()), crs=lines.crs)
    result.lines = pd.concat([lines, redrawn], ignore_index=True)
    result.mains.append(ids)


def _values(
    rows: pd.DataFrame, piece: _Span, parts: list[tuple[_Span, _Span]], whole: float, pipes: gpd.GeoDataFrame
) -> Iterator[_Row]:
    """The rows that give one of the scenario's pieces its values, for each of its parts."""
    spans = [span for span, _ in parts]
    split = Split(
        list(range(len(spans))),
        [span.dc_id for span in spans],
        [(span.node1, span.node2) for span in spans],
        np.array([span.length / piece.length for span in spans]),
        pipes["status"][[pipe.dc_id for _, pipe in parts]].tolist(),
        (piece.node1, piece.node2),
    )
    rows = rows[~rows["field"].isin([*ENDS, SHAPE, PIECE_OF])]
    for number, row in rows.astype(object).where(rows.notna(), None).iterrows():
        if row["action"] != MULTIPLY or row["field"] not in SHARED_BY_LENGTH:
            yield from ((number, cells | {"link_ends": None}) for cells in rows_for_pieces(row.to_dict(), split))
            continue
        stretch = pd.to_numeric(row["value"], errors="coerce") * whole / piece.length  # 1, unless it was edited too
        for span, pipe in parts:
            if not np.isclose(factor := stretch * span.length / pipe.length, 1, rtol=1e-5):
                yield number, row.to_dict() | {"dc_id": span.dc_id, "value": f"{factor:.12g}", "link_ends": None}


def _ties(rows: pd.DataFrame, network: Network, pipes: list[str]) -> Iterator[Any]:
    """The numbers of the rows that only move a point from one piece of the main to another."""
    for layer, points in _tied_layers(network):
        ties = rows[(rows["layer"] == layer) & (rows["action"] == SET) & rows["field"].isin(["pipe", "position"])]
        elsewhere = ties["dc_id"][(ties["field"] == "pipe") & ~ties["value"].isin(pipes)]
        on_main = words.ids_of(points, layer)[is_among(as_text(points["pipe"]), pipes) & points.geometry.notna()]
        yield from ties.index[ties["dc_id"].isin(on_main) & ~ties["dc_id"].isin(elsewhere)]


def _tied_layers(network: Network) -> list[tuple[str, Any]]:
    layers = ((layer, network.other_layers.get(layer)) for layer in TIED_LAYERS)
    return [(layer, points) for layer, points in layers if points is not None and is_layer(points) and "pipe" in points]
