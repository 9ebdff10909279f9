"""The errors and the warning that epagis raises."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any, Literal, TypeAlias

# The kinds of error. A program may test for them, so none is ever renamed. docs/errors.md says what each one means.
Code: TypeAlias = Literal[
    "failed", "bad-argument", "bad-data", "not-solved",
    "bad-number", "bad-unit", "bad-date", "bad-row", "doubtful-number", "doubtful-date", "no-units", "missing-package",
    "no-design",
    "changed-since-read", "part-onto-whole", "in-use", "output-is-source", "name-taken", "disk-full",
    "service-failed", "not-signed-in", "rows-missing",
]  # fmt: skip

_FAULTS_SHOWN = 200
_LISTENER: ContextVar[Callable[[EpagisWarning], object] | None] = ContextVar("listener", default=None)

# How the caller writes a parameter and its value. The command line and the GIS tools each set their own way.
SPELLING: ContextVar[Callable[[str, str | None], str | None] | None] = ContextVar("spelling", default=None)


@dataclass(frozen=True)
class Fault:
    """An error or a warning about a model, with the layer, the `dc_id` and the coordinates of its feature, if any."""

    severity: Literal["error", "warning"]
    message: str
    code: str | None = None
    layer: str | None = None
    id: str | None = None
    x: float | None = None
    y: float | None = None


class EpagisError(Exception):
    """Base of every error that epagis raises on purpose.

    `code` names the kind of error for a program to test, since the message may be reworded in any release. A task fills
    `located` with the faults that it can place.
    """

    code: Code = "failed"
    located: Sequence[Fault] = ()

    def __init__(self, *args: object, code: Code | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code


class UsageError(EpagisError):
    """The arguments of a task are wrong, or do not go together."""

    code: Code = "bad-argument"


class DataError(EpagisError):
    """A file or a model is at fault. `headline` opens the message, and `faults` has a line for each fault found."""

    code: Code = "bad-data"

    def __init__(self, message: str, faults: Sequence[str] = (), *, code: Code | None = None) -> None:
        self.headline, self.faults = message, list(faults)
        shown = [f"  {fault}" for fault in self.faults[:_FAULTS_SHOWN]]
        if len(self.faults) > _FAULTS_SHOWN:
            shown.append(f"  and {len(self.faults) - _FAULTS_SHOWN} more")
        super().__init__("\n".join([message, *shown]), code=code)


class SimulationError(EpagisError):
    """A run stopped early. `results` holds the report times that it reached."""

    code: Code = "not-solved"

    def __init__(self, message: str, results: Any = None, *, code: Code | None = None) -> None:
        super().__init__(message, code=code)
        self.results = results


class EpagisWarning(UserWarning):
    """Something was read or written in a way that the user should know of."""


def warn(message: str) -> None:
    """Give an `EpagisWarning`, at the line of the user's own program that called epagis."""
    if listener := _LISTENER.get():
        listener(EpagisWarning(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("epagis", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EpagisWarning, stacklevel=level)


@contextmanager
def warnings_to(listener: Callable[[EpagisWarning], object]) -> Iterator[None]:
    """Send this thread's warnings to `listener`. Python's own filters would change those of every thread."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def quietly() -> AbstractContextManager[None]:
    """Drop this thread's warnings, for work whose warnings were given already or concern no one."""
    return warnings_to(lambda _: None)


def passing_on_messages() -> Callable[[], None]:
    """A function for a worker thread to call first, so that its warnings and errors are treated as this thread's.

    It is the `initializer` of a `ThreadPoolExecutor`.
    """
    listener, spelling = _LISTENER.get(), SPELLING.get()

    def take_over() -> None:
        _LISTENER.set(listener)
        SPELLING.set(spelling)

    return take_over


def option(name: str, value: object = None) -> str:
    """A parameter for a message, as the caller would write it: `crs="EPSG:4326"`, `--crs EPSG:4326`, or its label."""
    spell = SPELLING.get()
    if spell and (spelt := spell(name, None if value is None else str(value))):
        return spelt
    return f"`{name}`" if value is None else f"{name}={value!r}"


def some_of(ids: Iterable[object], most: int = 5) -> str:
    """Quote the first few IDs for a message: `'a', 'b' and 7 more`."""
    names = list(ids)
    listed = ", ".join(f"'{name}'" for name in names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"


def counted(count: int, plural: str) -> str:
    """Such as `1 pipe` or `1,200 pipes`."""
    return f"{count:,} {plural if count != 1 else plural[:-1]}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise EpagisError(
            f'{purpose} needs the package {module}. In the epagis folder, run: pip install ".[{extra}]"',
            code="missing-package",
        ) from error
