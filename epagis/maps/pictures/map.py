"""A map on a matplotlib Axes, with its legend and scale bar."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, DrawingArea, TextArea, VPacker
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from epagis.maps.catalogue import symbol_of
from epagis.maps.drawing import Drawing
from epagis.maps.overlays import Overlay
from epagis.maps.scales import (
    AREA_OPACITY,
    INK,
    MOST_SYMBOLS,
    MUTED,
    NO_VALUE,
    PLAIN_PIPE,
    STOPPED,
    format_distance,
    relative_widths,
    round_step,
)
from epagis.maps.themes import Legend, Mark, Shape, legend_of
from epagis.maps.titles import describe_time, heading_of
from epagis.model.amounts import Amount, read_option
from epagis.model.network import units_of
from epagis.model.result_schema import PREFIX
from epagis.model.units import Quantity, still_flow

_LARGEST = np.array([11.0, 9.0])  # inches
_POINTS_PER_MM = 2.4  # a little under the true 2.83, as a picture is seen enlarged
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "pentagon": "p", "star": "*"}
_MOST_LABELS = 14
_MOST_NAMED_JUNCTIONS = 40
_ARROW = Path([(1, 0), (-0.8, 0.7), (-0.4, 0), (-0.8, -0.7), (1, 0)], closed=True)
SYMBOLS = {
    "reservoirs": Path([(-1.1, -0.8), (1.1, -0.8), (0, 1.1), (-1.1, -0.8)], closed=True),
    "tanks": Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True),
    "pumps": Path.unit_circle(),
    "valves": Path([(-1, -0.75), (-1, 0.75), (1, -0.75), (1, 0.75), (-1, -0.75)], closed=True),
}

_Entry = tuple[Artist | tuple[Artist, ...] | None, str]  # a row of the legend; a heading has no symbol


@dataclass(frozen=True)
class Colouring:
    """The class of each of some features, and the legend that explains them."""

    classes: np.ndarray
    legend: Legend

    @classmethod
    def of(cls, drawing: Drawing, name: str | None, breaks: Sequence[Amount] | None, *, links: bool) -> Self | None:
        if (column := drawing.column(name, links=links)) is None:
            return None
        legend = drawing.legends(links=links).get(column)
        if legend is None or breaks is not None:
            edges = None if breaks is None else _read_breaks(drawing, column, breaks, links=links)
            legend = legend_of(
                column, drawing.scale(column, drawing.numbers(column, links=links), links=links, breaks=edges)
            )
        return cls(legend.classify(drawing.links if links else drawing.nodes), legend)

    @property
    def marks(self) -> list[Mark]:
        """The mark of each class, with that for no class last. The heading names the variable, so labels do not."""
        legend = self.legend
        marks = list(map(Mark, legend.scale.labels, legend.scale.colours) if legend.scale else legend.marks)
        return [*marks, legend.other or Mark("Other", NO_VALUE)]

    @property
    def colours(self) -> np.ndarray:
        return np.asarray(np.array([mark.colour for mark in self.marks])[self.classes])

    def listed(self, shown: np.ndarray | slice) -> list[Mark]:
        """The marks that are on the map and, for numbers, those that lie between them."""
        present = np.unique(self.classes[shown])
        used = present[present >= 0]
        numbers = range(used.min(), used.max() + 1) if self.legend.scale and len(used) else used
        return [self.marks[number] for number in (*numbers, *present[present < 0])]


def _read_breaks(drawing: Drawing, column: str, breaks: Sequence[Amount], *, links: bool) -> list[float]:
    units, name = units_of(drawing.network), "link_breaks" if links else "node_breaks"
    heading = heading_of("pipes" if links else "junctions", column, units)
    quantity = heading.unit if heading and isinstance(heading.unit, Quantity) else None
    return [read_option(name, each, quantity, units) if isinstance(each, str) else each for each in breaks]


def figure_size(drawing: Drawing) -> tuple[float, float]:
    """Inches that suit the network's shape."""
    size = drawing.plane.coordinates(np.ptp(drawing.focus, axis=0))
    width, height = np.maximum(size * (_LARGEST / size).min(), (6, 4))
    return width, height


