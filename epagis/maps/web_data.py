"""What the web map's scripts know of a network and its results. page/data.js reads it."""

from __future__ import annotations

import base64
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from epagis.maps.drawing import Drawing
from epagis.maps.scales import NO_VALUE, PLAIN_PIPE, relative_widths
from epagis.maps.titles import describe, with_unit
from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX, STATUS_NAMES
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS
from epagis.model.units import SETTING_QUANTITY, Quantity

if TYPE_CHECKING:
    from epagis.simulation.results import Results

MOST_WARNINGS = 500
_SAMPLED_STEPS = 24  # enough to choose class breaks from
_NODE_RESULTS = ("pressure", "head", "demand", "quality")
_LINK_RESULTS = ("velocity", "flow", "unit_headloss", "headloss", "quality", "status")
# The results that mean something for each kind of feature but junctions and pipes. Its chart starts with the first.
_DEVICE_RESULTS = {
    "reservoirs": ("demand", "head", "quality"),
    "tanks": ("level", "head", "demand", "quality"),
    "pumps": ("flow", "headloss", "quality", "status"),
    "valves": ("flow", "velocity", "headloss", "quality", "status"),
}

Json = dict[str, Any]


def node_data(drawing: Drawing, network: Network) -> Json:
    return _group(drawing, network, drawing.xy, links=False) | {"name": "nodes", "plainColour": NO_VALUE}


def link_data(drawing: Drawing, network: Network) -> Json:
    middles, headings = drawing.middles
    vertices = shapely.get_coordinates(drawing.lines)
    arrays = {
        "vertexX": vertices[:, 0],
        "vertexY": vertices[:, 1],
        "starts": np.r_[0.0, shapely.get_num_coordinates(drawing.lines).cumsum()],
        "lengths": shapely.length(drawing.lines),
        "headings": headings,
        "widths": relative_widths(drawing.numbers("diameter", links=True)),
        "closed": drawing.closed.astype(float),
        "throttles": drawing.throttles.astype(float),
    }
    packed = {name: _pack(values) for name, values in arrays.items()}
    return _group(drawing, network, middles, links=True) | packed | {"name": "links", "plainColour": PLAIN_PIPE}


def result_names(drawing: Drawing, *, links: bool) -> list[str]:
    names = _LINK_RESULTS if links else _NODE_RESULTS
    return [name for name in names if name != "quality" or drawing.has_quality]


def result_variable(drawing: Drawing, name: str, table: pd.DataFrame, *, links: bool) -> Json:
    """A result at every time of `table`."""
    values = table.reindex(columns=(drawing.links if links else drawing.nodes)["dc_id"]).to_numpy(np.float32)
    if name == "status":
        return {"name": PREFIX + name, "title": "Status", "words": STATUS_NAMES, "values": _pack(values), "timed": True}
    return _variable(drawing, PREFIX + name, values, links=links) | {"timed": True}


def tank_levels(drawing: Drawing, heads: pd.DataFrame) -> Json:
    """The depth of water in each tank. Unlike other variables, it has values for the last rows of its group alone."""
    tanks = drawing.nodes[drawing.nodes["layer"] == "tanks"]
    levels = heads[tanks["dc_id"]].to_numpy(float) - tanks["elevation"].to_numpy(float)
    unit = units_of(drawing.network).label(Quantity.LENGTH)
    names = {"name": f"{PREFIX}level", "title": "Level", "unit": unit, "heading": with_unit("Level", unit)}
    return names | {
        "values": _pack(levels.astype(np.float32)),
        "firstRow": len(drawing.nodes) - len(tanks),
        "timed": True,
    }


def column_variable(drawing: Drawing, column: str, *, links: bool) -> Json:
    """A column of numbers, which is the same at every time."""
    values = drawing.numbers(column, links=links).astype(np.float32)
    return _variable(drawing, column, values[None], links=links)


