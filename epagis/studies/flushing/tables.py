"""A plan as layers and tables."""

from collections.abc import Collection, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.units import Quantity
from epagis.simulation.result_columns import rounded
from epagis.studies.flushing.layers import FIX, KEEP_SHUT, SEPARATOR, SHUT
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.shapes import Shapes
from epagis.studies.flushing.steps import Step
from epagis.studies.flushing.trials import Trial

DISCOLOURED, LOWER = "water may be discoloured", "lower pressure"
_STEP_COLUMNS: dict[str, Any] = {
    "step": int, "dc_id": TEXT, "hydrant": TEXT, "flow": float, "minutes": int, "outlets": int, "volume": float,
    "length": float, "velocity": float, "hydrant_pressure": float, "lowest_pressure": float, "customers": int,
    "mains": TEXT, "valves": TEXT, "to_shut": TEXT, "to_open": TEXT, "decision": TEXT,
}  # fmt: skip


def valves_of(mains: Mains, steps: Sequence[Step]) -> list[list[int]]:
    """By step, the rows of the valves that are shut. Of two on one link, it is the one that is shut or is nearer."""
    on_link: Any = mains.valves.groupby("piece").indices
    position = mains.valves["position"].to_numpy()
    chosen: list[dict[int, int]] = [{}]
    for step in steps:
        nearest = {}
        for link in step.trial.shut:
            pick = np.argmax if mains.base.end[link] in step.trial.run.nodes else np.argmin
            nearest[link] = chosen[-1].get(link, int(on_link[link][pick(position[on_link[link]])]))
        chosen.append(nearest)
    return [list(each.values()) for each in chosen[1:]]


def plan_layers(
    mains: Mains, shapes: Shapes, steps: Sequence[Step], reasons: Array, fixed: Collection[Trial]
) -> dict[str, pd.DataFrame]:
    """The layers of steps that are in their order. `reasons` is by link."""
    valves, customers = _valves(mains, shapes, steps), _customers(mains, steps)
    number, velocity = np.zeros(mains.base.link_count, int), np.full(mains.base.link_count, np.nan)
    for count, step in enumerate(steps, 1):
        number[step.flushed] = count
        is_new = np.isin(step.trial.run.links, step.flushed)
        velocity[step.trial.run.links[is_new]] = step.velocity[is_new]
    left = np.flatnonzero(pd.notna(reasons))
    words = pd.array([str(reason) for reason in reasons[left]], TEXT)
    flushed = np.flatnonzero((number > 0) & (mains.pipe >= 0))
    return {
        "steps": _steps(mains, shapes, steps, valves, customers, fixed),
        "not_cleaned": _stretches(mains, shapes, left, reason=words),
        "flushed_mains": _stretches(mains, shapes, flushed, step=number[flushed], velocity=rounded(velocity[flushed])),
        "step_valves": valves,
        "step_pipes": _pipes(mains, steps),
        "step_customers": customers,
    }


def _layer(mains: Mains, table: pd.DataFrame, shapes: Any) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(np.array(shapes, object), mains.network.crs))


def _texts(values: Any) -> Any:
    return pd.array(values, TEXT)


def _names(mains: Mains, links: Any) -> list[str]:
    return list(dict.fromkeys(mains.base.ids["links"][links]))


def _steps(
    mains: Mains,
    shapes: Shapes,
    steps: Sequence[Step],
    valves: pd.DataFrame,
    customers: pd.DataFrame,
    fixed: Collection[Trial],
) -> gpd.GeoDataFrame:
    units, hydrants, rows = mains.base.units, [step.trial.run.hydrant for step in steps], []
    volume_per_minute = 60 * units.factor(Quantity.VOLUME) / units.factor(Quantity.FLOW)
    lists = [
        some.groupby("step")["dc_id"].agg(SEPARATOR.join).to_dict()
        for some in (valves, valves[valves["action"] == SHUT], valves[valves["open_after"]])
    ]
    counts = customers["step"].value_counts()
    for number, (step, name) in enumerate(zip(steps, mains.hydrants.layer["dc_id"].iloc[hydrants], strict=True), 1):
        trial, links = step.trial, step.trial.run.links
        rows.append(
            (
                *(number, str(number), name, trial.flow, step.minutes),
                mains.criteria.outlets_for(trial.flow, step.hydrant_pressure),
                trial.flow * step.minutes * volume_per_minute,
                mains.length[step.flushed].sum(),
                step.velocity[mains.pipe[links] >= 0].min(),
                *(step.hydrant_pressure, step.lowest_pressure, counts.get(number, 0)),
                SEPARATOR.join(_names(mains, links)),
                *(each.get(number) for each in lists),
                FIX if trial in fixed else None,
            )
        )
    table = pd.DataFrame(rows, columns=list(_STEP_COLUMNS)).astype(_STEP_COLUMNS)
    measured = ["volume", "length", "velocity", "hydrant_pressure", "lowest_pressure"]
    table[measured] = rounded(table[measured].to_numpy())
    return _layer(mains, table, shapes.hydrants[hydrants])


