"""The sizes that can be bought, and their prices."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.amounts import to_model_units
from epagis.model.arrays import Array
from epagis.model.cells import as_number, decimal_mark, is_blank
from epagis.model.column_names import plain
from epagis.model.stated_amounts import stated_amounts
from epagis.model.unit_words import split_heading
from epagis.model.units import Quantity, Units

_NAMES = {"diameter": "diameter", "unitcost": "unit_cost", "cost": "unit_cost", "roughness": "roughness"}
_QUANTITIES = {"diameter": Quantity.DIAMETER, "unit_cost": Quantity.LENGTH, "roughness": Quantity.ROUGHNESS}
_PER = re.compile(r"/|\bper\b")
_NO_BORE = 0.01  # published problems write 0.0001 for no pipe, since EPANET refuses 0


def is_nothing(diameter: Array) -> Array:
    """Which diameters stand for no pipe at all."""
    return np.asarray(diameter < _NO_BORE)


def price_list(sizes: pd.DataFrame, units: Units) -> pd.DataFrame:
    """`diameter`, `unit_cost` and `roughness` (NaN for a pipe's own) by diameter, with the list's other columns.

    A heading such as `diameter (in)` or `cost (€/m)`, or a cell such as `4 in`, may state a unit.
    """
    if not isinstance(sizes, pd.DataFrame):
        raise DataError(f"The price list must be a DataFrame with diameter and unit_cost, not {type(sizes).__name__}.")
    known = _known_columns(sizes)
    stated = dict(known.values())
    table = pd.DataFrame(sizes).rename(columns={name: ours for name, (ours, _) in known.items()})
    rows = (
        [f"Line {n}" for n in table.index]
        if table.index.name == "line"
        else [f"Row {n + 1}" for n in range(len(table))]
    )
    table = table.set_axis(rows)
    if not {"diameter", "unit_cost"} <= set(table) or table.columns.has_duplicates:
        raise DataError(
            f"The price list needs one column 'diameter' and one 'unit_cost'. It has {some_of(sizes.columns, 20)}."
        )
    table = table.assign(roughness=table.get("roughness", np.nan), unit_cost=_without_currency(table["unit_cost"]))
    table = table[~(is_blank(table["diameter"]) & is_blank(table["unit_cost"]))]
    given, faults = table.copy(), []
    for name, wanted in (("diameter", "above 0"), ("unit_cost", "of 0 or more"), ("roughness", "above 0, or a blank")):
        values = _numbers(given, name, stated.get(name), units)
        good = np.isfinite(values) & (values >= 0 if name == "unit_cost" else values > 0)
        good |= (values == 0) & (name == "diameter")
        good |= is_blank(table[name]) & (name == "roughness")
        faults += [
            f"{row} has the {name} '{cell}'. Give a number {wanted}."
            for row, cell in table.loc[~good, name].astype(object).fillna("").items()
        ]
        table[name] = values
    if faults or is_nothing(table["diameter"].to_numpy()).all():
        raise DataError("The price list cannot be used." if faults else "The price list has no sizes.", faults)
    table = table.sort_values(["diameter", "unit_cost"], ignore_index=True)
    if (twice := table.duplicated(["diameter", "roughness"])).any():
        raise DataError(
            f"The price list has the diameter {table['diameter'][twice].iloc[0]:g} twice, with the same roughness. "
            "Delete one of the rows."
        )
    return table


def _known_columns(sizes: pd.DataFrame) -> dict[Any, tuple[str, str | None]]:
    """By heading: our name for the column, and the unit that it states."""
    headings = {name: split_heading(str(name)) for name in sizes}
    keys = {name: plain(title) for name, (title, _) in headings.items()}
    names = {name: _NAMES[key] for name, key in keys.items() if key in _NAMES}
    names = {name: ours for name, ours in names.items() if keys[name] != "cost" or "unitcost" not in keys.values()}
    # Beside a column with the bare name, one with a unit is only a note.
    bare = {ours for name, ours in names.items() if headings[name][1] is None}
    names = {name: ours for name, ours in names.items() if headings[name][1] is None or ours not in bare}
    return {name: (ours, headings[name][1]) for name, ours in names.items()}


def currency_of(sizes: pd.DataFrame) -> str:
    """What a price list states in the heading of its costs, as in `unit_cost (EUR/m)`, or beside them. Or blank."""
    name, unit = next((name, unit) for name, (ours, unit) in _known_columns(sizes).items() if ours == "unit_cost")
    return _PER.split(unit or "")[0].strip() or "".join(_currency_signs(sizes[name]))


def _currency_signs(costs: pd.Series) -> set[str]:
    return {sign for cell in costs if isinstance(cell, str) for sign in cell if unicodedata.category(sign) == "Sc"}


def _without_currency(costs: pd.Series) -> pd.Series:
    """A spreadsheet saves the sign with each price. Prices in two currencies stay as they are, and are refused."""
    if len(signs := _currency_signs(costs)) != 1:
        return costs
    sign = signs.pop()
    return costs.map(lambda cell: cell.replace(sign, "") if isinstance(cell, str) else cell)


def _numbers(table: pd.DataFrame, name: str, unit: str | None, units: Units) -> pd.Series:
    cells = table[name]
    values = as_number(cells, decimal_mark(cells, table, lambda row: f"{row} of the price list"))
    quantity = _QUANTITIES[name]
    try:
        if name == "unit_cost":
            per = _PER.split(unit or "")[1:]
            return values / to_model_units(per[-1].strip(), quantity, units) if per else values
        factor = to_model_units(unit, quantity, units) if unit and units.label(quantity) else 1.0
    except DataError as error:
        raise DataError(f"In the heading of the price list's {name}: {error}", code=error.code) from None
    values = values if factor == 1 else (values * factor).round(9)
    return values.fillna(stated_amounts(cells, quantity, units, factor))
