"""Make a scenario's changes to controls, rules and settings."""

import copy
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from epagis.errors import DataError
from epagis.formats.inp.control_text import parse_controls, parse_rules
from epagis.formats.inp.words import format_number, to_number
from epagis.formats.layers import settings
from epagis.model.column_names import plain
from epagis.scenarios import vocabulary as words
from epagis.scenarios.differences import same_text
from epagis.scenarios.variant import Variant
from epagis.scenarios.vocabulary import ADD, MULTIPLY, REMOVE, SET

_POSITION = re.compile(r"position\s*(\d+)", re.IGNORECASE)
_CONVERTED = 1e-9  # a change of units and back rounds the last digits


def change_operation(variant: Variant, part: str, rows: pd.DataFrame) -> None:
    """A rule is known by its name. A control is known by its text or, where `was` is blank, by its link."""
    items: list[Any] = getattr(variant.network, part)
    names = [item.name if part == "rules" else item.action.link for item in items]
    texts: list[str | None] = list(_bare_texts(variant, part, items))
    slots, added = [[item] for item in items], []
    rows = variant.unless(rows, rows["action"] == MULTIPLY, f"{part} cannot be multiplied")
    for number, row in rows.iterrows():
        this, cells = rows.loc[[number]], row.dropna()
        try:
            new, was = (_parsed(part, cells.get(field, "")) for field in ("value", "was"))
        except DataError as error:
            variant.refuse(this, f"it cannot be read: {' '.join(error.faults).rstrip('.')}")
            continue
        if row["action"] != REMOVE and not new:
            variant.refuse(this, f"its value must be the text of a {words.noun(part)}")
        elif row["action"] == ADD:
            added.append((this, _POSITION.fullmatch(cells.get("field", "")), new))
        else:
            old = _bare_texts(variant, part, was or (new if row["action"] == REMOVE else []))[:1]
            same = [at for at, text in enumerate(texts) if old and same_text(text, old[0], _CONVERTED)][:1]
            named = [at for at, name in enumerate(names) if name == cells.get("dc_id") and texts[at] is not None]
            if not (found := same or (named if part == "rules" or not old else [])):
                variant.refuse(this, f"the model has no such {words.noun(part)}")
                continue
            if old and not same:
                variant.overrides(this)
            for at in found:
                slots[at], texts[at] = new if row["action"] == SET and at == found[0] else [], None
    items = [item for slot in slots for item in slot]
    for this, position, new in added:
        if part == "rules" and {rule.name for rule in new} & {rule.name for rule in items}:
            variant.refuse(this, "the model already has a rule of that name")
        else:
            at = max(int(position[1]) - 1, 0) if position else len(items)
            items[at:at] = new
    setattr(variant.network, part, items)


def _parsed(part: str, text: str) -> list[Any]:
    return [] if not text else parse_rules(text) if part == "rules" else parse_controls(text)


def _bare_texts(variant: Variant, part: str, items: list[Any]) -> list[str]:
    """Without comments, so that a new comment in the base does not hide a control."""
    shown = copy.copy(variant.network)
    setattr(shown, part, [replace(item, comment="") for item in items])
    return words.operation_texts(shown, part)


def change_settings(variant: Variant, rows: pd.DataFrame) -> None:
    tables = words.setting_cells(variant.network)
    rows = variant.unless(rows, ~rows["action"].isin([SET, MULTIPLY]), "a setting can only be set or multiplied")
    for number, row in rows.iterrows():
        this, cells = rows.loc[[number]], row.dropna()
        places = [(table, name) for table in (row["layer"], *tables) for name in tables[table]]
        table, name = next((each for each in places if plain(each[1]) == plain(cells.get("field", ""))), ("", ""))
        if not name or name in words.UNIT_SETTINGS:
            variant.refuse(this, "a scenario is in the units of its model" if name else "there is no such setting")
            continue
        old, new = tables[table][name], cells.get("value")
        if row["action"] == MULTIPLY:
            first, second = to_number(old or ""), to_number(new or "")
            if first is None or second is None:
                variant.refuse(this, "both the setting and the value must be numbers")
                continue
            new = format_number(first * second)
        elif same_text(old, new):
            variant.repeats(this)
        elif "was" in cells and not same_text(cells["was"], old, _CONVERTED):
            variant.overrides(this)
        try:
            # A cell may give two settings, as TRACE J1 does, so the changed one is read last.
            trial = {**{k: v for k, v in tables[table].items() if k != name}, name: new}
            filled = {t: {k: v for k, v in each.items() if v} for t, each in (tables | {table: trial}).items()}
            parts = settings.from_cells(filled, [])
            parts["options"].headloss = parts["options"].headloss or variant.network.options.headloss
        except DataError as error:
            variant.refuse(this, " ".join(error.faults))
            continue
        tables[table] = trial
        for part, value in parts.items():
            setattr(variant.network, part, value)
