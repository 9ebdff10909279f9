"""Read the sections that define things: nodes, links, patterns and curves."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epagis.formats.inp.draft_layers import DraftLayer, Family, as_numpy
from epagis.formats.inp.keywords import PUMP_COLUMNS
from epagis.formats.inp.read_settings import read_options
from epagis.formats.inp.source import EPANET_FIELDS, STRING, InpLine, InpRows, LineError, Source
from epagis.formats.inp.words import to_number
from epagis.model.curve_uses import CURVE_KINDS, stated_kind
from epagis.model.schema import COLUMNS, CONTROL_VALVES
from epagis.model.units import METRIC_FLOW_UNITS

Curves = dict[str, tuple[int, list[tuple[float, float]]]]  # by ID: the line that it came from, and its points

_DEFAULT_ROUGHNESS = {"H-W": 130.0, "D-W": 0.0005, "C-M": 0.01}
_COLUMN_HEADINGS = re.compile(r";*(ID|Pattern|Curve)\s+(Multipliers?|X-Value|Flow)\b|[-=._*;\s]*$", re.IGNORECASE)


def read_nodes(source: Source) -> Family:
    rows = source.rows("JUNCTIONS")
    junctions = _described("junctions", rows)
    junctions.put("elevation", np.flatnonzero(rows.counts < 2), 0.0)
    rows.note(rows.counts < 2, "the junction has no elevation, so it is at 0, as in EPANET")

    # EPANET tells a tank from a reservoir by the number of fields, whichever of the two sections it is in.
    rows = source.rows("RESERVOIRS", "TANKS")
    rows.refuse(
        np.isin(rows.counts, (1, 4, 5)),
        "an ID and a head for a reservoir, or an ID, an elevation, three levels and a diameter for a tank",
    )
    tanks = _described("tanks", rows[rows.counts > 3])
    tanks.columns["volume_curve"] = without_asterisks(tanks.columns["volume_curve"])
    reservoirs = _described("reservoirs", rows[rows.counts <= 3])
    return Family("node", {"junctions": junctions, "reservoirs": reservoirs, "tanks": tanks})


def without_asterisks(ids: pa.Array) -> pa.Array:
    """An asterisk holds the place of an ID that is left out."""
    return pc.if_else(pc.equal(ids, "*"), None, ids)


def _described(layer: str, rows: InpRows, but: tuple[str, ...] = ()) -> DraftLayer:
    table = DraftLayer.read(layer, rows, but)
    table.columns["description"] = rows.comments()
    return table


def read_links(source: Source, nodes: Family, made_curves: Curves) -> Family:
    """The links. Pumps that give their curve as numbers add it to `made_curves`."""
    pipes = _read_pipes(_link_rows(source.rows("PIPES"), nodes, 3))
    pumps = _read_pumps(_link_rows(source.rows("PUMPS"), nodes, 3), made_curves)
    valves = _read_valves(_link_rows(source.rows("VALVES"), nodes, 5))
    return Family("link", {"pipes": pipes, "pumps": pumps, "valves": valves})


def _link_rows(rows: InpRows, nodes: Family, least: int) -> InpRows:
    stray = rows.counts < least
    stray[stray] = nodes.find(rows[stray].text(1)) < 0
    rows = rows.skipping(stray, "the line is too short for a link, and names no start node")
    rows.note(rows.counts < least, "the link was kept, for you to complete; EPANET drops so short a line")
    return rows


def _read_pipes(rows: InpRows) -> DraftLayer:
    pipes = _described("pipes", rows, but=("minor_loss", "status"))
    # The seventh field, if it is the last, is either the minor loss or the status.
    statuses, seven = COLUMNS["pipes"]["status"].choices, np.flatnonzero(rows.counts == 7)
    early = np.zeros(len(rows), bool)
    early[seven] = rows[seven].keywords(6, statuses, strict=False).astype(bool)
    pipes.columns["minor_loss"] = rows.numbers(6 + early, "minor loss")
    pipes.columns["status"] = rows.keywords(7 - early, statuses)
    if (short := (rows.counts >= 3) & (rows.counts < 6)).any():
        rows.note(short, "the pipe has EPANET's default for the length, diameter or roughness that it lacks")
        _fill_pipe_defaults(pipes, rows, short)
    return pipes


def _fill_pipe_defaults(pipes: DraftLayer, rows: InpRows, short: np.ndarray) -> None:
    """The defaults go by the options that EPANET has read when it comes to the pipe."""
    option_rows = rows.source.rows("OPTIONS")
    options_before = np.searchsorted(option_rows.lines, rows.lines)
    for count in np.unique(options_before[short]):
        options = read_options(option_rows[np.arange(count)])
        length, diameter = (100.0, 254.0) if options.units in METRIC_FLOW_UNITS else (330.0, 10.0)
        defaults = {"length": length, "diameter": diameter, "roughness": _DEFAULT_ROUGHNESS[options.headloss]}
        for position, (column, value) in enumerate(defaults.items(), 3):
            pipes.put(column, np.flatnonzero(short & (options_before == count) & (rows.counts <= position)), value)


def _read_valves(rows: InpRows) -> DraftLayer:
    valves = _described("valves", rows, but=("type", "setting", "curve"))
    types = valves.columns["type"] = rows.keywords(4, CONTROL_VALVES)
    general = types == "GPV"
    settings = np.nan_to_num(rows[~general].numbers(5, "setting"))
    valves.put("setting", np.flatnonzero(~general), settings)
    curved = np.flatnonzero(general | (types == "PCV"))
    valves.put("curve", curved, without_asterisks(rows[curved].text(np.where(general[curved], 5, 7))))
    return valves


def _read_pumps(rows: InpRows, made_curves: Curves) -> DraftLayer:
    pumps = _described("pumps", rows)
    taken = set(rows.source.rows("CURVES").text(0).unique().to_pylist())
    for row, line in enumerate(rows):
        with line:
            numeric = len(line.fields) > 3 and to_number(line.fields[3]) is not None
            for column, value in _numeric_pump(line, made_curves, taken) if numeric else _pump_properties(line):
                pumps.put(column, np.array([row]), value)
    return pumps


def _pump_properties(line: InpLine) -> Iterator[tuple[str, str | float]]:
    for position in range(3, len(line.fields) - 1, 2):
        column = PUMP_COLUMNS[line.word(position, tuple(PUMP_COLUMNS))]
        is_number = COLUMNS["pumps"][column].kind == "number"
        yield column, line.number(position + 1) if is_number else line.fields[position + 1]
    if len(line.fields) > 3 and len(line.fields) % 2 == 0:
        line.note("the last field was ignored, as in EPANET, since no value follows it")


def _numeric_pump(line: InpLine, made_curves: Curves, taken: set[str]) -> Iterator[tuple[str, str | float]]:
    """EPANET 1's form: a power; a head and its flow; or the shutoff head and two such pairs."""
    match [line.number(position) for position in range(3, len(line.fields))]:
        case [power]:
            line.note("the pump is in EPANET 1's form; the number was read as its power")
            yield "power", power
            return
        case [head, flow]:
            points = [(flow, head)]
        case [shutoff, head1, flow1, head2, flow2, *_]:
            points = [(0.0, shutoff), (flow1, head1), (flow2, head2)]
        case _:
            raise LineError("expected HEAD and a curve, or POWER and a number")
    line.note("the pump is in EPANET 1's form; its numbers became a head curve")
    name = line.fields[0]
    while name in taken or name in made_curves:
        name += "_"
    made_curves[name] = line.index, points
    yield "head_curve", name


