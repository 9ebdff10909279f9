"""From a network and its valves to the effects of each segment, and from those to layers."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.model.amounts import Amount
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import Network, settled, units_of, with_closed_valves
from epagis.model.pipe_points import is_shut
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.fallback import BALANCED, UNBALANCED
from epagis.simulation.limits import pressure_limit
from epagis.simulation.moment import seconds_of
from epagis.simulation.progress import compile_notice
from epagis.simulation.result_columns import rounded
from epagis.simulation.translation.nodes import Service, service_of
from epagis.simulation.workers import Workers, check_workers
from epagis.studies.outage.customers import Demand, divide_demand, place_customers, weights_of
from epagis.studies.outage.effects import AMOUNTS, effects_of
from epagis.studies.outage.supply import Numbers, Supply, supply_of, totals
from epagis.topology.segments import companion, valve_segments

_LONGEST_STEP, _MOST_STEPS = 900, 96  # of a repair
_CELLS_AT_ONCE = 4_000_000
# An earlier study's pipes may have these, which must not outlast it.
_OPTIONAL = (
    "customers",
    "weight",
    "volume",
    "hours_of_supply",
    "lowest_pressure",
    "critical_valve",
    "critical_valve_demand",
    "rank",
)


class _Span(NamedTuple):
    """The model for a moment or a repair, and what each of its parts holds."""

    base: BaseCase
    supply: Supply
    demand: Demand
    amounts: Array


class Outages(NamedTuple):
    study: "OutageStudy"
    burst: int | None  # its segment
    pipes: gpd.GeoDataFrame
    conditions: dict[str, str]


def find_outages(
    *,
    pipe: str | None,
    minimum_pressure: Amount | None,
    required_pressure: Amount | None,
    repair_duration: str | float | timedelta | None,
    executor: Executor | None,
    scheduler: str | None,
    progress: bool,
    **others: Any,
) -> Outages:
    """It takes the arguments of `outages`."""
    check_workers(executor, scheduler)
    repair = None if repair_duration is None else seconds_of(repair_duration, "repair duration")
    with compile_notice(progress):
        study = OutageStudy(**others)
        burst, service = study.segment_of(pipe), study.service(minimum_pressure, required_pressure)
        pipes = study.pipes(burst, service, repair, Workers(executor=executor, scheduler=scheduler, progress=progress))
    least, full, unit = service.least, service.least + service.span, units_of(study.network).label(Quantity.PRESSURE)
    conditions = {
        "time": study.time + (f", and a repair of {format_time(repair)}" if repair else ""),
        "limits": f"full demand at {full:.4g} {unit}, and none at {least:.4g} {unit}",
    }
    return Outages(study, burst, pipes, conditions)


class OutageStudy:
    """The network at one moment, divided at its valves."""

    def __init__(
        self,
        network: Network,
        valves: gpd.GeoDataFrame | None,
        at: str | float | timedelta | None,
        customers: gpd.GeoDataFrame | None,
        weight: str | None = None,
    ) -> None:
        network = settled(network)
        self.valves = companion(network, "isolation_valves") if valves is None else valves
        if valves is not None and is_shut(valves).any():
            customers = None if customers is network.other_layers.get("customers") else customers
            network = with_closed_valves(network, valves)
            self.valves = network.other_layers["isolation_valves"]
        self.network = network
        self._base = base = BaseCase.at(network, at)
        self.time, self.closed_links = format_time(base.time), base.closed_links
        self._segments = valve_segments(network, self.valves)
        self._numbers = Numbers(
            base.ids["nodes"].get_indexer(pd.Index(as_text(network.nodes()["dc_id"]))),
            base.ids["links"].get_indexer(pd.Index(as_text(network.links()["dc_id"]))),
        )
        self._customers = place_customers(network, base, customers, self._segments.stretches)
        self._weights = None
        if weight is not None:
            weighed = (self._customers.layer, "customers") if self._customers else (network.junctions, "junctions")
            self._weights = weights_of(weighed[0], weight, weighed[1])
        self._now = self._span(base.frozen())

    def _span(self, base: BaseCase) -> _Span:
        supply = supply_of(base, self._through(1), self._segments, self._numbers)
        factors = self._base.pattern_factors(base.report_times[:-1] if base.duration else base.report_times).mean(
            axis=0
        )
        demand = divide_demand(self.network, self._base, self._customers, self._segments.stretches, factors)
        junctions, size = supply.of_node[: base.junction_count], len(supply.has_water)
        amounts = np.zeros((size, len(AMOUNTS)))
        amounts[:, 0] = np.bincount(junctions, minlength=size)
        amounts[:, 1] = np.bincount(junctions, demand.at_nodes, size)
        amounts[:, 1] += np.bincount(supply.of_stretch, demand.along.sum(axis=0), size)
        if self._customers:
            parts = self._parts_of_customers(supply)
            amounts[:, 2] = np.bincount(parts + 1, minlength=size + 1)[1:]
            amounts[:, 3] = np.bincount(parts + 1, self._weights, size + 1)[1:]
        elif self._weights is not None:  # a junction with no demand is nobody's supply
            amounts[:, 3] = np.bincount(junctions, self._weights * (demand.at_nodes > 0), size)
        return _Span(base, supply, demand, amounts)

    def _parts_of_customers(self, supply: Supply) -> Array:
        assert self._customers is not None
        node, stretch = self._customers.node, self._customers.stretch
        return np.where(node >= 0, supply.of_node[node], np.where(stretch >= 0, supply.of_stretch[stretch], -1))

    def segment_of(self, pipe: str | None) -> int | None:
        if pipe is None:
            return None
        rows = np.flatnonzero(as_text(self.network.pipes["dc_id"]) == str(pipe))
        if len(rows) == 0:
            raise DataError(f"The model has no pipe '{pipe}'. Check the ID.")
        return int(self._segments.of_link[rows[0]])

    def service(self, minimum: Amount | None, required: Amount | None) -> Service:
        units, options, exponent = self._base.units, self.network.options, 0.5
        if is_pressure_driven := options.demand_model == "PDA":
            exponent, minimum = options.pressure_exponent, options.minimum_pressure if minimum is None else minimum
        least = pressure_limit("minimum_pressure", minimum or 0.0, units)
        if is_pressure_driven and not required:
            span = service_of(replace(options, minimum_pressure=least)).span
        else:
            span = pressure_limit("required_pressure", required, units) - least
        if span <= 0:
            raise DataError("The required pressure must be above the minimum pressure. Raise it.")
        return Service(least, span, exponent)

    def pipes(self, burst: int | None, service: Service, repair: int | None, workers: Workers) -> gpd.GeoDataFrame:
        """All the pipes, or those of the segment `burst`, with their segments' columns. A repair is in seconds."""
        pipes, of_pipe = self.network.pipes, self._segments.of_link[: len(self.network.pipes)]
        if burst is not None:
            pipes, of_pipe = pipes[of_pipe == burst], of_pipe[of_pipe == burst]
        segments, case_of = np.unique(of_pipe, return_inverse=True)
        now = self._effects(self._now, segments, service, workers, "Outages")
        columns, loss = self._columns(segments, now), now["demand"] + np.nan_to_num(now["shortfall"])
        failed = np.isnan(now["shortfall"])
        if repair is not None:
            later = self._effects(self._span(self._through(repair)), segments, service, workers, "Repairs")
            columns |= self._repair_columns(later, repair)
            loss, failed = later["demand"] + np.nan_to_num(later["shortfall"]), failed | np.isnan(later["shortfall"])
        if self.valves is not None:
            worst = self._failures(segments).sort_values(["customers", "demand"], ascending=False, kind="stable")
            worst = (
                worst[(worst["demand"] > 0) | (worst["customers"] > 0)].drop_duplicates("segment").set_index("segment")
            )
            columns["critical_valve"] = worst["dc_id"].reindex(segments).array
            columns["critical_valve_demand"] = worst["demand"].reindex(segments, fill_value=0.0).to_numpy()
        if burst is None:
            order = np.column_stack(
                [now["weight"] * (self._weights is not None), rounded(loss), rounded(now["on_storage"])]
            )
            dense = np.unique(order, axis=0, return_inverse=True)[1].ravel()
            columns["rank"] = pd.Series(dense).rank(method="min", ascending=False).to_numpy(int)
        columns["outcome"] = pd.array(np.where(failed, UNBALANCED, BALANCED), TEXT)
        earlier = pipes.columns.intersection([f"outage_{name}" for name in _OPTIONAL])
        pipes = pipes.drop(columns=earlier).assign(
            **{f"outage_{name}": values[case_of] for name, values in columns.items()}
        )
        pipes.attrs = {"time": self.time}
        return pipes

    def _through(self, seconds: int) -> BaseCase:
        steps = min(math.ceil(seconds / _LONGEST_STEP), _MOST_STEPS)
        step = max(round(seconds / steps), 1)
        return self._base.with_duration(steps * step, step)

    def _effects(self, span: _Span, segments: Array, service: Service, workers: Workers, title: str) -> Array:
        solver = StudySolver(span.base.with_service(service))
        effects = effects_of(solver, span.supply, self._segments, self._numbers, span.demand, span.amounts)
        return solver.share(effects, segments, title, workers)

    def _columns(self, segments: Array, effects: Array) -> dict[str, Any]:
        valve_ids = self._segments.valves["dc_id"].to_numpy()
        to_shut = [valve_ids[self._segments.valves_to_shut(segment)] for segment in segments]
        flows = {
            "demand": effects["demand"],
            "demand_downstream": np.where(
                np.isclose(effects["demand"], effects["demand_inside"], 1e-12, 0),
                0,
                effects["demand"] - effects["demand_inside"],
            ),
            "shortfall": effects["shortfall"],
            "total": effects["demand"] + effects["shortfall"],
            "on_storage": effects["on_storage"],
        }
        return {
            "segment": segments + 1,
            "valves": pd.array([", ".join(ids) for ids in to_shut], TEXT),
            "valve_count": np.array([len(ids) for ids in to_shut], int),
            "nodes": effects["nodes"].astype(int),
            "nodes_downstream": (effects["nodes"] - effects["nodes_inside"]).astype(int),
            **({"customers": effects["customers"].astype(int)} if self._customers else {}),
            **({} if self._weights is None else {"weight": rounded(effects["weight"])}),
            **{name: rounded(flow) for name, flow in flows.items()},
        }

    def _repair_columns(self, effects: Array, seconds: int) -> dict[str, Array]:
        per_flow = seconds * self._base.units.factor(Quantity.VOLUME) / self._base.units.factor(Quantity.FLOW)
        return {
            "volume": rounded((effects["demand"] + effects["shortfall"]) * per_flow),
            "hours_of_supply": rounded(effects["supplied_until"] / 3600),
            "lowest_pressure": rounded(effects["lowest_pressure"]),
        }

    def _failures(self, segments: Array) -> pd.DataFrame:
        """For each valve that one of these segments needs shut: what more is cut off if the valve does not close."""
        stretches, valves = self._segments.stretches, self._segments.valves
        sides = stretches.segment[np.column_stack([stretches.before_valve, stretches.before_valve + 1])]
        needed = np.flatnonzero((sides[:, 0] != sides[:, 1]) & ~valves["closed"].to_numpy(bool))
        valve, pairs = np.tile(needed, 2), np.vstack([sides[needed], sides[needed, ::-1]])
        valve, pairs = (part[np.isin(pairs[:, 0], segments)] for part in (valve, pairs))
        more = (
            self._cut_off(np.sort(pairs)) - self._cut_off(np.column_stack([pairs[:, 0], np.full(len(pairs), -1)]))
        ).round(9)
        table = {"dc_id": valves["dc_id"].array[valve], "segment": pairs[:, 0], "beyond": pairs[:, 1]}
        return pd.DataFrame(table | {"demand": rounded(more[:, 1]), "customers": more[:, 2].astype(int)})

    def _cut_off(self, shut: Array) -> Array:
        distinct, case_of = np.unique(shut, axis=0, return_inverse=True)
        supply, amounts = self._now.supply, self._now.amounts
        parts = np.array_split(distinct, len(distinct) * len(amounts) // _CELLS_AT_ONCE + 1)
        return np.vstack([totals(supply.losses(part).cut_off, amounts) for part in parts])[case_of.ravel()]

    def valve_failures(self, burst: int | None) -> gpd.GeoDataFrame:
        """The valves that a burst needs shut, each with what its failure adds. With no burst, its worse side counts."""
        if self.valves is None:
            raise DataError("The model has no layer isolation_valves. Give the valves as a point layer.")
        segments = np.unique(self._segments.of_link[: len(self.network.pipes)]) if burst is None else np.array([burst])
        worst = self._failures(segments).sort_values(["customers", "demand"], ascending=False, kind="stable")
        worst, ids = worst.drop_duplicates("dc_id"), self._segments.valves["dc_id"].to_numpy()
        further = [
            ", ".join(ids[np.setdiff1d(self._segments.valves_to_shut(beyond), self._segments.valves_to_shut(segment))])
            for beyond, segment in zip(worst["beyond"], worst["segment"], strict=True)
        ]
        columns = {"failure_demand": worst["demand"], "failure_valves": pd.array(further, TEXT)}
        columns |= {"failure_customers": worst["customers"]} if self._customers else {}
        found = pd.DataFrame(columns).set_index(worst["dc_id"])
        layer = self.valves.assign(dc_id=asset_ids(self.valves, "valve")).drop(columns=list(found), errors="ignore")
        return gpd.GeoDataFrame(layer.join(found, on="dc_id", how="inner"))

    def cut_off_by(self, burst: int) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame | None]:
        """The junctions, and the customers if there are any, with `outage_place`: inside the segment or downstream."""
        supply = self._now.supply
        losses = supply.losses(np.array([[burst, -1]]))
        place = np.append(np.where(losses.inside[0], "inside", np.where(losses.cut_off[0], "downstream", "")), "")

        def among(layer: gpd.GeoDataFrame, parts: Array) -> gpd.GeoDataFrame:
            return gpd.GeoDataFrame(layer.assign(outage_place=pd.array(place[parts], TEXT))[place[parts] != ""])

        junctions = among(self.network.junctions, supply.of_node[: len(self.network.junctions)])
        return junctions, among(self._customers.layer, self._parts_of_customers(supply)) if self._customers else None

    def valves_to_shut(self, burst: int) -> list[str]:
        return list(self._segments.valves["dc_id"].iloc[self._segments.valves_to_shut(burst)])
