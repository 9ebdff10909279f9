"""The errors and the warning that epagis raises."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epagis.simulation.results import Results

_FAULTS_SHOWN = 200


class EpagisError(Exception):
    """Base of every error that epagis raises on purpose."""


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

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


class EpagisWarning(UserWarning):
    """Something was read or written in a way that the user should know of."""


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
