"""One page with the ranked districts, their map, and the trend of each."""

import os
from collections.abc import Iterator

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epagis.maps import printed
from epagis.maps.scales import BLUE, GREEN, MUTED, RED
from epagis.model.network import units_of
from epagis.model.places import is_layer
from epagis.model.units import Quantity
from epagis.printing import figure_text
from epagis.studies.answer import Answer, drawing_of
from epagis.studies.cautions import as_sentences
from epagis.studies.pages import caution_chapter, map_picture, page_title, what_was_run

_LINES = {
    "net_inflow": ("Net inflow", MUTED, ":"),
    "night_flow": ("Night flow", BLUE, "-"),
    "night_use": ("Expected night use", GREEN, "--"),
    "leakage": ("Leakage", RED, "-"),
}
_MARKED_DAYS = 60  # in a longer record, points would hide the lines
_IN_A_PICTURE = 4  # districts
_HALF_A_DAY = pd.Timedelta(hours=12)


def write_page(answer: Answer, path: str | os.PathLike[str]) -> None:
    printed.write_page(path, page_title(answer), _parts(answer))


def _parts(answer: Answer) -> Iterator[printed.Html]:
    districts, told = answer.layers["districts"], answer.cautions
    is_own, unit = told["layer"].isin(["districts"]), units_of(answer._view.model).label(Quantity.FLOW)
    yield printed.facts(what_was_run(answer) | answer.summary)
    yield printed.table(answer._tables[0], "The districts at the end of the record, the worst first")
    if is_layer(districts) and districts.geometry.notna().any():
        yield map_picture(drawing_of(answer))
    yield from (printed.table(table, "The IWA balance") for table in answer._tables[1:])
    if not is_own.all():
        yield printed.together(*caution_chapter(as_sentences(told[~is_own]).tolist()))
    days_of = answer.layers["days"].groupby("zone")
    for name in districts["dc_id"]:
        parts, days = [printed.heading(f"District {name}")], days_of.get_group(name)
        if days["night_flow"].notna().any():
            figure = Figure((printed.WIDTH, 2.5), layout="constrained")
            _draw_trend(figure.add_subplot(), days, unit)
            figure.legend(loc="outside lower center", ncols=6, fontsize=8, frameon=False, columnspacing=1.2)
            rose = days.dropna(subset="rise").to_dict("records")
            rises = [f"{day['date']:%Y-%m-%d} (+{figure_text(day['rise'])})" for day in rose]
            text = f"Rises, in {unit}: {', '.join(rises)}." if rises else "No sudden rise was found."
            parts += [printed.picture(figure, whole=True), printed.paragraph(text)]
        own = told["message"][is_own & told["dc_id"].isin([name])]
        yield printed.together(*parts, printed.bullets(f"{text[0].upper()}{text[1:]}." for text in own))


def draw_trends(answer: Answer, figure: Figure) -> None:
    """The trends of the worst districts, one above another."""
    names, days = answer.layers["districts"]["dc_id"][:_IN_A_PICTURE], answer.layers["days"]
    marks: dict[str, Artist] = {}
    for axes, name in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, strict=True):
        _draw_trend(axes, days[days["zone"] == name], units_of(answer._view.model).label(Quantity.FLOW))
        axes.set_title(f"District {name}", loc="left", fontsize=9, parse_math=False)
        handles, labels = axes.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    figure.legend(marks.values(), list(marks), loc="outside upper center", ncols=6, fontsize=8, frameon=False)


def _draw_trend(axes: Axes, days: pd.DataFrame, unit: str) -> None:
    dates, size = days["date"], 3 if len(days) <= _MARKED_DAYS else 0.8
    for column, (label, colour, dashes) in _LINES.items():
        if days[column].notna().any():
            axes.plot(dates, days[column], dashes, color=colour, label=label, linewidth=1, marker="o", markersize=size)
    if len(rises := days.dropna(subset="rise")):
        heights = rises["leakage"].fillna(rises["night_flow"])
        axes.plot(rises["date"], heights, "^", color="black", markersize=6, label="Rise")
    if len(lacking := dates[days["night_flow"].isna()]):
        whole_height = axes.get_xaxis_transform()
        axes.bar(lacking, 1, 1, color=MUTED, alpha=0.18, linewidth=0, transform=whole_height, label="Night left out")
    axes.axhline(0, color=MUTED, linewidth=0.5)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlim=(dates.min() - _HALF_A_DAY, dates.max() + _HALF_A_DAY))
    axes.set_ylabel(f"Flow ({unit})", fontsize=8)
    axes.tick_params(labelsize=8)
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.spines[["top", "right"]].set_visible(False)
