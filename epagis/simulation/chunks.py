"""A run passes through its stages in chunks of hydraulic steps."""

from collections.abc import Generator, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from epagis.simulation.store import DiskTable, MemoryTable, Table
from epagis_solver.hydraulics.timeloop import Rows
from epagis_solver.jit import Array
from epagis_solver.model import Model

_VALUES_PER_CHUNK = 400_000  # about what a core's own cache holds
_MOST_STEPS_PER_CHUNK = 256
_LONGER_WITHOUT_SOLUTIONS = 8  # each call of the engine costs as much as dozens of steps of a small model
_QUICK_WORK = 20_000_000  # visits to a link or a premise: about a quarter of a second


class Chunk(NamedTuple):
    steps: Array  # STEP rows
    solutions: Rows  # one row for each step, where a later stage needs them


class Hydraulics(Protocol):
    """Where solutions come from. Going through the chunks fills the `tables` with those of the report times."""

    device_link: Array
    tables: dict[str, Table]

    def chunks(self) -> Generator[Chunk, None, None]: ...

    def interrupt(self) -> None: ...


def steps_per_chunk(model: Model, *, every_step: bool = True) -> int:
    """`every_step` says whether a chunk holds its solutions."""
    values, longer = 2 * len(model.elevation) + len(model.start), 1 if every_step else _LONGER_WITHOUT_SOLUTIONS
    return min(max(1, longer * _VALUES_PER_CHUNK // values), longer * _MOST_STEPS_PER_CHUNK)


def is_quick(model: Model) -> bool:
    """Is even the worst chunk over within moments? Then no thread is needed to keep Ctrl-C alive."""
    options = model.options[0]
    steps = min(int(options["duration"] // options["hydraulic_step"]) + 1, steps_per_chunk(model, every_step=False))
    trial_work = int(options["trials"] + options["extra_trials"]) * len(model.start)
    rule_work = int(options["hydraulic_step"] // options["rule_step"]) * (len(model.premises) + len(model.tanks))
    return steps * (trial_work + rule_work) < _QUICK_WORK


def report_times(model: Model) -> Array:
    options = model.options[0]
    return np.arange(options["report_start"], options["duration"] + 1, options["report_step"])


def row_layout(model: Model, device_count: int) -> dict[str, tuple[int, DTypeLike]]:
    """The width and type of each of the `Rows`."""
    widths = [len(model.elevation)] * 2 + [len(model.start)] + [device_count] * 2
    return {
        name: (n, np.int8 if name == "status" else np.float32) for name, n in zip(Rows._fields, widths, strict=True)
    }


def new_tables(model: Model, layout: Mapping[str, tuple[int, DTypeLike]], on_disk: bool) -> dict[str, Table]:
    kind, length = DiskTable if on_disk else MemoryTable, len(report_times(model))
    return {name: kind(length, width, dtype) for name, (width, dtype) in layout.items()}
