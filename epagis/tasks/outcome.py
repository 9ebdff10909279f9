"""What a task gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from epagis.errors import Fault
from epagis.printing import as_lines as as_lines


@dataclass(frozen=True)
class Output:
    """Something that a task wrote.

    Attributes
    ----------
    path
        The file, the folder, or the database's address without its password.
    kind
        A whole `model`, some `layers`, a `table` (CSV), a `page` for a browser, or another `file`.
    layers
        The names of the layers to show, the uppermost first. For a model, those that a task has added or replaced.
    note
        Words that follow the path in the printed summary.
    """

    path: str
    kind: Literal["model", "layers", "table", "page", "file"]
    layers: Sequence[str] = ()
    note: str = ""


@dataclass(frozen=True)
class Outcome:
    """What a task did.

    Attributes
    ----------
    summary
        The answer in a few lines of text.
    outputs
        What was written.
    faults
        Errors and warnings about features, each with its layer, ID and place.
    crs
        The coordinate system of those places, as WKT.
    data
        The summary's figures, as plain values that JSON can hold.
    failed
        True if the task ran, but found errors in the model. A command then has the exit status 1.
    """

    summary: str = ""
    outputs: Sequence[Output] = ()
    faults: Sequence[Fault] = field(default=(), repr=False)
    crs: str | None = field(default=None, repr=False)
    data: Mapping[str, Any] = field(default_factory=dict, repr=False)
    failed: bool = False

    def __str__(self) -> str:
        written = (f"Wrote {output.path}{output.note}" for output in self.outputs)
        return "\n".join(filter(None, (self.summary, *written)))
