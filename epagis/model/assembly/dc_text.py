"""The DC data model's fields that pack several columns into one text."""

import re

import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.model.cells import TEXT, as_number, as_text, is_blank
from epagis.model.column_names import can_leave_out, plain
from epagis.model.schema import PIPE_VALVES

_PROPERTIES = {"HEAD": "head_curve", "POWER": "power", "SPEED": "speed", "PATTERN": "pattern"}
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def unpacked(frame: pd.DataFrame, table: str) -> pd.DataFrame:
    """The frame with a pump's properties, a valve's setting or a pattern's multipliers in their own cells."""
    unpack = {"pumps": _unpack_properties, "valves": _unpack_setting, "patterns": _unpack_multipliers}.get(table)
    return unpack(frame) if unpack else frame


def packed(frame: pd.DataFrame, table: str) -> pd.DataFrame:
    """Pumps or valves as the DC extension keeps them."""
    if table == "pumps":
        if "properties" in map(plain, frame.columns) or not can_leave_out(frame.columns, _PROPERTIES.values(), table):
            return frame  # the user's own columns are in the way
        properties = pd.Series("", frame.index, TEXT)
        for word, column in _PROPERTIES.items():
            values = as_text(frame[column].mask(frame[column] == 1) if column == "speed" else frame[column])
            properties += (f" {word} " + values.mask(values.str.contains(r"\s"), '"' + values + '"')).fillna("")
        return frame.drop(columns=list(_PROPERTIES.values())).assign(properties=as_text(properties))
    by_status, by_curve = frame["type"].isin(PIPE_VALVES), frame["type"] == "GPV"
    setting = as_text(frame["setting"]).mask(by_curve, frame["curve"])
    return frame.assign(
        setting=setting.mask(by_status, frame["status"].replace("ACTIVE", "OPEN")),
        curve=frame["curve"].mask(by_curve),
        status=frame["status"].mask(by_status),
    )


def _text(frame: pd.DataFrame, column: str) -> pd.Series:
    return as_text(frame[column]) if column in frame else pd.Series(np.nan, frame.index, TEXT)


def _unpack_properties(pumps: pd.DataFrame) -> pd.DataFrame:
    field = next((name for name in pumps.columns if plain(name) == "properties"), None)
    if field is None:
        return pumps
    texts = as_text(pumps[field])
    undriven = _text(pumps, "head_curve").isna() & ~(as_number(_text(pumps, "power")) > 0)
    rows, faults = [], []
    for dc_id, text in zip(_text(pumps, "dc_id"), texts.where(undriven).fillna(""), strict=True):
        words = [inner or bare for inner, bare in _WORD.findall(text)]
        columns = [
            next((c for w, c in _PROPERTIES.items() if word.upper().startswith(w[:4])), "") for word in words[::2]
        ]
        if len(words) % 2 or not all(columns):
            faults.append(f"'{dc_id}' has '{text}'")
        rows.append(dict(zip(columns, words[1::2], strict=False)))
    if faults:
        wanted = "HEAD, POWER, SPEED or PATTERN, each with its value, as in 'HEAD curve1 SPEED 0.9'"
        raise DataError(f"The {field} of the pumps must hold {wanted}. Correct these:", faults)
    given = pd.DataFrame(rows, pumps.index, dtype=TEXT)
    pumps = pumps.assign(**{name: given[name].where(given[name].notna(), _text(pumps, name)) for name in given.columns})
    return pumps if (texts.notna() & ~undriven).any() else pumps.drop(columns=field)


def _unpack_setting(valves: pd.DataFrame) -> pd.DataFrame:
    if "setting" not in valves:
        return valves
    kind, curve, status = _text(valves, "type").str.upper(), _text(valves, "curve"), _text(valves, "status")
    if valves["setting"].dtype == float and not (status.isna() | ((kind == "GPV") & curve.isna())).any():
        return valves
    setting = as_text(valves["setting"])
    word = setting.str.upper()
    lacks_curve, lacks_status = (kind == "GPV") & curve.isna(), kind.isin(PIPE_VALVES) & status.isna()
    closed = word.str.contains("CLOSED") & ~lacks_curve
    opened = word.isin(["OPEN", "OPENED"]) | ((word == "CV") & (kind == "CV"))
    is_status = lacks_status & ~is_blank(setting) & (as_number(setting).isna() | setting.isin(["0", "1"]))
    if valves["setting"].dtype.kind in "fiu" and not (is_status & (setting == "1")).any():
        is_status &= False  # ArcGIS writes 0 for a blank number, so 0 alone does not say closed
    names_curve = lacks_curve & ~opened
    if not (closed | opened | is_status | names_curve).any():
        return valves
    return valves.assign(
        setting=setting.mask(closed | opened | is_status | names_curve),
        curve=curve.mask(names_curve, setting),
        status=status.mask(is_status, setting).mask(opened & status.isna(), "OPEN").mask(closed, "CLOSED"),
    )


def _unpack_multipliers(patterns: pd.DataFrame) -> pd.DataFrame:
    if "multiplier" not in patterns or patterns["multiplier"].dtype.kind in "fiu":
        return patterns
    cells = as_text(patterns["multiplier"]).mask(is_blank(patterns["multiplier"]))
    return patterns.assign(multiplier=cells.map(split_numbers, "ignore")).explode("multiplier", ignore_index=True)


def split_numbers(text: str) -> list[str]:
    """The numbers of a list. A lone comma between digits is a decimal mark; any other comma parts two numbers."""
    words = re.split(r"[;,]*\s+|;", text.strip("[]() ,;"))
    return [part for word in words for part in (word.split(",") if word.count(",") > 1 or "." in word else [word])]
