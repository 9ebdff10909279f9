"""The design criteria: their defaults, and the table in which a model keeps its own.

A stored value has its unit beside it, so it means the same after the model has changed units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.amounts import Amount, amount, split_amount
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import plain
from epagis.model.network import Network, units_of
from epagis.model.unit_words import unit_named
from epagis.model.units import Quantity, Units

TABLE = "design_criteria"
_FIELDS = ("criterion", "value", "unit", "zone", "scenario", "note")
_OFF = ("off", "none", "")


@dataclass(frozen=True)
class Criterion:
    """A limit on one column of one layer of the answer. With no layer, it is an assumption that others rest on."""

    title: str
    unit: Quantity | str
    metric: str  # the default
    customary: str  # the default in a US model, if it differs
    meaning: str
    layer: str = ""
    column: str = ""
    bound: Literal["at least", "at most"] = "at most"

    def label(self, units: Units) -> str:
        return units.label(self.unit) if isinstance(self.unit, Quantity) else self.unit

    def default(self, units: Units) -> str:
        return self.metric if units.metric else self.customary or self.metric


CRITERIA = {
    "minimum_pressure": Criterion(
        "Lowest pressure", Quantity.PRESSURE, "25 m", "35 psi", "The least pressure at a customer",
        "service", "lowest_pressure", "at least",
    ),
    "maximum_pressure": Criterion(
        "Highest pressure", Quantity.PRESSURE, "70 m", "100 psi", "The most pressure at a customer",
        "service", "highest_pressure",
    ),
    "pressure_swing": Criterion(
        "Daily pressure swing", Quantity.PRESSURE, "21 m", "30 psi", "The most that it may vary within a day",
        "service", "pressure_swing",
    ),
    "water_age": Criterion("Water age", "h", "72 h", "", "The oldest water at a customer", "service", "water_age"),
    "fire_flow": Criterion(
        "Fire flow", Quantity.FLOW, "32 L/s", "500 gpm", "The flow of a hydrant that has no required flow of its own",
        "fire_flow", "available_flow", "at least",
    ),
    "maximum_velocity": Criterion(
        "Velocity", Quantity.VELOCITY, "1.5 m/s", "5 ft/s", "The highest velocity in a pipe", "pipes", "peak_velocity"
    ),
    "maximum_headloss": Criterion(
        "Head loss", Quantity.UNIT_HEADLOSS, "10 m/km", "10 ft/1000 ft", "The highest head loss in a pipe",
        "pipes", "peak_headloss",
    ),
    "storage": Criterion(
        "Storage against need", "%", "100 %", "", "The working volume, against balancing, fire and emergency storage",
        "tanks", "storage_cover", "at least",
    ),
    "minimum_level": Criterion(
        "Lowest tank level", "%", "20 %", "", "The lowest level of a tank, as a share of its working depth",
        "tanks", "lowest_share", "at least",
    ),
    "refill_shortfall": Criterion(
        "Shortfall in refill", "%", "0 %", "", "How far a tank may end below its refill level, as a share of its depth",
        "tanks", "refill_shortfall",
    ),
    "turnover": Criterion(
        "Daily tank turnover", "%", "20 %", "", "The share of its water that a tank must exchange in a day",
        "tanks", "turnover", "at least",
    ),
    "firm_capacity": Criterion(
        "Firm pumping capacity", "%", "100 %", "", "The capacity with the largest pump out, against the demand",
        "pump_stations", "capacity_cover", "at least",
    ),
    "pump_starts": Criterion(
        "Pump starts in an hour", "", "6", "", "The most starts of a pump in any hour", "pumps", "most_starts"
    ),
    "pump_efficiency": Criterion(
        "Pump efficiency", "%", "60 %", "", "The least mean efficiency of a pump that has an efficiency curve",
        "pumps", "curve_efficiency", "at least",
    ),
    "fire_pressure": Criterion(
        "Pressure left in a fire", Quantity.PRESSURE, "14 m", "20 psi", "At the hydrant and at every customer"
    ),
    "fire_duration": Criterion("Length of a fire", "h", "2 h", "", "Fire storage is the fire flow for this long"),
    "emergency_hours": Criterion(
        "Emergency storage", "h", "8 h", "", "Emergency storage is the mean demand for this long"
    ),
    "age_run": Criterion("Run for water age", "h", "168 h", "", "Water age is taken from a run of at least this long"),
}  # fmt: skip
JUDGED = {name: each for name, each in CRITERIA.items() if each.layer}
_OF_THE_WHOLE_MODEL = ("fire_pressure", "age_run")
_BY_SPELLING = {plain(name): name for name in CRITERIA}


class Setting(NamedTuple):
    """One value of a criterion, in the model's units. It is NaN if the criterion is switched off."""

    criterion: str
    value: float
    origin: Literal["default", "model", "given"]
    zone: str | None = None
    scenario: str | None = None


