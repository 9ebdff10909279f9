"""Where the drawing and the model disagree."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import shapely

from epagis.model.plane import Plane, has_shape, only
from epagis.model.shapes import line_ends
from epagis.model.validation import Finding
from epagis.topology.checks.meetings import Sheet, meeting_findings, stacked_findings
from epagis.topology.checks.subject import Subject

_AGREEING = 1.1  # a length agrees with its line within this factor
_TO_SCALE = 0.6  # a drawing is to scale if this share of its pipes agree
_FAR = 1.5  # a length is far from its line beyond this factor,
_SLACK = 10.0  # and beyond this many metres


def drawing_findings(subject: Subject, tolerance: float) -> Iterator[Finding]:
    skeleton = subject.skeleton
    shapes = {group: getattr(skeleton, group).geometry.to_numpy() for group in ("nodes", "links")}
    drawn = {"nodes": has_shape(shapes["nodes"]), "links": has_shape(shapes["links"])}
    if not (drawn["nodes"].any() or drawn["links"].any()):
        if len(skeleton.nodes):
            yield _of_model("no-coordinates", "The model has no coordinates, so its geometry was not checked.")
        return
    yield from _empty_shapes(subject, drawn)

    sheet, stated, scale = _sheet(subject)
    yield from _stray_ends(subject, sheet, tolerance if scale else None)
    yield from stacked_findings(subject, sheet, to_scale=scale is not None)
    if scale is None:
        message = "The drawing is not to scale, so lengths, near misses, tees and crossings were not checked."
        yield _of_model("schematic", f"{message} If it should be, measure the lengths from the lines.")
        return
    if scale != 1:
        message = f"Most lengths are {scale:.3g} times the drawn ones. Check the CRS, and the unit of the lengths."
        yield _of_model("length-unit", message)
    yield from _odd_lengths(subject, stated, shapely.length(sheet.lines[: len(stated)]), scale)
    yield from meeting_findings(subject, sheet, tolerance)


def end_findings(subject: Subject, tolerance: float = 1.0) -> Iterator[Finding]:
    """Only the lines that do not end at their nodes."""
    sheet, _, scale = _sheet(subject)
    return _stray_ends(subject, sheet, tolerance if scale else None)


def _sheet(subject: Subject) -> tuple[Sheet, np.ndarray, float | None]:
    """The drawing in metres, the stated lengths of the pipes in metres, and the scale."""
    skeleton = subject.skeleton
    shapes = skeleton.links.geometry.to_numpy()
    plane = Plane.of(skeleton.nodes if np.isfinite(skeleton.coordinates).any() else skeleton.links)
    lines = only(shapes, has_shape(shapes) & (shapely.get_dimensions(shapes) == 1))
    stated = subject.columns.number("pipes", "length") * subject.metres_per_length
    scale = _scale(stated, shapely.length(plane.shapes(lines[: len(stated)])), known=skeleton.nodes.crs is not None)
    if scale is not None and skeleton.nodes.crs is None:
        plane, scale = Plane(scale, scale), 1.0
    return Sheet(plane, plane.coordinates(skeleton.coordinates), plane.shapes(lines)), stated, scale


def _of_model(code: str, message: str) -> Finding:
    return Finding(code, "pipes", None, "", message, "warning")


def _empty_shapes(subject: Subject, drawn: dict[str, np.ndarray]) -> Iterator[Finding]:
    skeleton = subject.skeleton
    if drawn["nodes"].sum() < len(drawn["nodes"]) / 2:
        message = f"Only {drawn['nodes'].sum():,} of {len(drawn['nodes']):,} nodes have coordinates. Place the rest."
        yield _of_model("no-coordinates", message)
        return
    # A link to a node that has no place cannot be drawn, and that is the node's finding.
    drawable = np.append(drawn["nodes"], False)[skeleton.ends].all(axis=1)
    for group, empty in (("nodes", ~drawn["nodes"]), ("links", ~drawn["links"] & drawable)):
        yield from subject.findings("empty-shape", group, np.flatnonzero(empty), repeat("has no geometry. Draw it."))


def _scale(stated: np.ndarray, drawn: np.ndarray, *, known: bool) -> float | None:
    """The stated length of one unit of the drawing, or None for a schematic. If its unit is `known`, 1 is expected."""
    both = (stated > 0) & np.isfinite(stated) & (drawn > 0)
    if not both.any():
        return 1.0 if known else None
    logs = np.log(stated[both] / drawn[both])
    if known and np.mean(abs(logs) <= np.log(_FAR)) >= 0.5:
        return 1.0
    middle = np.quantile(logs, 0.5, method="lower")
    return float(np.exp(middle)) if np.mean(abs(logs - middle) <= np.log(_AGREEING)) >= _TO_SCALE else None


def _odd_lengths(subject: Subject, stated: np.ndarray, drawn: np.ndarray, scale: float) -> Iterator[Finding]:
    expected = drawn * scale
    far = (stated > 0) & (abs(stated - expected) > _SLACK) & ((stated > _FAR * expected) | (expected > _FAR * stated))
    rows = np.flatnonzero(far)
    problems = (
        f"has a length of {subject.length_text(stated[row])}, but its line measures {subject.length_text(drawn[row])}. "
        "Correct the one that is wrong."
        for row in rows
    )
    yield from subject.findings("length-mismatch", "links", rows, problems)


def _stray_ends(subject: Subject, sheet: Sheet, tolerance: float | None) -> Iterator[Finding]:
    """Lines that do not end at their nodes. With no scale, a twentieth of the line stands in for the tolerance."""
    skeleton = subject.skeleton
    drawn, nodes = line_ends(sheet.lines), sheet.plane.coordinates(skeleton.end_coordinates())
    allowed = shapely.length(sheet.lines) / 20 if tolerance is None else np.full(len(drawn), tolerance)
    gaps, reversed_gaps = (np.linalg.norm(ends - nodes, axis=2) for ends in (drawn, drawn[:, ::-1]))
    astray = (gaps > allowed[:, None]).any(axis=1)
    backwards = astray & (reversed_gaps <= allowed[:, None]).all(axis=1)
    # Which way a pipe is drawn does not matter, unless water may pass only one way.
    problem = "is drawn from node2 to node1, and passes water only the other way. Reverse the line, or swap its nodes."
    yield from subject.findings("end-mismatch", "links", np.flatnonzero(backwards & skeleton.one_way), repeat(problem))

    rows = np.flatnonzero(astray & ~backwards)
    turned = (np.nansum(reversed_gaps[rows], axis=1) < np.nansum(gaps[rows], axis=1)).astype(int)
    sides = np.nan_to_num(np.where(turned[:, None], reversed_gaps[rows], gaps[rows])).argmax(axis=1)
    problems = (
        f"does not end at its node{side + 1}, {subject.name('nodes', skeleton.ends[row, side])}. "
        "Move its end, or name the node that it meets."
        for row, side in zip(rows, sides, strict=True)
    )
    yield from subject.findings("end-mismatch", "links", rows, problems, at=sheet.on_map(drawn[rows, sides ^ turned]))
