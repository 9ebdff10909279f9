"""Measured leakage as it is given: amounts, a table, or a water balance, which may be in other units."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from epagis.errors import DataError, option
from epagis.formats.sources import open_source
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import as_location
from epagis.model.amounts import Amount
from epagis.model.cells import as_number
from epagis.model.network import units_of
from epagis.model.units import FLOW_UNITS, Units
from epagis.studies.answer import Answer
from epagis.studies.stored import about_tables, facts_of

Stated: TypeAlias = "Amount | Mapping[str, Amount] | pd.Series | pd.DataFrame"
Measured: TypeAlias = "Stated | Answer | os.PathLike[str] | tuple[str | os.PathLike[str], str | None]"
_BALANCE, _BALANCE_PIPES = "districts", "district_pipes"


class Leakage(NamedTuple):
    flows: Stated  # a bare number is in the model's unit
    pipes: pd.DataFrame | None = None  # the district of each, from a water balance


def read_measured(leakage: Measured, units: Units, encoding: str | None) -> Leakage:
    if isinstance(leakage, Answer):
        if leakage.conditions.get("study") != "Water balance":
            raise DataError(f"{option('leakage')} is the answer of another study. Give that of a water balance.")
        table = _converted(leakage.layers[_BALANCE], units_of(leakage._view.model).flow, units)
        return Leakage(table, leakage.layers.get(_BALANCE_PIPES))
    if isinstance(leakage, os.PathLike):
        return _read_file(leakage, None, units, encoding)
    return _read_file(*leakage, units, encoding) if isinstance(leakage, tuple) else Leakage(leakage)


def _read_file(path: str | os.PathLike[str], layer: str | None, units: Units, encoding: str | None) -> Leakage:
    if as_location(path).suffix.lower() in TEXT_SUFFIXES + WORKBOOK_SUFFIXES:
        return Leakage(read_table(Path(path), sheet=layer, encoding=encoding, expected=("zone", "leakage")))
    with open_source(path, encoding=encoding) as store:
        members, about = store.find(_BALANCE_PIPES), about_tables(store, "water_balance")
        name = store.require(layer or (_BALANCE if members or about else None))
        table = store.read(name)
        if name != store.find(_BALANCE):  # the user's own layer, beside a balance
            return Leakage(table, store.read(members) if members else None)
        stated = facts_of(about[0], "units").get("flow", units.flow) if about else units.flow
        return Leakage(_converted(table, stated, units), store.read(members) if members else None)


def _converted(balance: pd.DataFrame, flow_unit: str, units: Units) -> pd.DataFrame:
    if flow_unit == units.flow:
        return balance
    factor = FLOW_UNITS[units.flow][0] / FLOW_UNITS[flow_unit][0]
    return balance.assign(
        **{name: as_number(balance[name]) * factor for name in ("leakage", "rise") if name in balance}
    )
