"""What fills the section of one layer, from the guesses and from what the user chose."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.choices import Choices
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.text import Line, Section
from epagis.building.drafting.vocabulary import says
from epagis.errors import counted
from epagis.model.places import nearest_places
from epagis.model.rows import is_among

_SAMPLE = 500


@dataclass(frozen=True)
class Setting:
    """What all sections share. `mains` has the `asset_id` of each. Only the Build dialog gives `choices`."""

    us: bool
    darcy: bool
    base_si: bool  # the sizes are in metres, so flows and powers are likely to be in m³/s and W
    mains: gpd.GeoDataFrame
    choices: Choices | None = None

    def either(self, metric: Any, us: Any) -> Any:
        return us if self.us else metric

    def advice(self, for_recipe: str, for_dialog: str) -> str:
        return for_recipe if self.choices is None else for_dialog


class SectionWriter:
    """Fills one section. `chosen` is the user's choice by column: a field, a constant, or None for neither."""

    def __init__(self, use: Use, setting: Setting, chosen: Mapping[str, Any]) -> None:
        self.use, self.fields, self.setting, self.chosen = use, use.fields, setting, chosen
        found = use.fields.found
        heading = f"{found.name} ({len(use.fields.shapes):,}). Fields: {', '.join(found.fields) or 'none'}"
        self.section = Section(use.role, found.name, heading, source_lines(use), fields=found.fields)
        self.choices = (setting.choices or Choices()).of(found.name)
        self.lines = self.section.lines

    def pick(self, column: str, guess: str | None) -> str | None:
        """The field for a column."""
        choice = self.section.offered[column] = self.chosen.get(column, guess)
        return choice if isinstance(choice, str) and choice in self.fields.found.fields else None

    def placeholder(self, column: str, value: Any, what: str) -> None:
        if self.chosen.get(column) is None:
            self.lines[column] = Line(value, f"a placeholder, as no field was found for {what}")
            self.section.placeholders[column] = what

    def spec(self, field: str, unit: str | None = None, *, sizes: bool = False, zero: bool = False) -> dict[str, Any]:
        """A field of numbers. Unless `zero` is a true value, it counts as missing."""
        numbers = self.fields.numbers(field, sizes=sizes)
        if numbers.in_doubt:
            self.lines["decimal"] = Line(self.setting.either(",", "."), f"in {field}, a comma may part thousands")
        blanks = [*numbers.blanks, *([0] if not zero and not sizes and (numbers.values == 0).any() else [])]
        return {"field": field} | ({"unit": unit} if unit else {}) | ({"blank": blanks} if blanks else {})

    def number(
        self,
        column: str,
        guess: str | None,
        unit: Callable[[str], str | None] | None = None,
        *,
        otherwise: Any = None,
        what: str = "",
        zero: bool = False,
    ) -> bool:
        """A column of numbers, with `otherwise` for the rows or the layers that lack it. Is it given?"""
        if field := self.pick(column, guess):
            spec = self.spec(field, unit(field) if unit else None, zero=zero)
            values = self.fields.numbers(field).values
            if otherwise is not None and (lacking := int((values.isna() | (values == 0) & (not zero)).sum())):
                spec["default"] = otherwise
                self.section.placeholders[column] = f"{what} of {counted(lacking, 'features')}"
            check = "the field and its unit" if "unit" in spec else "the field, taken to be in the model's units"
            self.lines[column] = Line(
                spec if len(spec) > 1 else field, f"{check}, and the default" if "default" in spec else check
            )
        elif otherwise is not None:
            self.placeholder(column, otherwise, what)
        return bool(field) or self.chosen.get(column) is not None

    def height(self, column: str, guess: str | None, **rest: Any) -> bool:
        return self.number(column, guess, lambda field: self.fields.unit(field, words.LENGTHS), **rest)

    def status(self) -> None:
        field = self.pick("status", self.fields.status_field())
        whole = Fields(self.fields.found)  # the rows that were left out may show the word for closed
        if not field:
            return
        closed, opened = (
            whole.closed_values(field) or self.fields.closed_values(field) or self._open_flags(field) or ([], [])
        )
        listed = dict.fromkeys(closed, "CLOSED") | dict.fromkeys(opened, "OPEN") | self.choices.positions(field)
        if listed:
            closed = [value for value, word in listed.items() if word == "CLOSED"]
            if self.fields.rows.frame[field].dtype.kind == "b":
                listed = {"true" if value == "1" else "false": word for value, word in listed.items()}
            count = int(self.fields.text(field).isin(closed).sum())
            self.lines["status"] = Line(
                {"field": field, "map": listed}, f"this makes {count:,} closed, and the rest open"
            )

    def _open_flags(self, field: str) -> tuple[list[str], list[str]] | None:
        flags = self.fields.flag_values(field)
        return flags[::-1] if flags else None

    def named_pipe(self) -> bool:
        """A field that mostly holds the ID of the nearest main."""
        fields, mains = self.fields, self.setting.mains
        step = max(1, len(fields.shapes) // _SAMPLE)
        candidates = [f for f in fields.filled if is_among(fields.text(f).dropna(), mains["asset_id"]).mean() > 0.5]
        guess = None
        if candidates and fields.dimension == 0:
            rows = nearest_places(gpd.GeoDataFrame(geometry=fields.shapes.iloc[::step]), mains).row
            nearest = mains["asset_id"].array.take(rows, allow_fill=True)
            named = {f: fields.text(f).iloc[::step] for f in candidates if f != self.section.offered.get("dc_id")}
            agree = {
                f: (ids == nearest).sum() / max(ids.count(), 1) + 0.5 * says(words.MAINS, f) for f, ids in named.items()
            }
            guess = max((f for f in agree if agree[f] >= 0.5), key=agree.__getitem__, default=None)
        if field := self.pick("pipe", guess):
            self.lines["pipe"] = Line(field, "it holds the IDs of the mains")
        return bool(field)


def source_lines(use: Use) -> dict[str, Line]:
    """The keys that choose the rows."""
    lines = {key: Line(value) for key, value in use.fields.found.keys.items()}
    if use.conditions:
        tests, reasons = zip(*use.conditions, strict=True)
        own = [lines["where"].value] if "where" in lines else []  # a layer of a drawing
        lines["where"] = Line(" AND ".join([*own, *tests]), "it " + ", and ".join(dict.fromkeys(reasons)))
    return lines
