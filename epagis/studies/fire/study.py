"""From hydrants and limits in the model's units to the search, and from its answers to columns."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple, TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, some_of, warn
from epagis.model.amounts import Amount, read_option
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network, settled
from epagis.model.pipe_points import closures_of
from epagis.model.simplified import warn_if_simplified
from epagis.model.units import Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.draw_search import DrawLimit, DrawLimits, LimitValues
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.batch.widening import Shortcut
from epagis.simulation.design_case import TankLevel, designed
from epagis.simulation.fallback import BALANCED, UNBALANCED
from epagis.simulation.limits import pressure_limit
from epagis.simulation.moment import seconds_of
from epagis.simulation.progress import compile_notice
from epagis.simulation.result_columns import rounded
from epagis.simulation.workers import HERE, Workers, check_workers
from epagis.studies.fire.layers import FAIL, PASS, WAIVED
from epagis.studies.fire.watched import HARMLESS_FALL, NEGLIGIBLE, PressureLimits, tap_in
from epagis.studies.hydrants import amounts_of, find_hydrants, with_laterals

_CURVE_POINTS = 11
_PRECISION, _PROOF_SLACK = 0.005, 0.3  # of a flow, as the manual states it; and feet, or feet per second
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
    low: Array  # the watched places that are under their minimum with no fire
    kept: LimitValues
    residual: float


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
        warn_if_simplified(network)
        base, found = BaseCase.at(network, conditions.get("at")), find_hydrants(network, hydrants)
        if points := found.points:  # a hydrant on a closed pipe has water only if a valve tells on which side it is
            found = replace(found, points=replace(points, closures=closures_of(network).of_pipes(points.pipe)))
        self._workers, self._units, self._layer = workers, base.units, found.layer
        pumps = [out] if isinstance(out := conditions.get("pumps_out", ()), str) else list(out)
        design = conditions.get("demand_factor", 1.0), conditions.get("tank_level"), pumps
        case = designed(base, *design)
        self._untapped, self._is_designed = case.frozen(), case is not base
        self.conditions = {"time": format_time(base.time), "design_case": _design_in_words(*design)}
        self._hydrants, self._ordinary = found, base
        tapped, self.watched = tap_in(network, self._untapped, found)
        self._base = base = self._with_laterals(tapped, conditions)
        self._search, self._has_water, self._nodes = StudySolver(base).draw_search(), base.has_water(), base.points.node
        self._is_live = (self._nodes >= 0) & self._has_water[self._nodes]
        self._static = self._search.pressure[self._nodes] - base.point_height

    @property
    def closed_links(self) -> pd.Index:
        return self._untapped.closed_links

    @property
    def shortcut(self) -> Shortcut:
        """How many hydrants were solved in their neighbourhoods, and how a sample of them compares."""
        return self._search.shortcut

    @property
    def in_vacuum(self) -> pd.Index:
        """The model's junctions with no demand that are under a vacuum with no fire."""
        count = self._untapped.junction_count
        is_under = (self._has_water & (self._search.pressure < 0))[:count] & ~self._untapped.is_customer[:count]
        low: pd.Index = self._untapped.ids["nodes"][:count][is_under]
        return low

    def _with_laterals(self, base: BaseCase, conditions: Conditions) -> BaseCase:
        layer, units = self._layer, self._units
        given = conditions.get("lateral_length"), conditions.get("lateral_diameter"), conditions.get("barrel_loss")
        base, chosen, (length, diameter, coefficient) = with_laterals(base, layer, *given)
        self.has_laterals = len(chosen) > 0
        if self.has_laterals:
            sizes = {
                f"length {{}} {units.label(Quantity.LENGTH)}": length,
                f"diameter {{}} {units.label(Quantity.DIAMETER)}": diameter,
                "barrel loss {}": coefficient,
            }
            said = ", ".join(text.format(span) for text, values in sizes.items() if (span := _span(values[chosen])))
            which = "" if len(chosen) == len(layer) else f" at {len(chosen):,} of {len(layer):,} hydrants"
            self.conditions["design_case"] += f"; laterals{which}: {said}"
        return base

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
        pressures, waived_pressures, low = self._pressure_limits(minimum)
        velocities, waived_velocities = self._velocity_limits(fastest)
        kept, waived = LimitValues(pressures.least, velocities), LimitValues(waived_pressures.least, waived_velocities)
        junctions = self._has_water & (np.arange(base.node_count) < base.prepared.model.junction_count)
        limits = DrawLimits(kept, waived, junctions, greatest)
        needed, nodes = amounts_of(layer, required, "required", Quantity.FLOW, units), np.where(live, self._nodes, -1)
        draws = self._search.greatest(nodes, least + base.point_height, needed, limits, _TITLE, self._workers)

        failed = np.isnan(draws["alone"]) | np.isnan(draws["available"])
        left_dry = self._left_dry(draws["available"] > 0)
        columns: dict[str, Any] = {
            "static_pressure": _shown(self._static, live),
            "hydrant_flow": _shown(draws["alone"], is_placed),
            "available_flow": _shown(draws["available"], is_placed),
            **self._what_limits(draws, live & ~failed, pressures),
        }
        if required is not None or not np.isnan(needed).all():
            left = draws["pressure_at_required"] - base.point_height
            failed |= live & (needed > 0) & np.isnan(left)
            holds = (left >= least) & draws["holds_at_required"] & (needed <= greatest)
            passes = pd.array(holds & (draws["storage_at_required"] >= seconds), "boolean")
            passes[np.isnan(needed) | ~is_placed | (live & np.isnan(left))] = pd.NA
            passed, fell_short = (each.to_numpy(bool, na_value=False) for each in (passes, ~passes))
            is_waived = passed if left_dry else self._needs_waiver(passed, draws, needed, limits)
            verdict = _first_that_holds({FAIL: fell_short, WAIVED: is_waived, PASS: passed})
            columns |= {
                "required_flow": needed,
                "residual_pressure": rounded(left),
                "passes": passes,
                "verdict": verdict,
            }
        columns["storage_hours"] = _shown(draws["storage"] / 3600, draws["tank"] >= 0)
        cautions = self._cautions(draws, seconds) | self._worsened(draws, waived_pressures)
        cautions |= left_dry | self._hydrants.cautions
        columns["caution"] = _joined(cautions.values())
        is_low = self._static <= least
        outcomes = {"near no pipe": ~is_placed, "cut off": ~live, UNBALANCED: failed, "low pressure": is_low}
        columns["outcome"] = _first_that_holds(outcomes | {BALANCED: live})
        layer = gpd.GeoDataFrame(dict(layer.items()) | columns, geometry=layer.active_geometry_name)
        layer.attrs = {
            "time": format_time(base.time),
            "low_customers": self.watched.ids[low[self.watched.layer[low] != "high_points"]].tolist(),
        }
        pressure, flow, span = units.label(Quantity.PRESSURE), units.label(Quantity.FLOW), _span(needed)
        words = {
            f"{span} {flow} required": span,
            f"{least:.4g} {pressure} at the hydrant": True,
            f"{minimum:.4g} {pressure} at customers": True,
            "no vacuum at high points": "high_points" in self.network.other_layers,
            f"velocity up to {fastest:.4g} {units.label(Quantity.VELOCITY)}": fastest < np.inf,
            f"flow up to {greatest:g} {flow}": greatest < np.inf,
            f"storage for {format_time(seconds)}": seconds,
        }
        in_words = "; ".join(text for text, applies in words.items() if applies)
        return FireFlows(layer, cautions, in_words, low, kept, least)

    def _needs_waiver(self, passed: Array, draws: Array, needed: Array, limits: DrawLimits) -> Array:
        """Which of the hydrants that pass would, at the required flow, worsen a limit that fails with no fire."""
        # The required flow is at most the available one, so it can worsen only what that one does.
        doubted = passed & ((draws["worsened_node"] >= 0) | (draws["worsened_link"] >= 0))
        if not doubted.any():
            return np.asarray(doubted)
        nodes, no_search = np.where(doubted, self._nodes, -1), np.full(len(passed), np.nan)
        tried = self._search.greatest(
            nodes, no_search, needed, limits._replace(kept=limits.waived), _TITLE, self._workers
        )
        return np.asarray(doubted & ~tried["holds_at_required"])

    def _pressures_in_the_run(self) -> Array:
        """By watched place, with no design case."""
        base, watched = tap_in(self.network, self._ordinary.frozen(), self._hydrants)
        try:
            return watched.pressures(StudySolver(base).draw_search().pressure, base.has_water())
        except SimulationError:
            return np.full(len(self.watched.ids), np.nan)

    def prove(self, found: FireFlows, hydrant: int) -> tuple[bool, float]:
        """Draw a hydrant's available flow in an ordinary run. Gives whether limits hold, and the lowest pressure."""
        base, units, watched, nothing = self._base, self._units, self.watched, np.zeros(1)
        # At the end of a wide stub, the draw does not depend on pressure.
        tapped = base.with_laterals(
            np.array([hydrant]), nothing, nothing + 10 * units.factor(Quantity.DIAMETER), nothing
        )
        flow = found.layer["available_flow"].iloc[hydrant] * (1 - _PRECISION)
        try:
            solution = tapped.with_draw(tapped.points.node[hydrant], flow).solve()
        except SimulationError:
            return False, np.nan
        least, pressure = found.kept.least_pressure.copy(), solution.pressure[0, : base.junction_count]
        least[self._nodes[hydrant]] = found.residual + base.point_height[hydrant]
        too_low = least[: len(pressure)] - pressure > _PROOF_SLACK * units.factor(Quantity.PRESSURE)
        excess = solution.velocity[0, : base.pipe_count] - found.kept.most_velocity[: base.pipe_count]
        too_fast = excess > _PROOF_SLACK * units.factor(Quantity.VELOCITY)
        is_served = self._has_water[watched.node] & (watched.layer != "high_points")
        is_served[found.low] = False
        served = (pressure[watched.node] - watched.height)[is_served]
        return not (too_low.any() or too_fast.any()), served.min() if len(served) else np.nan

    def curves(self) -> pd.DataFrame:
        height, nodes = self._base.point_height, np.where(self._is_live & (self._static > 0), self._nodes, -1)
        most = self._search.greatest(nodes, height, np.full(len(nodes), np.nan), None, _TITLE, self._workers)["alone"]
        live = np.flatnonzero(most > 0)
        hydrant, flow = live.repeat(_CURVE_POINTS), np.outer(most[live], np.linspace(0, 1, _CURVE_POINTS)).ravel()
        draws = self._search.greatest(nodes[hydrant], np.full(len(flow), np.nan), flow, None, _TITLE, self._workers)
        pressure, ids = draws["pressure_at_required"] - height[hydrant], self._layer["dc_id"].array[hydrant]
        return pd.DataFrame({"dc_id": ids, "flow": rounded(flow), "pressure": pressure.round(2) + 0.0})

    def _pressure_limits(self, minimum: float) -> tuple[PressureLimits, PressureLimits, Array]:
        """Those that are kept, those that are waived since they fail with no fire, and the places that have those."""
        watched, per_foot = self.watched, self._units.factor(Quantity.PRESSURE)
        pressure = watched.pressures(self._search.pressure, self._has_water)
        negligible = np.fmax(NEGLIGIBLE * per_foot, 1e-9 * np.abs(pressure))  # placeholder diameters give huge ones
        usual, harmless = self._pressures_in_the_run() if self._is_designed else pressure, HARMLESS_FALL * per_foot
        may_fall = (usual <= 0) | ((usual <= watched.minimums(minimum)) & (pressure > harmless))
        negligible, is_low = np.fmax(negligible, harmless * may_fall), pressure <= watched.minimums(minimum)
        least = np.minimum(np.where(is_low, 0.0, watched.minimums(minimum)), pressure - negligible)
        low = np.flatnonzero(is_low)[np.argsort(pressure[is_low], kind="stable")]
        if len(customers := low[watched.layer[low] != "high_points"]):
            dry = watched.ids[customers[pressure[customers] <= 0]]
            warn(
                f"The customers at {some_of(watched.ids[customers], 10)} are under the minimum pressure with no fire. "
                "They limit a flow only where their pressure would fall below 0."
                + (f" Those at {some_of(dry, 10)} have no pressure even now, and set no limit." if len(dry) else "")
            )
        kept, waived = np.where(pressure > 0, least, np.nan), np.where(is_low, pressure - negligible, np.nan)
        return watched.by_node(kept, self._base.node_count), watched.by_node(waived, self._base.node_count), low

    def _velocity_limits(self, fastest: float) -> tuple[Array, Array]:
        """By link, those that are kept and those that are waived. NaN is none, as on a hydrant's own lateral."""
        base, velocity = self._base, self._search.velocity
        is_limited = (base.main_of >= 0) & (np.arange(base.link_count) < base.pipe_count) & (fastest < np.inf)
        most = np.maximum(fastest, velocity + NEGLIGIBLE * self._units.factor(Quantity.VELOCITY))
        if (is_fast := is_limited & (velocity >= fastest)).any():
            names = base.ids["links"][np.unique(base.main_of[is_fast])]
            warn(f"The pipes {some_of(names, 10)} are over the maximum velocity with no fire, and set no limit.")
        return np.where(is_limited & ~is_fast, most, np.nan), np.where(is_fast, most, np.nan)

    def _what_limits(self, draws: Array, known: Array, pressures: PressureLimits) -> dict[str, object]:
        ids, node, link = self._base.ids, draws["limiting_node"], draws["limiting_link"]
        by_itself, elsewhere = (known & (draws["limit"] == by) for by in (DrawLimit.OWN_PRESSURE, DrawLimit.ELSEWHERE))
        by_pipe, by_customer = elsewhere & (link >= 0), elsewhere & (link < 0)
        place = np.where(by_customer, pressures.place[node], -1)
        node_ids = pd.array(self.watched.ids, TEXT).take(place, allow_fill=True)
        at_junction = by_itself & (self._nodes < self._base.prepared.model.junction_count)  # hydrants may share one
        node_ids[by_itself] = self._layer["dc_id"].array[by_itself]
        node_ids[at_junction] = ids["nodes"].array[self._nodes[at_junction]]
        kinds = {
            "hydrant pressure": by_itself,
            "high point": np.append(self.watched.layer == "high_points", False)[place],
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

    def _worsened(self, draws: Array, waived: PressureLimits) -> dict[str, Array]:
        texts, unit = np.full(len(draws), None), self._units.label(Quantity.PRESSURE)
        rows = np.flatnonzero(draws["worsened_node"] >= 0)
        nodes = draws["worsened_node"][rows]
        height = self.watched.height[waived.place[nodes]]
        changes = waived.place[nodes], self._search.pressure[nodes] - height, draws["worsened_pressure"][rows] - height
        texts[rows] = [
            f"{self.watched.name(place)} is too low with no fire, "
            f"and would fall from {before:z.2f} to {after:z.2f} {unit}"
            for place, before, after in zip(*(each.tolist() for each in changes), strict=True)
        ]
        rows = np.flatnonzero(draws["worsened_link"] >= 0)
        pipes = self._base.ids["links"][draws["worsened_link"][rows]]
        texts[rows] = [f"pipe '{pipe}' is too fast with no fire, and would be faster" for pipe in pipes]
        return {"worsens-breach": texts}

    def _left_dry(self, has_flow: Array) -> dict[str, Array]:
        """A customer whom the design case cuts off sets no limit, so any flow may be too high."""
        if not self._is_designed:
            return {}
        lost = np.flatnonzero(self._ordinary.frozen().has_water() & ~self._untapped.has_water())
        watched = self.watched
        is_dry = ~self._has_water[watched.node] & np.isin(watched.ends, lost).any(axis=0)
        if not len(dry := watched.ids[is_dry & (watched.layer != "high_points")]):
            return {}
        text: Any = f"the customers at {some_of(dry, 3)} have no water in this design case, and set no limit"
        return {"customers-dry": np.where(has_flow, np.array(text, object), np.array(None))}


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


def _span(values: Array) -> str:
    """The least to the greatest of those above 0, or a blank."""
    given = values[values > 0]
    return " to ".join(dict.fromkeys(f"{each(given):g}" for each in (min, max) if len(given)))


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
