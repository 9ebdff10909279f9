"""The tables of a recipe, read key by key, so that each refusal names its place."""

import difflib
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any, cast

from epagis.errors import DataError

_LARGEST = 1e15
_WANTED = {str: "text in quotes", bool: "true or false", Real: "a number", int: "a whole number", list: "a list"}


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` before the message of any `DataError`."""
    try:
        yield
    except DataError as error:
        if place:
            error.args, error.headline = (f"{place}: {error}",), f"{place}: {error.headline}"
        raise


def as_table(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise DataError(f"Expected a table of keys, not {_shown(value)}.")
    return {str(key): item for key, item in value.items()}


def refuse_unknown(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise DataError(f"There is no key '{key}'. {suggestion(key, known)}")


def suggestion(word: str, known: Collection[str]) -> str:
    """The likeliest of the known words, or else all of them."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return f"Did you mean '{folded[close[0]]}'?" if close else f"Choose from: {', '.join(list(known)[:60])}."


def get(table: Mapping[str, Any], key: str, kind: type, default: Any = None) -> Any:
    """The value of a key, which must be of that kind."""
    value = table.get(key)
    if value is None:
        return default
    if kind is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if kind is list and isinstance(value, tuple):
        return list(value)
    if not (is_number(value) if kind is Real else isinstance(value, kind)) or (kind is int and isinstance(value, bool)):
        raise DataError(f"{key} must be {_WANTED[kind]}, not {_shown(value)}.")
    return value


def is_number(value: object) -> bool:
    """A finite number; true and false are none."""
    return isinstance(value, Real) and not isinstance(value, bool) and -_LARGEST < cast(float, value) < _LARGEST


def _shown(value: object) -> str:
    return "a table" if isinstance(value, Mapping) else repr(value)[:80]
