"""Fill one column of the model from what a recipe says of it: a field, a constant, a look-up or a catalogue."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epagis.building.reading.keys import as_table, get, is_number, refuse_unknown, within
from epagis.building.reading.rows import SOURCE_KEYS, Rows, read_rows
from epagis.building.recipe import Recipe
from epagis.errors import DataError, counted, some_of, warn
from epagis.model.amounts import amount, is_amount, to_model_units
from epagis.model.cells import TEXT, as_text, read_numbers
from epagis.model.rows import rows_of
from epagis.model.schema import Column
from epagis.model.stated_amounts import stated_amounts, stated_size
from epagis.model.units import Quantity, Units

_KEYS = ("field", "value", "unit", "factor", "default", "blank", "map", "installed", "as_of", "table", "match")
_YES, _NO = ("1", "-1", "YES", "Y", "TRUE", "T"), ("0", "NO", "N", "FALSE", "F")
_BLANK = "(BLANK)"  # keys are in lower case, so none can be this
_VALUES_NAMED = 12
_DEEPEST = 8  # defaults within defaults


class Note(NamedTuple):
    """Rows that get a repair. `missed` says, for some of them, what a look-up lacks."""

    code: str
    column: str
    rows: pd.Index
    missed: pd.Series | None = None


@dataclass
class Mapper:
    """`names` are the recipe's patterns and curves. `notes` gathers, by repair code, the rows that need a word."""

    recipe: Recipe
    units: Units
    names: Collection[str] = ()
    notes: list[Note] = field(default_factory=list)
    _missed: pd.Series | None = None  # by row, the values that the column's look-up lacks

    def column(self, rows: Rows, column: Column, spec: object) -> pd.Series:
        """The values in the model's units, blank where the source and the default give none."""
        self._missed = None
        values = self._values(rows, column, spec, 0)
        if self._missed is not None and len(missed := self._missed[values[self._missed.index].isna()]):
            listed = "; ".join(missed.value_counts().index[:_VALUES_NAMED])
            listed += "; …" if missed.nunique() > _VALUES_NAMED else ""
            message = f"The look-up of {column.name} has no value for {counted(len(missed), 'rows')} of '{rows.name}': "
            warn(f"{message}{listed}. Add them to it, or give a default.")
            if not column.required and (column.choices or column.kind == "flag"):  # a blank here passes for open
                self._note("no-value", column, missed.index)
        if column.required and column.name not in ("dc_id", "length", "elevation"):  # those are filled in later
            self._note("no-value", column, values.index[values.isna()])
        return values

    def constant(self, column: Column, value: object, factor: float = 1.0) -> Any:
        """One value that the recipe states. A number is multiplied by `factor`, unless it has a unit of its own."""
        if not isinstance(value, str | bool) and not is_number(value):
            raise DataError(f"Expected a number or text, not {value!r:.80}.")
        if column.kind != "number":
            return _typed(pd.Series([value]), column, "").iloc[0] if column.kind != "code" else value
        if isinstance(value, str) and column.quantity == Quantity.DIAMETER and (size := stated_size(value)):
            value = size if isinstance(size, str) else value
        if is_amount(value) and column.quantity:
            return amount(value, column.quantity, self.units)
        number = read_numbers(pd.Series([value]), ".")[0].iloc[0]
        if isinstance(value, bool) or not np.isfinite(number) or "," in str(value):
            raise DataError(f"Expected a number with a decimal point, not {value!r}.")
        return number * factor

    def _note(self, code: str, column: Column, rows: pd.Index) -> None:
        missed = None if self._missed is None else "The look-up lacks " + self._missed + "."
        self.notes.append(Note(code, column.name, rows, missed))

    def _record_misses(self, rows: Rows, fields: list[str], values: pd.Series) -> None:
        """A row whose keys are all blank has nothing to name."""
        keys = pd.DataFrame({name: as_text(rows.field(name)[values.isna()]) for name in fields}).dropna(how="all")
        missed, *others = (f"{name} = '" + keys[name].fillna("") + "'" for name in fields)
        for other in others:
            missed = missed + " with " + other
        self._missed = missed if self._missed is None else self._missed.combine_first(missed)

    def _values(self, rows: Rows, column: Column, spec: object, depth: int) -> pd.Series:
        keys = self._long_form(rows, column, spec)
        refuse_unknown(keys, (*_KEYS, *(SOURCE_KEYS if "table" in keys else ())))
        if depth > _DEEPEST or ("field" in keys) == ("value" in keys):
            raise DataError('Give either a field or a value, as in { field = "SIZE", unit = "in" }.')
        unit = get(keys, "unit", str)
        factor = get(keys, "factor", Real, 1.0) * (to_model_units(unit, column.quantity, self.units) if unit else 1.0)
        if factor != 1 and column.kind == "code":
            column = replace(column, kind="number")
        if "value" in keys:
            values = _series(self.constant(column, keys["value"], factor), rows.frame.index, column)
        elif "table" in keys:
            values = self._from_catalogue(rows, column, keys, factor)
            if column.name != "demand":  # a meter with no bill is named by its ID
                self._record_misses(rows, list(keys["match"]), values)
        elif "map" in keys:
            values = self._from_map(rows, column, keys, factor)
            # A control valve's status may be mapped from its setting, to open only the valves that have none.
            if not (column.default == "ACTIVE" and "" in keys["map"]):
                self._record_misses(rows, [keys["field"]], values)
        else:
            values = _from_field(rows, column, keys, factor, self.units)
        if keys.get("default") is None:
            return values
        if column.limit == "positive":  # a GIS keeps an unknown size as 0 or -1
            values = values.mask(values <= 0)
        blank, default = values.isna(), keys["default"]
        with within("default"):
            if isinstance(default, Mapping):
                found = self._values(rows.only(blank), column, default, depth + 1)
            else:
                found = _series(self.constant(column, default, factor), values.index[blank], column)
                self._note("default-used", column, found.index)
        return pd.concat([values[~blank], found]).reindex(values.index) if blank.any() else values

    def _long_form(self, rows: Rows, column: Column, spec: object) -> dict[str, Any]:
        """Bare text names a field. Where there is no such field, it may plainly be a value: "PRV", "200 mm"."""
        if isinstance(spec, Mapping):
            return as_table(spec)
        if not isinstance(spec, str):
            return {"value": spec}
        plain = spec.upper() in column.choices or (column.refers_to and spec in self.names)
        if rows.find(spec) is None and (
            plain or (column.quantity and (is_amount(spec) or isinstance(stated_size(spec), str)))
        ):
            return {"value": spec}
        try:
            rows.field(spec)
        except DataError as error:
            raise DataError(f'{error} For one value in every row, write {{ value = "{spec}" }}.') from None
        return {"field": spec}

    def _from_map(self, rows: Rows, column: Column, keys: dict[str, Any], factor: float) -> pd.Series:
        with within("map"):
            table = as_table(keys["map"])
            if not any(isinstance(value, Mapping) for value in table.values()):
                choices = [self.constant(column, value, factor) for value in table.values()]
                found = _positions(rows.named_by(get(keys, "field", str, ""), table), list(table))
                return _series(np.array([*choices, None], object)[found], rows.frame.index, column)
        if column.kind != "number" or not (get(keys, "installed", str) and get(keys, "as_of", int)):
            raise DataError(
                'A map by age needs installed = "FIELD" and as_of = YEAR. If you meant a key such as 1.5, quote it.'
            )
        found = _positions(rows.named_by(get(keys, "field", str, ""), table), list(table))
        age = (float(np.clip(keys["as_of"], 0, 9999)) - rows.years(keys["installed"])).to_numpy()
        values = np.full(len(found), np.nan)
        for position, (name, by_age) in enumerate(table.items()):
            steps = as_table(by_age) if isinstance(by_age, Mapping) else {"0": by_age}
            if not steps or not all(years.isdecimal() and len(years) < 4 for years in steps):
                raise DataError(f"The map of '{name}' must give values by age in years: {{ 0 = 130, 50 = 100 }}.")
            points = sorted((int(years), self.constant(column, value, factor)) for years, value in steps.items())
            chosen = found == position
            values[chosen] = np.interp(np.nan_to_num(age[chosen], nan=1e4), *zip(*points, strict=True))
            if len(points) > 1:
                self.notes.append(Note("no-age", column.name, rows.frame.index[chosen & np.isnan(age)]))
        return pd.Series(values, rows.frame.index)

    def _from_catalogue(self, rows: Rows, column: Column, keys: dict[str, Any], factor: float) -> pd.Series:
        pairs = as_table(keys["match"]) if isinstance(keys.get("match"), Mapping) else {}
        if not pairs or not all(isinstance(name, str) for name in pairs.values()):
            raise DataError('A table needs match = { FIELD = "its column in the table", … }.')
        catalogue = read_rows(self.recipe, keys, "table", [*pairs.values(), get(keys, "field", str, "")])
        ours, theirs = _joined_keys(rows, list(pairs)), _joined_keys(catalogue, list(pairs.values()))
        values = _from_field(catalogue, column, keys, factor, self.units)
        listed = pd.DataFrame({"key": theirs, "value": values}).dropna()
        # A blank matches a blank, unless it is a missing meter number or the table has several answers for it.
        incomplete = listed["key"].str.contains(_BLANK, regex=False)
        in_doubt = listed.groupby("key")["value"].transform("nunique") > 1
        listed = listed[~(incomplete & (in_doubt | (column.name == "demand")))]
        # Two equal bills for one meter are not one bill, so a demand may not be listed twice at all.
        listed = listed if column.name == "demand" else listed.drop_duplicates()
        if len(twice := listed.index[listed["key"].duplicated()]):
            raise DataError(
                f"'{catalogue.name}', {catalogue.noun} {catalogue.labels[twice[0]]} repeats the "
                f"{' and '.join(pairs.values())} of an earlier one. Keep one of them."
            )
        if column.name == "demand" and len(unused := listed[rows_of(listed["key"], ours) < 0]):
            message = f"{len(unused):,} rows of '{catalogue.name}' match nothing in '{rows.name}', such as "
            message += f"{some_of(unused['key'], 3)}. Their demand of {unused['value'].sum():.4g} is not in the model."
            warn(message)
        return listed.set_index("key")["value"].reindex(ours).set_axis(ours.index)