def read_patterns(source: Source) -> DraftLayer:
    rows = source.rows("PATTERNS").needing(2, "an ID and at least one multiplier")
    rows.note(rows.counts > EPANET_FIELDS, f"every multiplier was kept; EPANET reads {EPANET_FIELDS - 1} from a line")
    rows, firsts = _grouped(rows)
    counts = rows.counts - 1
    starts = np.cumsum(counts) - counts
    each = rows[np.repeat(np.arange(len(rows)), counts)]
    multipliers = each.numbers(1 + np.arange(len(each)) - np.repeat(starts, counts), "multiplier")
    patterns = DraftLayer("patterns", each.lines, {"dc_id": each.text(0), "multiplier": multipliers})
    patterns.put("description", starts, _descriptions(rows, firsts))
    return patterns


def read_curves(source: Source, made_curves: Curves) -> DraftLayer:
    rows, firsts = _grouped(source.rows("CURVES").needing(3, "an ID, an x value and a y value"))
    curves = DraftLayer.read("curves", rows)
    made = [(name, line, x, y) for name, (line, points) in made_curves.items() for x, y in points]
    if made:
        names, lines, xs, ys = zip(*made, strict=True)
        curves.lines = np.append(curves.lines, lines)
        for column, values in (("dc_x", xs), ("dc_y", ys)):
            curves.columns[column] = np.append(curves.columns[column], values)
        curves.columns["dc_id"] = pa.concat_arrays([curves.columns["dc_id"], pa.array(names, STRING)])
    descriptions = _descriptions(rows, firsts)
    # EPANET 2.3 gives a curve's kind in a fourth field, and EPANET's window gives it before the description.
    for first, kind in zip(firsts, rows[firsts].keywords(3, tuple(CURVE_KINDS), strict=False), strict=True):
        if kind and not stated_kind(descriptions[first]):
            descriptions[first] = f"{kind}: {descriptions[first] or ''}".strip()
    curves.put("description", np.arange(len(rows)), descriptions)
    return curves


def _grouped(rows: InpRows) -> tuple[InpRows, np.ndarray]:
    """The rows with those of each ID brought together, and where each ID starts."""
    codes = as_numpy(rows.text(0).dictionary_encode().indices)
    order = np.argsort(codes, kind="stable")
    return rows[order], np.unique(codes[order], return_index=True)[1]


def _descriptions(rows: InpRows, firsts: np.ndarray) -> np.ndarray:
    """The comment beside each row. The first row of each ID adds the one above it, unless that heads the columns."""
    descriptions: np.ndarray = as_numpy(rows.comments())
    for first in firsts:
        above = rows.source.comments_above(rows.lines[first])
        if above and not _COLUMN_HEADINGS.match(above[-1]):
            descriptions[first] = "; ".join(filter(None, [above[-1], descriptions[first]]))
    return descriptions
