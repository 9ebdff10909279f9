"""One fault of a model."""

from typing import Any, NamedTuple

from epagis.model.columns import Columns


class Fault(NamedTuple):
    """`row` is a position in the layer, where the fault has one. `message` names the feature and the remedy."""

    code: str
    layer: str
    row: int | None
    dc_id: str
    message: str


def fault_at(columns: Columns, code: str, table: str, row: Any, problem: str) -> Fault:
    """A fault of one row. `problem` is the rest of a sentence that begins with the feature's name."""
    if table in ("nodes", "links"):
        table, row = columns.place(table, row)
    dc_id = columns.id_of(table, row)
    noun = "A demand of junction" if table == "demands" else table[:-1].capitalize()
    name = f"{noun} '{dc_id}'" if dc_id else f"Row {row + 1} of the {table}"
    return Fault(code, table, int(row), dc_id, f"{name} {problem}")