@dataclass(frozen=True)
class Criteria:
    """Every setting. A later one outranks an earlier one."""

    settings: list[Setting]

    @classmethod
    def of(cls, network: Network, given: Mapping[str, Amount | None] | None = None) -> Self:
        """The defaults, then the model's table, and then the values that are `given`."""
        units = units_of(network)
        settings = [
            Setting(name, _read(name, each.default(units), units), "default") for name, each in CRITERIA.items()
        ]
        settings += sorted(_stored(network), key=lambda each: (each.zone is not None, each.scenario is not None))
        for spelt, value in (given or {}).items():
            try:
                settings.append(Setting(name := _known(spelt), _read(name, value, units), "given"))
            except DataError as error:
                raise DataError(f"{option('criteria')}, {spelt}: {error}", code=error.code) from None
        return cls(settings)

    def in_scenario(self, scenario: str) -> Self:
        return type(self)([s for s in self.settings if (s.scenario or scenario).casefold() == scenario.casefold()])

    def in_force(self, name: str) -> list[Setting]:
        """The setting for the whole model, and then those of single zones."""
        found: dict[str | None, Setting] = {}
        for each in (each for each in self.settings if each.criterion == name):
            found = found | {each.zone: each} if each.zone else {None: each}
        return list(found.values())

    def __getitem__(self, name: str) -> float:
        return self.in_force(name)[0].value

    def in_zones(self, name: str, zones: pd.Series) -> Array:
        """The value for each feature, from the name of its pressure zone."""
        values = np.full(len(zones), self[name])
        for each in self.in_force(name)[1:]:
            values[zones.isin([each.zone]).to_numpy()] = each.value
        return values


def criteria_table(network: Network, given: Mapping[str, Amount | None]) -> pd.DataFrame:
    """The model's table with the `given` values, and with a row for each criterion that it lacked."""
    Criteria.of(network, given)  # refuses what could not be read back
    units, table = units_of(network), _table_of(network)
    wanted = {_known(name): value for name, value in given.items()}
    general = table["criterion"][table["zone"].isna() & table["scenario"].isna()].dropna().map(plain)
    for name, each in CRITERIA.items():
        rows = general.index[general.isin([plain(name)])]
        if len(rows) and name not in wanted:
            continue
        value, unit = "off", each.label(units)
        if not _is_off(text := wanted.get(name, each.default(units))):
            number, word = split_amount(text)
            value, unit = f"{number:.12g}", word or unit
        if len(rows):
            table.loc[rows, ["value", "unit"]] = value, unit or None
        else:
            cells = {"criterion": name, "value": value, "unit": unit or None, "note": each.meaning}
            row = pd.DataFrame([cells], columns=list(_FIELDS), dtype=TEXT)
            table = pd.concat([table, row], ignore_index=True)
    return table.reset_index(drop=True)


def _table_of(network: Network) -> pd.DataFrame:
    """With our fields as text, and whatever else the user keeps in it."""
    found = next((frame for name, frame in network.other_layers.items() if name.lower() == TABLE), None)
    table = pd.DataFrame(columns=list(_FIELDS)) if found is None else pd.DataFrame(found).reset_index(drop=True)
    table = table.rename(columns=lambda field: plain(field) if plain(field) in _FIELDS else field)
    if not {"criterion", "value"} <= set(table.columns):
        raise DataError(f"The table {TABLE} needs the fields criterion and value. Rename it if it is one of your own.")
    return table.assign(**{name: as_text(table.get(name, pd.Series(None, table.index, TEXT))) for name in _FIELDS})


def _stored(network: Network) -> list[Setting]:
    table, units = _table_of(network)[list(_FIELDS[:-1])].fillna(""), units_of(network)
    settings, faults, seen = [], [], dict[tuple[str, str, str], int]()
    for row, (spelt, value, unit, zone, scenario) in enumerate(table.to_numpy(), 1):
        if not (spelt or value):
            continue
        try:
            name = _known(spelt)
            if not _is_off(value) and split_amount(value)[1] is None:
                if not unit and isinstance(CRITERIA[name].unit, Quantity):
                    raise DataError(f"{name} has no unit. Give one, such as {CRITERIA[name].label(units)}.")
                value = f"{value} {unit}"
            if zone and name in _OF_THE_WHOLE_MODEL:
                raise DataError(f"{name} holds for the whole model. Leave its zone blank.")
            if (first := seen.setdefault((name, zone, scenario.casefold()), row)) != row:
                raise DataError(f"Row {first} sets {name} too. Delete one of them.")
            settings.append(Setting(name, _read(name, value, units), "model", zone or None, scenario or None))
        except DataError as error:
            faults.append(f"Row {row}: {error}")
    if faults:
        raise DataError(f"Cannot read the table {TABLE}. Correct these rows:", faults)
    return settings


def _known(spelt: str) -> str:
    if plain(spelt) not in _BY_SPELLING:
        raise DataError(f"'{spelt}' is no criterion. Choose from {some_of(CRITERIA, len(CRITERIA))}.")
    return _BY_SPELLING[plain(spelt)]


def _is_off(value: Amount | None) -> bool:
    return value is None or str(value).strip().lower() in _OFF


def _read(name: str, value: Amount | None, units: Units) -> float:
    unit = CRITERIA[name].unit
    if _is_off(value):
        if name not in JUDGED:
            raise DataError(f"{name} cannot be switched off. Give a number, which may be 0.")
        return np.nan
    number, word = split_amount(value)
    if isinstance(unit, Quantity):
        number = amount(value, unit, units)
    elif word:
        given, own = unit_named(word), unit_named(unit)
        if not (given and own and given.dimension == own.dimension):
            remedy = f"Use {unit}." if unit else "Give a bare number."
            raise DataError(f"'{word}' is not a unit of {name}. {remedy}", code="bad-unit")
        number *= given.size / own.size
    if number < 0:
        raise DataError(f"{name} is {value}. Give 0 or more.", code="bad-number")
    return number
