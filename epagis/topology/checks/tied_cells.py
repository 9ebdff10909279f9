"""Faulty cells of the layers that are tied to pipes, as the schema defines them. None of them stops a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epagis.model.cells import as_number, as_text, is_blank
from epagis.model.column_names import declared_fields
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
            code, faulty, remedy = _faulty(subject, column, points[field])
            rows = np.flatnonzero(faulty)
            rows = rows[~is_blank(points[field].iloc[rows]).to_numpy()]
            cells = as_text(points[field].iloc[rows])
            yield [(code, row, f"has {field} '{cell}'. {remedy}") for row, cell in zip(rows, cells, strict=True)]
    if "elevation" in fields and subject.units and layer in ("hydrants", "loggers"):  # the others may stand on a hill
        placed = PipePoints.of(subject.network, layer, subject.units)
        far = subject.length_text(ODD_HEIGHT_METRES)
        problem = "has elevation {:g}, over {} from its main at {:.1f}. Check it, and that it is in the model's units."
        yield [
            ("odd-elevation", row, problem.format(placed.elevation[row], far, placed.ground[row]))
            for row in np.flatnonzero(placed.has_odd_elevation).tolist()
        ]


def _faulty(subject: Subject, column: Column, cells: pd.Series) -> tuple[str, np.ndarray, str]:
    if column.kind == "number":
        least, most, wanted = (0, 1, "from 0 to 1") if column.limit == "fraction" else LIMITS[column.limit]
        return "doubtful-value", ~as_number(cells).between(least, most).to_numpy(), f"It must be {wanted}."
    if column.kind == "flag":
        return "doubtful-value", ~is_among(as_text(cells).str.upper(), FLAG_WORDS), "It must be yes or no."
    if column.choices:
        remedy = f"It counts as {column.default}. Give one of {', '.join(column.choices)}."
        return "doubtful-value", ~is_among(as_text(cells).str.upper(), [*column.choices, *SHUT_WORDS]), remedy
    if column.refers_to:
        tables = ("nodes", "links") if column.refers_to == "features" else (column.refers_to,)
        known = np.any([is_among(as_text(cells), subject.columns.ids(table)) for table in tables], axis=0)
        return "unknown-name", ~known, f"The model has no such {column.refers_to[:-1]}. Correct it, or clear it."
    return "", np.zeros(len(cells), bool), ""
