"""Facts and tables as text for people, and as plain values for programs."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd


class TextTable(NamedTuple):
    """Rows of text, the headings first. The first `left` columns are words, and the others numbers."""

    rows: Sequence[Sequence[str]]
    left: int = 1


def as_lines(facts: Mapping[str, str]) -> str:
    """Names and facts in two columns. A name with no fact is left out, and a fact may have several lines."""
    shown = {name: fact for name, fact in facts.items() if fact}
    width = max(map(len, shown), default=0)
    new_line = "\n" + " " * (width + 2)
    return "\n".join(f"{name:<{width}}  {new_line.join(fact.splitlines())}" for name, fact in shown.items())


def as_columns(rows: Sequence[Sequence[str]], *, left: int = 1) -> str:
    """A table as text. The first `left` columns are words, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pad = [str.ljust] * left + [str.rjust] * (len(widths) - left)
    return "\n".join("  ".join(pad[n](cell, widths[n]) for n, cell in enumerate(row)).rstrip() for row in rows)


def figure_text(value: float, *, signed: bool = False) -> str:
    """A figure with two decimals, or with none if it is whole or large."""
    if math.isnan(value):
        return "-"
    text = f"{value:{'+' if signed else ''},.{0 if value == round(value) or abs(value) >= 1000 else 2}f}"
    return text if text.strip("+-0.") else "0"


def plain_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with their named index, as values that JSON can hold."""
    import pandas as pd

    table = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    records: list[dict[str, Any]] = json.loads(
        table.reset_index(drop=table.index.name is None).to_json(orient="records")
    )
    return records