def draw_map(
    ax: Axes,
    drawing: Drawing,
    node_variable: str | None,
    link_variable: str | None,
    *,
    node_breaks: Sequence[Amount] | None = None,
    link_breaks: Sequence[Amount] | None = None,
) -> None:
    nodes = Colouring.of(drawing, node_variable, node_breaks, links=False)
    links = Colouring.of(drawing, link_variable, link_breaks, links=True)
    (left, bottom), (right, top) = drawing.focus
    aspect = drawing.plane.y / drawing.plane.x
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=aspect)
    ax.set_axis_off()
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    points_per_unit = min(box.width / (right - left), box.height / (top - bottom) / aspect) * 72 / ax.figure.dpi
    room = drawing.spacing * points_per_unit  # the length of a usual link, in points
    entries = _draw_links(ax, drawing, links, room)
    _draw_arrows(ax, drawing, links, room, shortest=21 / points_per_unit)
    entries = _draw_junctions(ax, drawing, nodes, room) + _draw_cut_off(ax, drawing) + entries
    entries += _draw_devices(ax, drawing, room)
    for overlay in (overlay for overlay in reversed(drawing.overlays) if overlay.asked_for):
        entries = _draw_overlay(ax, overlay, room) + entries
    _name_junctions(ax, drawing)
    _draw_legend(ax, entries)
    _draw_scale_bar(ax, drawing)
    _write_heading(ax, drawing)


def _write_heading(ax: Axes, drawing: Drawing) -> None:
    title, when = textwrap.shorten(drawing.title, 80, placeholder="…"), drawing.network.result_time
    part = drawing.network.provenance.part
    said = [part and f"{part[0].upper()}{part[1:]}", when and describe_time(when), drawing.note]
    subtitle = ". ".join(filter(None, said))
    ax.set_title(title, loc="left", pad=22, color=INK, fontsize=14, fontweight="bold", parse_math=False)
    above: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 7), "textcoords": "offset points"}
    ax.annotate(subtitle, (0, 1), **above, color=MUTED, fontsize=9.5, parse_math=False)


def _widths(drawing: Drawing, room: float) -> np.ndarray:
    return np.asarray(np.clip(room / 12, 0.5, 2.2) * relative_widths(drawing.numbers("diameter", links=True)))


def _draw_links(ax: Axes, drawing: Drawing, theme: Colouring | None, room: float) -> list[_Entry]:
    pipes, drawn = drawing.coloured(links=True), ~shapely.is_missing(drawing.lines)
    colours = np.where(pipes, theme.colours if theme else PLAIN_PIPE, INK)
    widths = _widths(drawing, room)
    is_bold = pipes & (np.array([bool(mark.size) for mark in theme.marks])[theme.classes] if theme else False)
    closed = drawing.closed & pipes
    colours[closed] = MUTED
    vertices = np.split(shapely.get_coordinates(drawing.lines), shapely.get_num_coordinates(drawing.lines).cumsum())
    for chosen, dashes in ((drawn & closed, (0, (0.1, 2))), (drawn & ~closed, "solid")):
        if len(rows := np.flatnonzero(chosen)):
            rows = rows[np.lexsort((widths[rows], is_bold[rows]))]  # mains on top, and over them such as their twins
            look: dict[str, Any] = {
                "colors": colours[rows],
                "linewidths": widths[rows],
                "capstyle": "round",
                "joinstyle": "round",
            }
            ax.add_collection(LineCollection([vertices[row] for row in rows], linestyles=[dashes], **look))
    entries: list[_Entry] = []
    if theme and pipes.any():
        entries = [(None, theme.legend.heading)]
        entries += [(Line2D([], [], color=mark.colour, lw=3.5), mark.label) for mark in theme.listed(pipes)]
    if closed.any():
        entries.append((Line2D([], [], color=MUTED, lw=2, ls=(0, (0.1, 2)), dash_capstyle="round"), "Closed"))
    return entries


def _draw_arrows(ax: Axes, drawing: Drawing, theme: Colouring | None, room: float, shortest: float) -> None:
    flow = drawing.numbers(f"{PREFIX}flow", links=True)
    flows = np.abs(flow) > still_flow(units_of(drawing.network))
    chosen = drawing.coloured(links=True) & flows & (shapely.length(drawing.lines) > shortest)
    middles, headings = drawing.middles
    colours = theme.colours[chosen] if theme else PLAIN_PIPE
    sizes = 4 + 2.3 * _widths(drawing, room)[chosen]
    turned = (headings + np.pi * (flow < 0))[chosen]
    _scatter(ax, middles[chosen], _ARROW, turned, s=sizes**2, c=colours, linewidths=0, zorder=2.5)


def _draw_junctions(ax: Axes, drawing: Drawing, theme: Colouring | None, room: float) -> list[_Entry]:
    junctions = drawing.coloured(links=False)
    if theme is None or not junctions.any():
        return []
    size = float(np.clip(room / 3.7, 1.4, 8))
    shown = Colouring(theme.classes[junctions], theme.legend)
    return [(None, theme.legend.heading), *_draw_points(ax, drawing.xy[junctions], shown, "circle", size, 3)]


