"""From hydrants and limits in the model's units to the search, and from its answers to columns."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any, TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of, warn
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.moment import BALANCED, UNBALANCED, Workers, moment_of, pressure_head, seconds_of
from epagis.simulation.result_columns import rounded
from epagis.simulation.translation.links import loss_per_coefficient
from epagis.studies.fire.design_case import TankLevel, designed
from epagis.studies.fire.search import FireSearch
from epagis.studies.hydrants import amounts_of, find_hydrants, tap
from epagis.topology.segments import companion, with_pipes_closed
from epagis_solver.cases.draw_search import Limit
from epagis_solver.cases.fire import HYDRANT, Limits
from epagis_solver.cases.moment import frozen
from epagis_solver.cases.reach import supplied_nodes
from epagis_solver.cases.taps import with_side_pipes
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE

_CURVE_POINTS = 11
_LEAST_LATERAL = 0.01  # feet
_CAUTIONS = {
    "vacuum": "junction '{}' would be under a vacuum",
    "pump": "pump '{}' would run beyond its curve",
    "rule": "rule '{}' would act",
    "tank": "tank '{}' would be empty before the fire ends",
}


class Conditions(TypedDict, total=False):
    """The state of the network during the fire, and what lies between the main and the hydrant."""

    at: str | float | timedelta | None
    demand_factor: float
    tank_level: TankLevel | None
    pumps_out: Iterable[str]
    lateral_length: float | str | None
    lateral_diameter: float | str | None
    barrel_loss: float | str | None


class FireStudy:
    """The hydrants, tapped into the model at one moment. Junctions keep their numbers in the tapped model."""

    def __init__(
        self,
        network: Network,
        hydrants: gpd.GeoDataFrame | Iterable[str] | None,
        conditions: Conditions,
        workers: Workers,
    ) -> None:
        network = with_pipes_closed(network, companion(network, "isolation_valves"))
        self._moment = moment = moment_of(network, conditions.get("at"))
        self._workers, self._units, self._ids = workers, moment.prepared.units, moment.prepared.ids
        self._hydrants = find_hydrants(network, hydrants)
        design = conditions.get("demand_factor", 1.0), conditions.get("tank_level"), conditions.get("pumps_out", ())
        self._tapped = tap(network, moment.prepared, frozen(designed(moment, *design)), self._hydrants)
        self._model, self._nodes = self._with_laterals(conditions)
        if (search := FireSearch.of(self._model)) is None:
            raise moment.unbalanced()
        self._search, self._has_water = search, supplied_nodes(self._model)
        self._is_live = (self._nodes >= 0) & self._has_water[self._nodes]
        self._static = search.head[self._nodes] - self._tapped.elevation

    def _with_laterals(self, conditions: Conditions) -> tuple[Model, Array]:
        model, nodes, layer = self._tapped.model, self._tapped.node.copy(), self._hydrants.layer
        length = amounts_of(layer, conditions.get("lateral_length"), "lateral length")
        diameter = amounts_of(layer, conditions.get("lateral_diameter"), "lateral diameter")
        coefficient = amounts_of(layer, conditions.get("barrel_loss"), "barrel loss")
        has_loss = ((length > 0) | (coefficient > 0)) & (nodes >= 0)
        if (lacking := has_loss & ~(diameter > 0)).any():
            raise DataError(
                f"The hydrants {some_of(layer['dc_id'][lacking])} have a lateral length or a barrel loss, but no "
                f"lateral diameter. Give {option('lateral_diameter')}."
            )
        if not has_loss.any() or model.pipe_count == 0:
            return model, nodes
        main = np.zeros(len(model.elevation), np.int64)  # a pipe at each node, whose roughness the lateral takes
        main[model.start[: model.pipe_count]] = main[model.end[: model.pipe_count]] = np.arange(model.pipe_count)
        mains, bore = nodes[has_loss], diameter[has_loss] / self._units.factor(Quantity.DIAMETER)
        feet = np.fmax(length[has_loss] / self._units.factor(Quantity.LENGTH), _LEAST_LATERAL)
        minor = np.nan_to_num(coefficient[has_loss]) * loss_per_coefficient(bore)
        nodes[has_loss] = model.junction_count + np.arange(len(mains))
        return with_side_pipes(model, mains, main[mains], feet, bore, minor), nodes

    def flows(
        self,
        *,
        residual: float | None,
        minimum_pressure: float | None,
        required: float | str | None,
        maximum_velocity: float | None,
        maximum_flow: float | None,
        fire_duration: str | float | timedelta | None,
    ) -> gpd.GeoDataFrame:
        units, layer, live, per_cfs = (
            self._units,
            self._hydrants.layer,
            self._is_live,
            self._units.factor(Quantity.FLOW),
        )
        residual_head = pressure_head(residual, units, "residual pressure")
        minimum = (
            residual_head if minimum_pressure is None else pressure_head(minimum_pressure, units, "minimum pressure")
        )
        seconds = 0 if fire_duration is None else seconds_of(fire_duration, "fire's duration")
        greatest = _limit(maximum_flow, "maximum flow") / per_cfs
        least_head, low_customers = self._least_heads(minimum)
        may_not_drain = self._has_water & (np.arange(len(least_head)) < self._moment.model.junction_count)
        limits = self._search.limits(least_head, self._most_flows(maximum_velocity), may_not_drain, greatest)
        needed, spare = amounts_of(layer, required, "required flow"), self._static - residual_head
        answers = self._answers(np.flatnonzero(live), spare, needed / per_cfs, limits)

        failed = np.isnan(answers["alone"]) | np.isnan(answers["available"])
        columns: dict[str, Any] = {
            "static_pressure": self._shown(self._static, Quantity.PRESSURE, live),
            "hydrant_flow": self._shown(answers["alone"], Quantity.FLOW, self._nodes >= 0),
            "available_flow": self._shown(answers["available"], Quantity.FLOW, self._nodes >= 0),
            **self._what_limits(answers, live & ~failed),
        }
        if required is not None:
            left = np.where(live, answers["head_at_required"] - self._tapped.elevation, np.nan)
            failed |= live & (needed > 0) & np.isnan(left)
            holds = (left >= residual_head) & (answers["share_at_required"] <= 1) & (needed / per_cfs <= greatest)
            passes = pd.array(holds & (answers["storage_at_required"] >= seconds), "boolean")
            passes[np.isnan(needed) | (self._nodes < 0) | (live & np.isnan(left))] = pd.NA
            residual_pressure = self._shown(left, Quantity.PRESSURE, live)
            columns |= {"required_flow": needed, "residual_pressure": residual_pressure, "passes": passes}
        columns["storage_hours"] = rounded(np.where(answers["tank"] == NONE, np.nan, answers["storage"] / 3600))
        columns["caution"] = self._cautions(answers, seconds)
        outcomes = {"near no pipe": self._nodes < 0, "cut off": ~live, UNBALANCED: failed, "low pressure": spare <= 0}
        columns["outcome"] = _first_that_holds(outcomes | {BALANCED: live})
        layer = gpd.GeoDataFrame(dict(layer.items()) | columns, geometry=layer.active_geometry_name)
        layer.attrs = {"time": format_time(self._moment.time), "low_customers": low_customers}
        return layer

    def curves(self) -> pd.DataFrame:
        no_limit = np.full(len(self._has_water), np.nan), self._most_flows(None), np.zeros(len(self._has_water), bool)
        limits, live = self._search.limits(*no_limit, np.inf), np.flatnonzero(self._is_live & (self._static > 0))
        most = self._answers(live, self._static, np.full(len(self._static), np.nan), limits)["alone"]
        live = live[most[live] > 0]
        hydrant, flow = live.repeat(_CURVE_POINTS), np.outer(most[live], np.linspace(0, 1, _CURVE_POINTS)).ravel()
        answers = self._search.answers(self._nodes[hydrant], np.zeros(len(flow)), flow, limits, self._workers)
        pressure = (answers["head_at_required"] - self._tapped.elevation[hydrant]) * self._units.factor(
            Quantity.PRESSURE
        )
        ids, flow = self._hydrants.layer["dc_id"].array[hydrant], rounded(flow * self._units.factor(Quantity.FLOW))
        return pd.DataFrame({"dc_id": ids, "flow": flow, "pressure": pressure.round(2) + 0.0})

    def _answers(self, chosen: Array, spare: Array, required: Array, limits: Limits) -> Array:
        answers = np.zeros(len(self._nodes), HYDRANT)
        for name in ("feature", *_CAUTIONS):
            answers[name] = NONE
        answers[chosen] = self._search.answers(
            self._nodes[chosen], spare[chosen], required[chosen], limits, self._workers
        )
        return answers

    def _least_heads(self, minimum: float) -> tuple[Array, list[str]]:
        """By node, NaN where there is no limit; and the customers that are under the minimum with no fire."""
        whole_run, elevation = self._moment.prepared.model, self._model.elevation
        is_customer = np.zeros(len(elevation), bool)
        is_customer[: whole_run.junction_count] = whole_run.base_demand > 0
        is_customer[whole_run.extra_demands["node"][whole_run.extra_demands["base"] > 0]] = True
        is_customer &= self._has_water
        pressure = self._search.head - elevation
        low = np.flatnonzero(is_customer & (pressure <= minimum))
        least_head = np.where(is_customer & (pressure > 0), elevation + minimum * (pressure > minimum), np.nan)
        low = low[np.argsort(pressure[low], kind="stable")]
        if len(low):
            dry = self._ids["nodes"][low[pressure[low] <= 0]]
            warn(
                f"The customers at {some_of(self._ids['nodes'][low], 10)} are under the minimum pressure with no fire. "
                "They are held to a pressure of 0 instead."
                + (f" Those at {some_of(dry, 10)} have no pressure even now, and set no limit." if len(dry) else "")
            )
        return least_head, self._ids["nodes"][low].tolist()

    def _most_flows(self, maximum_velocity: float | None) -> Array:
        """By link, NaN where there is no limit. A hydrant's own lateral has none."""
        most, original = np.full(len(self._model.start), np.nan), self._tapped.original_pipe
        if maximum_velocity is not None:
            speed = _limit(maximum_velocity, "maximum velocity") / self._units.factor(Quantity.VELOCITY)
            most[: len(original)] = speed * np.pi / 4 * self._model.diameter[: len(original)] ** 2
            if len(fast := np.flatnonzero(self._search.flow >= most)):
                names = self._ids["links"][np.unique(original[fast])]
                message = (
                    f"The pipes {some_of(names, 10)} are over the maximum velocity with no fire, and set no limit."
                )
                warn(message)
                most[fast] = np.nan
        return most

    def _what_limits(self, answers: Array, known: Array) -> dict[str, object]:
        feature, node_count, layer = answers["feature"], len(self._has_water), self._hydrants.layer
        by_itself, elsewhere = (known & (answers["limit"] == limit) for limit in (Limit.OWN_PRESSURE, Limit.ELSEWHERE))
        by_pipe, by_customer = elsewhere & (feature >= node_count), elsewhere & (feature < node_count)
        is_junction = self._nodes < self._moment.model.junction_count
        nodes = np.select([by_customer, by_itself & is_junction], [feature, self._nodes], NONE)
        node_ids = self._ids["nodes"].array.take(nodes, allow_fill=True)
        if (part_way := by_itself & ~is_junction).any():
            node_ids[part_way] = layer["dc_id"].array[part_way]
        pipes = np.full(len(known), NONE)
        pipes[by_pipe] = self._tapped.original_pipe[feature[by_pipe] - node_count]
        kinds = {
            "hydrant pressure": by_itself,
            "customer pressure": by_customer,
            "velocity": by_pipe,
            "maximum flow": known,
        }
        return {
            "limit": _first_that_holds(kinds),
            "limiting_node": node_ids,
            "limiting_pipe": self._ids["links"].array.take(pipes, allow_fill=True),
        }

    def _cautions(self, answers: Array, fire_seconds: int) -> object:
        whole_run, node_ids = self._moment.model, self._ids["nodes"]
        added_pipes = self._model.pipe_count - whole_run.pipe_count
        names: dict[str, Callable[[int], object]] = {
            "vacuum": lambda node: node_ids[node],
            "pump": lambda link: self._ids["links"][link - added_pipes],
            "rule": lambda rule: self._moment.prepared.columns.network.rules[rule].name,
            "tank": lambda tank: node_ids[whole_run.tanks["node"][tank]],
        }
        features = np.column_stack([answers[kind] for kind in _CAUTIONS])
        features[answers["storage"] >= fire_seconds, -1] = NONE
        doubtful = (features != NONE).any(axis=1)
        distinct, kind_of = np.unique(features[doubtful], axis=0, return_inverse=True)
        texts = [
            "; ".join(
                text.format(names[kind](feature))
                for (kind, text), feature in zip(_CAUTIONS.items(), row, strict=True)
                if feature != NONE
            )
            for row in distinct
        ]
        cautions = np.full(len(answers), None)
        cautions[doubtful] = np.array(texts, object)[kind_of.ravel()]
        return pd.array(cautions, TEXT)

    def _shown(self, values: Array, quantity: Quantity, where: Array) -> Array:
        return rounded(np.where(where, values, np.nan) * self._units.factor(quantity))


def _first_that_holds(conditions: dict[str, Array]) -> object:
    """For each hydrant, the name of the first condition that is true, or a blank."""
    first = np.select(list(conditions.values()), range(len(conditions)), NONE)
    return pd.array(list(conditions), TEXT).take(first, allow_fill=True)


def _limit(value: float | None, name: str) -> float:
    if value is not None and not value > 0:
        raise DataError(f"The {name} is {value}. Give a number above 0.")
    return np.inf if value is None else value
