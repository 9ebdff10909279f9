"""What a long-lived process remembers between tasks, so that the plugin can ask about a run after it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from epagis.locations import same_store
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import Location

if TYPE_CHECKING:
    from epagis.formats.restore_points import RestorePoints
    from epagis.model.as_read import AsRead
    from epagis.model.network import Network
    from epagis.simulation.results import Results


class KeptRun(NamedTuple):
    model: Location
    network: Network
    results: Results
    attached: Callable[[], Network]  # the network with its result columns, which are made at most once
    store: Callable[[], Outcome]  # it writes the run's outputs
    read_from: AsRead | None  # what the store held before that


@dataclass
class _Memory:
    run: KeptRun | None = None
    previous: KeptRun | None = None
    restore_points: list[RestorePoints] = field(default_factory=list)  # of each model, the latest used last


_MEMORY: ContextVar[_Memory | None] = ContextVar("memory", default=None)
_MOST_MODELS = 5
_MOST_PIPES_KEPT_TWICE = 100_000


@contextmanager
def remembering() -> Iterator[None]:
    """Inside, the last runs and restore points are kept. Elsewhere nothing is, so that a script's memory is freed."""
    token = _MEMORY.set(_Memory())
    try:
        yield
    finally:
        _MEMORY.reset(token)


def keep_run(run: KeptRun) -> None:
    memory = _MEMORY.get() or _Memory()
    is_small = memory.run is not None and len(memory.run.network.pipes) <= _MOST_PIPES_KEPT_TWICE
    memory.previous, memory.run = memory.run if is_small else None, run


def last_run(model: Location) -> KeptRun | None:
    """The last run, if it was of this model."""
    run = (_MEMORY.get() or _Memory()).run
    return run if run and same_store(run.model, model) else None


def previous_run(model: Location) -> KeptRun | None:
    """The run before the last, if it was of this model."""
    run = (_MEMORY.get() or _Memory()).previous
    return run if run and same_store(run.model, model) else None


def restore_points(model: Location) -> RestorePoints:
    from epagis.formats.restore_points import RestorePoints

    memory = _MEMORY.get() or _Memory()
    found = next((each for each in memory.restore_points if same_store(each.model, model)), RestorePoints(model))
    memory.restore_points = [*(each for each in memory.restore_points if each is not found), found][-_MOST_MODELS:]
    return found
