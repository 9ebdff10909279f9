"""What an INP file has no place for, carried in comments that EPANET ignores.

The CRS, the calendar and what was kept of another program's file go above the first section. The user's own columns go
after [END], as a heading and a line per feature:

    ;epagis-1 crs EPSG:32633
    ;epagis-1 start_date 2024-06-03
    ;epagis-1 time_zone Europe/London
    ;epagis-1 kept [REACTIONS] GLOBAL NewBulk 0 0
    ...
    [END]
    ;epagis-1 columns pipes {"material": "string", "laid": "int64"}
    ;["P1", "PVC", "1990"]

The columns of devices follow in the same way, under `;epagis-2 devices`; see `replay`.

The number is the version of the form. Rows go by ID, so the model above them can be edited freely. A description or
tag that its line cannot show in full rides here too, and is taken back unless that line's text was edited.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.errors import some_of
from epagis.formats.inp.dialects import KEPT_TABLE
from epagis.formats.inp.layout import FREE_TEXTS, as_arrow, fitted, unfitting
from epagis.formats.inp.source import STRING, Source
from epagis.model.calendar import DATE_FORM, parse_date
from epagis.model.cells import TEXT
from epagis.model.conform import conform
from epagis.model.devices import DEVICE_COLUMNS, own_names
from epagis.model.network import Network, as_given, units_of
from epagis.model.options import Times
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS, PIPE_VALVES
from epagis.model.units import METRES_PER_FOOT, Quantity

_CRS_MARK, _COLUMNS_MARK = ";epagis-1 crs ", ";epagis-1 columns "
_DATE_MARK, _ZONE_MARK = ";epagis-1 start_date ", ";epagis-1 time_zone "
_KEPT_MARK = ";epagis-1 kept "
DEVICES_MARK = ";epagis-2 devices "
_PIECE = 200  # letters of WKT on a line
_ZONED = re.compile(r"timestamp\[(\w+), tz=(.+)\]")
_UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, RecursionError, pa.ArrowException)


def crs_lines(crs: CRS | None) -> list[str]:
    if crs is None:
        return []
    authority = crs.to_authority(min_confidence=100)
    text = ":".join(authority) if authority else crs.to_wkt().replace("\n", " ")
    # Pieces break after a comma, where an editor that trims the line does no harm.
    return [_CRS_MARK + piece for piece in re.findall(rf".{{1,{_PIECE}}}(?:(?<=,)|$)|.{{{_PIECE}}}", text)]


def read_crs(source: Source) -> CRS | None:
    lines = _marked(source, _CRS_MARK, 0)
    try:
        return CRS("".join(source.text(line).removeprefix(_CRS_MARK) for line in lines)) if lines else None
    except CRSError:
        source.note(lines, "ignored, since it is not a coordinate reference system")
        return None


def calendar_lines(times: Times) -> list[str]:
    stated = {_DATE_MARK: times.start_date, _ZONE_MARK: times.time_zone}
    return [mark + " ".join(str(value).split()) for mark, value in stated.items() if value is not None]


def with_calendar(times: Times, source: Source) -> Times:
    for line in _marked(source, _DATE_MARK, 0):
        times = replace(times, start_date=parse_date(source.text(line).removeprefix(_DATE_MARK)))
        if times.start_date is None:
            source.note([line], f"ignored, since it is not {DATE_FORM}")
    for line in _marked(source, _ZONE_MARK, 0):
        times = replace(times, time_zone=source.text(line).removeprefix(_ZONE_MARK).strip())
    return times


def kept_lines(network: Network) -> list[str]:
    """As comments, since EPANET would refuse them."""
    table = network.other_layers.get(KEPT_TABLE, pd.DataFrame()).reindex(columns=["section", "text"])
    rows = table.dropna(subset="section").astype(TEXT).fillna("").to_numpy()
    return [" ".join(f"{_KEPT_MARK}[{section}] {text}".splitlines()).rstrip() for section, text in rows]


def kept_tables(source: Source) -> dict[str, pd.DataFrame]:
    """The table of the lines that other programs wrote, if there are any."""
    riding = (source.text(line).removeprefix(_KEPT_MARK).partition("]") for line in _marked(source, _KEPT_MARK, 0))
    rows = [(section.lstrip("["), text.strip() or None) for section, _, text in riding] + source.kept()
    return {KEPT_TABLE: pd.DataFrame(rows, columns=["section", "text"], dtype=TEXT)} if rows else {}


def _marked(source: Source, mark: str, start: int) -> list[int]:
    marked = pc.starts_with(source.lines[start:], mark).to_numpy(zero_copy_only=False)
    return [start + int(line) for line in np.flatnonzero(marked)]


def extra_columns(frame: pd.DataFrame, table: str) -> list[str]:
    """The columns of a table that no section holds, apart from results."""
    own = {name for name, column in COLUMNS[table].items() if not column.asset} | {"geometry"}
    return [name for name in frame.columns if name not in own and not str(name).startswith(PREFIX)]


def column_lines(network: Network, left_out: list[str]) -> list[str]:
    """The lines that carry the extra columns. Those of a type that has no text form are named in `left_out`."""
    lines = []
    for layer in LAYERS:
        frame = getattr(network, layer)
        columns = {name: frame[name] for name in extra_columns(frame, layer)} | unfitting(frame, layer)
        if layer == "valves" and (as_pipes := frame["type"].isin(PIPE_VALVES)).any():
            columns |= {"type": frame["type"].where(as_pipes), "status": frame["status"].where(as_pipes)}
        lines += _block(_COLUMNS_MARK, layer, frame["dc_id"], columns, left_out)
    for layer, names in DEVICE_COLUMNS.items():
        frame = getattr(network, layer)
        if len(filled := [name for name in names if frame[name].count()]):
            frame = frame[frame[filled].notna().any(axis=1)]
            lines += _block(DEVICES_MARK, layer, frame["dc_id"], {name: frame[name] for name in filled}, left_out)
    return lines


def _block(mark: str, layer: str, ids: pd.Series, columns: dict[str, pd.Series], left_out: list[str]) -> list[str]:
    types, cells = {}, []
    for name, values in columns.items():
        try:
            types[str(name)], text = _as_text(values)
            cells.append(text.to_pylist())
        except (*_UNREADABLE, OverflowError):
            left_out.append(f"the column '{name}' of the {layer}")
    if not types:
        return []
    encode = json.JSONEncoder(ensure_ascii=False).encode
    rows = (f";{encode(row)}" for row in zip(ids.tolist(), *cells, strict=True))
    return ["", f"{mark}{layer} {json.dumps(types, ensure_ascii=False)}", *rows]


def _as_text(values: pd.Series) -> tuple[str, pa.Array]:
    array = pa.array(values.astype(object) if values.dtype == "category" else values, from_pandas=True)
    textual = array.type in (STRING, pa.null())
    name = "string" if textual else str(array.type)
    _arrow_type(name)  # raises for a type that could not be read back
    return name, pc.cast(array, STRING)


def _arrow_type(name: str) -> pa.DataType:
    return pa.timestamp(*zoned.groups()) if (zoned := _ZONED.fullmatch(name)) else pa.type_for_alias(name)


def with_columns(network: Network, source: Source) -> Network:
    """The network with the columns that ride after [END], and with its shut-off and check valves as valves again."""
    for line in _marked(source, ";epagis-", source.end):
        try:
            layer, columns = _read_columns(source, line)
        except _UNREADABLE:
            source.note([line], "these columns were left out, since they are damaged or from a later version of epagis")
            continue
        if layer == "valves" and "type" in columns:
            network = _with_pipes_as_valves(network, columns[["type", "status"]].dropna())
        frame = getattr(network, layer)
        columns = columns.reindex(frame["dc_id"]).set_axis(frame.index)
        of_devices = [name for name in DEVICE_COLUMNS.get(layer, ()) if name in columns]
        if source.text(line).startswith(DEVICES_MARK):
            setattr(network, layer, conform(frame.assign(**columns[of_devices]), layer))
            continue
        if of_devices:  # the file is from before there were devices
            names = {old: new for old, new in own_names(columns, layer).items() if old in of_devices}
            columns = columns.rename(columns=names)
            source.note(
                [line], f"the columns {some_of(names)} are your own, and were read as {some_of(names.values())}"
            )
        for name in columns.columns.intersection(list(FREE_TEXTS)).intersection(list(COLUMNS[layer])):
            whole = columns[name].astype(TEXT)
            unedited = pc.equal(fitted(whole, name), as_arrow(frame[name])).fill_null(False)
            frame[name] = frame[name].mask(np.asarray(unedited), whole)
        extra = columns[extra_columns(columns, layer)]
        setattr(network, layer, pd.concat([frame.drop(columns=extra.columns, errors="ignore"), extra], axis=1))
    return as_given(network)


def _read_columns(source: Source, heading: int) -> tuple[str, pd.DataFrame]:
    layer, types = re.split(f"{_COLUMNS_MARK}|{DEVICES_MARK}", source.text(heading), maxsplit=1)[1].split(" ", 1)
    below = source.lines[heading + 1 :]
    count = pc.index(pc.starts_with(below, ";["), False).as_py()
    rows = json.loads(f"[{','.join(text[1:] for text in below[:count].to_pylist())}]")
    ids = pd.Index([row[0] for row in rows], dtype=TEXT)
    columns = {}
    for place, (name, kind) in enumerate(json.loads(types).items(), 1):
        array = pc.cast(pa.array([row[place] for row in rows], STRING), _arrow_type(kind))
        columns[name] = _as_pandas(array)
    frame = pd.DataFrame(columns, index=range(len(ids))).set_axis(ids)
    if "type" in frame and layer == "valves":
        frame["status"] = frame["status"].astype(TEXT)
    return LAYERS[LAYERS.index(layer)], frame[~ids.duplicated()]


def _as_pandas(array: pa.Array) -> pd.Series:
    if array.type == pa.string():
        return pd.Series(array, dtype=TEXT)
    if array.null_count and (pa.types.is_integer(array.type) or pa.types.is_boolean(array.type)):
        return pd.Series(pd.array(array.to_pylist(), dtype="boolean" if array.type == pa.bool_() else "Int64"))
    return pd.Series(array.to_pandas())


def _with_pipes_as_valves(network: Network, written: pd.DataFrame) -> Network:
    """Undo `with_valves_as_pipes`, for the pipes that are still 1 m long. A status edited in the file holds."""
    pipes = network.pipes
    metres = pipes["length"] / units_of(network).factor(Quantity.LENGTH) * METRES_PER_FOOT
    moved = pipes["dc_id"].isin(written.index) & np.isclose(metres, 1)
    short, was = pipes[moved], written.loc[pipes["dc_id"][moved]].set_axis(pipes.index[moved])
    closed = short["status"] == "CLOSED"
    valves = short[["dc_id", "node1", "node2", "diameter", "minor_loss", "tag", "description", "geometry"]].assign(
        type=np.where(closed, was["type"], np.where(short["status"] == "CV", "CV", "SOV")),
        status=np.where(closed, "CLOSED", was["status"].replace("CLOSED", "OPEN")),
    )
    network.pipes = pipes[~moved].reset_index(drop=True)
    network.valves = conform(pd.concat([network.valves, valves], ignore_index=True), "valves")
    return network
