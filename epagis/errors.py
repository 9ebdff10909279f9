"""The errors and the warning that epagis raises."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any, Literal

_FAULTS_SHOWN = 200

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
    """Base of every error that epagis raises on purpose. A task fills `located` with the faults that it can place."""

    located: Sequence[Fault] = ()


class UsageError(EpagisError):
    """The arguments of a task are wrong, or do not go together."""


class DataError(EpagisError):
    """A file or a model is at fault. `faults` holds one message for each fault found."""

    def __init__(self, message: str, faults: Sequence[str] = ()) -> None:
        self.faults = list(faults)
        shown = [f"  {fault}" for fault in self.faults[:_FAULTS_SHOWN]]
        if len(self.faults) > _FAULTS_SHOWN:
            shown.append(f"  and {len(self.faults) - _FAULTS_SHOWN} more")
        super().__init__("\n".join([message, *shown]))


class SimulationError(EpagisError):
    """A run stopped early. `results` holds the report times that it reached."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class EpagisWarning(UserWarning):
    """Something was read or written in a way that the user should know of."""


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
            f'{purpose} needs the package {module}. In the epagis folder, run: pip install ".[{extra}]"'
        ) from error
