"""Time series and hydraulic profiles, on a matplotlib Axes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from epagis.errors import DataError, some_of
from epagis.maps.drawing import NO_QUALITY
from epagis.maps.scales import DISTINCT, INK, MUTED
from epagis.maps.titles import describe, describe_time, with_unit
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX, STATUS_NAMES
from epagis.model.units import Quantity
from epagis.topology.graph import Skeleton

if TYPE_CHECKING:
    from epagis.simulation.results import Results

_WATER, _GROUND, _EARTH = "#2666ae", "#8a7355", "#ece4d6"
_HOURS_BETWEEN_TICKS = (1, 2, 3, 6, 12, 24, 48, 72, 168)


def draw_series(
    ax: Axes, network: Network, results: Results, variable: str, ids: Sequence[str], *, links: bool
) -> None:
    from epagis.simulation.results import cut_off, has_quality, in_blocks

    kind, known = ("link", results.links) if links else ("node", results.nodes)
    if variable not in known:
        raise DataError(f"A {kind} has no result '{variable}'. Choose from {some_of(known, 20)}.")
    if variable in ("quality", "reaction_rate") and not has_quality(results):
        raise DataError(NO_QUALITY)
    if len(results.times) == 0:
        raise DataError("The run reached no report time, so there is nothing to draw.")
    parts = []
    for block in in_blocks(results):
        table = (block.links if links else block.nodes)[variable]
        if missing := [name for name in ids if name not in table.columns]:
            raise DataError(f"The results have no {kind} {some_of(missing)}.")
        parts.append(table[list(ids)] if links else table[list(ids)].mask(cut_off(block)[list(ids)]))
    table = pd.concat(parts)
    hours = results.times.total_seconds() / 3600
    look: dict[str, Any] = {
        "marker": "o" if len(hours) == 1 else "",
        "drawstyle": "steps-post" if variable == "status" else "default",
    }
    for number, values in enumerate(table.to_numpy().T):
        dashes = ("-", "--", ":", "-.")[number // len(DISTINCT) % 4]
        label = _plain(ids[number])
        ax.plot(hours, values, color=DISTINCT[number % len(DISTINCT)], linestyle=dashes, label=label, **look)
    if variable == "status":
        codes = np.unique(table.to_numpy(int))
        ax.set_yticks(codes, [STATUS_NAMES[code] for code in codes])
    if step := next((step for step in _HOURS_BETWEEN_TICKS if 4 <= np.ptp(hours) / step <= 10), None):
        ax.xaxis.set_major_locator(MultipleLocator(step))
    ax.margins(x=0)
    _finish(
        ax, "Time (h)", with_unit(*describe("pipes" if links else "junctions", PREFIX + variable, units_of(network)))
    )


def draw_profile(ax: Axes, network: Network, stops: Sequence[str]) -> None:
    """The head and the ground along the shortest way through the `stops`. `network` has results attached."""
    nodes, links = network.nodes(), network.links()
    rows, passed, distances = _route(network, links, stops)
    route = nodes.iloc[rows]
    head = route[f"{PREFIX}head"].to_numpy(float)
    # A reservoir's elevation is seldom known, and its water level is the best stand-in.
    ground = route["elevation"].fillna(route["head"]).to_numpy(float)

    ax.plot(distances, head, color=_WATER, lw=2, label="Head", zorder=4)
    if f"{PREFIX}head_min" in route:
        low, high = (route[f"{PREFIX}head_{end}"].to_numpy(float) for end in ("min", "max"))
        if (high > low).any():
            ax.fill_between(distances, low, high, color=_WATER, alpha=0.16, lw=0, label="Range of head over the run")
    ax.plot(distances, ground, color=_GROUND, lw=1.4, marker="o", ms=2.5, label="Elevation")
    floor = ax.get_ylim()[0]
    ax.fill_between(distances, ground, floor, color=_EARTH, lw=0, zorder=0)
    ax.set_ylim(floor, None)
    ax.margins(x=0.015)  # a pump at either end would hide behind the axis
    for place in np.flatnonzero(links["layer"].iloc[passed] != "pipes"):
        side = 1 if distances[place] < 0.8 * distances[-1] else -1
        beside: dict[str, Any] = {"xytext": (4 * side, 0), "textcoords": "offset points", "va": "center"}
        name, middle = links["dc_id"].iloc[passed[place]], (distances[place], head[place : place + 2].mean())
        ax.annotate(_plain(name), middle, **beside, ha="left" if side > 0 else "right", color=_WATER, size="small")
    for place in np.flatnonzero(route["dc_id"].isin(stops)):
        align = "left" if place == 0 else "right" if place == len(rows) - 1 else "center"
        above: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "xytext": (0, 3), "textcoords": "offset points"}
        ax.annotate(_plain(route["dc_id"].iloc[place]), (distances[place], 1), **above, ha=align, weight="bold")
        ax.axvline(distances[place], color=MUTED, lw=0.6, ls=":")
    unit = units_of(network).label(Quantity.LENGTH)
    ax.set_title(describe_time(str(network.result_time)), color=INK, pad=18)
    _finish(ax, f"Distance along the pipes ({unit})", f"Height ({unit})")


def _route(network: Network, links: pd.DataFrame, stops: Sequence[str]) -> tuple[list[int], list[int], np.ndarray]:
    """The rows of the nodes and links on the way, and how far along each node is. It shuns closed pipes."""
    skeleton = Skeleton.of(network)
    row_of = {name: row for row, name in enumerate(skeleton.nodes["dc_id"])}
    if missing := [stop for stop in stops if stop not in row_of]:
        raise DataError(f"The model has no node {some_of(missing)}.")
    lengths = links["length"].where(links["layer"] == "pipes", 0).to_numpy(float)
    shut = (links[f"{PREFIX}status"].str.startswith("CLOSED") & (links["layer"] == "pipes")).to_numpy(bool)
    costs = lengths + shut * lengths.sum()
    graph = nx.empty_graph(len(skeleton.nodes))
    for link in np.argsort(-costs):  # of parallel links, the best comes last and stays
        graph.add_edge(*skeleton.ends[link].tolist(), cost=costs[link], row=link)
    rows = [row_of[stops[0]]]
    for start, end in pairwise(stops):
        try:
            rows += nx.shortest_path(graph, row_of[start], row_of[end], "cost")[1:]
        except nx.NetworkXNoPath:
            raise DataError(f"No links join the nodes '{start}' and '{end}'.") from None
    passed = [graph.edges[pair]["row"] for pair in pairwise(rows)]
    return rows, passed, np.cumsum([0, *lengths[passed]])


def _plain(text: str) -> str:
    """Text that matplotlib will not take for a formula."""
    return text.replace("$", r"\$")


def _finish(ax: Axes, x_title: str, y_title: str) -> None:
    ax.set(xlabel=x_title, ylabel=y_title, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e3e7eb")
    ax.ticklabel_format(axis="x", useOffset=False)
    # Named outright, since matplotlib leaves out of its own list any ID that starts with an underscore.
    ax.legend(
        handles=[a for a in (*ax.lines, *ax.collections) if not str(a.get_label()).startswith("_child")], frameon=False
    )
