"""From a network and its valves to the effects of each segment, and from those to layers."""

import copy
import math
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option
from epagis.model.amounts import Amount
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import Network, settled, units_of, with_closed_valves
from epagis.model.pipe_points import PipePoints, is_shut
from epagis.model.plane import midpoints
from epagis.model.simplified import warn_if_simplified
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.batch.widening import Shortcut
from epagis.simulation.fallback import BALANCED, UNBALANCED
from epagis.simulation.limits import pressure_limit
from epagis.simulation.moment import seconds_of
from epagis.simulation.progress import compile_notice
from epagis.simulation.reach import lost_without, supplied
from epagis.simulation.result_columns import rounded
from epagis.simulation.translation.nodes import Service, service_of
from epagis.simulation.workers import Workers, check_workers
from epagis.studies.outage.customers import Demand, divide_demand, place_customers, weights_of
from epagis.studies.outage.effects import AMOUNTS, Effects, effects_of
from epagis.studies.outage.screened import screened
from epagis.studies.outage.standing import StandingPoints
from epagis.studies.outage.supply import BaseRows, Supply, supply_of
from epagis.topology.graph import Skeleton
from epagis.topology.segments import companion, valve_segments

_LONGEST_STEP, _MOST_STEPS = 900, 96  # of a repair
# An earlier study's pipes may have these, which must not outlast it.
_OPTIONAL = (
    *("customers", "customers_low", "weight", "volume", "hours_of_supply", "lowest_pressure", "must_shut"),
    *("critical_valve", "critical_valve_demand", "rank"),
)


class _Span(NamedTuple):
    """The model for a moment or a repair, and what each of its parts holds."""

    base: BaseCase
    supply: Supply
    demand: Demand
    amounts: Array


class Terms(NamedTuple):
    """How outages are solved."""

    service: Service
    repair: int | None  # seconds
    workers: Workers


