"""The conditions that a design standard asks for, in place of those of the run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.units import Quantity
from epagis.simulation.moment import Moment, run_until
from epagis_solver.cases.moment import demands_at, model_without
from epagis_solver.jit import Array
from epagis_solver.model import Model

TankLevel = float | str | Mapping[str, float | str]

_SHARES = {"minimum": 0.0, "maximum": 1.0}
_LAST_WATER = 1e-6  # feet


def designed(moment: Moment, demand_factor: float, tank_level: TankLevel | None, pumps_out: Iterable[str]) -> Model:
    """The moment's model under these conditions, once the controls have answered them."""
    model, pumps = moment.model, [pumps_out] if isinstance(pumps_out, str) else list(pumps_out)
    if not 0 <= demand_factor < np.inf:
        raise DataError(f"The demand factor is {demand_factor}. Give 0 or more.")
    if demand_factor == 1 and tank_level is None and not pumps:
        return model
    if tank_level is not None:
        model = replace(model, tanks=_tanks_at(moment, tank_level))
    is_supply = demands_at(model, np.ones(len(model.patterns.factor))) < 0
    model = model_without(model, _links_of(moment, pumps), np.where(is_supply, 1.0, demand_factor))
    return run_until(model, 0, moment.prepared.ids)


def _links_of(moment: Moment, pumps: list[str]) -> Array:
    known = moment.prepared.ids["links"][moment.prepared.columns.rows("pumps")]
    rows = known.get_indexer(pd.Index([str(pump) for pump in pumps], dtype=known.dtype))
    if (rows < 0).any():
        raise DataError(
            f"The model has no pumps {some_of(np.array(pumps)[rows < 0])}. It has {some_of(known, 20) or 'none'}."
        )
    return np.asarray(moment.model.pipe_count + rows)


def _tanks_at(moment: Moment, level: TankLevel) -> Array:
    model, prepared = moment.model, moment.prepared
    tanks, ids = model.tanks.copy(), prepared.ids["nodes"][model.tanks["node"]]
    stored = ids[tanks["area"] > 0]
    levels = (
        {str(name): value for name, value in level.items()}
        if isinstance(level, Mapping)
        else dict.fromkeys(stored, level)
    )
    if unknown := [name for name in levels if name not in stored]:
        raise DataError(f"The model has no tanks {some_of(unknown)}. It has {some_of(stored, 20) or 'none'}.")
    options = model.options[0]
    for name, value in levels.items():
        tank = tanks[ids.get_loc(name)]
        tank["initial_head"] = head = _head_at(tank, name, value, prepared.units.factor(Quantity.LENGTH))
        tank["volume"] = tank["least_volume"] + (head - tank["lowest_head"]) * tank["area"]
        if count := tank["curve"]["count"]:
            depths, volumes = model.points[:, tank["curve"]["first"] :][:, :count]
            depth = (head - tank["elevation"]) * options["length_unit"]
            tank["volume"] = np.interp(depth, depths, volumes) / options["volume_unit"]
        # A tank that is stated to be at its minimum still gives its last water: that is the design case.
        tank["lowest_head"] -= _LAST_WATER
        tank["least_volume"] -= _LAST_WATER * tank["area"]
    return tanks


def _head_at(tank: Array, name: str, level: float | str, length_unit: float) -> float:
    low, high, text = float(tank["lowest_head"]), float(tank["highest_head"]), str(level).strip().lower()
    try:
        if text in _SHARES or text.endswith("%"):
            head = low + (high - low) * (_SHARES[text] if text in _SHARES else float(text[:-1]) / 100)
        else:
            head = float(tank["elevation"]) + float(text) / length_unit
    except ValueError:
        raise DataError(
            f"The tank level '{level}' must be a number, a share such as 30%, minimum or maximum."
        ) from None
    if not low - _LAST_WATER <= head <= high + _LAST_WATER:
        least, most = ((limit - tank["elevation"]) * length_unit for limit in (low, high))
        raise DataError(f"The level {level} is outside tank '{name}', which holds water from {least:g} to {most:g}.")
    return min(max(head, low), high)
