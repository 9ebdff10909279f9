"""Pumps and valves as points: the reverse of `virtual_lines`."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from epagis.model.assembly.dc_text import packed
from epagis.model.assembly.virtual_lines import DOWNSTREAM, LINE_COLUMN
from epagis.model.cells import TEXT
from epagis.model.column_names import OUTLET_PRESSURE, POINT_RESULTS, can_leave_out
from epagis.model.link_ends import TIPS, Frames, node_places, places_of
from epagis.model.result_schema import PREFIX
from epagis.model.rows import is_among
from epagis.model.schema import COLUMNS, LINK_LAYERS, POINT_LAYERS
from epagis.model.shapes import with_shapes


def with_links_as_points(frames: Frames) -> Frames:
    """A link that has the form of a virtual line becomes its point again, and its junctions go.

    Any other becomes a point at its middle that names its end nodes, since adding pipes would change the model.
    """
    frames, places = dict(frames), node_places(frames)
    junctions = frames["junctions"].drop_duplicates("dc_id", keep=False).set_index("dc_id")
    bare = junctions.index[_holds_nothing(junctions) & ~is_among(junctions.index, frames["demands"]["dc_id"])]
    degrees = pd.concat([frames[layer][end] for layer in LINK_LAYERS for end in TIPS]).value_counts()
    passed = junctions.index[is_among(junctions.index, degrees.index[degrees == 2])]
    gone = []
    for layer in POINT_LAYERS:
        links, pipes = frames[layer], frames["pipes"]
        ids, up, down = links["dc_id"], links["node1"], links["node2"]
        virtual = (
            (down == ids + DOWNSTREAM) & is_among(down, bare) & is_among(down, passed) & is_among(down, pipes["node1"])
        )
        virtual &= is_among(up, passed) & is_among(up, pipes["node2"]) & ((up == ids) | pd.notna(places_of(up, places)))
        heights = {end: links[end].map(junctions["elevation"]).astype(float) for end in TIPS}
        gone += [down[virtual], up[virtual & (up == ids) & is_among(up, bare) & (heights["node1"] == heights["node2"])]]
        frames["pipes"] = _lengthened(pipes, links[virtual])
        if virtual.any():
            results = point_results(links, frames["junctions"])
            links = links.assign(**{name: results[name].where(virtual) for name in results.columns})
            links["elevation"] = heights["node2"].where(virtual, links.get("elevation"))
        frames[layer] = packed(_as_points(links, virtual.to_numpy(), places), layer)
    frames["junctions"] = frames["junctions"][~is_among(frames["junctions"]["dc_id"], pd.concat(gone))]
    return frames


def point_results(links: pd.DataFrame, junctions: pd.DataFrame) -> pd.DataFrame:
    """For each link, the results of the junction that it starts from, and the pressure at the one that it ends at."""
    by_id = pd.DataFrame(junctions).drop_duplicates("dc_id").set_index("dc_id")
    results = by_id[[name for name in POINT_RESULTS if name in by_id]].reindex(links["node1"]).set_axis(links.index)
    if "result_pressure" in by_id:
        results[OUTLET_PRESSURE] = by_id["result_pressure"].reindex(links["node2"]).to_numpy()
    return results


def _holds_nothing(junctions: pd.DataFrame) -> np.ndarray:
    """Which junctions have only what a reader would give them again."""
    bare = np.ones(len(junctions), bool)
    for name in junctions.columns:
        if name not in ("elevation", "geometry") and not str(name).startswith(PREFIX):
            default = COLUMNS["junctions"][name].default if name in COLUMNS["junctions"] else None
            bare &= (junctions[name].isna() if default is None else junctions[name] == default).to_numpy()
    return bare


def _lengthened(pipes: Any, links: Any) -> Any:
    """Each link's line goes back to the start of its outgoing pipe."""
    shapes = pipes.geometry.to_numpy().copy()
    before = pd.Index(links["node2"]).get_indexer(pipes["node1"])
    for pipe, line in zip(np.flatnonzero(before >= 0), links.geometry.to_numpy()[before[before >= 0]], strict=True):
        if line is not None and shapes[pipe] is not None:
            first, rest = (
                shapely.get_coordinates(s, include_z=line.has_z and shapes[pipe].has_z) for s in (line, shapes[pipe])
            )
            shapes[pipe] = shapely.linestrings(np.vstack([first[:-1], rest[1:]]))
    return with_shapes(pipes, shapes)


def _as_points(links: Any, virtual: np.ndarray, places: pd.Series) -> Any:
    shapes = links.geometry.to_numpy().copy()
    starts, ends = (places_of(links[end], places) for end in TIPS)
    drawn = (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING) & ~virtual
    if (bent := drawn & ~shapely.equals_exact(shapes, shapely.shortest_line(starts, ends))).any():
        courses = [_exact_wkt(shape) if keep else None for shape, keep in zip(shapes, bent, strict=True)]
        links = links.assign(**{LINE_COLUMN: pd.array(courses, TEXT)})
    shapes[drawn] = shapely.line_interpolate_point(shapes[drawn], 0.5, normalized=True)
    shapes[virtual] = starts[virtual]
    links = links.assign(**{end: links[end].mask(virtual) for end in TIPS})
    needless = virtual.all() and can_leave_out(links.columns, TIPS, "pumps")
    return with_shapes(links.drop(columns=list(TIPS)) if needless else links, shapes)


def _exact_wkt(line: shapely.LineString) -> str:
    """GEOS would round to 16 digits."""
    return "LINESTRING ({})".format(", ".join(" ".join(map(repr, corner)) for corner in line.coords))
