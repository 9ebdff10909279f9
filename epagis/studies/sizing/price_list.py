"""The sizes that can be bought, and what each pipe may therefore be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.cells import as_number, is_blank
from epagis.model.column_names import plain

_NAMES = {"diameter": "diameter", "unitcost": "unit_cost", "cost": "unit_cost", "roughness": "roughness"}
KEPT = -1


@dataclass(frozen=True)
class Options:
    """By pipe and choice, from the narrowest to the widest, in the model's units."""

    size: Array  # a row of the price list, or KEPT
    diameter: Array
    roughness: Array
    cost: Array

    def of(self, values: Array, design: Array) -> Array:
        """One of those tables, for one choice of each pipe."""
        return values[np.arange(len(design)), design]

    def cost_of(self, design: Array) -> float:
        return float(self.of(self.cost, design).sum())


def price_list(sizes: pd.DataFrame) -> pd.DataFrame:
    """`diameter`, `unit_cost` and `roughness` (NaN for a pipe's own) by diameter, with the list's other columns."""
    if not isinstance(sizes, pd.DataFrame):
        raise DataError(f"The price list must be a DataFrame with diameter and unit_cost, not {type(sizes).__name__}.")
    names = {name: _NAMES[plain(name)] for name in sizes if plain(name) in _NAMES}
    names = {name: ours for name, ours in names.items() if plain(name) != "cost" or "unitcost" not in map(plain, sizes)}
    table = pd.DataFrame(sizes).rename(columns=names)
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
    table = table.assign(roughness=table.get("roughness", np.nan))
    table = table[~(is_blank(table["diameter"]) & is_blank(table["unit_cost"]))]
    faults = []
    for name, wanted in (("diameter", "above 0"), ("unit_cost", "of 0 or more"), ("roughness", "above 0, or a blank")):
        values = as_number(table[name])
        good = np.isfinite(values) & (values >= 0 if name == "unit_cost" else values > 0)
        good |= is_blank(table[name]) & (name == "roughness")
        faults += [
            f"{row} has the {name} '{cell}'. Give a number {wanted}."
            for row, cell in table.loc[~good, name].astype(object).fillna("").items()
        ]
        table[name] = values
    if faults or table.empty:
        raise DataError("The price list cannot be used." if faults else "The price list has no sizes.", faults)
    table = table.sort_values(["diameter", "unit_cost"], ignore_index=True)
    if (twice := table.duplicated(["diameter", "roughness"])).any():
        raise DataError(
            f"The price list has the diameter {table['diameter'][twice].iloc[0]:g} twice, with the same roughness. "
            "Delete one of the rows."
        )
    return table


def options_for(prices: pd.DataFrame, length: Array, diameter: Array, roughness: Array, keepable: Array) -> Options:
    """A `keepable` pipe may also stay as it is, for nothing."""
    listed = prices["roughness"].to_numpy()
    size = np.tile(np.arange(len(prices)), (len(length), 1))
    tables = [
        size,
        prices["diameter"].to_numpy()[size],
        np.where(np.isnan(listed), roughness[:, None], listed),
        length[:, None] * prices["unit_cost"].to_numpy(),
    ]
    if keepable.any():
        # The others repeat their widest size, so that every pipe has as many choices.
        kept: tuple[Array | float, ...] = (KEPT, diameter, roughness, 0.0)
        tables = [
            np.column_stack([table, np.where(keepable, own, table[:, -1])])
            for table, own in zip(tables, kept, strict=True)
        ]
        order = np.lexsort((tables[3], tables[1]))
        tables = [np.take_along_axis(table, order, axis=1) for table in tables]
    return Options(*tables)
