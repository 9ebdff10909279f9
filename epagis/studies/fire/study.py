"""From hydrants and limits in the model's units to the search, and from its answers to columns."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple, TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of, warn
from epagis.model.amounts import Amount, read_option
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network, settled
from epagis.model.pipe_points import closures_of
from epagis.model.units import Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.draw_search import DrawLimit, DrawLimits, LimitValues
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.design_case import TankLevel, designed
from epagis.simulation.fallback import BALANCED, UNBALANCED
from epagis.simulation.limits import pressure_limit
from epagis.simulation.moment import seconds_of
from epagis.simulation.progress import compile_notice
from epagis.simulation.result_columns import rounded
from epagis.simulation.workers import HERE, Workers, check_workers
from epagis.studies.hydrants import amounts_of, find_hydrants

_CURVE_POINTS = 11
_TITLE = "Fire flow"
_CAUTIONS = {  # by code: the field of the search's answer, and the message
    "vacuum": ("vacuum", "junction '{}' would be under a vacuum"),
    "pump-flow": ("pump", "pump '{}' would run beyond its curve"),
    "rule-acts": ("rule", "rule '{}' would act"),
    "tank-empties": ("tank", "tank '{}' would be empty before the fire ends"),
}


class Conditions(TypedDict, total=False):
    """The state of the network during the fire, and what lies between the main and the hydrant."""

    at: str | float | timedelta | None
    demand_factor: float
    tank_level: TankLevel | None
    pumps_out: Iterable[str]
    lateral_length: Amount | None
    lateral_diameter: Amount | None
    barrel_loss: Amount | None


class FireFlows(NamedTuple):
    layer: gpd.GeoDataFrame
    cautions: dict[str, Array]  # by code: each hydrant's message, or None
    limits: str  # in words


def find_fire_flows(
    network: Network,
    hydrants: gpd.GeoDataFrame | Iterable[str] | None,
    *,
    minimum: Amount | None,
    executor: Executor | None,
    scheduler: str | None,
    progress: bool,
    **others: Any,
) -> tuple["FireStudy", FireFlows]:
    """It takes the arguments of `fire_flow`."""
    check_workers(executor, scheduler)
    if minimum is not None:
        if others["minimum_pressure"] is not None:
            raise DataError("Give minimum_pressure or minimum, not both. They are two names for one limit.")
        others["minimum_pressure"] = minimum
    conditions: Any = {name: others.pop(name) for name in Conditions.__annotations__}
    workers = Workers(executor=executor, scheduler=scheduler, progress=progress)
    with compile_notice(progress):
        study = FireStudy(network, hydrants, conditions, workers)
        return study, study.flows(**others)


class FireStudy:
    """The hydrants, tapped into the model at one moment."""

    def __init__(
        self,
        network: Network,
        hydrants: gpd.GeoDataFrame | Iterable[str] | None,
        conditions: Conditions,
        workers: Workers = HERE,
    ) -> None:
        if unknown := conditions.keys() - Conditions.__annotations__.keys():
            raise TypeError(f"hydrant_curves() has no parameter {some_of(sorted(unknown))}.")
        self.network = network = settled(network)
        base, found = BaseCase.at(network, conditions.get("at")), find_hydrants(network, hydrants)
        if points := found.points:  # a hydrant on a closed pipe has water only if a valve tells on which side it is
            found = replace(found, points=replace(points, closures=closures_of(network).of_pipes(points.pipe)))
        self._workers, self._units, self._layer = workers, base.units, found.layer
        pumps = [out] if isinstance(out := conditions.get("pumps_out", ()), str) else list(out)
        design = conditions.get("demand_factor", 1.0), conditions.get("tank_level"), pumps
        self._untapped = designed(base, *design).frozen()
        self.conditions = {"time": format_time(base.time), "design_case": _design_in_words(*design)}
        self._base = base = self._with_laterals(found.tapped_into(self._untapped), conditions)
        self._search, self._has_water, self._nodes = StudySolver(base).draw_search(), base.has_water(), base.points.node
        self._is_live = (self._nodes >= 0) & self._has_water[self._nodes]
        self._static = self._search.pressure[self._nodes] - base.point_height

    @property
    def closed_links(self) -> pd.Index:
        return self._untapped.closed_links

    def _with_laterals(self, base: BaseCase, conditions: Conditions) -> BaseCase:
        layer, units = self._layer, self._units
        length = amounts_of(layer, conditions.get("lateral_length"), "lateral_length", Quantity.LENGTH, units)
        diameter = amounts_of(layer, conditions.get("lateral_diameter"), "lateral_diameter", Quantity.DIAMETER, units)
        coefficient = amounts_of(layer, conditions.get("barrel_loss"), "barrel_loss", None, units)
        has_loss = ((length > 0) | (coefficient > 0)) & (base.points.node >= 0)
        if (lacking := has_loss & ~(diameter > 0)).any():
            raise DataError(
                f"The hydrants {some_of(layer['dc_id'][lacking])} have a lateral length or a barrel loss, but no "
                f"lateral diameter. Give {option('lateral_diameter')}."
            )
        chosen, self.has_laterals = np.flatnonzero(has_loss), bool(has_loss.any())
        return base.with_laterals(chosen, length[chosen], diameter[chosen], np.nan_to_num(coefficient[chosen]))

    def flows(
        self,
        *,
        residual: Amount | None,
        minimum_pressure: Amount | None,
        required: Amount | None,
        maximum_velocity: Amount | None,
        maximum_flow: Amount | None,
        fire_duration: str | float | timedelta | None,
    ) -> FireFlows:
        base, units, layer, live, is_placed = self._base, self._units, self._layer, self._is_live, self._nodes >= 0
        least = minimum = pressure_limit("residual", residual, units)
        if minimum_pressure is not None:
            minimum = pressure_limit("minimum_pressure", minimum_pressure, units)
        seconds = 0 if fire_duration is None else seconds_of(fire_duration, "fire's duration")
        greatest = _limit("maximum_flow", maximum_flow, Quantity.FLOW, units)
        fastest = _limit("maximum_velocity", maximum_velocity, Quantity.VELOCITY, units)
        least_pressure, low_customers = self._least_pressures(minimum)
        watched = self._has_water & (np.arange(base.node_count) < base.prepared.model.junction_count)
        kept = LimitValues(least_pressure, self._most_velocities(fastest))
        limits = DrawLimits(kept, LimitValues(*(np.nan * each for each in kept)), watched, greatest)
        needed, nodes = amounts_of(layer, required, "required", Quantity.FLOW, units), np.where(live, self._nodes, -1)
        draws = self._search.greatest(nodes, least + base.point_height, needed, limits, _TITLE, self._workers)

        failed = np.isnan(draws["alone"]) | np.isnan(draws["available"])
        columns: dict[str, Any] = {
            "static_pressure": _shown(self._static, live),
            "hydrant_flow": _shown(draws["alone"], is_placed),
            "available_flow": _shown(draws["available"], is_placed),
            **self._what_limits(draws, live & ~failed),
        }
        if required is not None or not np.isnan(needed).all():
            left = draws["pressure_at_required"] - base.point_height
            failed |= live & (needed > 0) & np.isnan(left)
            holds = (left >= least) & draws["holds_at_required"] & (needed <= greatest)
            passes = pd.array(holds & (draws["storage_at_required"] >= seconds), "boolean")
            passes[np.isnan(needed) | ~is_placed | (live & np.isnan(left))] = pd.NA
            columns |= {"required_flow": needed, "residual_pressure": rounded(left), "passes": passes}
        columns["storage_hours"] = _shown(draws["storage"] / 3600, draws["tank"] >= 0)
        cautions = self._cautions(draws, seconds)
        columns["caution"] = _joined(cautions.values())
        is_low = self._static <= least
        outcomes = {"near no pipe": ~is_placed, "cut off": ~live, UNBALANCED: failed, "low pressure": is_low}
        columns["outcome"] = _first_that_holds(outcomes | {BALANCED: live})
        layer = gpd.GeoDataFrame(dict(layer.items()) | columns, geometry=layer.active_geometry_name)
        layer.attrs = {"time": format_time(base.time), "low_customers": low_customers}
        pressure, flow, required_flows = units.label(Quantity.PRESSURE), units.label(Quantity.FLOW), needed[needed > 0]
        span = " to ".join(dict.fromkeys(f"{each(required_flows):g}" for each in (min, max) if len(required_flows)))
        words = {
            f"{span} {flow} required": span,
            f"{least:.4g} {pressure} at the hydrant": True,
            f"{minimum:.4g} {pressure} at customers": True,
            f"velocity up to {fastest:.4g} {units.label(Quantity.VELOCITY)}": fastest < np.inf,
            f"flow up to {greatest:g} {flow}": greatest < np.inf,
            f"storage for {format_time(seconds)}": seconds,
        }
        return FireFlows(layer, cautions, "; ".join(text for text, applies in words.items() if applies))

    def curves(self) -> pd.DataFrame:
        height, nodes = self._base.point_height, np.where(self._is_live & (self._static > 0), self._nodes, -1)
        most = self._search.greatest(nodes, height, np.full(len(nodes), np.nan), None, _TITLE, self._workers)["alone"]
        live = np.flatnonzero(most > 0)
        hydrant, flow = live.repeat(_CURVE_POINTS), np.outer(most[live], np.linspace(0, 1, _CURVE_POINTS)).ravel()
        draws = self._search.greatest(nodes[hydrant], np.full(len(flow), np.nan), flow, None, _TITLE, self._workers)
        pressure, ids = draws["pressure_at_required"] - height[hydrant], self._layer["dc_id"].array[hydrant]
        return pd.DataFrame({"dc_id": ids, "flow": rounded(flow), "pressure": pressure.round(2) + 0.0})

    def _least_pressures(self, minimum: float) -> tuple[Array, list[str]]:
        """By node, NaN where there is no limit; and the customers that are under the minimum with no fire."""
        is_customer, pressure = self._base.is_customer & self._has_water, self._search.pressure
        low = np.flatnonzero(is_customer & (pressure <= minimum))
        least = np.where(is_customer & (pressure > 0), np.where(pressure > minimum, minimum, 0.0), np.nan)
        low, ids = low[np.argsort(pressure[low], kind="stable")], self._base.ids["nodes"]
        if len(low):
            dry = ids[low[pressure[low] <= 0]]
            warn(
                f"The customers at {some_of(ids[low], 10)} are under the minimum pressure with no fire. "
                "They are held to a pressure of 0 instead."
                + (f" Those at {some_of(dry, 10)} have no pressure even now, and set no limit." if len(dry) else "")
            )
        return least, ids[low].tolist()

    def _most_velocities(self, fastest: float) -> Array:
        """By link, NaN where there is no limit. A hydrant's own lateral has none."""
        base, most = self._base, np.full(self._base.link_count, np.nan)
        if fastest < np.inf:
            mains = np.flatnonzero(base.main_of[: base.pipe_count] >= 0)
            most[mains] = fastest
            if len(fast := np.flatnonzero(self._search.velocity >= most)):
                names = base.ids["links"][np.unique(base.main_of[fast])]
                warn(f"The pipes {some_of(names, 10)} are over the maximum velocity with no fire, and set no limit.")
                most[fast] = np.nan
        return most

    def _what_limits(self, draws: Array, known: Array) -> dict[str, object]:
        ids, node, link = self._base.ids, draws["limiting_node"], draws["limiting_link"]
        by_itself, elsewhere = (known & (draws["limit"] == by) for by in (DrawLimit.OWN_PRESSURE, DrawLimit.ELSEWHERE))
        by_pipe, by_customer = elsewhere & (link >= 0), elsewhere & (link < 0)
        nodes = np.select([by_customer, by_itself], [node, self._nodes], -1)
        node_ids = ids["nodes"].array.take(nodes, allow_fill=True)
        if (part_way := nodes >= self._base.prepared.model.junction_count).any():  # hydrants may share a junction
            node_ids[part_way] = self._layer["dc_id"].array[part_way]
        kinds = {
            "hydrant pressure": by_itself,
            "customer pressure": by_customer,
            "velocity": by_pipe,
            "maximum flow": known,
        }
        return {
            "limit": _first_that_holds(kinds),
            "limiting_node": node_ids,
            "limiting_pipe": ids["links"].array.take(np.where(by_pipe, link, -1), allow_fill=True),
        }

    def _cautions(self, draws: Array, fire_seconds: int) -> dict[str, Array]:
        nodes, rules = self._base.ids["nodes"], [rule.name for rule in self.network.rules]
        names: dict[str, Any] = {"vacuum": nodes, "pump": self._base.ids["links"], "rule": rules, "tank": nodes}
        draws["tank"][draws["storage"] >= fire_seconds] = -1
        found = {}
        for code, (field, text) in _CAUTIONS.items():
            features, which = np.unique(draws[field], return_inverse=True)
            found[code] = np.array([None if k < 0 else text.format(names[field][k]) for k in features], object)[which]
        return found


