"""What the caller asks of a design, and the design cases that follow from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.amounts import Amount, read_option
from epagis.model.cells import as_text, is_blank
from epagis.model.column_names import plain
from epagis.model.units import Units
from epagis.simulation.design_case import TankLevel
from epagis.simulation.limits import Limit, pressure_limit
from epagis.studies.hydrants import stated_fire_flows

LimitsAt: TypeAlias = Literal["everywhere", "customers", "sized"]
_CASE_COLUMNS = ("name", "at", "demand_factor", "hydrant", "fire_flow", "tank_level", "pumps_out", "minimum_pressure")


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """The arguments of `size_pipes` that say what may be done and what must hold."""

    pipes: Iterable[str] | None
    minimum_pressure: Limit
    maximum_pressure: Limit
    maximum_velocity: Limit
    limits_at: LimitsAt
    keep_existing: bool | Iterable[str]
    relining: pd.DataFrame | None
    twins: bool
    group_by: str | None
    taper: bool
    at: str | float | timedelta | None
    whole_run: bool
    fire_flows: Mapping[str, float | str] | pd.Series | None
    fire_pressure: Amount | None
    tank_level: TankLevel | None
    pumps_out: Iterable[str]
    cases: pd.DataFrame | None


class DesignCase(NamedTuple):
    """A moment at which the limits hold."""

    name: str  # such as "during the fire at 'H1'"; blank for the design moment itself
    at: str | float | timedelta | None
    demand_factor: float = 1.0
    tank_level: TankLevel | None = None
    pumps_out: tuple[str, ...] = ()
    hydrant: str | None = None
    fire_flow: float = 0.0
    pressure: float | None = None  # in place of the minimum pressure


def design_cases(criteria: Criteria, units: Units) -> list[DesignCase]:
    """The design moment; the fires, with the tanks and pumps as stated; and the rows of the table of cases."""
    level, pumps = criteria.tank_level, tuple(criteria.pumps_out)
    states = [f"tank level {level}" if level is not None else "", f"{some_of(pumps)} out of service" if pumps else ""]
    state = f" with {' and '.join(filter(None, states))}" if any(states) else ""
    strained = DesignCase(state.strip(), criteria.at, 1.0, level, pumps)
    residual = pressure_limit("fire_pressure", criteria.fire_pressure, units)
    cases = [
        strained._replace(
            name=f"during the fire at '{name}'{state}", hydrant=str(name), fire_flow=flow, pressure=residual
        )
        for name, flow in stated_fire_flows({} if criteria.fire_flows is None else criteria.fire_flows, units).items()
    ]
    if state and not cases:
        cases = [strained]
    if criteria.cases is not None:
        cases += _listed_cases(criteria.cases, criteria, residual, units)
    return [DesignCase("", criteria.at), *cases]


def _listed_cases(table: pd.DataFrame, criteria: Criteria, residual: float, units: Units) -> list[DesignCase]:
    known = {plain(name): name for name in _CASE_COLUMNS}
    if unknown := [name for name in table if plain(name) not in known]:
        raise DataError(f"The design cases have the columns {some_of(unknown)}. Use only {', '.join(_CASE_COLUMNS)}.")
    cells = {known[plain(name)]: as_text(table[name]).str.strip().mask(is_blank(table[name])) for name in table}
    cases: dict[str, DesignCase] = {}
    for number, (_, row) in enumerate(pd.DataFrame(cells).dropna(how="all").iterrows(), 1):
        given: dict[Any, Any] = row.dropna().to_dict()
        name, hydrant = given.get("name", str(number)), given.get("hydrant")
        try:
            if name in cases or (hydrant is None) == ("fire_flow" in given):
                raise DataError("Give each case a name of its own, and give a hydrant together with its fire_flow.")
            pressure = given.get("minimum_pressure", residual if hydrant else None)
            cases[name] = DesignCase(
                f"in the case '{name}'",
                given.get("at", criteria.at),
                read_option("demand_factor", given.get("demand_factor", 1.0), None, units),
                given.get("tank_level"),
                tuple(given.get("pumps_out", "").replace(",", " ").split()),
                hydrant,
                float(stated_fire_flows({hydrant: given["fire_flow"]}, units).iloc[0]) if hydrant else 0.0,
                None if pressure is None else pressure_limit("minimum_pressure", pressure, units),
            )
        except DataError as error:
            raise DataError(f"In the design case '{name}': {error}", code=error.code) from None
    return list(cases.values())
