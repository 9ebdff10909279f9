"""The report: the test of the ranking, the map, and the plan by year with the risk that its money removes."""

import os
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epagis.maps import printed
from epagis.maps.drawing import Drawing
from epagis.maps.scales import AMBER, BLUE, GREEN, MUTED, RED
from epagis.model.network import units_of
from epagis.model.units import Quantity
from epagis.printing import TextTable
from epagis.studies.answer import Answer
from epagis.studies.cautions import first_of_each_kind
from epagis.studies.old_results import without_results
from epagis.studies.pages import caution_chapter, map_picture, page_title, what_was_run
from epagis.studies.renewal.backtest import RANKINGS, TOP
from epagis.studies.renewal.layers import unshown_points

_LINES = {"fitted": (BLUE, "-"), "past_breaks": (AMBER, "--"), "age": (GREEN, "-.")}
_MAP_INCHES = 7.0
_CAUTIONS_OF_A_KIND, _WORST_MAINS, _IDS_OF_A_JOB = 5, 20, 8


def write_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    printed.write_page(path, page_title(answer), _parts(answer))


def _parts(answer: Answer) -> Iterator[printed.Html]:
    layers, tables = answer.layers, list(answer._tables)
    yield printed.facts(answer.summary)
    if "ranking_test" in layers:
        caption = (
            "The fit saw only the earlier years. The higher a curve, the better that ranking found the later breaks."
        )
        chart = printed.picture(ranking_chart(layers["ranking_test"]), caption, vector=True)
        yield printed.together(printed.heading("The test of the ranking"), chart, printed.table(tables[0]))
    yield printed.heading("The worst mains")
    yield _map(answer, "pipes")
    yield printed.table(_worst_mains(layers["pipes"]))
    if "renewal_jobs" in layers:
        caption = "The line shows all the jobs, the best value first. Each point is the end of a year of the plan."
        chart = printed.picture(risk_chart(answer), caption, vector=True)
        yield printed.together(printed.heading("The plan"), printed.table(tables[-1]), chart)
        if len(layers["renewal_jobs"]):
            yield _map(answer, "pipes", "renewal_jobs")
            yield printed.table(_jobs(layers["renewal_jobs"], units_of(answer._view.model).label(Quantity.LENGTH)))
    yield from caution_chapter(first_of_each_kind(answer.cautions, _CAUTIONS_OF_A_KIND))
    yield printed.heading("What was run")
    yield printed.facts(what_was_run(answer))


def ranking_chart(curves: pd.DataFrame) -> Figure:
    """The later breaks that each ranking found, against the length that it picked."""
    axes = _axes("Length of the mains, from the worst down (%)", "Later breaks found (%)")
    for name, (colour, dashes) in _LINES.items():
        if name in curves:
            label = f"{RANKINGS[name]}: {curves[name][TOP]:.0f} % in the worst {TOP} %"
            axes.plot(curves["length_share"], curves[name], dashes, color=colour, label=label)
    axes.plot([0, 100], [0, 100], ":", color=MUTED, label="Chance")
    axes.set(xlim=(0, 100), ylim=(0, 101))
    axes.legend(edgecolor="none", framealpha=1, loc="lower right")
    return axes.figure  # type: ignore[return-value]


def risk_chart(answer: Answer) -> Figure:
    """The risk that is removed, against the money that is spent."""
    curve, years = answer.layers["risk_curve"], answer.layers["renewal_years"]
    currency = answer.figures["currency"].replace("$", r"\$")
    axes = _axes(f"Money spent ({currency})" if currency else "Money spent", "Risk removed (% of today's)")
    percent = 100 / (answer.figures["risk"] or 1)
    spent, removed = years["cost"].cumsum(), percent * years["risk_removed"].cumsum()
    axes.plot(curve["spent"], percent * curve["risk_removed"], color=BLUE)
    axes.plot(spent, removed, "o", color=RED)
    for row in np.unique(np.linspace(0, len(years) - 1, 6).round().astype(int)):
        place = (spent[row], removed[row])
        axes.annotate(str(years["year"][row]), place, xytext=(7, -9), textcoords="offset points", size="small")
    right = 1.02 * min(3 * spent.max() or np.inf, curve["spent"].max()) or 1.0
    top = 1.1 * percent * np.interp(right, curve["spent"], curve["risk_removed"])
    axes.set(xlim=(0, right), ylim=(0, top or 1.0))
    axes.locator_params("x", nbins=6)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return axes.figure  # type: ignore[return-value]


def _axes(x_title: str, y_title: str) -> Axes:
    axes = Figure((printed.WIDTH, 3.6), layout="constrained").subplots()
    axes.set(xlabel=x_title, ylabel=y_title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    return axes


def _map(answer: Answer, *layers: str) -> printed.Html:
    model = without_results(answer._view.model)
    if model.pipes.empty:
        return printed.paragraph("The mains have no shapes, so there is no map.", "note")
    drawing = Drawing.of(model, layers=unshown_points() | {name: answer.layers[name] for name in layers})
    return map_picture(drawing, _MAP_INCHES)


def _worst_mains(pipes: pd.DataFrame) -> TextTable:
    titles = {"breaks_seen": "Breaks on record", "break_rate": "Breaks per 100 km a year"}
    titles |= {"break_cost": "Cost of a break", "risk_rate": "Risk per km a year"} if "risk_rate" in pipes else {}
    worst = pipes.nlargest(_WORST_MAINS, list(titles)[-1])
    rows = [[row["dc_id"], *(f"{row[name]:,.0f}" for name in titles)] for _, row in worst.iterrows()]
    return TextTable([["Main", *titles.values()], *rows])


def _jobs(jobs: pd.DataFrame, unit: str) -> TextTable:
    titles = {"length": f"Length ({unit})", "cost": "Cost", "risk_removed": "Risk removed a year"}
    titles["payback_years"] = "Years to pay back"
    rows = []
    for _, job in jobs.iterrows():
        ids = job["pipe_ids"].split(", ")
        listed = ", ".join(ids[:_IDS_OF_A_JOB]) + (
            f" and {len(ids) - _IDS_OF_A_JOB} more" if ids[_IDS_OF_A_JOB:] else ""
        )
        rows.append([job["dc_id"], listed, *(f"{job[name]:,.0f}" for name in titles)])
    return TextTable([["Job", "Mains", *titles.values()], *rows], left=2)
