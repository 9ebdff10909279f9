"""What one task has read from services and drawings.

The sections of a recipe then see one state of a layer, and wait for it once.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class Readings:
    """What has been read, kept in memory only. `token_host` is the server that has been sent the ArcGIS token."""

    kept: dict[Hashable, Any] = field(default_factory=dict)
    token_host: str | None = None

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        if key not in self.kept:
            self.kept[key] = read()
        found: T = self.kept[key]
        return found

    def clear(self) -> None:
        self.kept, self.token_host = {}, None


_CURRENT: ContextVar[Readings | None] = ContextVar("readings", default=None)


def current_readings() -> Readings:
    return _CURRENT.get() or Readings()


@contextmanager
def reading_once(readings: Readings | None = None) -> Iterator[None]:
    """Within this block, no such layer is read twice. An inner block shares the readings of an outer one."""
    before = _CURRENT.set(readings or current_readings())
    try:
        yield
    finally:
        _CURRENT.reset(before)
