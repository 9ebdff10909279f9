"""What the web map's scripts know of a network and its results. page/data.js reads it."""

from __future__ import annotations

import base64
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from epagis.maps.caption import labelled
from epagis.maps.compared_run import COMPARED, BaseRun, ResultChange, dead_band
from epagis.maps.drawing import Drawing
from epagis.maps.scales import NO_VALUE, PLAIN_PIPE, Scale, diverging_scale, relative_widths
from epagis.maps.themes import Legend, numbers
from epagis.maps.titles import describe, heading_of, is_answer, with_unit
from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX, STATUS_NAMES
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS, known_columns
from epagis.model.units import SETTING_QUANTITY, Quantity, Units
from epagis.model.warned_features import warned_features

if TYPE_CHECKING:
    from epagis.simulation.results import Results

MOST_WARNINGS = 500
STATISTIC_ENDING = "_statistic"
_ALL = slice(None)
_SAMPLED_STEPS = 24  # enough to choose class breaks from
_NODE_RESULTS = ("pressure", "head", "demand", "leakage", "quality")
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
    return _group(drawing, network, drawing.xy, links=False) | {
        "name": "nodes",
        "plainColour": NO_VALUE,
        "cutOff": pack(drawing.cut_off.astype(np.float32)),
    }


def link_data(drawing: Drawing, network: Network) -> Json:
    middles, headings = drawing.middles
    arrays = {
        "headings": headings,
        "widths": relative_widths(drawing.numbers("diameter", links=True)),
        "closed": drawing.closed.astype(float),
        "throttles": drawing.throttles.astype(float),
    }
    packed = {name: pack(values) for name, values in arrays.items()} | line_arrays(drawing.lines)
    named = {"name": "links", "plainColour": PLAIN_PIPE, "isLines": True}
    return _group(drawing, network, middles, links=True) | packed | named


def line_arrays(lines: np.ndarray) -> Json:
    """The vertices of the lines end to end, with the place where each line starts."""
    vertices = shapely.get_coordinates(lines)
    starts = np.r_[0.0, shapely.get_num_coordinates(lines).cumsum()]
    arrays = {"vertexX": vertices[:, 0], "vertexY": vertices[:, 1], "starts": starts, "lengths": shapely.length(lines)}
    return {name: pack(values) for name, values in arrays.items()}


def result_names(drawing: Drawing, *, links: bool) -> list[str]:
    names = _LINK_RESULTS if links else _NODE_RESULTS
    is_known = {"quality": drawing.has_quality, "leakage": f"{PREFIX}leakage" in drawing.nodes}
    return [name for name in names if is_known.get(name, True)]


def run_variables(
    drawing: Drawing, results: Results, base: tuple[BaseRun, Results] | None, *, links: bool
) -> list[Json]:
    """The results at every time of the run. With a base, each has that run's values too, and the changes follow."""
    variables, changes = [], []
    for name in result_names(drawing, links=links):
        if name not in (results.links if links else results.nodes):
            continue
        values = _table(drawing, results, name, links=links)
        if name == "status":
            variable = {"name": PREFIX + name, "title": "Status", "words": STATUS_NAMES, "values": pack(values)}
        else:
            variable = _variable(drawing, PREFIX + name, values, links=links)
        if (
            base
            and (name != "leakage" or name in base[1].nodes)
            and (name != "quality" or base[0].network.options.quality == drawing.network.options.quality)
        ):
            before = _table(drawing, base[1], name, links=links)
            before = before * base[0].signs(drawing.links).astype(np.float32) if name == "flow" else before
            variable["baseValues"] = pack(before)
            if name in COMPARED["pipes" if links else "junctions"]:
                changes.append(_change(drawing, name, values - before, links=links))
        variables.append(variable)
    if not links:
        variables.append(_tank_levels(drawing, results, base))
    return [variable | {"timed": True} for variable in (*changes, *variables)]


def _table(drawing: Drawing, results: Results, name: str, *, links: bool) -> np.ndarray:
    """A row for each time, and a column for each feature that is drawn."""
    from epagis.simulation.results import cut_off

    kind = "links" if links else "nodes"
    table = getattr(results, kind)[name]
    table = table if name == "status" else table.mask(cut_off(results, kind))
    return np.asarray(table.reindex(columns=(drawing.links if links else drawing.nodes)["dc_id"]).to_numpy(np.float32))


