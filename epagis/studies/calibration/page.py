"""One page that needs no network connection, with observed against computed for every site."""

import os
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from bokeh.embed import components
from bokeh.models import ColumnDataSource, HoverTool
from bokeh.models.annotations.geometry import Slope
from bokeh.plotting import figure
from bokeh.resources import Resources

from epagis.atomic import replacing
from epagis.maps.caption import labelled
from epagis.printing import TextTable
from epagis.studies.answer import Answer
from epagis.studies.calibration.study import Calibration, withheld_warning
from epagis.studies.calibration.tables import parameter_rows, site_rows, summary_rows, title_of
from epagis.studies.cautions import as_sentences

_OBSERVED, _COMPUTED, _BEFORE, _HELD = "#22262b", "#0072b2", "#d55e00", "#f0e4b0"
_MOST_POINTS = 4000  # of one site in the chart of all sites; its own chart has every one


def write_page(fit: Calibration, answer: Answer, path: str | os.PathLike[str]) -> None:
    used = fit.samples[fit.samples["left_out"].isna()]
    sites = fit.sites.sort_values(["variable", "rms_error"], ascending=[True, False], key=_by_order_of(fit))
    charts = [*_scatters(fit, used), *_histories(fit, used, sites)]
    script, places = components([chart for _, chart in charts])
    cards = [
        f"<figure><figcaption>{caption}</figcaption>{place}</figure>"
        for (caption, _), place in zip(charts, places, strict=True)
    ]
    overall, fitted = len(charts) - len(sites), len(fit.parameters) > 0
    key = {"● Observed": _OBSERVED, "━ Computed": _COMPUTED}
    key |= {"┅ Before the fit": _BEFORE} if fitted else {}
    key |= {"█ Held out" + (" in the trial" if fit.refitted else ""): _HELD} if fit.held_from is not None else {}
    facts = labelled(answer.conditions | {"study": "", "model": ""}) | answer.summary
    said = [*answer.summary["Samples"].splitlines(), *map(withheld_warning, fit._causes)]
    news = answer.cautions[~answer.cautions["message"].isin(said)]
    told = "".join(f"<li>{escape(text)}</li>" for text in as_sentences(news))
    page = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(" of ".join(filter(None, map(answer.conditions.get, ("study", "model"))))),
        facts="".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in facts.items()),
        cautions=f"<h2>Cautions</h2><ul>{told}</ul>" if told else "",
        summary=_table(summary_rows(fit)),
        parameters="<h2>Fitted values</h2>" + _table(parameter_rows(fit)) if fitted else "",
        key="".join(
            f'<span><b style="color:{colour}">{words[0]}</b>{words[1:]}</span>' for words, colour in key.items()
        ),
        overall="".join(cards[:overall]),
        sites=_table(site_rows(fit, sites)),
        histories="".join(cards[overall:]),
        bokeh="\n".join(Resources("inline", components=["bokeh"]).js_raw),
        script=script,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _by_order_of(fit: Calibration) -> Any:
    order = list(fit.summary["variable"])
    return lambda column: column.map(order.index) if column.name == "variable" else column


def _table(table: TextTable) -> str:
    rows, left = table

    def cells(row: Sequence[str], tag: str) -> str:
        return "".join(
            f'<{tag} class={"n" if n >= left else "w"} title="{escape(rows[0][n])}">{escape(cell)}</{tag}>'
            for n, cell in enumerate(row)
        )

    body = "".join(f"<tr>{cells(row, 'td')}</tr>" for row in rows[1:])
    return (
        f'<div class="scroll"><table><thead><tr>{cells(rows[0], "th")}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def _chart(**look: Any) -> Any:
    chart = figure(height=230, sizing_mode="stretch_width", tools="box_zoom,reset,save", **look)
    chart.toolbar.logo, chart.toolbar.autohide = None, True
    chart.toolbar.active_drag = None  # or a finger on a chart could not scroll the page
    chart.axis.axis_label_text_font_style = "normal"
    return chart


def _scatters(fit: Calibration, used: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    for variable, unit in fit.summary[["variable", "unit"]].drop_duplicates().itertuples(index=False):
        rows = used[used["variable"] == variable]
        rows = rows.iloc[:: 1 + len(rows) // _MOST_POINTS]
        source = ColumnDataSource(
            {
                name: rows[name].to_numpy(object if name == "site" else float)
                for name in ("site", "observed", "before", "computed")
            }
        )
        chart = _chart(x_axis_label=f"Observed ({unit})", y_axis_label=f"Computed ({unit})")
        chart.add_layout(Slope(gradient=1, y_intercept=0, line_color="#999999"))
        if len(fit.parameters):
            chart.scatter("observed", "before", source=source, size=3, color=_BEFORE, alpha=0.35)
        points = chart.scatter("observed", "computed", source=source, size=4, color=_COMPUTED, alpha=0.6)
        tips = [("Site", "@site"), ("Observed", "@observed{0.00}"), ("Computed", "@computed{0.00}")]
        chart.add_tools(HoverTool(renderers=[points], tooltips=tips))
        yield f"<b>{title_of(variable)}</b>, all sites", chart


def _histories(fit: Calibration, used: pd.DataFrame, sites: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    dated = bool(used["time"].notna().all())
    samples, series = (dict(iter(table.groupby(["site", "variable"]))) for table in (used, fit.series))

    def moments(rows: pd.DataFrame) -> np.ndarray:
        return (rows["time"].dt.tz_localize(None) if dated else rows["hours"]).to_numpy()

    for site in sites.itertuples():
        rows, curve = samples[site.site, site.variable], series.get((site.site, site.variable))
        axis: dict[str, Any] = {"x_axis_type": "datetime"} if dated else {"x_axis_label": "Hours from the start"}
        chart = _chart(y_axis_label=str(site.unit), **axis)
        if len(held := moments(rows[rows["held_out"]])):
            chart.vstrip(x0=[held.min()], x1=[held.max()], color=_HELD, alpha=0.5)
        for name, look in (("before", {"color": _BEFORE, "line_dash": "dashed"}), ("computed", {"color": _COMPUTED})):
            if name == "computed" or len(fit.parameters):
                if curve is not None and len(curve) > 1:
                    chart.line(moments(curve), curve[name].to_numpy(), line_width=1.6, **look)
                else:
                    chart.scatter(
                        moments(rows), rows[name].to_numpy(), marker="dash", size=22, line_width=3, color=look["color"]
                    )
        source = ColumnDataSource(
            {"x": moments(rows), **{name: rows[name].to_numpy() for name in ("observed", "computed")}}
        )
        points = chart.scatter("x", "observed", source=source, size=3 if len(rows) > 40 else 6, color=_OBSERVED)
        tips = [
            ("Time", "@x{%F %H:%M}" if dated else "@x{0.00} h"),
            ("Observed", "@observed{0.00}"),
            ("Computed", "@computed{0.00}"),
        ]
        chart.add_tools(HoverTool(renderers=[points], tooltips=tips, formatters={"@x": "datetime"} if dated else {}))
        errors = f"bias {site.bias:+z.2f}, RMS error {site.rms_error:.2f} {site.unit}"
        facts = f"{title_of(str(site.variable)).lower()}, {errors}"
        yield f"<b>{escape(str(site.site))}</b> {escape(facts)}", chart