def _draw_cut_off(ax: Axes, drawing: Drawing) -> list[_Entry]:
    if not len(places := drawing.xy[drawing.cut_off]):
        return []
    ax.scatter(places[:, 0], places[:, 1], s=70, marker="X", c=INK, edgecolors="white", lw=0.5, zorder=3.5)
    return [(_key("X", INK, 9), "Cut off")]


def _draw_points(
    ax: Axes, places: np.ndarray, theme: Colouring, shape: Shape, size: float, zorder: float
) -> list[_Entry]:
    """The points in their order, and over them those with a bold mark."""
    rim = f"{INK}70"  # or the palest would be lost on white paper
    marks = theme.marks
    for look in sorted({(mark.size or 0, mark.shape or shape) for mark in marks}):
        chosen = np.array([(mark.size or 0, mark.shape or shape) == look for mark in marks])[theme.classes]
        across = look[0] * _POINTS_PER_MM or size
        if chosen.any():
            options: dict[str, Any] = {"c": theme.colours[chosen], "edgecolors": rim, "lw": 0.45 * (across > 3)}
            ax.scatter(
                places[chosen, 0], places[chosen, 1], s=across**2, marker=_MARKERS[look[1]], zorder=zorder, **options
            )
    return [
        (_key(_MARKERS[mark.shape or shape], mark.colour, rim=rim), mark.label) for mark in theme.listed(slice(None))
    ]


def _draw_overlay(ax: Axes, overlay: Overlay, room: float) -> list[_Entry]:
    legend, usual = overlay.legends[0], symbol_of(overlay.name)
    theme = Colouring(legend.classify(overlay.frame), legend)
    heading: list[_Entry] = [(None, legend.heading if legend.scale else overlay.title if legend.column else "")]
    if not overlay.is_lines:
        if 0 < len(noted := np.flatnonzero(overlay.notes)) <= 2 * _MOST_LABELS:
            places = shapely.get_coordinates(overlay.shapes[noted])
            _label(ax, places, np.array(overlay.notes)[noted], 3 * np.ptp(ax.get_xlim()), above=not usual.largest)
        if not usual.largest:
            return []
        size = float(np.clip(room / 3, usual.smallest * _POINTS_PER_MM, usual.largest * _POINTS_PER_MM))
        return heading + _draw_points(ax, shapely.get_coordinates(overlay.shapes), theme, usual.shape, size, 4.5)
    vertices = [shapely.get_coordinates(line) for line in overlay.shapes]
    if overlay.is_areas:
        ax.add_collection(PolyCollection(vertices, facecolors=theme.colours, alpha=AREA_OPACITY, lw=0, zorder=0.5))
        keys = [(Patch(color=mark.colour, alpha=AREA_OPACITY, lw=0), mark.label) for mark in theme.listed(slice(None))]
        return [*heading, *keys]
    width = usual.line_width * _POINTS_PER_MM
    key = 3.5 if width > 1 else 1.0
    ax.add_collection(LineCollection(vertices, colors=theme.colours, linewidths=width, capstyle="round", zorder=2.7))
    return heading + [(Line2D([], [], color=mark.colour, lw=key), mark.label) for mark in theme.listed(slice(None))]


def _name_junctions(ax: Axes, drawing: Drawing) -> None:
    junctions = drawing.coloured(links=False)
    if junctions.sum() <= _MOST_NAMED_JUNCTIONS:
        look: dict[str, Any] = {"textcoords": "offset points", "color": MUTED, "fontsize": 8, "parse_math": False}
        for place, name in zip(drawing.xy[junctions], drawing.nodes["dc_id"][junctions], strict=True):
            ax.annotate(str(name), place, (5, 5), **look)


