"""Patterns from a CSV file or a workbook."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from epagis.building.reading.keys import get, refuse_unknown
from epagis.building.reading.rows import SOURCE_KEYS, Rows, read_rows
from epagis.building.recipe import Recipe
from epagis.errors import DataError
from epagis.model.cells import as_text
from epagis.model.column_names import plain

_TIME = r"(hours?|hr|h|times?|timeofday|heures?|stunden?|(uhr)?zeit|horas?|ora|ore|uur|tijd|godzina|hodina)(h)?"
_ORDER = r"period|step|index|no|nr"
_NAME = r"pattern|patternid|name|dcid|id"
_FACTOR = r"multiplier|factor|value"
_DAY = 86400


def table_patterns(
    recipe: Recipe, keys: Mapping[str, Any], name: str | None = None
) -> tuple[dict[str, list[float]], timedelta | None]:
    """The patterns of a table, or the one called `name`, and the step between its rows if a column gives times.

    A table has a column for each pattern, or else a column of names and a column of multipliers.
    """
    refuse_unknown(keys, ("table", "normalize", *SOURCE_KEYS, *(("field",) if name else ())))
    field = get(keys, "field", str, name)
    rows = read_rows(recipe, keys, "table", [field] if field else ())
    time, order, names, factors = (_column(rows, words) for words in (_TIME, _ORDER, _NAME, _FACTOR))
    if names and factors and not field:
        ids = as_text(rows.field(names))
        parts = {str(each): (rows.only(ids == each), factors) for each in ids.dropna().unique()}
    elif name:
        parts = {name: (rows, field)}
    else:
        parts = {column: (rows, column) for column in rows.frame.columns if column not in (time, order)}
    patterns, steps = {}, set()
    for each, (part, column) in parts.items():
        values = part.numbers(column)
        values = values.loc[: values.last_valid_index()]  # a pattern may be shorter than its neighbours
        if values.isna().any() or values.empty:
            where = f", {rows.noun} {rows.labels[values.index[values.isna()][0]]}" if len(values) else ""
            raise DataError(f"'{rows.name}'{where} has no multiplier for '{each}'. Give one for every period.")
        if time and len(values) > 1:
            values, step = _in_order(values, part, time)
            steps.add(step)
        elif order:
            values = values.iloc[np.argsort(part.numbers(order)[values.index].to_numpy(), kind="stable")]
        if get(keys, "normalize", bool) and not values.mean() > 0:
            raise DataError(f"The values of '{each}' do not have a mean above 0, so they cannot be normalized.")
        patterns[each] = (values / values.mean() if keys.get("normalize") else values).tolist()
    if not patterns or len(steps) > 1:
        problem = "has patterns with different steps" if patterns else "holds no pattern"
        raise DataError(f"'{rows.name}' {problem}. Give it a row for each period, and a column for each pattern.")
    return patterns, timedelta(seconds=steps.pop()) if steps else None


def _column(rows: Rows, words: str) -> str | None:
    return next((name for name in rows.frame.columns if re.fullmatch(words, plain(name))), None)


def _in_order(values: pd.Series, rows: Rows, field: str) -> tuple[pd.Series, int]:
    """Times are clock times or hours. A table that runs from 1 to 24 names each hour by its end."""
    clock = as_text(rows.field(field)).str.extract(r"(?i)^(\d+):(\d\d)(?::00)?\s*([ap]m)?(?:\s*[-–].*)?$")
    if clock[0].notna().all():
        hours, half = clock[0].astype(float), clock[2].str.lower()
        hours = hours.where(half.isna(), hours % 12 + 12 * (half == "pm")) + clock[1].astype(float) / 60
    else:
        hours = rows.numbers(field)
    seconds = (hours[values.index] * 3600).round().sort_values(kind="stable")
    steps = seconds.diff().iloc[1:].unique()
    if len(steps) != 1 or not steps[0] > 0 or seconds.iloc[0] not in (0, steps[0]):
        raise DataError(
            f"In '{rows.name}', the times in {field} must start at 0 and rise in equal steps. Correct them."
        )
    if seconds.iloc[0] == 0 and seconds.iloc[-1] % _DAY == 0 and steps[0] < _DAY:
        seconds = seconds.iloc[:-1]  # 24:00 is the next day's 0:00
    return values[seconds.index], int(steps[0])
