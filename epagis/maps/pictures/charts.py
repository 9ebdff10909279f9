"""Time series, and the look of every chart, on a matplotlib Axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from epagis.errors import DataError, some_of
from epagis.maps.drawing import NO_QUALITY
from epagis.maps.scales import DISTINCT
from epagis.maps.titles import describe, with_unit
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX, STATUS_NAMES

if TYPE_CHECKING:
    from epagis.simulation.results import Results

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
        label = plain_text(ids[number])
        ax.plot(hours, values, color=DISTINCT[number % len(DISTINCT)], linestyle=dashes, label=label, **look)
    if variable == "status":
        codes = np.unique(table.to_numpy(int))
        ax.set_yticks(codes, [STATUS_NAMES[code] for code in codes])
    if step := next((step for step in _HOURS_BETWEEN_TICKS if 4 <= np.ptp(hours) / step <= 10), None):
        ax.xaxis.set_major_locator(MultipleLocator(step))
    ax.margins(x=0)
    finish_chart(
        ax, "Time (h)", with_unit(*describe("pipes" if links else "junctions", PREFIX + variable, units_of(network)))
    )


def plain_text(text: str) -> str:
    """Text that matplotlib will not take for a formula."""
    return text.replace("$", r"\$")


def finish_chart(ax: Axes, x_title: str, y_title: str, **legend: Any) -> None:
    """Give a chart its titles, its grid and its legend."""
    ax.set(xlabel=x_title, ylabel=y_title, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e3e7eb")
    ax.ticklabel_format(axis="x", useOffset=False)
    # Named outright, since matplotlib leaves out of its own list any ID that starts with an underscore.
    ax.legend(
        handles=[a for a in (*ax.lines, *ax.collections) if not str(a.get_label()).startswith("_child")],
        frameon=False,
        **legend,
    )
