"""Read the map: [COORDINATES], [VERTICES] and [LABELS], from the model and from the file that its MAP option names."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from epagis.formats.inp.draft_layers import DraftLayer, Family
from epagis.formats.inp.source import Source
from epagis.formats.inp.words import QUOTES, split_fields

# The text may hold semicolons and quotation marks of its own. Those are taken in pairs if they can be.
_QUOTED_LABELS = [
    re.compile(rf"\s*\S+\s+\S+\s+[{QUOTES}]({text})[{QUOTES}]((?:\s+[^\s{QUOTES};]+)*|\s+\"[^\"]*\")\s*(?:;.*)?")
    for text in (f"(?:[^{QUOTES}]|[{QUOTES}][^{QUOTES}]*[{QUOTES}])*?", ".*?")
]


def find_map_file(model: Path, name: str) -> Path | None:
    """The MAP file, if it is beside the model or below. Its name may come from Windows: any case, any drive."""
    written = PureWindowsPath(name)
    try:
        folder = model.resolve().parent
        below = folder.joinpath(*written.parts).resolve()
        if below.is_relative_to(folder) and below.is_file():
            return below
        return next((f for f in folder.iterdir() if f.name.lower() == written.name.lower() and f.is_file()), None)
    except (OSError, ValueError):
        return None


def read_geometry(sources: Sequence[Source], nodes: Family, links: Family) -> dict[str, np.ndarray]:
    """The geometry of each layer. What a later source says of a feature replaces what an earlier one said."""
    places = np.full((len(nodes.ids) + 1, 2), np.nan)  # the spare row is where an undefined node, -1, lies
    owners, vertices = np.empty(0, int), np.empty((0, 2))
    for source in sources:
        positions, points = _read_points(source, "COORDINATES", nodes)
        places[positions] = points
        positions, points = _read_points(source, "VERTICES", links)
        kept = ~np.isin(owners, positions)
        owners, vertices = np.append(owners[kept], positions), np.vstack([vertices[kept], points])

    located = np.flatnonzero(~np.isnan(places[:, 0]))
    node_shapes = np.full(len(nodes.ids), None)
    node_shapes[located] = shapely.points(places[located])
    ends = nodes.find(links.stacked("node1", "node2")).reshape(2, -1)
    undefined = links.split(ends.min(axis=0) < 0)
    for layer, table in links.tables.items():
        sources[-1].note(table.lines[undefined[layer]], "the link was kept, but the file lacks one of its nodes")
    link_shapes = _lines(places[ends[0]], places[ends[1]], owners, vertices)
    return nodes.split(node_shapes) | links.split(link_shapes)


def _read_points(source: Source, section: str, family: Family) -> tuple[np.ndarray, np.ndarray]:
    rows = source.rows(section)
    points = np.column_stack([rows.numbers(1, None), rows.numbers(2, None)])
    positions, unread = family.find(rows.text(0)), np.isnan(points).any(axis=1)
    rows.skipping(unread, "it is not an ID and two coordinates")
    rows.skipping((positions < 0) & ~unread, f"the file defines no such {family.noun}")
    usable = (positions >= 0) & ~unread
    return positions[usable], points[usable]


def _lines(starts: np.ndarray, ends: np.ndarray, owners: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Each link through its located end nodes and its vertices. A lone vertex is doubled, to make a line of it."""
    each = np.arange(len(starts))
    counts = np.bincount(owners, minlength=len(each)) + ~np.isnan(starts[:, 0]) + ~np.isnan(ends[:, 0])
    lone = counts[owners] == 1
    counts[owners[lone]] = 2
    links = np.concatenate([each, owners, owners[lone], each])
    points = np.vstack([starts, vertices, vertices[lone], ends])
    drawn = np.flatnonzero(~np.isnan(points[:, 0]) & (counts[links] > 1))
    drawn = drawn[np.argsort(links[drawn], kind="stable")]
    shapes = np.full(len(each), None)
    if len(drawn):
        shapely.linestrings(points[drawn], indices=links[drawn], out=shapes)
    return shapes


def read_labels(source: Source, crs: CRS | None) -> gpd.GeoDataFrame:
    rows = source.rows("LABELS")
    x, y = rows.numbers(0, None), rows.numbers(1, None)
    unread = np.isnan(x + y)
    texts, anchors = [], []
    for line in rows.skipping(unread, "it does not begin with two coordinates"):
        matches = (form.fullmatch(source.text(line.index)[:2000]) for form in _QUOTED_LABELS)
        if quoted := next(filter(None, matches), None):
            text, rest = quoted[1], split_fields(quoted[2].strip())
        else:
            text, rest = " ".join(line.fields[2:3]), line.fields[3:]
        texts.append(text.strip() or None)
        anchors.append(rest[0] if rest else None)
    placed = np.flatnonzero(~unread)[: len(texts)]  # fewer, if the search for faults has stopped
    labels = DraftLayer("labels", rows.lines[placed], {"text": texts, "anchor": anchors})
    points = np.asarray(shapely.points(x[placed], y[placed]))
    return gpd.GeoDataFrame(labels.frame(gpd.array.GeometryArray(points, crs)), copy=False)