def _change(drawing: Drawing, name: str, changes: np.ndarray, *, links: bool) -> Json:
    """The change in a result. The page works out its values."""
    layer, units = "pipes" if links else "junctions", units_of(drawing.network)
    changes = changes[:, drawing.coloured(links=links)]
    scale = diverging_scale(*ResultChange(name, f"diff_{name}").heading(layer, units), changes, dead_band(name, units))
    return _classes(scale) | {"name": f"diff_{name}", "of": PREFIX + name, "hasBlanks": bool(np.isnan(changes).any())}


def _tank_levels(drawing: Drawing, results: Results, base: tuple[BaseRun, Results] | None) -> Json:
    """The depth of water in each tank. Unlike other variables, it has values for the last rows of its group alone."""
    ids = drawing.network.tanks["dc_id"]

    def levels(network: Network, run: Results) -> Json:
        bottoms = network.tanks.set_index("dc_id")["elevation"].reindex(ids).to_numpy(float)
        return pack((run.nodes["head"].reindex(columns=ids).to_numpy(float) - bottoms).astype(np.float32))

    unit = units_of(drawing.network).label(Quantity.LENGTH)
    names = {"name": f"{PREFIX}level", "title": "Level", "unit": unit, "heading": with_unit("Level", unit)}
    before = {"baseValues": levels(base[0].network, base[1])} if base else {}
    return names | before | {"values": levels(drawing.network, results), "firstRow": len(drawing.nodes) - len(ids)}


def legend_variable(legend: Legend, frame: pd.DataFrame, counted: np.ndarray | slice = _ALL) -> Json:
    """A variable that is the same at every time. Categories are given as numbers. Only `counted` rows are coloured."""
    named = {"name": legend.column or legend.title}
    if legend.scale and legend.column:
        values = numbers(frame[legend.column]).astype(np.float32)
        blanks = bool(np.isnan(values[counted]).any())
        blank = {"blankLabel": legend.other.label, "blankColour": legend.other.colour} if legend.other else {}
        return named | _classes(legend.scale) | {"values": pack(values), "hasBlanks": blanks} | blank
    codes = legend.classify(frame)
    marks = [*legend.marks, *([legend.other] if legend.other and (codes[counted] < 0).any() else [])]
    return named | {
        "title": legend.title,
        "heading": legend.title,
        "breaks": [number + 0.5 for number in range(len(marks) - 1)],
        **{f"{key}s": [getattr(mark, key) for mark in marks] for key in ("label", "colour", "shape", "size")},
        "isPlain": legend.column is None,
        "values": pack(np.where(codes < 0, len(marks) - 1, codes).astype(np.float32)),
    }


def column_variable(drawing: Drawing, column: str, *, links: bool) -> Json:
    """A column of numbers, which is the same at every time."""
    if legend := drawing.legends(links=links).get(column):
        return legend_variable(legend, drawing.links if links else drawing.nodes, drawing.coloured(links=links))
    values = drawing.numbers(column, links=links).astype(np.float32)
    return _variable(drawing, column, values[None], links=links)


def statistic_variable(drawing: Drawing, column: str, *, links: bool) -> Json:
    """A result as the statistic that was asked for, beside the same result at the slider's time."""
    variable = column_variable(drawing, column, links=links)
    title = f"{variable['title']}, {str(drawing.statistic).lower()}"
    return variable | {
        "name": column + STATISTIC_ENDING,
        "isStatistic": True,
        "title": title,
        "heading": with_unit(title, variable["unit"]),
    }


def caption_data(drawing: Drawing) -> Json:
    """The conditions, the summary and the cautions. The page finds each caution's feature by its layer and ID."""
    caption = drawing.caption
    return {
        "conditions": list(labelled(caption.conditions).items()),
        "timeFollowsClock": not caption.summary and not drawing.statistic,
        "findings": [(name, fact) for name, fact in caption.summary.items() if fact],
        "tables": [table._asdict() for table in caption.tables],
        "cautions": [{"message": each.message, "layer": each.layer, "id": each.id} for each in caption.cautions],
        "cautionCount": caption.caution_count,
    }


