"""The options, times and report tables: one row each, as in the DC data model, with a field for each setting."""

from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, fields
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.inp import keywords
from epagis.formats.inp.words import (
    either,
    format_number,
    keyword,
    may_be_thousands,
    quoted,
    split_fields,
    to_hours,
    to_number,
)
from epagis.model.amounts import amount, is_amount
from epagis.model.calendar import DATE_FORM, parse_date
from epagis.model.cells import TEXT, trimmed
from epagis.model.clock import as_timedelta, format_time
from epagis.model.column_names import plain
from epagis.model.conform import FLAG_WORDS
from epagis.model.network import Network, units_of
from epagis.model.options import Backdrop, Energy, Options, Reactions, Report, ReportField, Times
from epagis.model.units import Quantity

# The settings that may be typed with a unit.
QUANTITIES = {
    "minimum_pressure": Quantity.PRESSURE,
    "required_pressure": Quantity.PRESSURE,
    "global_bulk": Quantity.BULK_COEFFICIENT,
    "global_wall": Quantity.WALL_COEFFICIENT,
}
TABLES = ("options", "times", "report")
# For each part of a Network: its table, the prefix of its fields, its class and its INP keywords.
_PARTS: dict[str, tuple[str, str, Any, tuple[keywords.Keyword, ...]]] = {
    "options": ("options", "", Options, keywords.OPTIONS),
    "reactions": ("options", "", Reactions, keywords.REACTIONS),
    "energy": ("options", "energy_", Energy, keywords.ENERGY),
    "backdrop": ("options", "backdrop_", Backdrop, ()),
    "times": ("times", "", Times, keywords.TIMES),
    "report": ("report", "", Report, keywords.REPORT),
}
_ODD_SHORT_NAMES = {"diffusivity": "DIFFUSITY", "hydraulics_file": "HYDFILE"}
_VARIABLES = {name.lower().replace("-", "_"): name for name in keywords.REPORT_FIELDS if name != "STATE"}
_VARIABLES["linkstatus"] = "STATE"
_ROW_NUMBERS = ("id", "fid", "objectid", "oid")


@dataclass(frozen=True)
class _Setting:
    part: str
    declared: Field[Any]
    table: str
    name: str
    keyword: str

    @property
    def short(self) -> str:
        return _ODD_SHORT_NAMES.get(self.name, plain(self.keyword)[:10].upper())


def _declared_settings() -> Iterator[_Setting]:
    for part, (table, prefix, kind, known) in _PARTS.items():
        spelt = {key.attribute: key.text for key in known}
        for declared in fields(kind):
            if declared.name not in ("all_nodes", "all_links", "fields"):
                name = prefix + declared.name
                yield _Setting(part, declared, table, name, spelt.get(declared.name, name))


_SETTINGS = tuple(_declared_settings())
_BY_SPELLING = {plain(name): s for s in reversed(_SETTINGS) for name in (s.name, s.short, s.keyword)}
_QGISRED_NAMES = {"qualitytype": "quality", "massunits": "chemicalunits", "concentrationunits": "chemicalunits"}
_BY_SPELLING |= {theirs: _BY_SPELLING[ours] for theirs, ours in _QGISRED_NAMES.items()}


def short_names(table: str) -> dict[str, str]:
    variables = {name: name.upper() for name in _VARIABLES} if table == "report" else {}
    return {setting.name: setting.short for setting in _SETTINGS if setting.table == table} | variables


def to_tables(network: Network) -> dict[str, pd.DataFrame]:
    """Every cell is text, as in the DC extension's tables, so that no format rounds a number."""
    rows: dict[str, dict[str, str | None]] = {table: {} for table in TABLES}
    for setting in _SETTINGS:
        value = getattr(getattr(network, setting.part), setting.declared.name)
        if value is not None and setting.declared.type in (timedelta, timedelta | None):
            value = as_timedelta(value, setting.name)
        rows[setting.table][setting.name] = _format(value)
    report = network.report
    rows["report"] |= {kind: "ALL" for kind in ("nodes", "links") if getattr(report, f"all_{kind}")}
    rows["report"] |= {column: _format_variable(report.fields.get(name)) for column, name in _VARIABLES.items()}
    return {table: pd.DataFrame([row], dtype=TEXT) for table, row in rows.items()}


