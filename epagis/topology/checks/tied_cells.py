"""Faulty cells of the layers that are tied to pipes, as the schema defines them. None of them stops a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from epagis.model.cells import as_text, column_array, is_blank
from epagis.model.column_names import declared_fields, field_numbers, field_text
from epagis.model.conform import FLAG_WORDS
from epagis.model.pipe_points import ODD_HEIGHT_METRES, PipePoints
from epagis.model.rows import is_among
from epagis.model.schema import SHUT_WORDS, TIED_COLUMNS, Column
from epagis.model.validation.values import LIMITS
from epagis.topology.checks.subject import Subject

Problem = tuple[str, int, str]  # a code, a row, and the rest of a sentence that begins with the feature's name


def cell_problems(subject: Subject, layer: str, points: pd.DataFrame) -> Iterator[list[Problem]]:
    """A list for each kind of problem in each column."""
    fields = declared_fields(points, layer)
    for name, field in fields.items():
        if not (column := TIED_COLUMNS[layer][name]).asset:
            code, faulty, remedy = _faulty(subject, column, points, field)
            if (rows := np.flatnonzero(faulty)).size:
                cells = as_text(points[field].iloc[rows])
                yield [
                    (code, row, f"has {field} '{cell}'. {remedy}")
                    for row, cell, blank in zip(rows.tolist(), cells, is_blank(cells), strict=True)
                    if not blank
                ]
    if subject.units and layer in ("hydrants", "loggers"):  # the others may stand on a hill
        placed = PipePoints.of(subject.network, layer, subject.units)
        far = subject.length_text(ODD_HEIGHT_METRES)
        problem = "has elevation {:g}, over {} from its main at {:.1f}. Check it, and that it is in the model's units."
        yield [
            ("odd-elevation", row, problem.format(placed.elevation[row], far, placed.ground[row]))
            for row in np.flatnonzero(placed.has_odd_elevation).tolist()
        ]
        problem = (
            "has no elevation, and is on a pipe to a tank or reservoir. The ground was taken as {:.1f}, as "
            "under a tower. If the pipe climbs to it, the ground is nearer {:.1f}. Give its elevation."
        )
        yield [
            ("unknown-ground", row, problem.format(placed.ground[row], placed.ground[row] + placed.doubt[row]))
            for row in np.flatnonzero(placed.has_doubtful_ground).tolist()
        ]


def _faulty(subject: Subject, column: Column, points: pd.DataFrame, field: str) -> tuple[str, np.ndarray, str]:
    if column.kind == "number":
        least, most, wanted = (0, 1, "from 0 to 1") if column.limit == "fraction" else LIMITS[column.limit]
        numbers = field_numbers(points, field)
        unread = np.isnan(numbers) & (column_array(points, field).dtype != float)
        return "doubtful-value", (numbers < least) | (numbers > most) | unread, f"It must be {wanted}."
    if not (column.kind == "flag" or column.choices or column.refers_to):
        return "", np.zeros(len(points), bool), ""
    text = field_text(points, field)
    is_filled = np.asarray(text.is_valid())
    if column.refers_to:
        tables = ("nodes", "links") if column.refers_to == "features" else (column.refers_to,)
        known = np.any([is_among(text, subject.columns.ids(table)) for table in tables], axis=0)
        if column.refers_to == "pipes" and not known.all():  # the cause may be a pipe's own ID, which is told already
            known |= pc.count_distinct(subject.columns.ids("pipes")).as_py() < subject.pipe_count
        return (
            "unknown-name",
            is_filled & ~known,
            f"The model has no such {column.refers_to[:-1]}. Correct it, or clear it.",
        )
    words = [*column.choices, *SHUT_WORDS] if column.choices else FLAG_WORDS
    remedy = (
        f"It counts as {column.default}. Give {' or '.join(column.choices)}." if column.choices else "Give yes or no."
    )
    return "doubtful-value", is_filled & ~is_among(pc.utf8_upper(text), words), remedy
