"""The map of one step, as SVG. A book has hundreds of them, so each is drawn directly and is small."""

from collections.abc import Mapping
from html import escape

import numpy as np
import shapely

from epagis.maps.printed import Html
from epagis.maps.scales import BLUE, INK, NO_VALUE, RED, SKY
from epagis.model.arrays import Array
from epagis.model.plane import has_shape
from epagis.model.units import METRES_PER_FOOT
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.shapes import Shapes
from epagis.studies.flushing.steps import Step

_SIZE, _MARGIN = np.array([480, 330]), 44  # in the map's own units, which are about a phone's pixels
_LEAST_SHARE = 0.02  # of the whole network's width: the map of a short run still shows the streets around it
_ARROWS, _LETTER = (0.2, 0.5, 0.8), 8.5  # where along a run; the width of a letter
_KEY = {"━ Run to flush": BLUE, "━ Cleaned before": SKY, "━ Other mains": NO_VALUE, "● Shut valve": RED}


class SheetMaps:
    """Draws the steps in their order."""

    def __init__(self, mains: Mains, shapes: Shapes) -> None:
        self._mains, self._plane, self._hydrants = mains, shapes.plane, shapes.plane.shapes(shapes.hydrants)
        self._lines = shapes.plane.shapes(shapes.links)
        self._tree, self._is_clean = shapely.STRtree(self._lines), np.zeros(len(self._lines), bool)
        self._least = _LEAST_SHARE * np.ptp(shapely.total_bounds(self._lines).reshape(2, 2), axis=0).max()

    def of(self, step: Step, valves: Mapping[str, shapely.Point | None], title: str) -> Html:
        """`valves` has the place of each by its mark on the sheet. A step that is not drawn has no map."""
        run, was_clean = step.trial.run, self._is_clean.copy()
        self._is_clean[step.flushed] = True
        if not (is_drawn := has_shape(self._lines[run.links])).any():
            return Html("")
        is_forward = self._mains.base.start[run.links] == run.nodes[:-1]
        along = np.where(is_forward, self._lines[run.links], shapely.reverse(self._lines[run.links]))[is_drawn]
        spots = self._plane.shapes(np.array(list(valves.values()), object))
        hydrant = self._hydrants[run.hydrant] or shapely.get_point(along[-1], -1)
        low, high = shapely.total_bounds([*along, *spots, hydrant]).reshape(2, 2)
        scale = ((_SIZE - 2 * _MARGIN) / np.maximum(high - low, max(self._least, 1e-6))).min()
        middle, half = (low + high) / 2, _SIZE / 2 / scale

        def on_sheet(shapes: Array) -> Array:
            return np.asarray(shapely.transform(shapes, lambda xy: (xy - middle) * (scale, -scale) + _SIZE / 2))

        near = self._tree.query(shapely.box(*(middle - half), *(middle + half)))
        line, place = shapely.LineString(shapely.get_coordinates(on_sheet(along))), on_sheet(np.array([hydrant]))[0]
        marks = {mark: spot for mark, spot in zip(valves, on_sheet(spots), strict=True) if spot is not None}
        parts = [
            _path(on_sheet(self._lines[near[~was_clean[near]]]), NO_VALUE, 2),
            _path(on_sheet(self._lines[near[was_clean[near]]]), SKY, 3),
            _path(np.array([line]), BLUE, 6),
            *(_arrow(line, share) for share in _ARROWS),
            f'<path transform="translate({place.x:.0f} {place.y:.0f})" d="M0-10 10-3 6 9H-6L-10-3z" fill="{INK}" '
            'stroke="white" stroke-width="2"/>',
            *_labels(marks, place, str(self._mains.hydrants.layer["dc_id"].iloc[run.hydrant]), line),
            self._scale_bar(scale),
        ]
        key = "".join(
            f'<span><b style="color:{colour}">{words[0]}</b>{words[1:]}</span> '
            for words, colour in (_KEY | {"⬟ Hydrant": INK}).items()
        )
        return Html(
            f'<figure class="map"><svg viewBox="0 0 {_SIZE[0]} {_SIZE[1]}" role="img" aria-label="{escape(title)}">'
            f"{''.join(parts)}</svg><figcaption>{key}</figcaption></figure>"
        )

    def _scale_bar(self, scale: float) -> str:
        """Only a model with a CRS has a known scale and a north."""
        if self._mains.network.crs is None:
            return ""
        size, unit = (scale, "m") if self._mains.base.units.metric else (scale * METRES_PER_FOOT, "ft")
        power = 10 ** np.floor(np.log10(120 / size))
        length = max(each * power for each in (1, 2, 5) if each * power * size <= 120)
        return (
            f'<path d="M10 {_SIZE[1] - 14}v5h{length * size:.0f}v-5" fill="none" stroke="{INK}" stroke-width="1.5"/>'
            f'<text x="14" y="{_SIZE[1] - 15}">{length:,g} {unit}</text><text x="{_SIZE[0] - 36}" y="22">↑ N</text>'
        )


def _path(lines: Array, colour: str, width: int) -> str:
    xy, line = shapely.get_coordinates(shapely.simplify(lines, 0.5), return_index=True)
    moves = zip(np.diff(line, prepend=-1).tolist(), xy.round().astype(int).tolist(), strict=True)
    drawn = "".join(f"{'M' if is_new else ' '}{x} {y}" for is_new, (x, y) in moves)
    return f'<path class="main" d="{drawn}" stroke="{colour}" stroke-width="{width}"/>'


def _arrow(line: shapely.LineString, share: float) -> str:
    before, after = (line.interpolate(share * line.length + step) for step in (0, 1))
    angle = np.degrees(np.arctan2(after.y - before.y, after.x - before.x))
    return (
        f'<path transform="translate({before.x:.0f} {before.y:.0f}) rotate({angle:.0f})" d="M-7-8 9 0-7 8z" '
        f'fill="{BLUE}" stroke="white"/>'
    )


def _labels(
    valves: Mapping[str, shapely.Point], hydrant: shapely.Point, name: str, run: shapely.LineString
) -> list[str]:
    """Valves stand close together at a junction, so each label moves to the nearest free place, on a leader."""
    taken, parts = [run.buffer(5), hydrant.buffer(11), *(spot.buffer(5) for spot in valves.values())], []
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False) - np.pi / 4
    around = np.vstack([reach * np.column_stack([np.cos(turns), np.sin(turns)]) for reach in (22, 36, 52, 70)])
    for text, spot in [*valves.items(), (name, hydrant)]:
        half = np.array([11 if spot is not hydrant else 3 + _LETTER * len(text) / 2, 11])
        centres = (np.array([spot.x, spot.y]) + around + np.sign(around.round()) * (half - 11)).clip(half, _SIZE - half)
        boxes = shapely.box(*(centres - half).T, *(centres + half).T)
        best = int(shapely.intersects(boxes[:, None], np.array(taken)).sum(axis=1).argmin())
        taken.append(boxes[best])
        x, y = centres[best].round().astype(int)
        if spot is hydrant:
            parts.append(f'<text class="name" x="{x}" y="{y + 5}">{escape(text)}</text>')
        else:
            parts.append(
                f'<g class="valve"><path d="M{spot.x:.0f} {spot.y:.0f} {x} {y}"/><circle cx="{spot.x:.0f}" '
                f'cy="{spot.y:.0f}" r="4"/><circle class="tag" cx="{x}" cy="{y}" r="10"/>'
                f'<text x="{x}" y="{y + 5}">{escape(text)}</text></g>'
            )
    return parts
