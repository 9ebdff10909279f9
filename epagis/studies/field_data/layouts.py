"""A table of measurements in any of the usual layouts, as a row for each sample."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of, warn
from epagis.model.cells import EITHER_MARK, TEXT, as_text, decimal_mark, is_blank, read_numbers
from epagis.model.dates import FROM_1904, DateOrder
from epagis.studies.field_data import measures
from epagis.studies.field_data.measures import RESIDUAL, Label, read_label, simplified, split_unit
from epagis.studies.field_data.timestamps import joined_date_and_time, no_times, read_times

# The headings that each role goes by, the likeliest first.
HEADINGS = {
    "site": "dcid site siteid sitename logger loggerid sensor sensorid tag tagname node nodeid junction link linkid "
    "pipe location station gauge meter point channel id name",
    "stamp": "datetime timestamp dateandtime datumzeit zeitstempel fechahora dateheure",
    "date": "date day datum fecha data",
    "time": "time timeofday clock zeit uhrzeit heure hora t",
    "elapsed": "hours hour hrs elapsed elapsedtime elapsedhours minutes seconds days",
    "value": "value reading measurement observed measured val wert valeur valor",
    "variable": "variable parameter quantity measure type",
    "unit": "unit units uom einheit",
    "elevation": "elevation loggerelevation sensorelevation gaugeelevation elev z",
    "flag": "quality status flag validity",
}
_TEST_HEADINGS = {
    "hydrant": "flowhydrant flowinghydrant flowedhydrant flownode flowhydrantid hydrant hydrantid",
    "gauge": "testhydrant residualhydrant pressurehydrant statichydrant gaugehydrant gauge testnode testhydrantid",
    "static": "static staticpressure",
    RESIDUAL: "residual residualpressure",
    "flow": "flow testflow hydrantflow flowrate totalflow discharge",
}
_NO_READING = (-999, -999.9, -999.99, -9999, 9999, -99999, 99999, -32768, 32767, 65535)
_BAD_FLAG = "bad|invalid|fail|error|fault|uncertain|suspect|questionable"
_TEXTS = ("site", "variable", "unit", "left_out", "hydrant", "hydrant_unit", "elevation_unit", "source")
_NUMBERS = ("value", "elevation", "hydrant_flow")
BLANK = "the cell is blank"


@dataclass(frozen=True)
class DataSheet:
    """A table, indexed by line number, with what is needed to read it."""

    frame: pd.DataFrame
    source: str  # as a message names it
    title: str  # the site, if it names none
    known: Collection[str]  # the sites that exist
    date_order: DateOrder | None


def samples_of(sheet: DataSheet) -> pd.DataFrame:
    """A row for every cell that should hold a measurement. `left_out` says why one cannot be used."""
    frame = _with_units_in_headings(_plain(sheet.frame), sheet)
    tests = _roles(frame, _TEST_HEADINGS, ())
    if {RESIDUAL, "flow"} <= tests.keys() and tests.keys() & {"static", "hydrant"}:
        roles = _roles(frame.drop(columns=list(tests.values())), HEADINGS, ())
        pieces = _hydrant_tests(frame, tests, roles, sheet)
    else:
        roles = _roles(frame, HEADINGS, sheet.known)
        if "flag" in roles and "value" not in roles and _numbers(frame, roles["flag"], sheet)[0].notna().any():
            del roles["flag"]  # it is the water's quality, not the reading's
        pieces = _measurements(frame, roles, sheet)
    shared = _times(frame, roles, sheet).assign(source=sheet.source, line=frame.index)
    if "elevation" in roles:
        shared["elevation"], unread = _numbers(frame, roles["elevation"], sheet)
        shared["elevation_unit"] = split_unit(roles["elevation"])[1]
        if unread.any():
            raise DataError(
                f"{sheet.source}, line {frame.index[unread][0]}: the elevation must be a number.", code="bad-number"
            )
    samples = completed(pd.concat([shared.assign(**piece) for piece in pieces], ignore_index=True))
    clock = roles.get("time") or roles.get("stamp")
    if clock and samples["hours"].max() < 24 and as_text(frame[clock].astype(object)).str.fullmatch(r"\d\d?:.*").any():
        _refuse_several_days(samples, sheet)
        samples["of_day"] = True
    return samples


def completed(samples: pd.DataFrame) -> pd.DataFrame:
    """With every column that samples have."""
    samples = no_times(samples.index).assign(unsigned=False, untimed=False, of_day=False).assign(**samples)
    texts = {
        name: samples[name].astype(TEXT) if name in samples else pd.Series(None, samples.index, TEXT) for name in _TEXTS
    }
    return samples.assign(**texts, **{name: samples.get(name, np.nan) for name in _NUMBERS})


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(frame).drop(columns="geometry", errors="ignore")
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(frame.index.names):
        frame = frame.reset_index()
    frame = frame if frame.index.is_unique else frame.reset_index(drop=True)
    return frame.set_axis(as_text(pd.Series(list(frame.columns), dtype=object)).fillna("").tolist(), axis=1)


def _with_units_in_headings(frame: pd.DataFrame, sheet: DataSheet) -> pd.DataFrame:
    """Many loggers put the units in a row of their own."""
    if frame.empty:
        raise DataError(f"{sheet.source} has headings but no measurements.")
    first = as_text(frame.iloc[0].astype(object)).dropna().str.strip("()[]")
    is_unit = first.map(measures.is_plainly_unit)
    if not is_unit.any() or first.str.fullmatch(r"[-+]?[\d.,:/ -]+").any() or len(frame) == 1:
        return frame
    if "unit" in _roles(frame, HEADINGS, sheet.known):
        return frame
    stated = {name: measures.unit_named(split_unit(str(name))[1]) for name in first.index}
    lacking = {
        name: unit for name, unit in first.items() if stated[name] is None or stated[name] != measures.unit_named(unit)
    }
    return frame.iloc[1:].rename(columns={name: f"{name} ({unit})" for name, unit in lacking.items()})


def _roles(frame: pd.DataFrame, headings: dict[str, str], known: Collection[str]) -> dict[str, str]:
    """The column of each role. One that is called as a site is, such as `T` or `Z`, has none."""
    names = {simplified(split_unit(name)[0]): name for name in reversed(frame.columns)}
    names |= {simplified(name): name for name in reversed(frame.columns)}
    names = {key: name for key, name in names.items() if len(key) > 1 or split_unit(name)[0] not in known}
    roles: dict[str, str] = {}
    for role, words in headings.items():
        if name := next((names[w] for w in words.split() if w in names and names[w] not in roles.values()), None):
            roles[role] = name
    if headings is HEADINGS and not roles.keys() & {"stamp", "date", "time", "elapsed"}:
        dated = (name for name in frame.columns if name not in roles.values() and _holds_dates(frame[name]))
        roles |= {"stamp": name} if (name := next(dated, None)) is not None else {}
    return roles


def _holds_dates(cells: pd.Series) -> bool:
    first = as_text(cells.dropna().head(3))
    return cells.dtype.kind == "M" or (len(first) > 0 and bool(first.str.match(r"\d+([-/.])\w+\1\d+[T ]+\d").all()))


def _times(frame: pd.DataFrame, roles: dict[str, str], sheet: DataSheet) -> pd.DataFrame:
    clock, from_1904 = roles.get("time") or roles.get("elapsed"), FROM_1904 in sheet.frame.attrs
    if "date" in roles and clock and "stamp" not in roles and not _holds_dates(frame[clock].astype(str)):
        if not as_text(frame[roles["date"]]).str.contains(r"[T ](?!00:00)\d?\d:\d\d").any():
            cells = joined_date_and_time(frame[roles["date"]], frame[clock], from_1904)
            return _zoned(read_times(cells, None, sheet.source, sheet.date_order), clock)
        clock = None
    name = roles.get("stamp") or clock or roles.get("date")
    if name is None:
        return no_times(frame.index).assign(untimed=True)
    title, unit = split_unit(name)
    unit = simplified(unit or (title if name == roles.get("elapsed") else ""))
    is_span = re.fullmatch(r"s|sec|seconds|min|minutes|h|hrs?|hours?|d|days|elapsed.*", unit)
    return _zoned(read_times(frame[name], unit if is_span else None, sheet.source, sheet.date_order, from_1904), name)


def _zoned(times: pd.DataFrame, heading: str) -> pd.DataFrame:
    """A heading such as `Time (UTC+1)` gives the offset of the dates below it."""
    if found := re.search(r"(?:UTC|GMT) ?(?:([-+]\d\d?):?(\d\d)?)?", heading, re.IGNORECASE):
        hours = abs(int(found[1] or 0)) + int(found[2] or 0) / 60
        times["offset"] = times["offset"].fillna(-hours if (found[1] or "").startswith("-") else hours)
    return times


def _refuse_several_days(samples: pd.DataFrame, sheet: DataSheet) -> None:
    """Times of day with no dates would be laid on top of each other."""
    series = samples[samples["hydrant"].isna()].groupby(["site", "variable"], dropna=False)["hours"]
    if (back := series.diff() < -12).any():
        raise DataError(
            f"{sheet.source}, line {samples.loc[back.index[back][0], 'line']}: the times start again at midnight, "
            "with no date. Add a column of dates, or give hours from the start of the run.",
            code="bad-date",
        )


def _numbers(frame: pd.DataFrame, name: str, sheet: DataSheet) -> tuple[pd.Series, pd.Series]:
    """The numbers of a column, and which cells are neither numbers nor blank."""
    place = partial("{}, line {}".format, sheet.source)
    try:
        mark = decimal_mark(frame[name], frame, place)
    except DataError:
        mark = decimal_mark(frame[name], _with_plain_pressures(frame, sheet), place)
    numbers, unread = read_numbers(frame[name], mark)
    return numbers.mask(unread), unread


def _with_plain_pressures(frame: pd.DataFrame, sheet: DataSheet) -> pd.DataFrame:
    """No main holds thousands of bar. So `6,787` becomes `6,7870`, which shows the decimal mark of the table."""
    small = [measures.unit_named(unit) for unit in ("bar", "MPa", "psi")]
    roles, plain = _roles(frame, HEADINGS, sheet.known), frame.copy()
    rows: dict[str, Any] = {name: True for name in frame.columns if measures.unit_named(split_unit(name)[1]) in small}
    if {"unit", "value"} <= roles.keys():
        units = as_text(frame[roles["unit"]])
        rows[roles["value"]] = units.isin([u for u in units.dropna().unique() if measures.unit_named(u) in small])
    for name, is_small in rows.items():
        if frame[name].dtype == TEXT:
            plain[name] = frame[name].mask(frame[name].str.fullmatch(EITHER_MARK) & is_small, frame[name] + "0")
    return plain


def _values(frame: pd.DataFrame, name: str, sheet: DataSheet) -> dict[str, Any]:
    numbers, _ = _numbers(frame, name, sheet)
    reasons = pd.Series(None, frame.index, TEXT).mask(numbers.isna(), "the value is not a number")
    reasons = reasons.mask(is_blank(frame[name]), BLANK)
    return {"value": numbers, "left_out": reasons.mask(numbers.isin(_NO_READING), "the value is a code for no reading")}


def _site_label(text: str, known: Collection[str]) -> Label:
    """A site's own name is never taken apart, though it may be `Head St`."""
    if text in known:
        return Label(text, None, None)
    bare, unit = split_unit(text)
    if bare.strip() in known:
        variable = None if unit is None or measures.unit_named(unit) else measures.variable_named(unit)
        return Label(bare.strip(), variable, None if variable else unit)
    for cut in reversed([found.start() for found in re.finditer(r"[\s_.,:;|\\/-]", bare)]):
        if bare[:cut] in known and not (label := read_label(text[cut + 1 :])).rest:
            return label._replace(rest=bare[:cut])
    return read_label(text)


