"""Follow long work, and cancel it, from outside the function that does it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextvars import ContextVar, Token
from typing import Self

_CURRENT: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


class Cancelled(KeyboardInterrupt):
    """The work was cancelled through its `Monitor`. It is handled in the same way as Ctrl-C."""


class Monitor:
    """Receives the progress of all the work inside a `with` block, and can cancel that work.

    Parameters
    ----------
    on_progress
        Is called with the name of a stage, how much of it is done, and its total. The total is 0 if it is not known.

    Examples
    --------
    >>> stages = []
    >>> with epagis.tasks.Monitor(lambda stage, done, total: stages.append(stage)):
    ...     outcome = epagis.tasks.run("town.inp")
    >>> "Solving" in stages
    True
    """

    def __init__(self, on_progress: Callable[[str, float, float], object] | None = None) -> None:
        self._on_progress = on_progress
        self._cancelled = threading.Event()
        self._tokens: list[Token[Monitor | None]] = []

    def __enter__(self) -> Self:
        self._tokens.append(_CURRENT.set(self))
        return self

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._tokens.pop())

    def cancel(self) -> None:
        """Make the work raise `Cancelled` when it next reports progress. Any thread may call this."""
        self._cancelled.set()

    def announce(self, stage: str) -> None:
        """Name a stage at a place where the work cannot be cancelled."""
        if self._on_progress:
            self._on_progress(stage, 0.0, 0.0)

    def report(self, stage: str, done: float = 0, total: float = 0) -> None:
        """Pass progress on, or raise `Cancelled`."""
        if self._cancelled.is_set():
            self._cancelled.clear()  # once, as Ctrl-C is: a search may catch it and still write its best design
            raise Cancelled
        if self._on_progress:
            self._on_progress(stage, float(done), float(total))


def current_monitor() -> Monitor | None:
    return _CURRENT.get()


def begin_stage(stage: str) -> None:
    """Tell the monitor, if there is one, that a stage of unknown length begins. The work may be cancelled here."""
    if monitor := _CURRENT.get():
        monitor.report(stage)