def _valves(mains: Mains, shapes: Shapes, steps: Sequence[Step]) -> gpd.GeoDataFrame:
    shut = [[], *valves_of(mains, steps), []]
    listed = [
        (number, row, KEEP_SHUT if row in shut[number - 1] else SHUT, row not in shut[number + 1])
        for number in range(1, len(steps) + 1)
        for row in shut[number]
    ]
    kinds: dict[str, Any] = {"step": int, "row": int, "action": TEXT, "open_after": bool}
    table = pd.DataFrame(listed, columns=list(kinds)).astype(kinds)
    rows = table.pop("row").to_numpy()
    table.insert(1, "dc_id", _texts(mains.valves["dc_id"].to_numpy()[rows]))
    table.insert(2, "pipe", _texts(mains.base.ids["links"][mains.valves["piece"].to_numpy()[rows]]))
    return _layer(mains, table, shapes.valves[rows])


def _pipes(mains: Mains, steps: Sequence[Step]) -> pd.DataFrame:
    rows = []
    for number, step in enumerate(steps, 1):
        run = step.trial.run.links
        flushed = _names(mains, step.flushed[mains.pipe[step.flushed] >= 0])
        rows += [(number, name, "flushed" if name in flushed else "passed") for name in _names(mains, run)]
        rows += [(number, name, "shut") for name in _names(mains, step.trial.shut)]
    kinds: dict[str, Any] = {"step": int, "dc_id": TEXT, "role": TEXT}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _customers(mains: Mains, steps: Sequence[Step]) -> pd.DataFrame:
    """A model's customers stand for the junctions that hold their demand."""
    watched, none = mains.watched, np.zeros(0, int)
    places = np.concatenate([none, *(step.affected for step in steps)])
    is_discoloured = np.concatenate([none, *(np.isin(step.affected, step.discoloured) for step in steps)])
    table = pd.DataFrame(
        {
            "step": np.repeat(np.arange(len(steps)) + 1, [len(step.affected) for step in steps]),
            "layer": _texts(watched.layer[places]),
            "dc_id": _texts(watched.ids[places]),
            "effect": _texts([LOWER, DISCOLOURED]).take(is_discoloured),
            "pressure": rounded(np.concatenate([none, *(step.pressures for step in steps)])),
        }
    )
    return table[table["layer"] == "customers"].reset_index(drop=True) if "customers" in watched.layer else table


def _stretches(mains: Mains, shapes: Shapes, links: Array, **columns: Any) -> gpd.GeoDataFrame:
    """The links, joined where they follow each other on a pipe and are alike in the first of the columns."""
    start, stop = mains.span[links].T
    pieces = pd.DataFrame({"dc_id": _texts(mains.base.ids["links"][links]), **columns})
    pieces = pieces.assign(length=mains.length[links], start=start, stop=stop, link=links, pipe=mains.pipe[links])
    pieces, key = pieces.sort_values(["pipe", "start"]), ["pipe", next(iter(columns))]
    is_first = pieces[key].ne(pieces[key].shift()).fillna(True).any(axis=1)
    stretches = pieces.groupby((is_first | (pieces["start"] - pieces["stop"].shift() > 1e-7)).cumsum())
    how = {"dc_id": "first"} | dict.fromkeys(columns, "min") | {"length": "sum", "start": "min", "stop": "max"}
    table, in_order = stretches.agg(how).reset_index(drop=True), pieces["link"].to_numpy()
    table["length"] = rounded(table["length"].to_numpy())
    return _layer(mains, table, [shapes.joined(in_order[rows]) for _, rows in sorted(stretches.indices.items())])
