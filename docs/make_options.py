"""Write docs/options.md from the options' declarations: python docs/make_options.py"""

from dataclasses import MISSING, Field, fields
from datetime import timedelta
from pathlib import Path

import epagis
from epagis.formats.layers import settings
from epagis.model.clock import format_time
from make_columns import table

PAGE = Path(__file__).with_name("options.md")
_INTRODUCTION = """# Options of a model

<!-- docs/make_options.py writes this page. -->

A model keeps its options in three tables of one row each: `options`, `times` and `report`. Edit them in your GIS, or in
the epagis panel in QGIS. A blank field takes the default, which is EPANET's. Values are in the model's units. Write a
time as `1:30`, or as a number of hours.
"""
# Each heading's attribute of a Network, its class, its table, and what its fields begin with there.
_PARTS = {
    "Hydraulics and water quality": ("options", epagis.Options, "options", ""),
    "Times": ("times", epagis.Times, "times", ""),
    "Reactions": ("reactions", epagis.Reactions, "options", ""),
    "Energy": ("energy", epagis.Energy, "options", "energy_"),
    "The text report": ("report", epagis.Report, "report", ""),
    "EPANET's backdrop": ("backdrop", epagis.Backdrop, "options", "backdrop_"),
}


def _default(option: Field) -> str:
    value = option.default
    if value is MISSING:
        return "required" if option.default_factory is MISSING else ""
    if isinstance(value, bool):
        return "YES" if value else "NO"
    return (
        format_time(value) if isinstance(value, timedelta) else "" if value is None else str(value).removesuffix(".0")
    )


def _section(heading: str, attribute: str, kind: type, stored_in: str, prefix: str) -> str:
    short, rows = settings.short_names(stored_in), []
    for option in fields(kind):
        choices = option.metadata.get("choices")
        meaning = option.metadata["meaning"] + (f". One of {', '.join(choices)}" if choices else "")
        rows.append(
            [f"`{prefix}{option.name}`", short.get(prefix + option.name, "Python only"), meaning, _default(option)]
        )
    without = f", without `{prefix}`" if prefix else ""
    where = f"These are fields of the table `{stored_in}`. "
    where += f"In Python, they are attributes of `network.{attribute}`{without}."
    if kind is epagis.Report:
        where += (
            "\nIn the table, `nodes` and `links` may be `ALL`, and each variable has a field of its own, such as "
            "`pressure`; see [the text report](report.md)."
        )
    return f"## {heading}\n\n{where}\n\n{table(['Field', 'Shapefile', 'Meaning', 'Default'], rows)}"


def page() -> str:
    return "\n".join([_INTRODUCTION, *(_section(heading, *part) for heading, part in _PARTS.items())])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
