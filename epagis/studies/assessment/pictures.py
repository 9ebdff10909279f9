"""The maps and the charts of the report."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epagis.maps.drawing import AUTO, Drawing
from epagis.maps.overlays import overlays_of
from epagis.maps.pictures.map import draw_map
from epagis.maps.printed import WIDTH
from epagis.maps.scales import DISTINCT, INK, MUTED, NO_VALUE, RED
from epagis.maps.themes import Categories, Graduated, Theme
from epagis.model.network import as_given
from epagis.model.plane import as_points
from epagis.model.units import Quantity
from epagis.simulation.tanks_and_pumps import percent_full
from epagis.studies.assessment.judging import Judged
from epagis.studies.assessment.solved import HOUR
from epagis.studies.old_results import without_results

_MAP_WIDTH, _MAP_HEIGHT, _MAP_SCALE = 5.4, 3.5, 1.2  # inches. A map is drawn larger, so that its type shrinks a little
_CHART_HEIGHT, _LONGEST_TITLE, _MOST_IN_A_KEY = 1.75, 38, 6
_LINES = [colour for colour in DISTINCT if colour != RED]


def map_figure(drawing: Drawing, nodes: str | None = AUTO, links: str | None = AUTO, *, tall: bool = False) -> Figure:
    """A map with no title, which with its legend is as wide as the page."""
    size = drawing.plane.coordinates(np.ptp(drawing.focus, axis=0))
    height = np.clip(_MAP_WIDTH * size[1] / size[0], 2.5, _MAP_HEIGHT * (1.5 if tall else 1))
    figure = Figure((_MAP_WIDTH * _MAP_SCALE, height * _MAP_SCALE))
    draw_map(ax := figure.add_axes((0, 0, 1, 1)), drawing, nodes, links)
    ax.set_title("", loc="left", pad=0)
    for text in ax.texts:
        text.set_visible(text.get_visible() and not text.get_text().startswith("Pumps and valves are drawn"))
    return figure


class Maps:
    """Maps of one assessment, on one drawing of its model."""

    def __init__(self, judged: Judged) -> None:
        model = copy.copy(without_results(judged.solved.network))
        model.other_layers = {}
        columns = {"zone": "pressure_zone", "dc_id": "dc_id", "peak_velocity": "peak_velocity"}
        pipes = pd.DataFrame(judged.layers["pipes"])[list(columns)].rename(columns=columns)
        model.pipes = model.pipes.drop(columns=["pressure_zone", "peak_velocity"], errors="ignore")
        limit = judged.criteria["maximum_velocity"]
        breaks = None if not limit > 0 else [float(f"{limit * share:.3g}") for share in (0.1, 0.2, 0.4, 0.8, 1)]
        themes: list[Theme] = [
            Graduated("peak_velocity", breaks=breaks, warm=True),
            Categories("pressure_zone", "Zone"),
            Graduated("diameter", each_value=False),
        ]
        self._drawing = Drawing.of(as_given(model), layers={"pipes": pipes}, themes={"pipes": themes})

    def of_pipes(self, column: str) -> Figure:
        return map_figure(self._drawing, None, column)

    def of_points(self, name: str, points: Any, theme: Theme | None = None, *, tall: bool = False) -> Figure:
        drawing = self._drawing
        if drawing.unplaced:  # the drawing has made up places for the nodes
            places = np.vstack([drawing.xy, drawing.middles[0], [np.nan, np.nan]])
            features = pd.concat([drawing.nodes, drawing.links])[["layer", "dc_id"]].astype(object)
            wanted = points.reindex(columns=["layer", "dc_id"]).astype(object)
            rows = pd.MultiIndex.from_frame(features).get_indexer(pd.MultiIndex.from_frame(wanted))
            points = points.set_geometry(np.where(rows >= 0, as_points(places[rows]), points.geometry.to_numpy()))
        overlays = overlays_of(drawing.network, {name: points}, {name: [theme]} if theme else None)
        figure = map_figure(replace(drawing, overlays=overlays), None, None, tall=tall)
        for pipes in figure.axes[0].collections:
            if isinstance(pipes, LineCollection):
                pipes.set_color(NO_VALUE)  # they are only the background
        return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = Figure((WIDTH, height := rows * _CHART_HEIGHT + 0.2))
    margins = {"left": 0.09, "right": 0.98, "top": 1 - 0.25 / height, "bottom": 0.4 / height}
    grid = figure.add_gridspec(rows, columns, hspace=0.5, wspace=0.26, **margins)
    return figure, [figure.add_subplot(grid[number]) for number in range(count)]


def _finish(ax: Axes, title: str, unit: str, judged: Judged, *, is_last_row: bool, keyed: Sequence[Any] = ()) -> None:
    title = title if len(title) <= _LONGEST_TITLE else f"{title[: _LONGEST_TITLE - 1]}…"
    ax.set_title(title, loc="left", y=1, fontsize=8.5, fontweight="bold", color=INK, pad=4, parse_math=False)
    ax.set_xlim(*judged.solved.seconds[[0, -1]] / HOUR)
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.2, 2.4, 4.8, 6, 10], integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.set_ylabel(unit, fontsize=7.5, color=MUTED)
    ax.set_xlabel("Hours from the start" if is_last_row else "", fontsize=7.5, color=MUTED)
    ax.tick_params(labelsize=7.5, color=MUTED, length=2)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e3e7eb")
    ax.set_axisbelow(True)
    if 1 < len(keyed) <= _MOST_IN_A_KEY:
        labels = [str(each.get_label()).replace("$", r"\$") for each in keyed]
        look: dict[str, Any] = {"fontsize": 7, "ncols": 3, "handlelength": 1.2, "columnspacing": 1, "borderpad": 0.2}
        ax.legend(keyed, labels, loc="upper right", edgecolor="none", **look)


def tank_chart(judged: Judged, zones: Sequence[str]) -> Figure:
    """A panel for each zone, with the levels of its tanks."""
    figure, panels = _panels(len(zones))
    tanks, floors = judged.layers["tanks"], judged.criteria.in_zones("minimum_level", pd.Series(zones))
    for number, (ax, zone) in enumerate(zip(panels, zones, strict=True)):
        rows, lines = np.flatnonzero(tanks["zone"].isin([zone]) & tanks["lowest_share"].notna()), []
        for count, row in enumerate(rows):
            tank, levels = tanks.iloc[row], judged.storage.levels[row]
            share = percent_full(levels, tank["minimum_level"], tank["maximum_level"])
            lines += ax.plot(share.index / HOUR, share, lw=1.3, color=_LINES[count % len(_LINES)], label=tank["dc_id"])
        ax.axhline(floors[number], color=RED, lw=0.9, ls="--")
        ax.set_ylim(-2, 102 if len(rows) == 1 else 124)
        title = f"Tank {tanks['dc_id'].iloc[rows[0]]}" if len(rows) == 1 else f"The {len(rows)} tanks of zone {zone}"
        _finish(ax, title, "% full", judged, is_last_row=number >= len(zones) - 2, keyed=lines)
    return figure


def station_chart(judged: Judged, names: Sequence[str]) -> Figure:
    """A panel for each station, with the flows of its pumps on top of one another."""
    figure, panels = _panels(len(names))
    pumps, hours = judged.layers["pumps"], judged.solved.seconds / HOUR
    stations = judged.layers["pump_stations"].set_index("dc_id")
    for number, (ax, name) in enumerate(zip(panels, names, strict=True)):
        rows = np.flatnonzero(pumps["in_station"].isin([name]))
        look: dict[str, Any] = {"labels": pumps["dc_id"].iloc[rows].tolist(), "colors": _LINES, "step": "post", "lw": 0}
        areas = ax.stackplot(hours, judged.pumping.flow[:, rows].T.clip(min=0), alpha=0.75, **look)
        ax.axhline(stations["station_demand"][name], color=INK, lw=0.9, ls="--")
        ax.set_ylim(0, (1.3 if len(rows) > 1 else 1.08) * max(ax.get_ylim()[1], stations["station_demand"][name]))
        unit = judged.solved.units.label(Quantity.FLOW)
        title = f"{'Pump' if len(rows) == 1 else 'Pumps'} {name}"
        _finish(ax, title, unit, judged, is_last_row=number >= len(names) - 2, keyed=areas)
    return figure
