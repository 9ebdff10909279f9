"""One page with the map of the leaks, their flows, and what the loggers show of each."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epagis.maps import printed
from epagis.maps.drawing import AUTO
from epagis.studies.answer import Answer, drawing_of
from epagis.studies.cautions import as_sentences
from epagis.studies.field_data.record import Array
from epagis.studies.pages import caution_chapter, map_picture, what_was_run

_FITTED, _SHOWN = "#c1121f", "#22262b"


@dataclass(frozen=True)
class Histories:
    """By day and leak: the fitted flow, and the flow that the readings of that day alone give."""

    days: pd.DatetimeIndex
    fitted: Array
    shown: Array
    unit: str


def write_page(histories: Histories, answer: Answer, path: str | os.PathLike[str]) -> None:
    leaks = answer.layers["leaks"]
    parts = [printed.facts(what_was_run(answer) | answer.summary), _map(answer)]
    parts += map(printed.table, answer._tables)
    parts += caution_chapter(as_sentences(answer.cautions).tolist())
    if len(leaks):
        figure = Figure((printed.WIDTH, 2.4), layout="constrained")
        axes = _dated(figure.add_subplot(), histories.unit)
        axes.stackplot(histories.days, histories.fitted.T, edgecolor="white", linewidth=0.4, step="mid")
        parts += [printed.heading("The leaks over time"), printed.picture(figure, "All the leaks, one upon another.")]
        parts.append(
            printed.paragraph("Each dot is the flow that one day's readings give. The line is the fitted leak.")
        )
    for first in range(0, len(leaks), 2):
        figure = Figure((printed.WIDTH, 2.0), layout="constrained")
        for side, row in enumerate(range(first, min(first + 2, len(leaks))), 1):
            axes, leak = _dated(figure.add_subplot(1, 2, side), histories.unit), leaks.iloc[row]
            axes.set_title(f"Leak {leak['dc_id']}, pipe {leak['pipe']}", loc="left", fontsize=9, parse_math=False)
            axes.plot(
                histories.days,
                histories.shown[:, row],
                ".",
                color=_SHOWN,
                markersize=np.clip(200 / len(histories.days), 1.5, 6),
            )
            axes.plot(histories.days, histories.fitted[:, row], color=_FITTED, linewidth=1.3, drawstyle="steps-mid")
        parts.append(printed.picture(figure))
    hidden = {name: answer.layers[name].iloc[:0] for name in ("leaks", "search_areas")}
    reach = _map(replace(answer, _view=replace(answer._view, layers=hidden)))
    parts.append(printed.together(printed.heading("What the loggers can see"), reach))
    printed.write_page(path, " in ".join(filter(None, ["Leaks", answer.conditions.get("model")])), parts)


def _map(answer: Answer) -> printed.Html:
    return map_picture(drawing_of(answer), nodes=AUTO)


def _dated(axes: Axes, unit: str) -> Axes:
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_ylabel(f"Flow ({unit})", fontsize=8)
    axes.tick_params(labelsize=8)
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.spines[["top", "right"]].set_visible(False)
    return axes
