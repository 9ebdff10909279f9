"""The report: the settings through the day, the pressure before and after, and the map."""

import os
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from epagis.maps import printed
from epagis.maps.pictures.charts import finish_chart, plain_text
from epagis.maps.scales import BLUE, DISTINCT, MUTED
from epagis.model.clock import as_timedelta
from epagis.model.network import units_of
from epagis.model.units import Quantity
from epagis.printing import TextTable
from epagis.studies.answer import Answer, drawing_of
from epagis.studies.cautions import first_sentences
from epagis.studies.pages import caution_chapter, map_picture, page_title, what_was_run
from epagis.studies.pressure.tables import MOST_PERIODS_PRINTED

_MOST_CAUTIONS = 40


def write_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    printed.write_page(path, page_title(answer), _parts(answer))


def _parts(answer: Answer) -> Iterator[printed.Html]:
    yield printed.facts(answer.summary)
    if "prvs" in answer.layers:
        yield printed.picture(charts(answer), vector=True)
    yield from map(printed.table, answer._tables)
    if answer._view.model.pipes.geometry.notna().any():
        yield map_picture(drawing_of(answer), printed.WIDTH)
    yield from caution_chapter(first_sentences(answer.cautions, _MOST_CAUTIONS))
    yield printed.heading("What was run")
    yield printed.facts(what_was_run(answer))
    if len(settings := answer.layers.get("prv_settings", pd.DataFrame())) > MOST_PERIODS_PRINTED:
        rows = [[*row[:3], f"{row[3]:g}"] for row in settings.itertuples(index=False)]
        yield printed.heading("The settings")
        yield printed.table(TextTable([["Valve", "From", "To", f"Setting ({_unit(answer)})"], *rows]))


def charts(answer: Answer) -> Figure:
    """The settings by the clock, and the mean pressure through the run."""
    figure, unit = Figure((printed.WIDTH, 5.2), layout="constrained"), _unit(answer)
    upper, lower = figure.subplots(2)
    for number, (valve, rows) in enumerate(answer.layers["prv_settings"].groupby("dc_id", sort=False)):
        hours = [0.0, *(as_timedelta(time).total_seconds() / 3600 for time in rows["from_time"]), 24.0]
        settings = [rows["setting"].iloc[-1], *rows["setting"], rows["setting"].iloc[-1]]
        first = int(hours[1] == 0)
        colour = DISTINCT[number % len(DISTINCT)]
        upper.step(hours[first:], settings[first:], where="post", color=colour, label=plain_text(str(valve)))
    means = answer.layers["mean_pressures"]
    lower.plot(means["hours"], means["mean_before"], "--", color=MUTED, label="Before")
    lower.plot(means["hours"], means["mean_after"], color=BLUE, label="After")
    low, high = upper.get_ylim()
    upper.set_ylim(0.95 * low, 1.05 * high)  # so that centimetres do not look like large steps
    _finish(upper, 24, "Time of day (h)", f"Setting ({unit})")
    _finish(lower, means["hours"].max(), "Time in the run (h)", f"Mean pressure ({unit})")
    return figure


def _finish(axes: Axes, hours: float, x_title: str, y_title: str) -> None:
    axes.set_xlim(0, hours)
    axes.xaxis.set_major_locator(MultipleLocator(3 * 2 ** np.ceil(np.log2(hours / 24))))
    finish_chart(axes, x_title, y_title, loc="upper left", bbox_to_anchor=(1, 1))


def _unit(answer: Answer) -> str:
    return units_of(answer._view.model).label(Quantity.PRESSURE)