def _draw_devices(ax: Axes, drawing: Drawing, room: float) -> list[_Entry]:
    middles, headings = drawing.middles
    places, headings = np.vstack([drawing.xy, middles]), np.r_[np.zeros(len(drawing.xy)), headings]
    layers, ids = (np.r_[drawing.nodes[column], drawing.links[column]] for column in ("layer", "dc_id"))
    devices = np.isin(layers, list(SYMBOLS)) & np.isfinite(headings)
    throttles = np.r_[np.zeros(len(drawing.xy), bool), drawing.throttles]
    if (~drawing.coloured(links=True)).sum() > MOST_SYMBOLS:
        devices &= ~throttles
    size = np.clip(room, 7, 12)
    colours = np.where(np.r_[np.zeros(len(drawing.xy), bool), drawing.closed], STOPPED, INK)
    entries: list[_Entry] = [(None, "")]
    for layer, symbol in SYMBOLS.items():
        if not len(chosen := np.flatnonzero(devices & (layers == layer))):
            continue
        chosen = chosen[np.argsort(colours[chosen] == INK, kind="stable")]  # a pump that runs lies over one that is off
        look: dict[str, Any] = {
            "s": size**2,
            "c": colours[chosen],
            "edgecolors": "white",
            "linewidths": 0.8,
            "zorder": 2.9 if throttles[chosen].mean() > 0.5 else 4,  # street valves would cover the junctions' colours
        }
        _scatter(ax, places[chosen], symbol, headings[chosen], **look)
        key: tuple[Artist, ...] = (_key(symbol, INK, 10),)
        if layer == "pumps":
            _scatter(ax, places[chosen], _ARROW, headings[chosen], s=(0.6 * size) ** 2, c="white", lw=0, zorder=4)
            key += (_key(_ARROW, "white", 5),)
        entries.append((key, layer.capitalize().removesuffix("s")))
    if (colours[devices] == STOPPED).any():
        entries.append((_key("o", STOPPED, 10), "Off or shut"))
    if devices.sum() <= _MOST_LABELS:
        _label(ax, places[devices], ids[devices], np.ptp(drawing.focus, axis=0).max())
    return entries


def _label(ax: Axes, places: np.ndarray, names: np.ndarray, extent: float, *, above: bool = False) -> None:
    """Name each place, `above` or beside it, but on the side away from its nearest neighbour if that is close."""
    usual = 1j if above else 1 + 0.3j
    for number, (place, name) in enumerate(zip(places, names, strict=True)):
        offsets = (place - np.delete(places, number, axis=0)) @ [1, 1j]
        offsets = offsets[(offsets != 0) & (np.abs(offsets) < extent / 20)]
        away = np.exp(1j * np.angle((offsets / np.abs(offsets) ** 2).sum() if len(offsets) else usual))
        ax.annotate(
            str(name),
            place,
            (9 * away.real, 9 * away.imag),
            textcoords="offset points",
            ha=("center", "left", "right")[round(away.real)],
            va=("center", "bottom", "top")[round(away.imag)],
            color=INK,
            fontsize=8.5,
            fontweight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
            parse_math=False,
            zorder=5,
        )


def _scatter(ax: Axes, places: np.ndarray, symbol: Path, headings: np.ndarray, **look: Any) -> None:
    """Markers, each turned to its heading."""
    if len(places):
        turned = [symbol.transformed(Affine2D().scale(0.5).rotate(heading)) for heading in headings]
        ax.scatter(places[:, 0], places[:, 1], **look).set_paths(turned)


def _key(symbol: str | Path, colour: str, size: float = 8, rim: str = "white") -> Line2D:
    return Line2D([], [], ls="", marker=MarkerStyle(symbol), ms=size, color=colour, mec=rim, mew=0.5)


def _draw_legend(ax: Axes, entries: list[_Entry]) -> None:
    rows: list[_Entry] = []
    for symbol, label in entries:
        rows += [(None, "")] * bool(rows and label and symbol is None) + [(symbol, label)]
    legend = ax.legend(
        [symbol or Line2D([], [], ls="") for symbol, _ in rows],
        [label.replace("$", r"\$") for _, label in rows],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=9,
        labelcolor=INK,
        handlelength=1.6,
    )
    for text, key, (symbol, _) in zip(legend.get_texts(), legend.findobj(DrawingArea), rows, strict=True):
        if symbol is None:
            text.set(fontweight="bold")
            key.set_visible(False)  # so that a heading starts where the symbols do


def _draw_scale_bar(ax: Axes, drawing: Drawing) -> None:
    if drawing.ground_scale is None:
        return
    units = units_of(drawing.network)
    length = round_step(np.ptp(ax.get_xlim()) * drawing.ground_scale / 10)
    bar = AuxTransformBox(ax.transData)
    bar.add_artist(Line2D([0, length / drawing.ground_scale], [0, 0], color=INK, lw=1.2, marker=2, ms=4, mew=1.2))
    text = TextArea(format_distance(length, metric=units.metric), textprops={"color": INK, "fontsize": 9})
    packed = VPacker(children=[text, bar], align="center", sep=4)
    below: dict[str, Any] = {"bbox_to_anchor": (1, 0), "bbox_transform": ax.transAxes}
    ax.add_artist(AnchoredOffsetbox("right", child=packed, frameon=False, **below))