def _from_field(rows: Rows, column: Column, keys: dict[str, Any], factor: float, units: Units) -> pd.Series:
    name = get(keys, "field", str, "")
    blanks = keys.get("blank", [])
    blanks = blanks if isinstance(blanks, list | tuple) else [blanks]
    known = rows.only(_positions(rows.named_by(name, blanks), blanks) < 0) if blanks else rows
    if column.kind == "number":
        stated = stated_amounts(known.field(name), column.quantity, units, factor)
        known = known.only(~known.frame.index.isin(stated.index)) if len(stated) else known
        values = known.numbers(name) if factor == 1 else _rounded(known.numbers(name) * factor)
        values = pd.concat([values, stated]) if len(stated) else values
        if column.quantity == Quantity.DIAMETER:
            _warn_of_codes_as_sizes(rows, name, values, units, factor)
    else:
        values = _typed(known.field(name), column, name)
    return values.reindex(rows.frame.index)


def _warn_of_codes_as_sizes(rows: Rows, field: str, sizes: pd.Series, units: Units, factor: float) -> None:
    """A code may be the size itself, or no more than a key to it."""
    if both := rows.coded(field):
        codes, words = (each[sizes.index] for each in both)
        stated = stated_amounts(words, Quantity.DIAMETER, units, factor)
        stated = stated.combine_first(read_numbers(words, ".")[0] * factor).reindex(sizes.index)
        if len(wrong := sizes.index[(sizes - stated).abs() > 0.1 * stated]):
            warn(
                f"In '{rows.name}', {field} was read as a size, but its code {as_text(codes)[wrong[0]]} stands for "
                f'{words[wrong[0]]}. To read the words, add coded_values = "words" to the section.'
            )


