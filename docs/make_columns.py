"""Write columns.md from the schema:  python docs/make_columns.py"""

from collections.abc import Iterable, Sequence
from pathlib import Path

from epagis.model.column_names import result_names
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES, Variable
from epagis.model.schema import (
    COLUMNS,
    LAYERS,
    LINK_LAYERS,
    NODE_LAYERS,
    SIDE_TABLES,
    TIED_COLUMNS,
    TIED_LAYERS,
    Column,
)
from epagis.model.units import FLOW_UNITS, METRIC_FLOW_UNITS, Quantity, Units

PAGE = Path(__file__).with_name("columns.md")
METRIC, US = Units("LPS", "METERS", "D-W", quality="mg/L"), Units("GPM", "PSI", "D-W", quality="mg/L")
LIMITS = {"positive": "above 0", "non-negative": "0 or more", "fraction": "0 to 1"}
TYPES = {"flag": "yes or no", "code": "as stored"}
INTRODUCTION = """\
<!-- Written by make_columns.py from the schema. Edit that, and run the script. -->
# Columns and units

These are the columns of a `Network`, and the fields of the layers that epagis reads and writes. Any other column is
yours, and passes through untouched. An optional column is there only where the data has it. You may leave the ID, the
end nodes and the length of a new feature blank, because [they are taken from the drawing](editing.md).

## Units

The flow units decide all the other units. {metric} are metric, and {us} are US customary. The option `pressure_units`
chooses another unit of pressure. Roughness has a unit only with Darcy-Weisbach. Quality is in the chemical's unit, in
hours for age, and in percent for a trace.
"""
TIED = """\
## Points on pipes

These five layers are in `other_layers`. Every column is optional, and may be in any letter case, except `pipe` and
`position`. A faulty cell does not stop a run. A check of the model reports it.

| Question | Answer, in every study |
| --- | --- |
| Which pipe is the point on? | The one in `pipe`. If that is blank, the nearest one |
| What is its elevation? | Its `elevation`. A blank takes the ground at the main. So does 0, unless the main is \
within 3 m of 0 |
| What is the ground at the main? | A straight line between the end junctions. A tank, or a reservoir with no \
`elevation`, takes the ground of the other end |
| What is the head there? | A straight line between the heads of the end nodes |
| And on a closed pipe? | The head of the node on the point's side of the closed valve. Between two \
closed valves, there is none |
| And if the closed pipe has no closed valve? | The pipe is taken to be shut at its tank, or else in its middle. \
A check valve stands at `node2` |

A change of units converts the columns below, and the results. It converts a customer's `demand` only in a layer that
also has `pipe` and `position`. A warning names your own columns of numbers, which are not converted.
"""
RESULTS = """\
## Results

A run adds these columns, which show one time. Most also have columns that end in `_min`, `_max` and `_mean`. Those
hold the extremes and the mean over the run. A pump or valve that is stored as a point also has the demand, head
(`RESULT_H_1`) and pressure of its inlet, and the pressure at its outlet, `result_pressure_out` (`RESULT_OUT`).
"""
SETTINGS = "The tables `options`, `times` and `report` are on [a page of their own](options.md).\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [headings, ["---"] * len(headings), *rows])


def unit(quantity: Quantity | None) -> str:
    return " or ".join(dict.fromkeys(units.label(quantity) for units in (METRIC, US)))


def column_row(column: Column) -> list[str]:
    values = ", ".join(column.choices) or (f"an ID of the {column.refers_to}" if column.refers_to else "")
    values = values or ", ".join(filter(None, [TYPES.get(column.kind, column.kind), LIMITS.get(column.limit or "")]))
    default = "" if column.default is None else "no" if column.default is False else str(column.default)
    blank = "required" if column.required else "optional" if column.asset else default.removesuffix(".0")
    return [f"`{column.name}`", column.short, column.meaning, values, unit(column.quantity), blank]


def shared(tables: Sequence[str]) -> list[Column]:
    return [c for c in COLUMNS[tables[0]].values() if all(COLUMNS[t].get(c.name) == c for t in tables)]


def column_sections() -> Iterable[str]:
    everywhere = shared(LAYERS)
    groups = {"Every layer": everywhere, "Every node": [c for c in shared(NODE_LAYERS) if c not in everywhere]}
    for name in (*NODE_LAYERS, *LINK_LAYERS, *SIDE_TABLES):
        told = shared(NODE_LAYERS) if name in NODE_LAYERS else everywhere if name in LAYERS else []
        groups[name] = [column for column in COLUMNS[name].values() if column not in told]
    headings = ["Column", "Shapefile", "Meaning", "Values", "Unit", "Default"]
    yield from (f"## {name}\n\n{table(headings, map(column_row, columns))}" for name, columns in groups.items())
    yield TIED
    for name, reach in TIED_LAYERS.items():
        rows = table(headings, map(column_row, TIED_COLUMNS[name].values()))
        yield f"### {name}\n\nA point finds its pipe within {reach:g} m.\n\n{rows}"


def result_rows(where: str, layer: str, variables: Iterable[Variable]) -> Iterable[list[str]]:
    shorts = result_names(layer)
    for v in variables:
        statistics = [shorts[f"{v.column}_{s}"] for s in ("min", "max", "mean") if v.statistics]
        yield [where, f"`{v.column}`", shorts[v.column], v.title, unit(v.quantity), ", ".join(statistics)]


def page() -> str:
    us = [name for name in FLOW_UNITS if name not in METRIC_FLOW_UNITS]
    results = [
        *result_rows("nodes", "junctions", NODE_VARIABLES.values()),
        *result_rows("links", "pipes", LINK_VARIABLES.values()),
        *result_rows("pumps", "pumps", ENERGY_VARIABLES.values()),
    ]
    parts = [
        INTRODUCTION.format(metric=", ".join(sorted(METRIC_FLOW_UNITS)), us=", ".join(us)),
        table(["Quantity", "With LPS", "With GPM"], ([q, METRIC.label(q), US.label(q)] for q in Quantity)),
        *column_sections(),
        RESULTS,
        table(["On", "Column", "Shapefile", "Meaning", "Unit", "Over the run, in a shapefile"], results),
        SETTINGS,
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
