"""From frames as a user has them to the layers of a Network. Doing it twice changes nothing more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from epagis.errors import DataError
from epagis.model.assembly.dc_text import unpacked
from epagis.model.assembly.virtual_lines import Problems, with_points_as_links
from epagis.model.baseline import Baseline, Mark, Marks
from epagis.model.cells import TEXT, as_text
from epagis.model.closed_valves import ClosedValves
from epagis.model.column_names import recognised
from epagis.model.conform import conform
from epagis.model.customer_lines import customer_lines
from epagis.model.ids import NewIds, id_group
from epagis.model.link_ends import Frames, with_end_nodes, with_lengths
from epagis.model.provenance import Unresolved
from epagis.model.references import Parts, digests
from epagis.model.schema import LAYERS, POINT_LAYERS, SIDE_TABLES
from epagis.model.selection import links_in_service
from epagis.model.shapes import with_plain_shapes
from epagis.model.units import METRIC_FLOW_UNITS

if TYPE_CHECKING:
    from epagis.model.edits.draft import Draft

DRAWN = (*LAYERS, "labels")
_PROBLEMS_TOLD = 5


@dataclass(frozen=True)
class Assembly:
    """`parts` are the arguments of a Network that need no more work. Their `notes` say what was assumed."""

    parts: dict[str, Any]
    gone: set[str]  # the links that may have been left out for the day
    whole: Baseline  # of the layers with their edits followed, before any was left out or any point became a link
    draft: Draft | None  # what was done to follow the edits


def assembled(parts: Mapping[str, Any], crs: CRS | None, day: pd.Timestamp | None = None) -> Assembly:
    """Tidy the frames, follow the edits made since their baseline, and fill in what the drawing tells."""
    notes, metric = list[str](), parts["options"].units in METRIC_FLOW_UNITS
    parts = {**parts, **tidied(parts, notes, crs)}
    baseline: Baseline | None = parts["provenance"].baseline
    closed = ClosedValves.of(parts)
    if baseline is None and closed.needs_piece.any():  # a pipe is cut between its nodes, so they must be known
        parts = with_end_nodes(parts, [])
    whole, draft = _baseline_of(parts), None
    is_still = baseline is None or baseline.is_still(whole)
    if is_still and not closed.let_water_pass:
        whole.marks = dict((baseline or whole).marks)
    else:
        from epagis.model.edits import follow_edits  # it needs SciPy, which is slow to import

        draft = follow_edits(parts, baseline or whole, whole)
        parts, notes = _with_draft(draft), [*notes, *filter(None, [draft.account()]), *draft.notes]
        whole = _baseline_of(parts, draft.marks)
    whole.marks["pipes"] = whole.marks["pipes"] | parts["pipes"]["length"].isna().to_numpy() * np.uint8(Mark.MEASURED)

    frames, gone = {table: parts[table] for table in LAYERS + SIDE_TABLES}, set[str]()
    if day is not None:
        frames, gone = links_in_service(frames, day)
    frames, problems = connected(frames, metric, notes, dead_ends=day is not None)
    parts |= frames | {"notes": list(dict.fromkeys([*parts["notes"], *notes, *_first_problems(problems)]))}
    baseline = _baseline_of(parts, whole.marks_for(frames), whole.references)
    unresolved = replace(parts["provenance"].unresolved, loose_points=problems)
    parts["provenance"] = replace(parts["provenance"], baseline=baseline, unresolved=unresolved)
    return Assembly(parts, gone, whole, draft)


def _baseline_of(parts: Parts, marks: Marks | None = None, references: Mapping[str, int] | None = None) -> Baseline:
    layers = {**parts["other_layers"], **{layer: parts[layer] for layer in LAYERS}}
    return Baseline.of(layers, marks, digests(parts) if references is None else references)


def _with_draft(draft: Draft) -> dict[str, Any]:
    parts = draft.parts
    others = parts["other_layers"]
    for layer, rows in draft.removed.items():
        parts[layer] = parts[layer][~np.isin(np.arange(len(parts[layer])), rows)] if rows else parts[layer]
    if "customer_lines" in others and "customers" in others and (draft.redrawn.any() or "customers" in draft.changed):
        others["customer_lines"] = customer_lines(others["customers"], parts["pipes"])
    conflicts = {}
    for (layer, row), problem in draft.conflicts.items():
        dc_id = draft.cells(layer, "dc_id", [row])[0]
        conflicts[layer, dc_id] = f"{layer[:-1].capitalize()} '{dc_id}' {problem}"
    before = parts["provenance"]
    provenance = replace(before, unresolved=Unresolved(conflicts, {**before.unresolved.deleted, **draft.deleted}))
    return parts | {"provenance": provenance}


def _first_problems(problems: Problems) -> list[str]:
    told, untold = list(problems.values())[:_PROBLEMS_TOLD], len(problems) - _PROBLEMS_TOLD
    if untold > 0:
        told.append(f"{untold} more pumps or valves are like that. A check of the model lists them.")
    return told


def tidied(given: Mapping[str, pd.DataFrame | None], notes: list[str], crs: CRS | None = None) -> Frames:
    """Every table, under the schema's names and types, with plain shapes in one CRS. `crs` is for those with none."""
    frames: Frames = {table: _named(given.get(table), table) for table in LAYERS + SIDE_TABLES}
    unnumbered = [layer for layer in LAYERS if "dc_id" not in frames[layer] and len(frames[layer])]
    frames = {table: conform(unpacked(frame, table), table) for table, frame in frames.items()}
    if unnumbered:
        frames = numbered(frames, unnumbered)
        notes.append(f"The {' and '.join(unnumbered)} have no dc_id, so they were numbered in order.")
    layers = sorted((frames[layer] for layer in LAYERS), key=lambda frame: frame.empty)
    common = crs or next((frame.crs for frame in layers if frame.crs), None)
    for table in DRAWN:
        frame = with_plain_shapes(frames[table], table, notes)
        if common is not None and frame.crs is not common and frame.crs != common:
            frame = frame.set_crs(common) if frame.crs is None else frame.to_crs(common)
        frames[table] = frame
    return frames


