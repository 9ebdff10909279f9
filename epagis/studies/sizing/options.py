"""What may be done with each pipe, and what it costs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.friction import diameter_for, exponent_of, friction_of
from epagis.studies.sizing.price_list import is_nothing

NOTHING, LEAVE, RELINE, REPLACE, TWIN, NEW = ACTIONS = ("lay nothing", "leave", "reline", "replace", "twin", "new")
_OPTION = np.dtype(
    [
        ("action", np.int8),  # its place in ACTIONS
        ("size", np.int32),  # a row of the price list or of the prices of relining, or -1
        *((name, float) for name in ("diameter", "roughness", "cost")),
    ]
)
_THREAD = 0.003  # feet: the bore that stands for no pipe until the design is written. It passes 0.00002 L/s or so
_SAME_SIZE = 0.1  # the share by which a main's bore may differ from a size in the prices of relining
_USUAL_VELOCITY = 3.0  # feet per second


@dataclass(frozen=True)
class Alternatives:
    """By pipe and choice, from the least capacity to the most, in the model's units.

    A design is one choice for each group. A twin's `diameter` and `roughness` are those of the new pipe.
    """

    rows: Array  # of the network's pipes
    group: Array
    table: Array
    diameter: Array  # these two are of the one pipe that acts as a main and its twin do together
    roughness: Array
    widest: Array  # the design in which every pipe is new, and of the widest size

    def chosen(self, design: Array) -> Array:
        return np.asarray(self.table[np.arange(len(self.rows)), design[self.group]])

    @property
    def as_it_is(self) -> Array:
        """The design that leaves the existing mains."""
        design = self.widest.copy()
        pipes, choices = np.nonzero(does(self.table, LEAVE))
        allowed = _by_group(self.group, self.table["cost"])[self.group[pipes], choices] == 0
        design[self.group[pipes[allowed]]] = choices[allowed]
        return design

    @property
    def cost(self) -> Array:
        """By group and choice."""
        return _by_group(self.group, self.table["cost"])

    @property
    def width(self) -> Array:
        """As `Sizes` has it."""
        return np.where(does(self.table, NOTHING), -1.0, self.diameter * does(self.table, NEW, REPLACE))


def does(options: Array, *actions: str) -> Array:
    """Which of some options are among these actions."""
    return np.isin(options["action"], [ACTIONS.index(action) for action in actions])


def options_for(
    base: BaseCase,
    rows: Array,
    names: Array,
    prices: pd.DataFrame,
    exists: Array,
    relining: pd.DataFrame | None,
    may_twin: Array,
) -> Alternatives:
    """Pipes that share one of the `names` get one choice, unless one `exists` and the other does not."""
    length, diameter, roughness = (
        base.prepared.columns.number("pipes", name)[rows] for name in ("length", "diameter", "roughness")
    )
    exists = exists & ~is_nothing(diameter)
    group = pd.factorize(2 * names + exists)[0]

    def priced(action: str, table: pd.DataFrame, size: int | Array, bore: float | Array | None = None) -> Array:
        option, listed = np.zeros(len(rows), _OPTION), table["roughness"].to_numpy()[size]
        option["action"], option["size"] = ACTIONS.index(action), size
        option["diameter"] = table["diameter"].to_numpy()[size] if bore is None else bore
        option["roughness"] = np.where(np.isnan(listed), roughness, listed)
        option["cost"] = length * table["unit_cost"].to_numpy()[size]
        return option

    is_pipe, left = ~is_nothing(prices["diameter"].to_numpy()), priced(LEAVE, prices, 0, diameter)
    left["roughness"], left["cost"], left["size"] = roughness, 0.0, -1
    laid = [
        np.where(exists, priced(REPLACE, prices, n), priced(NEW, prices, n)) for n in np.flatnonzero(is_pipe).tolist()
    ]
    choices = laid.copy()

    def offer(wanted: Array, option: Array, otherwise: Array) -> None:
        """A group that none of it suits repeats its widest size, so that every group has as many choices."""
        if wanted.any():
            choices.append(np.where(wanted, option, np.where(np.isin(group, group[wanted]), otherwise, laid[-1])))

    thread = _THREAD * base.units.factor(Quantity.DIAMETER)
    offer(exists | ~is_pipe[0], np.where(exists, left, priced(NOTHING, prices, 0, thread)), left)
    if relining is not None:
        gaps = np.abs(relining["diameter"].to_numpy() / diameter[:, None] - 1)
        offer(exists & (gaps.min(axis=1) <= _SAME_SIZE), priced(RELINE, relining, gaps.argmin(axis=1), diameter), left)
    for size, replaced in zip(np.flatnonzero(is_pipe).tolist(), laid, strict=True):
        offer(exists & may_twin, priced(TWIN, prices, size), replaced)

    table = np.column_stack(choices)
    bores, walls, twins = table["diameter"].copy(), table["roughness"].copy(), does(table, TWIN)
    if twins.any():
        bores[twins], walls[twins] = _as_one_pipe(base, left[np.nonzero(twins)[0]], table[twins])
    order = np.tile(np.arange(len(choices)), (group.max() + 1, 1))
    if len(choices) > len(laid):
        friction = friction_of(base.model, length[:, None], *_in_feet(base, bores, walls), np.ones(1))
        order = np.lexsort((_by_group(group, table["cost"]), -_by_group(group, friction)))
    tables = (np.take_along_axis(each, order[group], axis=1) for each in (table, bores, walls))
    return Alternatives(rows, group, next(tables), next(tables), next(tables), (order == len(laid) - 1).argmax(axis=1))


def _by_group(group: Array, values: Array) -> Array:
    totals = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(totals, group, values)
    return totals


def _in_feet(base: BaseCase, diameter: Array, roughness: Array) -> tuple[Array, Array]:
    return diameter / base.units.factor(Quantity.DIAMETER), roughness / base.units.factor(Quantity.ROUGHNESS)


def _as_one_pipe(base: BaseCase, main: Array, twin: Array) -> tuple[Array, Array]:
    """The diameter and roughness that lose the head of both together, at the velocity of the faster.

    Darcy-Weisbach has no such pipe for every flow. It gets one with the main's roughness that errs on the safe side.
    """
    model, one, exponent = base.model, np.ones(1), exponent_of(base.model)
    (bore, wall), (twin_bore, twin_wall) = (
        _in_feet(base, each["diameter"], each["roughness"]) for each in (main, twin)
    )
    flow = _USUAL_VELOCITY * np.pi / 4 * bore**2 * np.array([[1.0], [0.2], [3.0]])
    slope, twin_flow = friction_of(model, one, bore, wall, flow) * flow**exponent, flow
    for _ in range(6):
        twin_flow = (slope / friction_of(model, one, twin_bore, twin_wall, twin_flow)) ** (1 / exponent)
    both = flow + twin_flow
    friction = slope / both**exponent
    if base.prepared.columns.network.options.headloss == "D-W":
        bore = diameter_for(model, friction, one, bore, wall, both).min(axis=0)
    else:
        bore = np.sqrt(both / np.maximum(flow / bore**2, twin_flow / twin_bore**2))[0]
        now, doubled = (friction_of(model, one, bore, each, one) for each in (wall, 2 * wall))
        wall = wall * (friction[0] / now) ** (1 / np.log2(doubled / now))
    return bore * base.units.factor(Quantity.DIAMETER), wall * base.units.factor(Quantity.ROUGHNESS)
