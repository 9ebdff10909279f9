"""The conditions that a design standard asks for, in place of those of the run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.amounts import read_option
from epagis.model.units import Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.translation.nodes import set_levels
from epagis_solver.cases.moment import model_without
from epagis_solver.jit import Array

TankLevel = float | str | Mapping[str, float | str]

_SHARES = {"minimum": "0%", "maximum": "100%"}
_LAST_WATER = 1e-6  # feet


def designed(
    base: BaseCase, demand_factor: float = 1.0, tank_level: TankLevel | None = None, pumps_out: Iterable[str] = ()
) -> BaseCase:
    """A snapshot under these conditions, once the controls have answered them."""
    model, pumps = base.model, [pumps_out] if isinstance(pumps_out, str) else list(pumps_out)
    if not 0 <= demand_factor < np.inf:
        raise DataError(f"The demand factor is {demand_factor}. Give 0 or more.")
    if demand_factor == 1 and tank_level is None and not pumps:
        return base
    if tank_level is not None:
        model = replace(model, tanks=_tanks_at(base, tank_level))
    model = model_without(model, _links_of(base, pumps), np.where(base.demands() < 0, 1.0, demand_factor))
    return replace(base, model=model).resumed_at(0)


def _links_of(base: BaseCase, pumps: list[str]) -> Array:
    known = base.prepared.ids["links"][base.prepared.columns.rows("pumps")]
    rows = known.get_indexer(pd.Index([str(pump) for pump in pumps], dtype=known.dtype))
    if (rows < 0).any():
        raise DataError(
            f"The model has no pumps {some_of(np.array(pumps)[rows < 0])}. It has {some_of(known, 20) or 'none'}."
        )
    return np.asarray(base.pipe_count + rows)


def _tanks_at(base: BaseCase, level: TankLevel) -> Array:
    tanks, ids = base.model.tanks.copy(), base.ids["nodes"][base.junction_count :]
    stored = ids[tanks["area"] > 0]
    levels = (
        {str(name): value for name, value in level.items()}
        if isinstance(level, Mapping)
        else dict.fromkeys(stored, level)
    )
    if unknown := [name for name in levels if name not in stored]:
        raise DataError(f"The model has no tanks {some_of(unknown)}. It has {some_of(stored, 20) or 'none'}.")
    for name, value in levels.items():
        tank = tanks[ids.get_loc(name) :][:1]
        set_levels(tank, np.array([_level_in(tank[0], name, value, base.units)]), base.model.points, base.units)
        tank["initial_head"] = tank["initial_head"].clip(tank["lowest_head"], tank["highest_head"])
        # A tank that is stated to be at its minimum still gives its last water: that is the design case.
        tank["lowest_head"] -= _LAST_WATER
        tank["least_volume"] -= _LAST_WATER * tank["area"]
    return tanks


def _level_in(tank: Array, name: str, given: float | str, units: Units) -> float:
    per_foot, text = units.factor(Quantity.LENGTH), str(given).strip()
    low, high = (float(tank[limit] - tank["elevation"]) * per_foot for limit in ("lowest_head", "highest_head"))
    text = _SHARES.get(text.lower(), text)
    try:
        if text.endswith("%"):
            level = low + (high - low) * read_option("tank_level", text[:-1], None, units) / 100
        else:
            level = read_option("tank_level", text if isinstance(given, str) else given, Quantity.LENGTH, units)
    except DataError as error:
        raise DataError(
            f"The tank level '{given}' must be a number, a share such as 30%, minimum or maximum.",
            code=error.code,
        ) from None
    if not low - _LAST_WATER * per_foot <= level <= high + _LAST_WATER * per_foot:
        raise DataError(f"The level {given} is outside tank '{name}', which holds water from {low:g} to {high:g}.")
    return max(level, low) if level < high else high + _LAST_WATER * per_foot  # so that rounding leaves it full
