"""The web map: one HTML file that holds the network, its results, and all the code that shows them."""

from __future__ import annotations

import copy
import html
import json
import math
import re
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from bokeh.resources import Resources
from xyzservices import providers

from epagis._version import __version__
from epagis.errors import DataError, option, warn
from epagis.maps.compared_run import COMPARED, BaseRun
from epagis.maps.drawing import AUTO, Drawing
from epagis.maps.scales import INK, MOST_SYMBOLS, NO_VALUE, STOPPED
from epagis.maps.web import data as web_data
from epagis.maps.web.data import Json
from epagis.maps.web.figures import chart_figure, map_figure
from epagis.maps.web.layers import overlay_data
from epagis.maps.web.profile import profile_data
from epagis.model.clock import format_time, parse_hours
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX
from epagis.model.schema import LAYERS
from epagis.model.units import Quantity, still_flow

if TYPE_CHECKING:
    from epagis.simulation.results import Results

MOST_BYTES = 50_000_000
_MOST_PACKING = 3  # results that pack tighter than this would still fill the browser's memory
_SCRIPTS = (
    "data.js",
    "view.js",
    "draw.js",
    "overlays.js",
    "panels.js",
    "caption.js",
    "routes.js",
    "profile.js",
    "main.js",
)
_COLUMNS = {
    "nodes": ("result_pressure_min", "result_pressure_max", "result_quality_max", "elevation"),
    "links": ("result_velocity_max", "result_unit_headloss_max", "diameter", "roughness"),
}
_BASE_MAPS = {
    "Esri topographic": providers.Esri.WorldTopoMap,
    "Esri imagery": providers.Esri.WorldImagery,
    "OpenStreetMap": providers.OpenStreetMap.Mapnik,
}


def web_page(
    attached: Drawing,
    results: Results | None,
    *,
    nodes: str | None = AUTO,
    links: str | None = AUTO,
    tiles: str | None = None,
    base: BaseRun | None = None,
) -> bytes:
    """The page, opening at the drawing's time with the variables `nodes` and `links`."""
    network = attached.network
    drawing = attached.in_web_mercator()
    base_maps = _base_maps(tiles, placed=drawing is not None)
    drawing = drawing or attached
    data = _frame_data(drawing, network if results is None else _without_results(network, compared=base is not None))
    data |= {"baseMaps": base_maps, "runs": list(base.labels) if base else []}
    for group, chosen in (("nodes", nodes), ("links", links)):
        data[group] |= _columns(drawing, group, chosen, timed=results is not None, compared=base is not None)
    if results is None:
        return _assemble(drawing.title, data)

    values_per_step = sum(
        len(data[group]["ids"]) * len(web_data.result_names(drawing, links=group == "links")) for group in _COLUMNS
    )
    stride = math.ceil((12 if base else 4) * values_per_step * len(results.times) / (_MOST_PACKING * MOST_BYTES))
    while True:
        run = _with_run(data, drawing, results, base, stride)
        page = _assemble(drawing.title, run)
        if len(page) <= MOST_BYTES or stride >= len(results.times):
            break
        stride = max(stride + 1, math.ceil(stride * len(page) / MOST_BYTES))
    if stride > 1:
        warn(run["notes"][-1])
    return page


def _without_results(network: Network, *, compared: bool) -> Network:
    """The network without the columns of one time, which would be at odds with the results at the slider's."""
    names = "|".join(dict.fromkeys(name for each in COMPARED.values() for name in each))
    timed = rf"{PREFIX}|(diff|base|other)_({names})$" if compared else PREFIX
    shown = copy.copy(network)
    for layer in LAYERS:
        setattr(shown, layer, getattr(network, layer).filter(regex=f"^(?!{timed})"))
    return shown


def _frame_data(drawing: Drawing, network: Network) -> Json:
    """All that does not come from a run. The attributes shown are those of `network`."""
    bounds = np.ravel(drawing.bounds).tolist()
    return {
        "figures": {"map": map_figure(bounds), "chart": chart_figure()},
        "nodes": web_data.node_data(drawing, network),
        "links": web_data.link_data(drawing, network),
        "overlays": overlay_data(drawing),
        "summary": f"{len(network.junctions):,} junctions, {len(network.pipes):,} pipes",
        "notes": [note for note in (drawing.note,) if note],
        "bounds": bounds,
        "focus": np.ravel(drawing.focus).tolist(),
        "spacing": drawing.spacing,
        "groundScale": drawing.ground_scale,
        "lengthUnit": units_of(network).label(Quantity.LENGTH),
        "stillFlow": still_flow(units_of(network)),
        "mostSymbols": MOST_SYMBOLS,
        "blankColour": NO_VALUE,
        "inkColour": INK,
        "stoppedColour": STOPPED,
        **web_data.caption_data(drawing),
        "firstStep": 0,
        **{key: [] for key in ("times", "timesOfDay", "hours", "warnings")},
        "warningCount": 0,
    }


