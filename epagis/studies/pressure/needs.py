"""What the settings must keep: pressures at customers, water in the tanks, and fire flows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.refill import Refill
from epagis.studies.hydrants import hydrants_named, with_laterals

_POINT_LAYERS = {"customers": "customer", "high_points": "high point"}
CUT_OFF, _ROUNDING = -1000.0, 0.005  # metres


def metre_of(units: Units) -> float:
    """One metre of head, as a pressure in the model's unit."""
    return units.factor(Quantity.PRESSURE) / METRES_PER_FOOT


@dataclass(frozen=True)
class Needs:
    """What the user asks for, in the model's units."""

    at_junctions: Array  # the least pressure; 0 where there is no customer
    at_customers: float
    by_junction: bool  # a customer then has the limit of the nearer junction that has one
    fire_flows: pd.Series  # by hydrant
    fire_pressure: float
    tank_reserve: float  # a share of the working depth


class State(NamedTuple):
    """One run. Pressures are by report time, and NaN where a place is shut off."""

    nodes: Array
    places: Array  # of `Watch.places`
    tanks: Array  # the lowest level of each tank, and then each one's level at the end
    fires: Array  # by fire case: the `places`, and then the hydrant


class Watch:
    """The places of a model at which pressure is judged. New valves change neither their number nor their order."""

    def __init__(self, network: Network, base: BaseCase, needs: Needs) -> None:
        self.base, self.needs, self.refill = base, needs, Refill.of(base)
        self.count = count = len(needs.at_junctions)
        tables = [pd.DataFrame({"layer": "junctions", "dc_id": base.ids["nodes"][:count], "least": needs.at_junctions})]
        self._points = []
        for layer, noun in _POINT_LAYERS.items():
            if len(frame := network.other_layers.get(layer, pd.DataFrame())):
                self._points.append(points := PipePoints.of(network, layer, base.units))
                least = self._at_customers(points) if layer == "customers" else 0.0
                tables.append(pd.DataFrame({"layer": layer, "dc_id": list(asset_ids(frame, noun)), "least": least}))
        self.places = pd.concat(tables, ignore_index=True)
        self._is_closed = base.ids["links"].isin(base.closed_links) & ~base.directions()[0]
        self._is_dry = ~base.has_water()
        self._hydrants = hydrants_named(network, needs.fire_flows.index) if len(needs.fire_flows) else None
        self.fire_layer = "hydrants" if self._hydrants and self._hydrants.points else "junctions"
        if self._hydrants and self._hydrants.points and not (is_placed := self._hydrants.points.is_placed).all():
            raise DataError(f"The hydrants {some_of(needs.fire_flows.index[~is_placed])} are near no pipe. Move them.")

    def _at_customers(self, points: PipePoints) -> Array | float:
        if not self.needs.by_junction:
            return self.needs.at_customers
        least = np.append(self.needs.at_junctions, np.zeros(self.base.node_count - self.count + 1))
        first, second = least[points.ends]
        nearer = np.where(((points.position > 0.5) & (second > 0)) | (first == 0), second, first)
        return np.where(nearer > 0, nearer, self.needs.at_customers)

    @property
    def every_fire(self) -> Array:
        """Rows of a report time and a hydrant. A fire may come at any time."""
        return np.argwhere(np.ones((len(self.base.report_times), len(self.needs.fire_flows)), bool))

    def at_places(self, pressure: Array) -> Array:
        """From the pressures of the nodes, which are the last axis."""
        pressure = np.where(self._is_dry, np.nan, pressure)
        heads = pressure / self.base.units.pressure_per_length + self.base.elevation if self._points else pressure
        at_points = [points.pressures(heads, self._is_closed) for points in self._points]
        return np.concatenate([pressure[..., : self.count], *at_points], axis=-1)

    def solve(self, base: BaseCase, fires: Array) -> State:
        """An ordinary run of the model with other settings, and these rows of `every_fire`."""
        solution = base.solve()
        pressure = np.where(solution.is_dead | self._is_dry, np.nan, solution.pressure)
        levels = solution.pressure[:, self.refill.tanks]
        tanks = np.append(levels.min(axis=0), levels[(self.refill.last_day or (0, -1))[1]])
        during = np.reshape(list(self._during(base, fires)), (len(fires), len(self.places) + 1))
        return State(pressure, self.at_places(pressure), tanks, during)

    def _during(self, base: BaseCase, fires: Array) -> Iterator[Array]:
        if self._hydrants is None or len(fires) == 0:
            return
        tapped = with_laterals(self._hydrants.tapped_into(base), self._hydrants.layer)[0]
        tapped = tapped.with_a_junction_for_each_point()
        own, rows = tapped.rows_of("nodes", np.arange(base.node_count)), np.unique(fires[:, 0])
        moments: Iterable[BaseCase] = tapped.resumed_at_each(base.report_times[rows].tolist())
        for row, moment in zip(rows, moments, strict=True):
            frozen = moment.frozen()
            for hydrant in fires[fires[:, 0] == row, 1]:
                node = tapped.points.node[hydrant]
                solution = frozen.with_draw(node, self.needs.fire_flows.iloc[hydrant]).solve()
                pressure = np.where(solution.is_dead, np.nan, solution.pressure)[0]
                yield np.append(self.at_places(pressure[own]), pressure[node] - tapped.point_height[hydrant])

    def asked(self) -> State:
        """The least values that the user asks for, in the shape of a `State`."""
        least, fire, refill = self.places["least"].to_numpy(float), self.needs.fire_pressure, self.refill
        tanks = self.base.model.tanks[self.base.model.tanks["area"] > 0]
        heads = tanks["lowest_head"] + self.needs.tank_reserve * (tanks["highest_head"] - tanks["lowest_head"])
        reserve = (heads - self.base.model.elevation[refill.tanks]) * self.base.units.factor(Quantity.PRESSURE)
        levels = np.append(np.maximum(reserve, refill.floor), refill.wanted)
        return State(np.zeros(0), least, levels, np.append(np.minimum(least, fire), fire))


class Floors(NamedTuple):
    """The least values that a run may have: what was asked for, or less where a reference run does not reach that."""

    places: Array  # by report time
    tanks: Array
    fires: Array  # by row of `every_fire`

    @classmethod
    def of(cls, watch: Watch, reference: State) -> "Floors":
        """`reference` has every fire. With tanks the low pressures may move in time, so only the lowest counts."""
        asked, places, fires = watch.asked(), reference.places, reference.fires
        if watch.base.has_tanks:
            times = len(places)
            places = np.where(np.isnan(places), np.nan, np.fmin.reduce(places))
            fires = np.tile(np.fmin.reduce(fires.reshape(times, len(fires) // times, fires.shape[1])), (times, 1))
        levels = np.minimum(asked.tanks, reference.tanks) - np.tile(watch.refill.margin, 2) / 4
        metre = metre_of(watch.base.units)
        places, fires = (np.where(each < CUT_OFF * metre, np.nan, each - _ROUNDING * metre) for each in (places, fires))
        return cls(np.minimum(asked.places, places), levels, np.minimum(asked.fires, fires))

    def spare(self, state: State, fires: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """How far the places, the tanks and these fires of a run are above their floors. Infinite where none holds."""
        pairs = (state.places, self.places), (state.tanks, self.tanks), (state.fires, self.fires[fires])
        places, tanks, during = (np.nan_to_num(values - least, nan=np.inf) for values, least in pairs)
        return places, tanks, during
