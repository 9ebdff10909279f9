"""Field data from CSV files, workbooks, EPANET's calibration files and frames."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from epagis.errors import DataError, option, warn
from epagis.formats.inp.words import split_fields, to_number
from epagis.formats.spreadsheets import WORKBOOK_SUFFIXES, read_table, sheet_names, text_of
from epagis.model.clock import parse_hours
from epagis.model.dates import DateOrder
from epagis.studies.field_data import measures
from epagis.studies.field_data.layouts import HEADINGS, DataSheet, completed, samples_of

Observed: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_SUFFIXES = (".csv", ".xlsx", ".dat", ".txt", ".tsv")
_LIKELY_HEADINGS = (
    *(word for role in ("site", "stamp", "date", "time", "elapsed", "value") for word in HEADINGS[role].split()),
    *("dc_id", "date time", "date/time", "flow_hydrant", "flow hydrant", "hydrant", *measures.VARIABLES),
)


def read_samples(
    observed: Observed | Sequence[Observed], known: Collection[str], date_order: DateOrder | None, encoding: str | None
) -> pd.DataFrame:
    """A row for each sample of every source. `known` are the names of the sites that exist."""
    if date_order not in (None, "day-first", "month-first"):
        raise DataError(f"{option('date_order')} must be day-first or month-first, not '{date_order}'.")
    pieces: list[pd.DataFrame] = []
    for each in [observed] if isinstance(observed, pd.DataFrame | str | os.PathLike) else observed:
        if isinstance(each, pd.DataFrame):
            pieces.append(samples_of(DataSheet(each, "The field data", "", known, date_order)))
        elif isinstance(each, str | os.PathLike):
            for path in _files(Path(each)):
                pieces += _from_file(path, known, date_order, encoding)
        else:
            raise TypeError(f"Field data must be a DataFrame or a path, not {type(each).__name__}.")
    if not pieces:
        raise DataError("There is no field data. Give a file of measurements.")
    return pd.concat(pieces, ignore_index=True)


def _files(path: Path) -> list[Path]:
    """A folder stands for the tables in it, as where each logger has a file."""
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] not in "~.")


def _from_file(
    path: Path, known: Collection[str], date_order: DateOrder | None, encoding: str | None
) -> Iterator[pd.DataFrame]:
    source = f"'{path.name}'"
    if path.suffix.lower() in (".xls", ".ods"):
        raise DataError(f"Cannot read {source}. Save it as .xlsx or as CSV.")
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        if path.suffix.lower() not in (".csv", ".tsv") and _is_epanets(lines := text_of(path, encoding).split("\n")):
            yield _from_epanet(lines, path)
        else:
            table = read_table(path, encoding=encoding, expected=_LIKELY_HEADINGS)
            yield samples_of(DataSheet(table, source, path.stem, known, date_order))
        return
    names, faults = sheet_names(path), []
    for name in names or [""]:
        where = f"{source}, sheet '{name}'" if len(names) > 1 else source
        try:
            table = read_table(path, sheet=name or None, expected=_LIKELY_HEADINGS)
            title = name if name in known or len(names) > 1 else path.stem
            yield samples_of(DataSheet(table, where, title, known, date_order))
        except DataError as error:
            if len(names) < 2 or error.code != "bad-data":  # a sheet of notes may be passed over; a faulty row not
                raise
            faults.append(f"The sheet '{name}' was not used. {error}")
    if faults and len(faults) == len(names):
        raise DataError(f"No sheet of {source} holds measurements.", faults)
    for fault in faults:
        warn(fault)


def _data_fields(line: str) -> list[str]:
    return split_fields(line.partition(";")[0])


def _is_epanets(lines: list[str]) -> bool:
    """Whether it is a calibration file of EPANET: a location, a time and a value, with only spaces between them."""
    first = next(filter(None, map(_data_fields, lines)), [])
    return len(first) == 3 and to_number(first[2]) is not None and _hours(first[1]) is not None


def _hours(text: str) -> float | None:
    return to_number(text) if ":" not in text else parse_hours(text)


def _from_epanet(lines: list[str], path: Path) -> pd.DataFrame:
    """The file does not say what was measured, so its name and its opening comments are searched for a hint."""
    rows: list[tuple[int, str | None, float | None, float | None]] = []
    faults, site, hints = [], None, [path.stem]
    for number, line in enumerate(lines, 1):
        if not (fields := _data_fields(line)):
            hints += [] if rows else [line.strip("; \t")]
            continue
        site = fields[0] if len(fields) == 3 else site
        hours, value = (_hours(fields[-2]), to_number(fields[-1])) if len(fields) in (2, 3) else (None, None)
        if hours is None or value is None:
            faults.append(f"line {number}: {line.strip()}")
        rows.append((number, site, hours, value))
    if faults:
        raise DataError(f"In '{path.name}', a line must be a location, a time and a value. Correct these:", faults)
    words = [word for hint in hints for word in hint.replace("(", " ").replace(")", " ").split()]
    units = {word: variable for word in words if (variable := measures.variable_measured_in(word))}
    variables = {measures.variable_named(word) for word in words} | set(units.values())
    variables.discard(None)
    samples = pd.DataFrame(rows, columns=["line", "site", "hours", "value"])
    hinted = {"variable": variables.pop(), "unit": next(iter(units), None)} if len(variables) == 1 else {}
    return completed(samples.assign(source=f"'{path.name}'", unsigned=True, **hinted))