def _measurements(frame: pd.DataFrame, roles: dict[str, str], sheet: DataSheet) -> list[dict[str, Any]]:
    free = [name for name in frame.columns if name not in roles.values()]
    labels = {name: _site_label(name, sheet.known) for name in free}
    if "value" in roles:
        labels = {roles["value"]: Label("", None, split_unit(roles["value"])[1])}
    elif "site" in roles:
        labels = {name: label._replace(rest="") for name, label in labels.items() if label.variable}
    elif any(label.variable and not label.rest for label in labels.values()):  # the file of one logger
        labels = {name: label for name, label in labels.items() if label.variable or label.rest in sheet.known}
    else:
        labels = {name: label for name, label in labels.items() if not re.fullmatch(r"column \d+|Unnamed: \d+", name)}
    if not labels:
        raise DataError(
            f"{sheet.source} has no column of measurements among {some_of(frame.columns, 8)}. Call it by what it holds "
            f"({', '.join(measures.VARIABLES)}), or call it value."
        )
    if unused := [name for name in free if name not in labels and _holds_numbers(frame[name])]:
        warn(f"In {sheet.source}, the columns {some_of(unused)} were not used.")

    if "site" not in roles and not any(label.rest for label in labels.values()):
        title = _site_label(sheet.title, sheet.known).rest
        if title.casefold() not in {name.casefold() for name in sheet.known}:
            raise DataError(f"{sheet.source} does not say which site it is of. Add a column called site.")
    names = as_text(frame[roles["site"]]) if "site" in roles else pd.Series(sheet.title, frame.index, TEXT)
    distinct = names.dropna().unique()
    tags = pd.DataFrame([_site_label(name, sheet.known) for name in distinct], distinct, list(Label._fields), TEXT)
    tags = tags.reindex(names.array).set_axis(frame.index)
    stated = {role: as_text(frame[roles[role]]) for role in ("variable", "unit", "flag") if role in roles}
    pieces = []
    for name, label in labels.items():
        piece = _values(frame, name, sheet)
        piece["site"] = label.rest or tags["rest"].mask(tags["rest"] == "", names)
        piece["variable"] = label.variable or (None if label.rest else tags["variable"])
        piece["unit"] = label.unit or (None if label.rest else tags["unit"])
        if "unit" in stated and not label.unit:
            piece["unit"] = stated["unit"].fillna(tags["unit"])
        if "variable" in stated and not label.variable:
            words = stated["variable"]
            read = {word: read_label(word) for word in words.dropna().unique()}
            named = words.map({word: each.variable for word, each in read.items()}).astype(TEXT)
            piece["variable"] = named.fillna(tags["variable"])
            units = words.map({word: each.unit for word, each in read.items()}).astype(TEXT)
            piece["unit"] = pd.Series(piece["unit"], frame.index, TEXT).fillna(units)
            if named.notna().any() or simplified(roles["variable"]) != "type":
                reason = "'" + words + "' is not something that a model computes"
                piece["left_out"] = piece["left_out"].mask(piece["variable"].isna() & words.notna(), reason)
        if "flag" in stated:
            is_bad = stated["flag"].str.contains(_BAD_FLAG, case=False, na=False)
            piece["left_out"] = piece["left_out"].mask(is_bad, "the reading is flagged as bad")
        pieces.append(piece)
    return pieces


