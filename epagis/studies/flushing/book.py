"""The field book: a summary, and then one sheet to print for each step."""

import os
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import counted, some_of
from epagis.maps import printed
from epagis.maps.caption import labelled
from epagis.maps.declarations import CAUTION
from epagis.maps.printed import Html
from epagis.model.units import Quantity, Units
from epagis.studies.answer import Answer
from epagis.studies.cautions import first_sentences
from epagis.studies.flushing.layers import SEPARATOR, SHUT
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.shapes import Shapes
from epagis.studies.flushing.sheet_map import SheetMaps
from epagis.studies.flushing.steps import Step

_MOST_CAUTIONS, _MOST_NAMED = 20, 20  # so that a sheet stays one page; the layers have them all
_RECORD = ("Date", "Crew", "Flow reached", "Minutes to clear")


def write_field_book(
    plan: Answer, mains: Mains, shapes: Shapes, steps: Sequence[Step], path: str | os.PathLike[str]
) -> None:
    layers, maps, units = plan.layers, SheetMaps(mains, shapes), mains.base.units
    valves, customers = (_by_step(layers[name], len(steps)) for name in ("step_valves", "step_customers"))
    told = first_sentences(plan.cautions[~plan.cautions["layer"].isin(["steps"])], _MOST_CAUTIONS, ".")
    assumed = plan.cautions.loc[plan.cautions["code"].str.endswith("-assumed"), "code"].str.removesuffix("-assumed")
    reminder = f"The {' and '.join(assumed)} are assumed. The model does not have them." if len(assumed) else ""
    rows: list[Any] = list(layers["steps"].itertuples())
    parts = [
        Html(f"<style>{files(__package__).joinpath('book.css').read_text(encoding='utf-8')}</style>"),
        printed.facts(labelled(plan.conditions | {"study": "", "model": ""}) | plan.summary),
        printed.bullets(told),
        printed.paragraph(
            "Take the steps in order, because each draws on mains that earlier steps have cleaned. If you stop, open "
            "every valve on the sheet that you did last. Each sheet lists all the valves that must be shut."
        ),
        printed.contents({f"step-{row.step}": f"{row.step}. {row.hydrant}" for row in rows}),
    ]
    for row, step, shut, affected in zip(rows, steps, valves, customers, strict=True):
        shut = shut.assign(mark=[_mark(count) for count in range(len(shut))])
        sheet = [
            printed.heading(f"Step {row.step}: hydrant {row.hydrant}", anchor=f"step-{row.step}"),
            _figures(row, units),
            maps.of(step, dict(zip(shut["mark"], shut.geometry, strict=True)), f"Map of step {row.step}"),
            _actions(row, shut, units),
            printed.paragraph(
                f"Caution: {caution}." if pd.notna(caution := getattr(row, CAUTION, np.nan)) else "", "bad"
            ),
            printed.facts(_details(row, affected, units)),
            printed.paragraph(reminder, "note"),
            f'<div class="record">{"".join(f"<span>{name}</span>" for name in _RECORD)}</div>',
        ]
        parts.append(Html(f'<section class="sheet new-page">{"".join(sheet)}</section>'))
    printed.write_page(path, "Flushing field book", parts, [plan.conditions.get("model", "")])


def _by_step(table: Any, count: int) -> list[Any]:
    rows = table.groupby("step").indices
    return [table.iloc[rows.get(number, [])] for number in range(1, count + 1)]


def _mark(count: int) -> str:
    """A, B and so on, and after Z, A1."""
    turn, letter = divmod(count, len(ascii_uppercase))
    return f"{ascii_uppercase[letter]}{turn or ''}"


def _figures(step: Any, units: Units) -> str:
    figures = {
        "Flow": f"{step.flow:,g} {units.label(Quantity.FLOW)}",
        "For at least": f"{step.minutes:,} min",
        "Cleans": f"{step.length:,.0f} {units.label(Quantity.LENGTH)}",
        "Water": f"{step.volume:,.1f} {units.label(Quantity.VOLUME)}",
    }
    return f'<div class="figures">{"".join(f"<div>{name}<b>{text}</b></div>" for name, text in figures.items())}</div>'


def _actions(step: Any, valves: pd.DataFrame, units: Units) -> str:
    is_new, opens = valves["action"] == SHUT, valves["open_after"]
    flush = (
        f"<b>Open hydrant {escape(step.hydrant)}</b> slowly, on {counted(step.outlets, 'outlets')}, to "
        f"{step.flow:,g} {units.label(Quantity.FLOW)}. Expect {_pressure(step.hydrant_pressure, units)} there. Run it "
        f"for {counted(step.minutes, 'minutes')}, and until the water is clear. Close it slowly."
    )
    actions = [
        _ticked("Check that these are still shut", valves[~is_new]),
        _ticked("Shut", valves[is_new]),
        flush,
        _ticked("Open again", valves[opens]),
        _ticked("Leave shut for the next step", valves[~opens]),
    ]
    return f"<ol>{''.join(f'<li>{action}</li>' for action in actions if action)}</ol>"


def _ticked(action: str, valves: pd.DataFrame) -> str:
    listed = "".join(
        f'<li><label><input type="checkbox"> <b>{mark}</b> {escape(name)}</label></li>'
        for mark, name in zip(valves["mark"], valves["dc_id"], strict=True)
    )
    return listed and f"<b>{action}:</b><ul>{listed}</ul>"


def _pressure(value: float, units: Units) -> str:
    return (
        f"{value:.3g} {units.label(Quantity.PRESSURE)}"
        if value < 1000
        else f"{value:,.0f} {units.label(Quantity.PRESSURE)}"
    )


def _details(step: Any, customers: pd.DataFrame, units: Units) -> dict[str, str]:
    affected = [
        f"{str(effect).capitalize()} at {counted(len(rows), str(layer))}: {some_of(rows['dc_id'], _MOST_NAMED)}"
        for (effect, layer), rows in customers.groupby(["effect", "layer"])
    ]
    return {
        "Run": f"{some_of(step.mains.split(SEPARATOR), _MOST_NAMED)}, at {step.velocity:.2f} "
        f"{units.label(Quantity.VELOCITY)} or more",
        "Customers": "\n".join(affected[::-1]) or "None is affected",
        "Lowest pressure": "" if pd.isna(step.lowest_pressure) else _pressure(step.lowest_pressure, units),
    }
