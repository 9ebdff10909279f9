"""The layers of an assessment as tables of text. No figure is worked out here: each is a layer's, rounded."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import counted
from epagis.maps.catalogue import feature_kind
from epagis.maps.titles import describe, with_unit
from epagis.model.units import Units
from epagis.printing import TextTable
from epagis.studies.assessment.criteria import CRITERIA
from epagis.studies.assessment.layers import FAIL, NOT_JUDGED, PASS

Marks = dict[tuple[int, int], str]
_SIDE_BY_SIDE = 4
_LOOKS = {PASS: "good", FAIL: "bad", NOT_JUDGED: ""}


def number_text(value: float, largest: float | None = None, limit: float = np.nan) -> str:
    """With three figures of the `largest` in its column, or with more if it would seem to equal its `limit`."""
    if pd.isna(value):
        return "–"
    size = abs(value if largest is None else largest)
    decimals = int(np.clip(2 - np.floor(np.log10(size)), 0, 4)) if 0 < size < np.inf else 0
    while decimals < 4 and value != limit and round(value, decimals) == round(limit, decimals):
        decimals += 1
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def amount_text(value: float, unit: str, limit: float = np.nan) -> str:
    """Such as `21.4 m`. A count has no unit, and no decimals."""
    return "–" if pd.isna(value) else f"{number_text(value, limit=limit)} {unit}" if unit else f"{value:,g}"


def limit_text(name: str, limit: float, unit: str) -> str:
    if pd.isna(limit):
        return "off"
    sign = "" if not CRITERIA[name].layer else "≥ " if CRITERIA[name].bound == "at least" else "≤ "
    return f"{sign}{float(f'{limit:.4g}'):,g} {unit}".strip()


def place_text(criterion: str, feature: str, time: str | None) -> str:
    """Such as `J4 at 7:00`. An ID that is a number gets its noun."""
    layer = CRITERIA[criterion].layer
    noun = "hydrant" if layer == "fire_flow" else feature_kind(layer).lower()
    named = f"{noun} {feature}" if feature[:1].isdigit() else feature
    return named if pd.isna(time) else f"{named} at {time}"


def text_of(cell: object) -> str:
    return "–" if pd.isna(cell) else str(cell)


def heading_text(layer: str, column: str, units: Units | None) -> str:
    # `zone` is not declared for the model's own layers, since many have a column of that name.
    return "Zone" if column == "zone" else with_unit(*describe(layer, column, units))


def layer_table(layer: str, rows: pd.DataFrame, columns: Sequence[str], units: Units | None) -> tuple[TextTable, Marks]:
    """Some columns of a layer under their headings. The cells that fail a criterion are marked."""
    texts, marks = [], Marks()
    for number, name in enumerate(columns):
        cells = rows[name]
        if cells.dtype.kind == "f":
            largest = cells.abs().replace(np.inf, np.nan).max()
            is_count = bool((cells.dropna() % 1 == 0).all())
            words = [number_text(value, 100 if is_count else largest) for value in cells]
        else:
            words = [
                f"{value:,}" if cells.dtype.kind in "iu" and pd.notna(value) else text_of(value) for value in cells
            ]
        texts.append([heading_text(layer, name, units), *words])
        if cells.dtype.kind not in "fiu" and not name.endswith("_time"):
            marks |= {(row, number): "words" for row in range(len(rows) + 1)}
    for row, names in enumerate(rows["fails_on"].fillna("") if "fails_on" in rows else (), 1):
        failing = [CRITERIA[name].column.replace("curve_", "mean_") for name in filter(None, names.split(", "))]
        marks |= {(row, list(columns).index(name)): "bad" for name in failing if name in columns}
    return TextTable(list(zip(*texts, strict=True)), left=0), marks


def verdict_in_words(verdicts: pd.DataFrame) -> str:
    passed, failed, others = (int(verdicts["verdict"].eq(each).sum()) for each in (PASS, FAIL, NOT_JUDGED))
    judged = f"of the {passed + failed} criteria that were judged"
    words = f"The system fails {failed} {judged}." if failed else f"The system meets all {judged}."
    return (
        f"{words} {counted(others, 'others').capitalize()} could not be judged, or did not apply." if others else words
    )


def scenarios_in_words(verdicts: pd.DataFrame) -> str:
    """How the further scenarios do beside the first, whose verdict is given. Blank if there are none."""
    failed = verdicts["verdict"].eq(FAIL).groupby(verdicts["scenario"], sort=False).sum()
    told = [f"'{name}' fails {count or 'none'}" for name, count in failed.iloc[1:].items()]
    return f"That is the verdict on '{failed.index[0]}'. Of the criteria, {', '.join(told)}." if told else ""


def verdict_table(verdicts: pd.DataFrame) -> tuple[TextTable, Marks]:
    rows, marks = [["Criterion", "Limit", "Verdict", "Worst place", "Worst value", "Failing"]], Marks()
    for each in verdicts.to_dict("records"):
        name, verdict = each["criterion"], each["verdict"]
        rows.append(
            [CRITERIA[name].title, limit_text(name, each["limit"], each["unit"]), verdict.capitalize()]
            + (
                [each["why_not"], "", ""]
                if verdict == NOT_JUDGED
                else [
                    place_text(name, each["worst_at"], each["time"]),
                    amount_text(each["worst"], each["unit"], each["limit"]),
                    f"{each['failures']:,} of {each['judged']:,}",
                ]
            )
        )
        marks[len(rows) - 1, 2] = _LOOKS[verdict]
    return TextTable(rows, left=4), marks


def scenario_groups(names: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """As many as fit side by side."""
    for first in range(0, len(names), _SIDE_BY_SIDE):
        yield names[first : first + _SIDE_BY_SIDE]


def scenario_verdicts(verdicts: pd.DataFrame) -> Iterator[tuple[TextTable, Marks]]:
    """A column for each scenario, with the worst value of each criterion and how many features fail it."""
    names = list(verdicts["scenario"].unique())
    by_name = {(each["scenario"], each["criterion"]): each for each in verdicts.to_dict("records")}
    judged = verdicts["criterion"][verdicts["verdict"] != NOT_JUDGED].unique()
    for group in scenario_groups(names) if len(names) > 1 else ():
        rows, marks = [["Worst value (failures)", *group]], Marks()
        for criterion in judged:
            rows.append([CRITERIA[criterion].title])
            for column, each in enumerate((by_name[name, criterion] for name in group), 1):
                count = f" ({each['failures']:,})" if each["failures"] else ""
                rows[-1].append(amount_text(each["worst"], each["unit"], each["limit"]) + count)
                marks[len(rows) - 1, column] = _LOOKS[each["verdict"]]
        yield TextTable(rows), marks