def _rounded(values: pd.Series) -> pd.Series:
    """12 inches are 304.8 mm, and not 304.79999999999995."""
    rounded = values.round(9)
    return rounded.where(np.isclose(rounded, values, rtol=1e-14, atol=0), values)


def _series(values: Any, index: pd.Index, column: Column) -> pd.Series:
    series = pd.Series(values, index, object)
    kind: Any = {"number": float, "text": TEXT, "flag": "boolean"}.get(column.kind)
    return series.astype(kind) if kind else series.infer_objects()


def _typed(values: pd.Series, column: Column, name: str) -> pd.Series:
    """Text, a choice or a flag. A status may be given as yes or no, if the field is not named for being closed."""
    if column.kind in ("date", "code") or not (column.choices or column.kind == "flag"):
        return as_text(values) if column.kind == "text" else values
    words: dict[str, Any] = {choice: choice for choice in column.choices}
    if column.kind == "flag":
        words = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
    elif column.name == "status":
        words |= {"OPENED": "OPEN", "CLOSE": "CLOSED", "SHUT": "CLOSED"}
        if not any(part in name.casefold() for part in ("clos", "shut")):
            words |= dict.fromkeys([*_YES, "ON"], column.default) | dict.fromkeys([*_NO, "OFF"], "CLOSED")
    text = as_text(values).str.upper()
    if len(unknown := text[text.notna() & ~text.isin(words)].unique()):
        example = f'"{unknown[0]}" = "{column.choices[0]}"' if column.choices else f'"{unknown[0]}" = true'
        raise DataError(
            f"{some_of(unknown)} is not one of {', '.join(column.choices) or 'yes or no'}."
            + (f' Say what each means: {{ field = "{name}", map = {{ {example} }} }}.' if name else "")
        )
    return _series(text.astype(object).map(words).to_numpy(), values.index, column)


def _canonical(values: pd.Series) -> pd.Series:
    """Keys in which letter case and the spelling of a number do not matter. "007" is not a number."""
    text = as_text(values).str.lower()
    text = text.str.normalize("NFKC") if text.str.contains(r"[^\x00-\x7f]").any() else text
    decimal = text.str.fullmatch(r"-?(0|[1-9]\d*)[.,]\d+", na=False)
    return text.mask(decimal, text.str.replace(",", ".").str.replace(r"\.?0*$", "", regex=True))


def _positions(values: pd.Series, keys: Collection[object]) -> np.ndarray:
    """Where each value is among the keys, or -1. The empty key stands for a blank."""
    given = pd.Series([str(key) for key in keys], dtype=TEXT)
    found = np.full(len(values), -1)
    for form in (_canonical, as_text):  # an exact match comes last, and so wins
        position = {key: i for i, key in enumerate(form(given).fillna(""))}
        matched = form(values).fillna("").map(position).to_numpy(float, na_value=np.nan)
        found = np.where(np.isnan(matched), found, matched).astype(int)
    return found


def _joined_keys(rows: Rows, fields: list[str]) -> pd.Series:
    first, *others = (_canonical(rows.field(name)).fillna(_BLANK) for name in fields)
    for other in others:
        first = first + " | " + other
    return first
