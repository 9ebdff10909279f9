"""Chatter: a tank, a control, a rule or a float valve that forces far more steps than a run's times ask for."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import some_of, warn
from epagis.model.clock import format_time
from epagis.simulation.chunks import Chunk
from epagis.simulation.conservation import Trouble
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis_solver.codes import EndedBy, LinkKind
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import joined

Ids = Mapping[str, pd.Index]
# A feature chatters if it forces so many steps in a stretch for which the times ask for no more than so many.
_FORCED, _ASKED = 100, 25
_MOST_TOLD = 3  # while the run goes on; its warnings list them all
_GROWTH = 1.25  # of the forced steps between two looks, which keeps the looking in proportion to the run


class _Chatter(NamedTuple):
    time: int
    kind: str
    dc_id: str
    message: str  # of its first stretch alone, so that it reads the same during the run and after it
    forced: int


def chatter_troubles(run: HydraulicRun, ids: Ids, rule_names: Sequence[str] = ()) -> Iterator[Trouble]:
    count = sum(map(len, run.steps))
    for each in _chatter(run, ids, rule_names):
        total = f"In all, it forced {each.forced:,} of the run's {count:,} steps."
        yield each.time, each.kind, each.dc_id, f"{each.message} {total}"


class ChatterWatch:
    """Warns while a run goes on, as soon as a feature is found to chatter."""

    def __init__(self, run: HydraulicRun, ids: Ids, rule_names: Sequence[str] = ()) -> None:
        self._find = partial(_chatter, run, ids, rule_names)
        self._told: set[str] = set()
        self._forced, self._next_look = 0, float(_FORCED)

    def over(self, chunks: Generator[Chunk, None, None]) -> Generator[Chunk, None, None]:
        """The same chunks."""
        with closing(chunks):
            for chunk in chunks:
                yield chunk
                self._forced += int(np.count_nonzero(chunk.steps["ended_by"]))
                if self._forced >= self._next_look and len(self._told) < _MOST_TOLD:
                    self._next_look = self._forced * _GROWTH
                    self._tell()

    def _tell(self) -> None:
        for each in self._find():
            if each.message not in self._told and len(self._told) < _MOST_TOLD:
                self._told.add(each.message)
                warn(each.message)


def _chatter(run: HydraulicRun, ids: Ids, rule_names: Sequence[str]) -> Iterator[_Chatter]:
    """The features that have chattered so far, with the worst first."""
    model, steps = run.model, joined(*run.steps)
    is_forced = steps["ended_by"] != EndedBy.TIMES
    if np.count_nonzero(is_forced) < _FORCED:
        return
    steps, asked = steps[is_forced], np.cumsum(~is_forced)[is_forced]
    features = _features(model, steps)
    counts = np.bincount(features)
    for feature in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _FORCED)]:
        own, passed = steps[features == feature], asked[features == feature]
        stretches = np.flatnonzero(passed[_FORCED - 1 :] - passed[: 1 - _FORCED] < _ASKED)
        if len(stretches) == 0:
            continue
        stretch = own[stretches[0] :][:_FORCED]
        first, last = stretch["time"][0], stretch["time"][-1] + stretch["length"][-1]
        if (link := feature - len(model.tanks)) < 0:
            node = model.tanks["node"][feature]
            word, name, cause = "tank", ids["nodes"][node], _at_tank(model, node, stretch, ids["links"])
        else:
            kind = model.link_kinds()[link]
            word = "pump" if kind == LinkKind.PUMP else "valve" if kind > LinkKind.PUMP else "pipe"
            name, cause = ids["links"][link], _at_link(model, stretch, ids["nodes"], rule_names)
        message = (
            f"{word.capitalize()} '{name}' slows the run: it forced {_FORCED} extra time steps from "
            f"{format_time(first)} to {format_time(last)}. {cause}"
        )
        yield _Chatter(first, "tank-chatter" if link < 0 else "link-chatter", name, message, len(own))


def _features(model: Model, steps: Array) -> Array:
    """What ended each step, as a place among the tanks and then the links."""
    features = steps["ender"].astype(np.int64)
    by_control = steps["ended_by"] == EndedBy.CONTROL
    features[by_control] = np.searchsorted(model.controls["number"], features[by_control])
    enders = {EndedBy.CONTROL: model.controls, EndedBy.RULE: model.actions, EndedBy.FLOAT_VALVE: model.regulators}
    for ended_by, rows in enders.items():
        these = steps["ended_by"] == ended_by
        features[these] = len(model.tanks) + rows["link"][features[these]]
    return features


def _at_tank(model: Model, node: int, steps: Array, links: pd.Index) -> str:
    """The cause and the remedy."""
    own = some_of(links[(model.start == node) | (model.end == node)], 3)
    full = np.mean(steps["ended_by"] == EndedBy.TANK_FULL)
    if 0.25 < full < 0.75:
        return "It fills and empties again and again. Check its diameter, its levels and its volume curve."
    if full > 0.5:
        return (
            f"It is full again and again, so its inlet (among {own}) keeps closing and opening. Add controls that "
            "shut the inlet just below the maximum level, and open it well below that. If the real tank spills when "
            "it is full, turn on its overflow instead."
        )
    return (
        f"It is empty again and again, so its outlet (among {own}) keeps closing and opening. Check its supply. Or "
        "add controls that shut the outlet just above the minimum level, and open it well above that."
    )


def _at_link(model: Model, steps: Array, nodes: pd.Index, rule_names: Sequence[str]) -> str:
    """The cause and the remedy, by what ended most of the steps."""
    ended_by = np.bincount(steps["ended_by"]).argmax()
    enders = np.unique(steps["ender"][steps["ended_by"] == ended_by])
    if ended_by == EndedBy.RULE:
        names = [rule_names[rule] for rule in np.unique(model.actions["rule"][enders])] if rule_names else []
        return (
            f"Its rules{f' ({some_of(names, 3)})' if names else ''} switch it again and again. Set the limits at "
            "which they switch it on and off further apart, and check that no control undoes them."
        )
    if ended_by == EndedBy.CONTROL:
        tanks = some_of(nodes[np.unique(model.controls["node"][np.isin(model.controls["number"], enders)])], 3)
        return (
            f"Its controls on the level of tank {tanks} switch it again and again. Set the levels at which they "
            "switch it on and off further apart, and check the tank's diameter."
        )
    return (
        f"The level of tank '{nodes[model.regulators['node'][enders[0]]]}' crosses this float valve's range too "
        "quickly. Set its open_level and shut_level further apart, and check the tank's diameter."
    )
