"""Faults of single cells, as the schema defines them."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epagis.model.columns import EQUIPMENT, UNKNOWN, Columns, from_parts, from_text
from epagis.model.schema import COLUMNS, Column
from epagis.model.validation.fault import Finding, fault_at

_LARGEST = 1e30  # beyond it, results overflow single precision
LIMITS = {
    None: (-_LARGEST, _LARGEST, "a finite number"),
    "positive": (1 / _LARGEST, _LARGEST, "a number above 0"),
    "non-negative": (0.0, _LARGEST, "0 or more"),
    "fraction": (0.0, _LARGEST, "0 or more"),  # EPANET takes a share above 1, and real models have them
}


def value_faults(columns: Columns) -> Iterator[Finding]:
    for table in ("junctions", "pipes", "demands"):
        yield from _table_faults(columns, table)
    yield from _equipment_faults(columns)
    yield from _duplicates(columns)


@from_parts(*EQUIPMENT)
def _equipment_faults(columns: Columns) -> list[Finding]:
    return [fault for table in EQUIPMENT for fault in _table_faults(columns, table)]


def _table_faults(columns: Columns, table: str) -> Iterator[Finding]:
    if columns.size(table) == 0:
        return
    yield from _faults_in_text(columns, table)
    numbers, least, most, required = _number_columns(table)
    values = np.array([columns.number(table, column.name) for column in numbers])
    faulty = (values < least) | (values > most) | (np.isnan(values) & required)
    for position in np.flatnonzero(faulty.any(axis=1)) if np.count_nonzero(faulty) else ():
        yield from _number_faults(columns, table, numbers[position])


@cache
def _number_columns(table: str) -> tuple[list[Column], NDArray[Any], NDArray[Any], NDArray[Any]]:
    """A table's columns of numbers, and for each the least and the most that it may hold, and whether it is needed."""
    numbers = [column for column in COLUMNS[table].values() if column.kind == "number" and not column.asset]
    least, most = np.array([LIMITS[column.limit][:2] for column in numbers]).T[:, :, None]
    return numbers, least, most, np.array([[column.required] for column in numbers])


@from_text
def _faults_in_text(columns: Columns, table: str) -> list[Finding]:
    checked = [c for c in COLUMNS[table].values() if c.kind == "text" and (c.required or c.choices or c.refers_to)]
    return [fault for column in checked for fault in _text_faults(columns, table, column)]


@from_text
def _duplicates(columns: Columns) -> list[Finding]:
    faults = []
    for group in ("nodes", "links"):
        first = columns.first_with_same_id(group)
        for position in np.flatnonzero((first >= 0) & (first != np.arange(len(first)))):
            problem = f"has the ID of another {columns.place(group, first[position])[0][:-1]}. Rename one of them."
            faults.append(fault_at(columns, "duplicate-id", group, position, problem))
    return faults


def _number_faults(columns: Columns, table: str, column: Column) -> Iterator[Finding]:
    values = columns.number(table, column.name)
    least, most, wanted = LIMITS[column.limit]
    if column.required:
        yield from _blanks(columns, table, column, np.isnan(values))
    for row in np.flatnonzero((values < least) | (values > most)):
        yield fault_at(
            columns, "impossible-value", table, row, f"has {column.name} {values[row]:g}. It must be {wanted}."
        )


def _text_faults(columns: Columns, table: str, column: Column) -> Iterator[Finding]:
    text = columns.text(table, column.name)
    if column.required and text.null_count:
        yield from _blanks(columns, table, column, text.is_null().to_numpy(zero_copy_only=False))
    if column.choices:
        for row in np.flatnonzero(columns.choice(table, column.name) == UNKNOWN):
            problem = f"has {column.name} '{text[row]}'. It must be one of {', '.join(column.choices)}."
            yield fault_at(columns, "impossible-value", table, row, problem)
    if column.refers_to:
        noun = column.refers_to[:-1]
        code = "missing-node" if noun in ("node", "junction") else f"undefined-{noun}"
        code = "bad-device" if column.device and noun not in ("pattern", "curve") else code
        for row in np.flatnonzero(columns.reference(table, column.name) == UNKNOWN):
            problem = f"has {column.name} '{text[row]}', but there is no such {noun}. Add it, or correct the name."
            yield fault_at(
                columns, code, table, row, problem, text[row].as_py() if noun not in ("pattern", "curve") else None
            )


def _blanks(columns: Columns, table: str, column: Column, blank: NDArray[np.bool_]) -> Iterator[Finding]:
    code = "missing-node" if column.refers_to == "nodes" else "missing-value"
    for row in np.flatnonzero(blank):
        yield fault_at(columns, code, table, row, f"has no {column.name}. Fill it in.")
