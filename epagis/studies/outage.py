"""What it costs to shut off each pipe."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.model.cells import TEXT, as_text
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.attaching import rounded
from epagis.simulation.progress import compile_notice
from epagis.simulation.translation.nodes import demand_outlets
from epagis.studies.moment import BALANCED, UNBALANCED, Moment, moment_of, pressure_head
from epagis.studies.sharing import answer_cases, check_workers
from epagis.topology.segments import Segments, valve_segments
from epagis_solver.cases.base import Base
from epagis_solver.cases.isolation import solve_without, unmet_demand
from epagis_solver.cases.reach import Ways, supplied, ways_of
from epagis_solver.compiling import Array
from epagis_solver.hydraulics.setup import set_up
from epagis_solver.hydraulics.system import Numbering, System
from epagis_solver.model import Model
from epagis_solver.records import PRESSURE_DEMAND, record

_ANSWER = record(nodes_inside=int, nodes_downstream=int, demand_inside=float, demand_downstream=float, shortfall=float)
_FLOW_CHANGE = 1e-4  # cfs; a house draws about 5e-4
_LEAST_SHORTFALL = 2e-6  # cfs; the solution is no more exact than this


def outages(
    network: Network,
    valves: gpd.GeoDataFrame | None = None,
    *,
    at: str | float | timedelta | None = None,
    pipe: str | None = None,
    minimum_pressure: float | None = None,
    required_pressure: float | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> gpd.GeoDataFrame:
    """Shut off each valve segment in turn, and find what is lost. Values are in the model's units.

    Parameters
    ----------
    valves
        The isolation valves, as points. By default the network's `isolation_valves` layer or, if it has none, a valve
        at both ends of every pipe.
    at
        The time in the run, such as `"18:00"`. By default that of highest demand.
    pipe
        Answer for a burst of this pipe alone.
    minimum_pressure, required_pressure
        Where a demand stops, and where it is met in full. By default those of a pressure-driven model, or else 0
        and 20 psi or 14 m.
    executor, scheduler
        Where to solve: any `concurrent.futures` executor, or the address of a Dask scheduler. By default all cores.

    Returns
    -------
    geopandas.GeoDataFrame
        The pipes with the `outage_*` columns of their segments. With `pipe`, only the pipes of its segment, with the
        IDs of the junctions cut off in `attrs["inside"]` and `attrs["downstream"]`, and of the valves to shut in
        `attrs["valves"]`. `attrs["time"]` is the time.
    """
    check_workers(executor, scheduler)
    with compile_notice(progress):
        moment = moment_of(network, at)
        segments = valve_segments(network, network.other_layers.get("isolation_valves") if valves is None else valves)
        pipes, of_pipe = network.pipes, segments.of_link[: len(network.pipes)]
        if pipe is not None:
            burst = np.flatnonzero(as_text(pipes["dc_id"]) == str(pipe))
            if len(burst) == 0:
                raise DataError(f"The model has no pipe '{pipe}'. Check the ID.")
            pipes, of_pipe = (part[of_pipe == of_pipe[burst[0]]] for part in (pipes, of_pipe))
        study = _study(network, moment, _pressure_driven(moment, minimum_pressure, required_pressure), segments)
        cases, case_of = np.unique(of_pipe, return_inverse=True)
        answers = answer_cases(
            study,
            cases,
            link_count=len(moment.model.start),
            executor=executor,
            scheduler=scheduler,
            title="Outages",
            progress=progress,
        )

    valve_ids = segments.valves["dc_id"].to_numpy()
    to_shut = [valve_ids[segments.valves_to_shut(case)].tolist() for case in cases]
    table = _table(cases, answers, to_shut, moment.prepared.units.factor(Quantity.FLOW)).take(case_of)
    if pipe is not None:
        table = table.drop(columns="outage_rank")
    pipes = pipes.assign(**{name: table[name].array for name in table})
    pipes.attrs["time"] = format_time(moment.time)
    if pipe is not None:
        loss, ids = study.isolate(cases[0]), moment.prepared.ids["nodes"]
        pipes.attrs |= {
            "valves": to_shut[0],
            "inside": list(ids[loss.inside]),
            "downstream": list(ids[loss.downstream]),
        }
    return pipes


def _table(segments: Array, answers: Array, to_shut: list[list[str]], flow_unit: float) -> pd.DataFrame:
    demand = answers["demand_inside"] + answers["demand_downstream"]
    lost = pd.Series(rounded(demand + np.nan_to_num(answers["shortfall"])))
    table = {
        "segment": segments + 1,
        "valves": pd.array([", ".join(ids) for ids in to_shut], TEXT),
        "valve_count": np.array([len(ids) for ids in to_shut], int),
        "nodes": answers["nodes_inside"] + answers["nodes_downstream"],
        "nodes_downstream": answers["nodes_downstream"],
        "demand": rounded(demand * flow_unit),
        "demand_downstream": rounded(answers["demand_downstream"] * flow_unit),
        "shortfall": rounded(answers["shortfall"] * flow_unit),
        "total": rounded((demand + answers["shortfall"]) * flow_unit),
        "rank": lost.rank(method="min", ascending=False).astype(int),
        "outcome": pd.array(np.where(np.isnan(answers["shortfall"]), UNBALANCED, BALANCED), TEXT),
    }
    return pd.DataFrame(table).add_prefix("outage_")


def _pressure_driven(moment: Moment, minimum: float | None, required: float | None) -> Model:
    model, units, options = moment.model, moment.prepared.units, moment.prepared.columns.network.options
    exponent = 0.5
    if options.demand_model == "PDA":
        exponent = options.pressure_exponent
        minimum = options.minimum_pressure if minimum is None else minimum
        required = required or options.required_pressure or minimum + 0.1
    least = pressure_head(minimum or 0.0, units, "minimum pressure")
    span = pressure_head(required, units, "required pressure") - least
    if span <= 0:
        raise DataError("The required pressure must be above the minimum pressure. Raise it.")
    customers = np.flatnonzero(model.base_demand > 0)
    demands = demand_outlets(customers, model.elevation, least, span, exponent)
    demands["flow"] = model.base_demand[customers]
    return replace(model, outlets=np.append(model.outlets[model.outlets["kind"] != PRESSURE_DEMAND], demands))


class _Loss(NamedTuple):
    """Masks of the links that stop, and of the junctions that have water only while they run."""

    stopped: Array
    inside: Array
    downstream: Array


@dataclass(frozen=True)
class _OutageStudy:
    """Nodes and links are in the model's numbering."""

    model: Model
    system: System
    numbering: Numbering
    base: Base
    ways: Ways
    segments: Segments
    link_of: Array  # for each of the segments' links
    has_water: Array
    unmet: Array  # with nothing shut

    def isolate(self, segment: int) -> _Loss:
        stopped = np.zeros(len(self.model.start), bool)
        stopped[self.link_of[self.segments.stopped_links(segment)]] = True
        lost = self.has_water & ~supplied(self.ways, stopped)
        inside = self.segments.of_node == segment
        return _Loss(stopped, lost & inside, lost & ~inside)

    def __call__(self, segments: Array) -> Array:
        return np.array([self._answer(segment) for segment in segments], _ANSWER)

    def _answer(self, segment: int) -> tuple[int, int, float, float, float]:
        model, (stopped, inside, downstream) = self.model, self.isolate(segment)
        dry = inside | downstream | ~self.has_water
        shut = stopped | dry[model.start] | dry[model.end]
        shortfall = np.nan
        if solve_without(self.system, self.numbering, self.base, shut, dry):
            shortfall = (unmet_demand(self.system, self.numbering) - self.unmet)[~dry].sum()
            shortfall = shortfall if shortfall > _LEAST_SHORTFALL else 0.0
        demands = (model.base_demand[part[: model.junction_count]].clip(min=0).sum() for part in (inside, downstream))
        return (inside.sum(), downstream.sum(), *demands, shortfall)  # type: ignore[return-value]


def _study(network: Network, moment: Moment, model: Model, segments: Segments) -> _OutageStudy:
    system, _, numbering = set_up(model, switchable=np.arange(len(model.start)))
    base, ways = moment.base_solution(system, _FLOW_CHANGE), ways_of(model)
    link_of = moment.prepared.ids["links"].get_indexer(as_text(network.links()["dc_id"]))
    has_water = supplied(ways, np.zeros(len(model.start), bool))
    unmet = unmet_demand(system, numbering)
    return _OutageStudy(model, system, numbering, base, ways, segments, link_of, has_water, unmet)