def warning_data(drawing: Drawing, results: Results, times: pd.TimedeltaIndex) -> Json:
    """Each warning with its feature, and the first of `times` by which its trouble has begun."""
    rows = {group: {i: n for n, i in enumerate(getattr(drawing, group)["dc_id"])} for group in ("nodes", "links")}
    listed = []
    for warning in results.warnings.head(MOST_WARNINGS).to_dict("records"):
        # A node and a link may share an ID.
        of_link = any(word in str(warning["kind"]).lower() for word in ("pump", "valve", "pipe", "link"))
        group = next((g for g in ("nodes", "links")[:: -1 if of_link else 1] if warning["dc_id"] in rows[g]), None)
        timed = pd.notna(warning["time"]) and len(times) > 0
        listed.append(
            {
                "message": warning["message"],
                "when": format_time(warning["time"]) if timed else "",
                "step": int(times[:-1].searchsorted(warning["time"])) if timed else None,
                "group": group,
                "row": rows[group][warning["dc_id"]] if group else None,
            }
        )
    return {"warnings": listed, "warningCount": len(results.warnings)}


def _group(drawing: Drawing, network: Network, places: np.ndarray, *, links: bool) -> Json:
    layers, start = [], 0
    for name in LINK_LAYERS if links else NODE_LAYERS:
        end = start + len(getattr(network, name))
        kind = name.capitalize().removesuffix("s")
        results = [PREFIX + result for result in _DEVICE_RESULTS.get(name, _LINK_RESULTS if links else _NODE_RESULTS)]
        shown = {"columns": _columns(network, name), "results": results}
        layers.append({"name": name, "kind": kind, "start": start, "end": end} | shown)
        start = end
    ids = (drawing.links if links else drawing.nodes)["dc_id"].fillna("").tolist()
    return {"ids": ids, "x": _pack(places[:, 0]), "y": _pack(places[:, 1]), "layers": layers}


def _columns(network: Network, layer: str) -> list[Json]:
    """A layer's attributes as text, but for those that nobody has set."""
    frame, units = getattr(network, layer), units_of(network)
    columns = []
    for name, values in frame.drop(columns=["dc_id", "geometry"], errors="ignore").items():
        known = COLUMNS[layer].get(name)
        unset = values.isna()
        if known and known.default in (0, False) and name not in ("demand", "minimum_level"):
            unset |= values.eq(known.default)
        if unset.all():
            continue
        texts = values.map("{:.8g}".format) if values.dtype.kind == "f" else values.astype(object).map(str)
        if (layer, name) == ("valves", "setting"):
            texts = texts + " " + [units.label(SETTING_QUANTITY.get(kind)) for kind in frame["type"]]
        title, unit = describe(layer, str(name), units)
        columns.append({"title": title, "unit": unit, "values": texts.astype(object).where(~unset, None).tolist()})
    if layer == "junctions" and len(network.demands):
        columns.append({"title": "Further demands", "unit": "", "values": _further_demands(network)})
    return columns


def _further_demands(network: Network) -> list[str | None]:
    """Each junction's demand categories after its first, as text."""
    demands, unit = network.demands, units_of(network).label(Quantity.FLOW)
    names = demands["demand_category"].fillna(demands["pattern"]).fillna("")
    texts = pd.Series(
        [f"{size:.8g} {unit} {name}".strip() for size, name in zip(demands["demand"], names, strict=True)]
    )
    joined = texts.groupby(demands["dc_id"].to_numpy()).agg(", ".join).to_dict()
    return [joined.get(name) for name in network.junctions["dc_id"]]


def _variable(drawing: Drawing, column: str, values: np.ndarray, *, links: bool) -> Json:
    sample = np.vstack([values[:: len(values) // _SAMPLED_STEPS + 1], np.fmin.reduce(values)])
    scale = drawing.scale(column, sample, links=links)
    return {
        "name": column,
        **{key: getattr(scale, key) for key in ("title", "unit", "heading", "breaks", "colours", "labels")},
        "byMagnitude": scale.by_magnitude,
        "hasBlanks": bool(np.isnan(values[:, drawing.coloured(links=links)]).any()),
        "values": _pack(values),
    }


def _pack(values: np.ndarray) -> Json:
    """Floats, bit for bit. All first bytes come first, then all second bytes, and so on: that deflates well."""
    planes = np.ascontiguousarray(values, f"<f{values.itemsize}").ravel().view(np.uint8).reshape(-1, values.itemsize).T
    return {"bytes": base64.b64encode(zlib.compress(planes.tobytes(), 2)).decode(), "size": values.itemsize}
