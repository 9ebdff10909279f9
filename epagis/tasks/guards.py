"""Checks of a task's outputs, made before any work is done."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from epagis.errors import EpagisError, UsageError, option
from epagis.locations import as_location, is_address, same_store, shown
from epagis.tasks.parameters import INPUT_KINDS, Location, Parameter

PAGE_SUFFIXES = (".html", ".htm")


def guard_outputs(parameters: Mapping[str, Parameter], arguments: Mapping[str, Any]) -> None:
    given = [(parameter, arguments[name]) for name, parameter in parameters.items() if arguments[name] is not None]
    others = [
        (parameter, split_layer(value)[0] if parameter.kind == "layer" else value)
        for parameter, value in given
        if parameter.kind in INPUT_KINDS
    ]
    outputs = [
        (parameter, value) for parameter, value in given if parameter.kind == "output" and parameter.about.guarded
    ]
    for parameter, output in outputs:
        for other, location in others:
            if same_store(output, location):
                remedy = f" For results in the model, use {option('in_place')}." if "in_place" in parameters else ""
                raise UsageError(
                    f"The output '{shown(output)}' cannot replace the {other.about.label.lower()}. "
                    f"Give {option(parameter.name)} another name.{remedy}"
                )
        others.append((parameter, output))
    refuse_existing(*(output for _, output in outputs), overwrite=bool(arguments.get("overwrite")))


def refuse_existing(*outputs: Location | None, overwrite: bool) -> None:
    """Stop if an output exists and may not be replaced."""
    for output in () if overwrite else filter(None, outputs):
        from epagis.outputs import is_taken

        if is_taken(output):
            raise EpagisError(
                f"'{shown(output)}' exists. Choose another name, or add {option('overwrite')} to replace it."
            )


def check_page(name: str, page: Location | None, what: str = "The charts are a web page.") -> None:
    """Refuse an output that is to be a page but is not named as one. `name` is its parameter."""
    if page and suffix_of(page) not in PAGE_SUFFIXES:
        raise UsageError(f"{what} End {option(name)} in .html.")


def suffix_of(location: Location | None) -> str | None:
    """In lower case. It is empty for a folder and for an address."""
    return None if location is None else as_location(location).suffix.lower()


def split_layer(text: Location) -> tuple[str, str | None]:
    """`FILE` or `FILE:LAYER`. The colon of a drive letter, or one before an address's options, divides nothing."""
    path, _, layer = (text := os.fspath(text)).rpartition(":")
    is_split = "?" in path if is_address(text) else len(path) > 1 and not os.path.exists(text)  # noqa: PTH110
    return (path, layer) if is_split else (text, None)