def _design_in_words(demand_factor: float, tank_level: TankLevel | None, pumps_out: list[str]) -> str:
    levels = (
        ", ".join(map("{0[0]}={0[1]}".format, tank_level.items())) if isinstance(tank_level, Mapping) else tank_level
    )
    parts = {
        f"demands × {demand_factor:g}": demand_factor != 1,
        f"tank level {levels}": tank_level is not None,
        f"pumps out: {some_of(pumps_out, 20)}": pumps_out,
    }
    return "; ".join(text for text, applies in parts.items() if applies) or "as in the run"


def _joined(messages: Iterable[Array]) -> object:
    return pd.array(["; ".join(filter(None, row)) or None for row in zip(*messages, strict=True)], TEXT)


def _shown(values: Array, where: Array) -> Array:
    return rounded(np.where(where, values, np.nan))


def _first_that_holds(conditions: dict[str, Array]) -> object:
    """For each hydrant, the name of the first condition that is true, or a blank."""
    first = np.select(list(conditions.values()), range(len(conditions)), -1)
    return pd.array(list(conditions), TEXT).take(first, allow_fill=True)


def _limit(argument: str, value: Amount | None, quantity: Quantity, units: Units) -> float:
    limit = np.inf if value is None else read_option(argument, value, quantity, units)
    if not limit > 0:
        raise DataError(f"The {argument.replace('_', ' ')} is {value}. Give a number above 0.")
    return limit