class Outages(NamedTuple):
    study: "OutageStudy"
    burst: int | None  # its segment
    pipes: gpd.GeoDataFrame
    terms: Terms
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
        terms = Terms(service, repair, Workers(executor=executor, scheduler=scheduler, progress=progress))
        pipes = study.pipes(burst, terms)
    least, full, unit = service.least, service.least + service.span, units_of(study.network).label(Quantity.PRESSURE)
    conditions = {
        "time": study.time + (f", and a repair of {format_time(repair)}" if repair else ""),
        "limits": f"full demand at {full:.4g} {unit}, and none at {least:.4g} {unit}",
    }
    return Outages(study, burst, pipes, terms, conditions)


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
        warn_if_simplified(network)
        self.valves = companion(network, "isolation_valves") if valves is None else valves
        if valves is not None and is_shut(valves).any():
            customers = None if customers is network.other_layers.get("customers") else customers
            network = with_closed_valves(network, valves)
            self.valves = companion(network, "isolation_valves")
        self.network = network
        self.base = base = BaseCase.at(network, at)
        self.time, self.closed_links = format_time(base.time), base.closed_links
        self._skeleton = skeleton = Skeleton.of(network)
        self.segments = valve_segments(network, self.valves, skeleton=skeleton)
        self._numbers = BaseRows(
            base.ids["nodes"].get_indexer(pd.Index(skeleton.nodes["dc_id"])),
            base.ids["links"].get_indexer(pd.Index(skeleton.links["dc_id"])),
        )
        self.customers = place_customers(network, base, customers, self.segments.stretches)
        self._weights = None
        if weight is not None:
            weighed = (self.customers.layer, "customers") if self.customers else (network.junctions, "junctions")
            self._weights = weights_of(weighed[0], weight, weighed[1])
        self._now = self._span(base.frozen())
        self.shortcut = Shortcut()  # of the latest outages at the moment

    def _span(self, base: BaseCase) -> _Span:
        supply = supply_of(base, self._through(1), self.segments, self._numbers)
        factors = self.base.pattern_factors(base.report_times[:-1] if base.duration else base.report_times).mean(axis=0)
        demand = divide_demand(self.network, self.base, self.customers, self.segments.stretches, factors)
        junctions, size = supply.of_node[: base.junction_count], len(supply.has_water)
        amounts = np.zeros((size, len(AMOUNTS)))
        amounts[:, 0] = np.bincount(junctions, minlength=size)
        amounts[:, 1] = np.bincount(junctions, demand.at_nodes, size)
        amounts[:, 1] += np.bincount(supply.of_stretch, demand.along.sum(axis=0), size)
        if self.customers:
            parts = supply.parts_of(self.customers.node, self.customers.stretch)
            amounts[:, 2] = np.bincount(parts + 1, minlength=size + 1)[1:]
            amounts[:, 3] = np.bincount(parts + 1, self._weights, size + 1)[1:]
        elif self._weights is not None:  # a junction with no demand is nobody's supply
            amounts[:, 3] = np.bincount(junctions, self._weights * (demand.at_nodes > 0), size)
        return _Span(base, supply, demand, amounts)

    def standing(self, points: PipePoints, supply: Supply) -> StandingPoints:
        return StandingPoints.of(points, self.base, supply, self.segments, self._numbers)

    def segment_of(self, pipe: str | None) -> int | None:
        if pipe is None:
            return None
        rows = np.flatnonzero(as_text(self.network.pipes["dc_id"]) == str(pipe))
        if len(rows) == 0:
            for kind, frame in (
                ("pump", self.network.pumps),
                ("reservoir", self.network.reservoirs),
                ("tank", self.network.tanks),
            ):
                if as_text(frame["dc_id"]).eq(str(pipe)).any():
                    raise DataError(
                        f"'{pipe}' is a {kind}, not a pipe. Leave out {option('pipe')}: the layer facilities of the "
                        "outages then has the loss of each pump, reservoir and tank."
                    )
            if as_text(self.network.valves["dc_id"]).eq(str(pipe)).any():
                raise DataError(f"'{pipe}' is a valve, not a pipe. Give a pipe beside it.")
            raise DataError(f"The model has no pipe '{pipe}'. Check the ID.")
        return int(self.segments.of_link[rows[0]])

    def service(self, minimum: Amount | None, required: Amount | None) -> Service:
        units, options, exponent = self.base.units, self.network.options, 0.5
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

    def pipes(self, burst: int | None, terms: Terms) -> gpd.GeoDataFrame:
        """All the pipes, or those of the segment `burst`, with their segments' columns."""
        pipes, of_pipe = self.network.pipes, self.segments.of_link[: len(self.network.pipes)]
        if burst is not None:
            pipes, of_pipe = pipes[of_pipe == burst], of_pipe[of_pipe == burst]
        segments, case_of = np.unique(of_pipe, return_inverse=True)
        valves, counts = self.segments.valve_lists(segments)
        columns: dict[str, Any] = {"segment": segments + 1, "valves": valves, "valve_count": counts}
        columns |= self._losses(segments, terms, is_ranked=burst is None)
        if self.valves is not None:
            live = self.live_valves(np.column_stack([segments, np.full(len(segments), -1)]))
            ids = self.segments.valves["dc_id"].to_numpy()
            columns["must_shut"] = _listed([ids[each] for each in live])
            worst = self._failures(segments).sort_values(["customers", "demand"], ascending=False, kind="stable")
            worst = worst[(worst["demand"] > 0) | (worst["customers"] > 0)]
            worst = worst.drop_duplicates("segment").set_index("segment")
            columns["critical_valve"] = worst["dc_id"].reindex(segments).array
            columns["critical_valve_demand"] = worst["demand"].reindex(segments, fill_value=0.0).to_numpy()
        earlier = pipes.columns.intersection([f"outage_{name}" for name in _OPTIONAL])
        pipes = pipes.drop(columns=earlier).assign(
            **{f"outage_{name}": values[case_of] for name, values in columns.items()}
        )
        pipes.attrs = {"time": self.time}
        return pipes

    def facilities(self, terms: Terms) -> gpd.GeoDataFrame:
        """Each pump, reservoir and tank, with what is lost when it alone is shut off."""
        network, alone = self.network, copy.copy(self)
        if self.valves is not None:  # with a valve at each end of every link, each of them is a segment
            alone.segments = valve_segments(network, None, skeleton=self._skeleton)
            if served := self.customers:
                stretch = alone.segments.stretches.at(served.points.pipe, served.points.position)
                alone.customers = replace(served, stretch=stretch)
            alone._now = alone._span(self._now.base)
        kinds = {"pump": network.pumps, "reservoir": network.reservoirs, "tank": network.tanks}
        of_pumps = alone.segments.of_link[len(network.pipes) :][: len(network.pumps)]
        segments = np.append(of_pumps, alone.segments.of_node[len(network.junctions) :])
        columns = {
            "dc_id": pd.concat([as_text(rows["dc_id"]) for rows in kinds.values()]).array,
            "kind": pd.array([kind for kind, rows in kinds.items() for _ in range(len(rows))], TEXT),
        }
        losses = alone._losses(segments, terms, is_ranked=True)
        columns |= {f"outage_{name}": values for name, values in losses.items() if not name.endswith("downstream")}
        shapes = midpoints(np.concatenate([rows.geometry.to_numpy() for rows in kinds.values()]))
        return gpd.GeoDataFrame(columns, geometry=shapes, crs=network.crs)

    def _losses(self, segments: Array, terms: Terms, *, is_ranked: bool) -> dict[str, Any]:
        now = whole = self._solved(segments, terms._replace(repair=None), "Outages")
        columns = self._columns(now)
        if terms.repair is not None:
            whole = self._solved(segments, terms, "Repairs")
            columns |= self._repair_columns(whole, terms.repair)
        if self.customers:
            columns["customers_low"] = np.maximum(now["customers_low"], whole["customers_low"]).astype(int)
        if is_ranked:
            loss = rounded(whole["demand"] + np.nan_to_num(whole["shortfall"]))
            order = [
                now["weight"] * (self._weights is not None),
                loss,
                whole["customers_low"],
                rounded(now["on_storage"]),
            ]
            dense = np.unique(np.column_stack(order), axis=0, return_inverse=True)[1].ravel()
            columns["rank"] = pd.Series(dense).rank(method="min", ascending=False).to_numpy(int)
        failed = np.isnan(now["shortfall"] + whole["shortfall"])
        return columns | {"outcome": pd.array(np.where(failed, UNBALANCED, BALANCED), TEXT)}

    def live_valves(self, shut: Array) -> list[Array]:
        """For each row of two segments, or of one and -1: the valves around them that have water behind them.

        They are in the order to shut them. The widest main is last, so that the burst keeps some pressure, and takes
        in no dirt, for as long as it can.
        """
        supply, stretches, table = self._now.supply, self.segments.stretches, self.segments.valves
        sides = supply.of_stretch[np.column_stack([stretches.before_valve, stretches.before_valve + 1])]
        diameter, found = self.base.diameter[self._numbers.link[table["link"].to_numpy(int)]], []
        is_fed = supplied(supply.from_any_inlet)
        for rows in supply.batches(shut):
            lost = lost_without(supply.from_any_inlet, shut[rows])
            for segments, parts in zip(shut[rows], np.split(lost.indices, lost.indptr[1:])[:-1], strict=True):
                around = np.concatenate([self.segments.valves_to_shut(each) for each in segments if each >= 0])
                is_fed[parts] = False
                live = around[is_fed[sides[around]].any(axis=1)]
                is_fed[parts] = True
                found.append(live[np.lexsort((live, diameter[live]))])
        return found

    def sources_inside(self, burst: int) -> Array:
        """The rows among the network's nodes of the reservoirs and tanks that no valve parts from a segment."""
        first = len(self.network.junctions)
        return first + np.flatnonzero(self.segments.of_node[first:] == burst)

    def _through(self, seconds: int) -> BaseCase:
        steps = min(math.ceil(seconds / _LONGEST_STEP), _MOST_STEPS)
        step = max(round(seconds / steps), 1)
        return self.base.with_duration(steps * step, step)

    def effects(self, terms: Terms) -> tuple[StudySolver, Effects]:
        """For the moment, or through the repair if there is one."""
        span = self._now if terms.repair is None else self._span(self._through(terms.repair))
        solver = StudySolver(span.base.with_service(terms.service))
        standing = self.standing(self.customers.points, span.supply) if self.customers else None
        effects = effects_of(solver, span.supply, self.segments, self._numbers, span.demand, span.amounts, standing)
        if (served := self.customers) and terms.repair is not None:
            supply = self._now.supply
            effects = replace(effects, at_start=(supply, supply.parts_of(served.node, served.stretch)))
        return solver, effects

    def _solved(self, segments: Array, terms: Terms, title: str) -> Array:
        solver, effects = self.effects(terms)
        if terms.repair is not None:
            return solver.share(effects, segments, title, terms.workers)
        found, self.shortcut = screened(solver, effects, segments, title, terms.workers)
        return found

    def _columns(self, effects: Array) -> dict[str, Any]:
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
            "nodes": effects["nodes"].astype(int),
            "nodes_downstream": (effects["nodes"] - effects["nodes_inside"]).astype(int),
            **({"customers": effects["customers"].astype(int)} if self.customers else {}),
            **({} if self._weights is None else {"weight": rounded(effects["weight"])}),
            **{name: rounded(flow) for name, flow in flows.items()},
        }

    def _repair_columns(self, effects: Array, seconds: int) -> dict[str, Array]:
        per_flow = seconds * self.base.units.factor(Quantity.VOLUME) / self.base.units.factor(Quantity.FLOW)
        return {
            "volume": rounded((effects["demand"] + effects["shortfall"]) * per_flow),
            "hours_of_supply": rounded(effects["supplied_until"] / 3600),
            "lowest_pressure": rounded(effects["lowest_pressure"]),
        }

    def _failures(self, segments: Array) -> pd.DataFrame:
        """For each valve that one of these segments needs shut: what more is cut off if the valve does not close."""
        stretches, valves = self.segments.stretches, self.segments.valves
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
        return np.vstack([supply.cut_off(distinct[rows]) @ amounts for rows in supply.batches(distinct)])[
            case_of.ravel()
        ]

    def valve_failures(self, burst: int | None) -> gpd.GeoDataFrame:
        """The valves that a burst needs shut, each with what its failure adds. With no burst, the worse of two."""
        if self.valves is None:
            raise DataError("The model has no layer isolation_valves. Give the valves as a point layer.")
        found = self.failure_columns(burst)
        layer = self.valves.assign(dc_id=asset_ids(self.valves, "valve")).drop(columns=list(found), errors="ignore")
        return gpd.GeoDataFrame(layer.join(found, on="dc_id", how="inner"))

    def failure_columns(self, burst: int | None) -> pd.DataFrame:
        """By the ID of each valve."""
        segments = np.unique(self.segments.of_link[: len(self.network.pipes)]) if burst is None else np.array([burst])
        worst = self._failures(segments).sort_values(["customers", "demand"], ascending=False, kind="stable")
        worst, ids = worst.drop_duplicates("dc_id"), self.segments.valves["dc_id"].to_numpy()
        further = [
            ids[live[~np.isin(live, self.segments.valves_to_shut(segment))]]
            for live, segment in zip(
                self.live_valves(worst[["segment", "beyond"]].to_numpy()), worst["segment"], strict=True
            )
        ]
        columns = {"failure_demand": worst["demand"], "failure_valves": _listed(further)}
        columns |= {"failure_customers": worst["customers"]} if self.customers else {}
        return pd.DataFrame(columns).set_index(worst["dc_id"])

    def cut_off_by(self, burst: int) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame | None]:
        """The junctions, and the customers if there are any, with `outage_place`: inside the segment or downstream."""
        supply = self._now.supply
        cut_off = supply.cut_off(shut := np.array([[burst, -1]]))
        is_lost, is_inside = cut_off.toarray()[0], supply.inside(shut, cut_off).toarray()[0]
        place = np.append(np.where(is_inside, "inside", np.where(is_lost, "downstream", "")), "")

        def among(layer: gpd.GeoDataFrame, parts: Array) -> gpd.GeoDataFrame:
            return gpd.GeoDataFrame(layer.assign(outage_place=pd.array(place[parts], TEXT))[place[parts] != ""])

        junctions = among(self.network.junctions, supply.of_node[: len(self.network.junctions)])
        served = self.customers
        return junctions, among(served.layer, supply.parts_of(served.node, served.stretch)) if served else None

    def valve_ids(self, burst: int) -> dict[str, list[str]]:
        """The open `valves` around a segment, and those that one `must_shut`, in their order."""
        ids, live = self.segments.valves["dc_id"], self.live_valves(np.array([[burst, -1]]))[0]
        return {"valves": list(ids.iloc[self.segments.valves_to_shut(burst)]), "must_shut": list(ids.iloc[live])}


def _listed(groups: list[Array]) -> Any:
    return pd.array([", ".join(ids) for ids in groups], TEXT)
