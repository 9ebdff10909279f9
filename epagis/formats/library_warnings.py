"""Hold back another library's warnings about what epagis deals with itself, on the calling thread alone.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads can leave them swapped for good. So
the library's own name for `warn` is pointed, once, at a function that asks the calling thread and otherwise passes
the warning on. If a later release has no such name, its warnings are shown, and nothing else changes.
"""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# The modules that warn as they read or write for us.
_MODULES = {
    "openpyxl": (
        "reader.workbook", "worksheet._reader", "worksheet.header_footer", "styles.stylesheet",
        "packaging.relationship", "packaging.custom",
    ),
    "pyogrio": ("raw", "_io", "_err"),
    "rasterio": ("_base",),
}  # fmt: skip
_HELD_BACK: ContextVar[str | None] = ContextVar("held_back", default=None)


def _warn(message: Any, category: Any = None, stacklevel: int = 1, *more: Any, **named: Any) -> None:
    if (pattern := _HELD_BACK.get()) is None or not re.match(pattern, str(message), re.IGNORECASE):
        warnings.warn(message, category, stacklevel + 1, *more, **named)


class _Warnings:
    """The module `warnings`, with `_warn` in place of its `warn`."""

    warn = staticmethod(_warn)

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)


@contextmanager
def without_warnings_of(library: str, beginning: str = "") -> Iterator[None]:
    """Drop the warnings of an imported library: all, or those whose beginning matches a regular expression."""
    for name in _MODULES[library]:
        names = getattr(sys.modules.get(f"{library}.{name}"), "__dict__", {})
        if names.get("warnings") is warnings:
            names["warnings"] = _Warnings()
        if names.get("warn") is warnings.warn:
            names["warn"] = _warn
    token = _HELD_BACK.set(beginning)
    try:
        yield
    finally:
        _HELD_BACK.reset(token)
