"""The flow that each hydrant can give."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.cells import TEXT, as_number
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.attaching import rounded
from epagis.simulation.progress import compile_notice
from epagis.studies.hydrants import hydrant_layer
from epagis.studies.moment import BALANCED, UNBALANCED, Moment, moment_of, pressure_head
from epagis.studies.sharing import answer_cases, check_workers
from epagis_solver.cases.base import Base
from epagis_solver.cases.fire import HYDRANT, PROBE, find_fire_flows
from epagis_solver.cases.reach import supplied, ways_of
from epagis_solver.compiling import Array
from epagis_solver.hydraulics.setup import set_up
from epagis_solver.hydraulics.system import System
from epagis_solver.model import Model

_BASE_FLOW_CHANGE = 0.001  # cfs
_FIRST_VELOCITY = 8.0  # ft/s in a junction's largest pipe, as the first guess of its fire flow
_WIDEST_GUESS = 1.5  # ft


def fire_flow(
    network: Network,
    hydrants: gpd.GeoDataFrame | Iterable[str] | None = None,
    *,
    at: str | float | timedelta | None = None,
    residual: float | None = None,
    minimum: float | None = None,
    required: float | str | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> gpd.GeoDataFrame:
    """Find the flow that each hydrant can give, on top of the demands. Values are in the model's units.

    Parameters
    ----------
    hydrants
        A point layer, or junction IDs. By default the network's `hydrants` layer or, if it has none, every junction.
    at
        The time in the run, such as `"18:00"`. By default that of highest demand.
    residual
        The pressure to leave at the hydrant. By default 20 psi, or 14 m in a metric model.
    minimum
        The pressure to leave at every other junction that has a demand. By default the residual. Junctions that
        are below it with no fire set no limit.
    required
        The flow that each hydrant must give, or the name of a column of them.
    executor, scheduler
        Where to solve: any `concurrent.futures` executor, or the address of a Dask scheduler. By default all cores.

    Returns
    -------
    geopandas.GeoDataFrame
        The hydrants with `node`, `static_pressure`, `hydrant_flow`, `available_flow`, `limiting_node` and `outcome`,
        and with a required flow, `required_flow`, `residual_pressure` and `passes`. `attrs["time"]` is the time.
    """
    check_workers(executor, scheduler)
    with compile_notice(progress):
        moment = moment_of(network, at)
        units, model, node_ids = moment.prepared.units, moment.model, moment.prepared.ids["nodes"]
        residual_head = pressure_head(residual, units, "residual pressure")
        minimum_head = residual_head if minimum is None else pressure_head(minimum, units, "minimum pressure")
        layer = hydrant_layer(network, hydrants)
        nodes, required_flow = node_ids.get_indexer(layer["node"]), _required_flows(layer, required)

        system, _, numbering = set_up(model)
        base = moment.base_solution(system, _BASE_FLOW_CHANGE)
        pressure = base.head[numbering.node] - model.elevation
        has_water = supplied(ways_of(model), np.zeros(len(model.start), bool))
        customers = np.flatnonzero(_customers(moment) & has_water & (pressure > minimum_head))
        inverse_spare = np.zeros(len(pressure))
        inverse_spare[numbering.node[customers]] = 1 / (pressure[customers] - minimum_head)

        # Hydrants on one junction, with one required flow, are one case.
        live = (nodes >= 0) & has_water[nodes]
        wanted = np.column_stack([nodes, np.nan_to_num(required_flow) / units.factor(Quantity.FLOW)])[live]
        distinct, case_of = np.unique(wanted, axis=0, return_inverse=True)
        cases, case_nodes = np.zeros(len(distinct), HYDRANT), distinct[:, 0].astype(int)
        cases["node"], cases["required"] = numbering.node[case_nodes], distinct[:, 1]
        cases["spare"], cases["first_draw"] = pressure[case_nodes] - residual_head, _first_draws(model)[case_nodes]
        answers = np.zeros(len(layer), HYDRANT)
        answers[live] = answer_cases(
            _FireStudy(system, base, inverse_spare),
            cases,
            link_count=len(model.start),
            executor=executor,
            scheduler=scheduler,
            title="Fire flow",
            progress=progress,
        )[case_of.ravel()]

    def shown(values: Array, quantity: Quantity, where: Array) -> Array:
        return rounded(np.where(where, values, np.nan) * units.factor(quantity))

    failed = np.isnan(answers["alone"]) | np.isnan(answers["available"])
    limiting = np.argsort(numbering.node)[answers["limiting_node"]]
    columns = {
        "static_pressure": shown(pressure[nodes], Quantity.PRESSURE, live),
        "hydrant_flow": shown(answers["alone"], Quantity.FLOW, nodes >= 0),
        "available_flow": shown(answers["available"], Quantity.FLOW, nodes >= 0),
        "limiting_node": node_ids[limiting].where(live & ~failed).array,
    }
    if required is not None:
        head = np.where(required_flow > 0, answers["head_at_required"], base.head[answers["node"]])
        left = np.where(live & (required_flow >= 0), head - model.elevation[nodes], np.nan)
        failed |= live & (required_flow > 0) & np.isnan(left)
        passes = pd.array((left >= residual_head) & ~(answers["share_at_required"] > 1), "boolean")
        passes[np.isnan(required_flow) | (nodes < 0) | (live & np.isnan(left))] = pd.NA
        columns |= {
            "required_flow": required_flow,
            "residual_pressure": shown(left, Quantity.PRESSURE, live),
            "passes": passes,
        }
    outcomes = {"near no pipe": nodes < 0, "cut off": ~live, UNBALANCED: failed, "low pressure": answers["spare"] <= 0}
    columns["outcome"] = pd.array(np.select(list(outcomes.values()), list(outcomes), BALANCED), TEXT)
    layer = layer.assign(**columns)
    layer.attrs["time"] = format_time(moment.time)
    return layer


@dataclass(frozen=True)
class _FireStudy:
    system: System
    base: Base
    inverse_spare: Array

    def __call__(self, hydrants: Array) -> Array:
        answers = hydrants.copy()
        find_fire_flows(self.system, self.base, self.inverse_spare, np.zeros(2, PROBE), answers)
        return answers


def _required_flows(layer: gpd.GeoDataFrame, required: float | str | None) -> Array:
    """NaN where there is none."""
    if not isinstance(required, str):
        if required is not None and not 0 <= required < np.inf:
            raise DataError(f"The required flow is {required}. Give 0 or more.")
        return np.full(len(layer), np.nan if required is None else float(required))
    if required not in layer:
        raise DataError(f"The hydrants have no column '{required}'. They have {some_of(layer.columns, 30)}.")
    flows = as_number(layer[required]).to_numpy(float)
    if (wrong := layer[required].notna().to_numpy() & ~((flows >= 0) & (flows < np.inf))).any():
        raise DataError(
            f"The hydrants {some_of(layer['dc_id'][wrong])} have a '{required}' that is no flow. Correct it."
        )
    return flows


def _customers(moment: Moment) -> Array:
    """The junctions that have a demand at any time."""
    model = moment.prepared.model
    is_customer = np.append(model.base_demand > 0, np.zeros(len(model.tanks), bool))
    is_customer[model.extra_demands["node"][model.extra_demands["base"] > 0]] = True
    return is_customer


def _first_draws(model: Model) -> Array:
    diameter = np.zeros(len(model.elevation))
    for ends in (model.start, model.end):
        np.maximum.at(diameter, ends, np.minimum(model.diameter, _WIDEST_GUESS))
    return _FIRST_VELOCITY * np.pi / 4 * diameter**2