def _columns(drawing: Drawing, group: str, chosen: str | None, *, timed: bool, compared: bool) -> Json:
    """The columns that may colour a group, and the variable that does at first."""
    links = group == "links"
    names = web_data.result_names(drawing, links=links)
    results = [PREFIX + name for name in names] + [f"diff_{name}" for name in names if compared]
    first, studied = drawing.column(chosen, links=links), drawing.legends(links=links)
    offered = dict.fromkeys([*studied, *results, *_COLUMNS[group], first])
    usable = [name for name in offered if name and (name in studied or drawing.has_numbers(name, links=links))]
    fixed = [name for name in usable if not (timed and name in results)]
    variables = [web_data.column_variable(drawing, name, links=links) for name in fixed]
    if timed and drawing.statistic:
        of_run = [name for name in usable if name in results]
        variables[:0] = [web_data.statistic_variable(drawing, name, links=links) for name in of_run]
        first = f"{first}{web_data.STATISTIC_ENDING}" if first in of_run else first
    return {"first": first, "variables": variables}


def _with_run(data: Json, drawing: Drawing, results: Results, base: BaseRun | None, stride: int) -> Json:
    """`data` with the results at every `stride`-th report time, and at the time that the page opens on."""
    from epagis.simulation.results import at_positions

    network, count = drawing.network, len(results.times)
    opening = np.abs(results.times.total_seconds() - 3600 * (parse_hours(network.result_time or "") or 0)).argmin()
    positions = np.union1d(np.arange(0, count, stride), [opening])
    kept, first_step = at_positions(results, positions), int(np.searchsorted(positions, opening))
    data = data | web_data.warning_data(drawing, results, kept.times)
    base_run = (base, at_positions(base.results, positions)) if base else None
    for group in ("nodes", "links"):
        variables = web_data.run_variables(drawing, kept, base_run, links=group == "links")
        data[group] = data[group] | {"variables": variables + data[group]["variables"]}

    notes = list(data["notes"])
    if data["warningCount"] > web_data.MOST_WARNINGS:
        notes.append(f"Only the first {web_data.MOST_WARNINGS} warnings are listed.")
    if stride > 1:
        notes.append(
            f"The web map holds {len(positions):,} of the {count:,} report times, "
            f"to stay under {MOST_BYTES / 1e6:g} MB."
        )
    hours = f", {results.times[-1].total_seconds() / 3600:.4g} hours" if count > 1 else ""
    return data | {
        "summary": data["summary"] + hours,
        "notes": notes,
        "firstStep": first_step,
        "profile": profile_data(drawing, kept, first_step),
        "times": [format_time(time) for time in kept.times],
        "timesOfDay": [_time_of_day(time + network.times.start_clocktime) for time in kept.times],
        "hours": (kept.times.total_seconds() / 3600).tolist(),
    }


def _time_of_day(time: pd.Timedelta) -> str:
    return f"Day {time.days + 1}, {format_time(time.seconds)}"


def _base_maps(tiles: str | None, *, placed: bool) -> list[Json]:
    public = [
        # OpenStreetMap's terms ask for the page's address with each request, which a file on a disk cannot give.
        {
            "name": name,
            "url": _for_bokeh(known.build_url()),
            "credit": known.attribution,
            "needsServer": name == "OpenStreetMap",
        }
        for name, known in _BASE_MAPS.items()
    ]
    if tiles is None:
        return public if placed else []
    if not placed:
        raise DataError(
            f"A base map needs to know where the model is. Give its CRS, as in {option('crs', 'EPSG:32633')}."
        )
    if not all(part in tiles.lower() for part in ("{z}", "{x}", "{y}")):
        raise DataError(f"The tile address '{tiles}' must hold {{z}}, {{x}} and {{y}}, as an XYZ layer in QGIS does.")
    return [{"name": "Custom tiles", "url": _for_bokeh(tiles), "credit": "", "first": True}, *public]


def _for_bokeh(address: str) -> str:
    return re.sub(r"\{[xyz]\}", lambda found: found[0].upper(), address)


def _assemble(title: str, data: Json) -> bytes:
    def read(name: str) -> str:
        return (files("epagis.maps.web") / "page" / name).read_text(encoding="utf-8")

    page = Template(read("page.html")).substitute(
        version=__version__,
        title=html.escape(title),
        style=read("page.css"),
        # With no "<" in it, no ID or comment can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        bokeh="\n".join(Resources("inline", components=["bokeh"]).js_raw),
        script="\n".join(map(read, _SCRIPTS)),
    )
    return page.encode("utf-8", "replace")