def warning_data(drawing: Drawing, results: Results, times: pd.TimedeltaIndex) -> Json:
    """Each warning with its feature, and the first of `times` by which its trouble has begun."""
    listed, first = [], results.warnings.head(MOST_WARNINGS)
    for warning, layer in zip(first.to_dict("records"), warned_features(drawing.network, first)[0], strict=True):
        timed = pd.notna(warning["time"]) and len(times) > 0
        listed.append(
            {
                "message": warning["message"],
                "when": format_time(warning["time"]) if timed else "",
                "step": int(times[:-1].searchsorted(warning["time"])) if timed else None,
                "layer": layer,
                "id": warning["dc_id"] if layer else None,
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
    return {"ids": ids, "x": pack(places[:, 0]), "y": pack(places[:, 1]), "layers": layers}


def _columns(network: Network, layer: str) -> list[Json]:
    columns = attribute_texts(layer, getattr(network, layer).drop(columns="dc_id"), units_of(network))
    if layer == "junctions" and len(network.demands):
        columns.append({"title": "Further demands", "unit": "", "values": _further_demands(network)})
    return columns


def attribute_texts(layer: str, frame: pd.DataFrame, units: Units) -> list[Json]:
    """A layer's attributes as text, but for those that nobody has set."""
    columns = []
    answers_first = sorted(
        frame.columns.drop("geometry", errors="ignore"), key=lambda name: not is_answer(layer, str(name))
    )
    for name, values in frame[answers_first].items():
        known = known_columns(layer).get(str(name))
        unset = values.isna()
        if known and known.default in (0, False) and name not in ("demand", "minimum_level"):
            unset |= values.eq(known.default)
        if unset.all():
            continue
        title, unit = describe(layer, str(name), units)
        as_text = _rounded if heading_of(layer, str(name), units) else "{:.8g}".format
        texts = values.map(as_text, "ignore") if values.dtype.kind == "f" else values.astype(object).map(_text)
        if (layer, name) == ("valves", "setting"):
            texts = texts.astype(str) + " " + [units.label(SETTING_QUANTITY.get(kind)) for kind in frame["type"]]
        shown = texts.astype(object).where(~unset, None).tolist()
        columns.append({"name": str(name), "title": title, "unit": unit, "values": shown})
    return columns


def _rounded(answer: float) -> str:
    """A number, without the digits that mean nothing."""
    return f"{answer:.2f}".rstrip("0").removesuffix(".") if abs(answer) >= 1 else f"{answer:.3g}"


def _text(cell: object) -> str:
    return ("Yes" if cell else "No") if isinstance(cell, bool | np.bool_) else str(cell)


def _further_demands(network: Network) -> list[str | None]:
    """Each junction's demand categories after its first, as text."""
    demands, unit = network.demands, units_of(network).label(Quantity.FLOW)
    names = demands["demand_category"].fillna(demands["pattern"]).fillna("")
    texts = pd.Series(
        [f"{_rounded(size)} {unit} {name}".strip() for size, name in zip(demands["demand"], names, strict=True)]
    )
    joined = texts.groupby(demands["dc_id"].to_numpy()).agg(", ".join).to_dict()
    return [joined.get(name) for name in network.junctions["dc_id"]]


def _variable(drawing: Drawing, column: str, values: np.ndarray, *, links: bool) -> Json:
    sample = np.vstack([values[:: len(values) // _SAMPLED_STEPS + 1], np.fmin.reduce(values)])
    scale = drawing.scale(column, sample, links=links)
    blanks = bool(np.isnan(values[:, drawing.coloured(links=links)]).any())
    return _classes(scale) | {"name": column, "hasBlanks": blanks, "values": pack(values)}


def _classes(scale: Scale) -> Json:
    keys = ("title", "unit", "heading", "breaks", "colours", "labels")
    return {key: getattr(scale, key) for key in keys} | {"byMagnitude": scale.by_magnitude}


def pack(values: np.ndarray) -> Json:
    """Floats, bit for bit. All first bytes come first, then all second bytes, and so on: that deflates well."""
    planes = np.ascontiguousarray(values, f"<f{values.itemsize}").ravel().view(np.uint8).reshape(-1, values.itemsize).T
    return {"bytes": base64.b64encode(zlib.compress(planes.tobytes(), 2)).decode(), "size": values.itemsize}
