"""What validation and a check find in a model."""

from typing import Any, NamedTuple

from epagis.model.columns import Columns


class Finding(NamedTuple):
    """An error or a warning. Its `message` names the feature and the remedy."""

    code: str
    layer: str
    row: int | None  # a position in the layer, where that is needed to place it
    dc_id: str
    message: str
    severity: str = "error"
    geometry: Any = None
    missing: str | None = None  # the ID that it names in a model which has no such thing
    other: str | None = None  # the ID of the feature that it meets, or nearly meets


def fault_at(columns: Columns, code: str, table: str, row: Any, problem: str, missing: str | None = None) -> Finding:
    """A fault of one row. `problem` is the rest of a sentence that begins with the feature's name."""
    if table in ("nodes", "links"):
        table, row = columns.place(table, row)
    dc_id = columns.id_of(table, row)
    noun = "A demand of junction" if table == "demands" else table[:-1].capitalize()
    name = f"{noun} '{dc_id}'" if dc_id else f"Row {row + 1} of the {table}"
    return Finding(code, table, int(row), dc_id, f"{name} {problem}", missing=missing)