def _format(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "YES" if value else "NO"
    if isinstance(value, timedelta):
        return format_time(value)
    if isinstance(value, date):
        return str(value)
    if isinstance(value, list):
        return " ".join(f'"{i}"' if i.upper() in ("ALL", "NONE") else quoted(i) for i in map(str, value)) or "NONE"
    return " ".join(map(format_number, value)) if isinstance(value, tuple) else format_number(value)


def _format_variable(field: ReportField | None) -> str | None:
    if field is None:
        return None
    limits = {"PRECISION": field.precision, "ABOVE": field.above, "BELOW": field.below}
    words = [_format(field.shown), *(f"{word} {_format(v)}" for word, v in limits.items() if v is not None)]
    return " ".join(filter(None, words))


def cells_of(frame: pd.DataFrame, table: str) -> dict[str, dict[str, str]] | None:
    """The filled cells of a table that has one row, or a row for each setting, by the table that they belong in.

    None if it holds no settings.
    """
    frame = pd.DataFrame(frame).drop(columns="geometry", errors="ignore")
    cells = np.array(trimmed(pd.Series(frame.to_numpy(object).ravel())).to_pylist(), object).reshape(frame.shape)
    rows = cells[np.array([any(row) for row in cells], bool)]
    known = [len({plain(cell) for cell in column} & _BY_SPELLING.keys()) for column in rows.T[:-1]]
    headings = {*_BY_SPELLING, *(_VARIABLES if table == "report" else ())}
    if sum(plain(name) in headings for name in frame.columns) >= max([1, *known]):
        if len({tuple(row) for row in rows}) > 1:
            raise DataError(f"The {table} table has {len(rows)} rows, but must have one. Delete the others.")
        return {table: {str(name): cell for row in rows for name, cell in zip(frame.columns, row, strict=True) if cell}}
    if not any(known):
        return None
    names = len(known) - 1 - known[::-1].index(max(known))
    tables: dict[str, dict[str, str]] = {}
    for row in (row for row in rows if row[names] and row[names + 1]):
        group = plain(row[names - 1] or "") if names else ""  # as QGISRed has, where the same name occurs in several
        name = group + row[names] if plain(group + row[names]) in _BY_SPELLING else row[names]
        tables.setdefault("report" if group.startswith("report") else table, {}).setdefault(name, row[names + 1])
    return tables


def from_cells(tables: Mapping[str, Mapping[str, str]], notes: list[str]) -> dict[str, Any]:
    """The parts of a Network that the cells give. Units and head loss formula are blank where they give none."""
    parts = {part: kind() for part, (_, _, kind, _) in _PARTS.items() if part != "options"}
    parts["options"] = Options(units="", headloss="")
    faults, amounts = [], []
    for table, cells in tables.items():
        variables = {plain(column): name for column, name in _VARIABLES.items()} if table == "report" else {}
        unknown = []
        for name, text in cells.items():
            try:
                if plain(name) in variables:
                    parts["report"].fields[variables[plain(name)]] = _parse_variable(text)
                elif setting := _BY_SPELLING.get(plain(name)):
                    if setting.declared.name in QUANTITIES and is_amount(text):
                        amounts.append((parts[setting.part], setting.declared.name, text))
                    else:
                        _set(parts[setting.part], setting.declared, text)
                elif name.lower() not in _ROW_NUMBERS:
                    unknown.append(name)
            except ValueError as error:
                faults.append(f"{table}: {name} is '{text}', but must be {error}")
        if unknown:
            notes.append(f"In the {table} table, {some_of(unknown)} had no effect, as epagis has no such setting.")
    for part, name, text in amounts:  # last, when the units are known
        try:
            setattr(part, name, _in_model_units(text, QUANTITIES[name], parts))
        except DataError as error:
            faults.append(f"options: {name} is '{text}'. {error}")
    if faults:
        raise DataError("Cannot read the model's settings. Correct these:", faults)
    if not parts["options"].hydraulics_file:  # the DC extension's default is USE, with no file
        parts["options"].hydraulics = None
    parts["times"].start_clocktime %= timedelta(days=1)
    return parts


def _in_model_units(text: str, quantity: Quantity, parts: Mapping[str, Any]) -> float:
    if not (parts["options"].units and parts["options"].headloss):
        raise DataError("Give a bare number, or state units and headloss in the same table.")
    return amount(text, quantity, units_of(Network(options=parts["options"], reactions=parts["reactions"])))


def _set(part: Any, declared: Field[Any], text: str) -> None:
    name, (first, *rest) = declared.name, split_fields(text) or [text]
    if declared.type == list[str]:
        setattr(part, f"all_{name}", text.upper() == "ALL")
        setattr(part, name, [] if text.upper() in ("ALL", "NONE") else [first, *rest])
    elif name == "quality":
        part.quality = keyword(first, declared.metadata["choices"]) or "CHEMICAL"
        if part.quality == "TRACE" and rest:
            part.trace_node = rest[0]
        elif part.quality == "CHEMICAL" and (rest or first.upper() != "CHEMICAL"):
            part.chemical_name, part.chemical_units = first, rest[0] if rest else part.chemical_units
    elif choices := declared.metadata.get("choices"):
        if not (word := keyword(first, choices)):
            raise ValueError(either(choices))
        setattr(part, name, word)
        if rest and name == "unbalanced":
            part.extra_trials = int(_number(rest[0]))
        elif rest and name == "hydraulics":
            part.hydraulics_file = " ".join(rest)
    else:
        setattr(part, name, _parse(declared, text))


def _parse(declared: Field[Any], text: str) -> object:
    if declared.type is bool:
        if text.upper() not in FLAG_WORDS:
            raise ValueError("YES or NO")
        return FLAG_WORDS[text.upper()]
    if declared.type in (int, float, float | None):
        return int(_number(text)) if declared.type is int else _number(text)
    if declared.type in (timedelta, timedelta | None):
        if (hours := to_hours(text)) is None:
            raise ValueError("a time such as 6, 0:30 or 3 DAYS")
        return as_timedelta(hours)
    if declared.name == "start_date":
        if (day := parse_date(text)) is None:
            raise ValueError(DATE_FORM)
        return day
    if count := {"dimensions": 4, "offset": 2}.get(declared.name):
        if len(text.split()) != count:
            raise ValueError(f"{count} numbers")
        return tuple(map(_number, text.split()))
    return text


def _number(text: str) -> float:
    if (value := to_number(text)) is None or may_be_thousands(text):
        raise ValueError("a number, with no mark between thousands")
    return value


def _parse_variable(text: str) -> ReportField:
    field, words = ReportField(), iter(text.upper().split())
    for word in words:
        if word in ("YES", "NO"):
            field.shown = word == "YES"
        elif word == "PRECISION":
            field.precision = int(_number(next(words, "")))
        elif word in ("ABOVE", "BELOW"):
            setattr(field, word.lower(), _number(next(words, "")))
        else:
            raise ValueError("YES or NO, or PRECISION, ABOVE or BELOW and a number")
    return field
