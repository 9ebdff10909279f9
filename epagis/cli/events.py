"""A task's progress, warnings and outcome as JSON lines."""

import json
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

from epagis.errors import SPELLING, EpagisError, EpagisWarning, UsageError
from epagis.monitor import Monitor
from epagis.tasks.registry import Task

Spelling = Callable[[str, str | None], str | None]

_SECONDS_BETWEEN_REPORTS = 0.1


@contextmanager
def calling(spelling: Spelling, show_warning: Callable[[str], None]) -> Iterator[None]:
    """Inside, messages spell parameters in the caller's way, and warnings go to the caller."""
    token = SPELLING.set(spelling)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # a library's plans are not a user's business
            warnings.simplefilter("always", EpagisWarning)
            warnings.showwarning = lambda message, *_, **__: show_warning(str(message))
            yield
    finally:
        SPELLING.reset(token)


class Events:
    """Writes the events of one request. `monitor` can cancel it."""

    def __init__(self, write: Callable[[str], object], request: object = None) -> None:
        self._write, self._heading = write, {} if request is None else {"id": request}
        self._stage, self._reported = ("", 0.0), 0.0
        self.monitor = Monitor(self._progress)

    def send(self, event: str, **facts: Any) -> None:
        self._write(json.dumps(_plain(self._heading | {"event": event} | facts)))

    def _progress(self, stage: str, done: float, total: float) -> None:
        now = time.monotonic()
        if (stage, total) != self._stage or now - self._reported >= _SECONDS_BETWEEN_REPORTS:
            self._stage, self._reported = (stage, total), now
            self.send("progress", stage=stage, done=done, total=total)

    def run(self, task: Task, arguments: Mapping[str, Any], spelling: Spelling) -> int:
        """Run the task, and end with one of the events `outcome`, `error` and `cancelled`. Gives the exit status."""
        try:
            with self.monitor, calling(spelling, lambda message: self.send("warning", message=message)):
                outcome = task.function(**arguments)
        except EpagisError as error:
            message = "\n".join([str(error), *getattr(error, "__notes__", ())])
            self.send("error", code=error.code, message=message, faults=error.located)
            return 2 if isinstance(error, UsageError) else 1
        except KeyboardInterrupt:
            self.send("cancelled")
            return 130
        self.send("outcome", **_fields_of(outcome), text=str(outcome))
        return int(outcome.failed)


def _fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _plain(value: Any) -> Any:
    """As values of strict JSON, which has no NaN and no infinity."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value):
        return _plain(_fields_of(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)