def connected(frames: Frames, metric: bool, notes: list[str], *, dead_ends: bool = False) -> tuple[Frames, Problems]:
    """Tidied frames with what their geometry tells: end nodes, lengths, and links for points."""
    frames = with_end_nodes(frames, notes)
    frames["pipes"] = with_lengths(frames["pipes"], metric, notes)
    return with_points_as_links(frames, notes, dead_ends=dead_ends)


def numbered(frames: Frames, layers: list[str]) -> Frames:
    """Give each feature of some layers that has no ID the next one that is free: J1, J2 and so on."""
    frames = dict(frames)
    for layer in layers:
        ids = as_text(frames[layer]["dc_id"])
        free = NewIds(as_text(frames[other]["dc_id"]) for other in LAYERS if id_group(other) == id_group(layer))
        filled = ids.array.copy()
        filled[ids.isna().to_numpy()] = pd.array(free.numbered(layer, int(ids.isna().sum())), TEXT)
        frames[layer] = frames[layer].assign(dc_id=filled)
    return frames


def _named(frame: pd.DataFrame | None, table: str) -> pd.DataFrame:
    if frame is None:
        return pd.DataFrame()
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"The {table} must be a GeoDataFrame or a DataFrame, not {type(frame).__name__}.")
    levels = [name for name in frame.index.names if name not in (None, *frame.columns)]
    if ours := [name for name in recognised([*frame.columns, *levels], table, model_only=True) if name in levels]:
        frame = frame.reset_index(ours)
    names = {old: new for old, new in recognised(frame.columns, table, model_only=True).items() if old != new}
    if table in POINT_LAYERS:  # a point's elevation is part of the model; a line's only describes the asset
        heights = {old: new for old, new in recognised(frame.columns, table).items() if old != new == "elevation"}
        names |= heights if heights and not _has_lines(frame) else {}
    return frame.rename(columns=names) if names else frame


def _has_lines(frame: pd.DataFrame) -> bool:
    drawn = isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name
    return bool(drawn and frame.geom_type.isin(["LineString", "MultiLineString"]).any())