def _holds_numbers(cells: pd.Series) -> bool:
    return bool(read_numbers(cells.dropna().head(20), ".")[0].notna().any())


def _hydrant_tests(
    frame: pd.DataFrame, tests: dict[str, str], roles: dict[str, str], sheet: DataSheet
) -> list[dict[str, Any]]:
    """Each test gives the pressure before its flow was drawn, and the pressure while it was."""
    hydrant = tests.get("hydrant") or roles.get("site") or tests.get("gauge")
    if hydrant is None:
        raise DataError(f"{sheet.source} holds hydrant tests, but names no hydrant. Add the column flow_hydrant.")
    flowing = as_text(frame[hydrant])
    gauge = as_text(frame[tests["gauge"]]).fillna(flowing) if "gauge" in tests else flowing
    flow = _numbers(frame, tests["flow"], sheet)[0]
    unit = next(filter(None, (split_unit(tests[role])[1] for role in (RESIDUAL, "static") if role in tests)), None)
    shared = {"site": gauge, "hydrant": flowing.fillna(gauge), "hydrant_unit": split_unit(tests["flow"])[1]}
    during: dict[str, Any] = _values(frame, tests[RESIDUAL], sheet) | {
        "variable": RESIDUAL,
        "unit": unit,
        "hydrant_flow": flow,
    }
    during["left_out"] = during["left_out"].mask(~(flow > 0), "the test has no flow")
    if "static" not in tests:
        return [shared | during]
    before = _values(frame, tests["static"], sheet) | {"variable": "pressure"}
    return [shared | before | {"unit": split_unit(tests["static"])[1] or unit}, shared | during]
