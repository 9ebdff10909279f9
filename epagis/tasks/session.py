"""What a long-lived process remembers between tasks, so that the plugin can ask about a run after it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

from epagis.locations import same_store
from epagis.tasks.parameters import Location

if TYPE_CHECKING:
    from epagis.model.network import Network
    from epagis.simulation.results import Results


class KeptRun(NamedTuple):
    model: Location
    network: Network
    results: Results
    attached: Callable[[], Network]  # the network with its result columns, which are made at most once


_KEPT: ContextVar[list[KeptRun] | None] = ContextVar("kept", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Inside, the last run is kept. Elsewhere nothing is, so that a script's memory is freed."""
    token = _KEPT.set([])
    try:
        yield
    finally:
        _KEPT.reset(token)


def keep_run(run: KeptRun) -> None:
    if (kept := _KEPT.get()) is not None:
        kept[:] = [run]


def last_run(model: Location) -> KeptRun | None:
    """The last run, if it was of this model."""
    return next((run for run in _KEPT.get() or () if same_store(run.model, model)), None)
