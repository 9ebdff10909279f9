"""The flow that each hydrant can give."""

from collections.abc import Iterable
from concurrent.futures import Executor
from datetime import timedelta
from typing import Unpack

import geopandas as gpd
import pandas as pd

from epagis.model.amounts import Amount
from epagis.model.network import Network
from epagis.simulation.design_case import TankLevel
from epagis.studies.fire.study import Conditions, FireStudy, find_fire_flows


def fire_flow(
    network: Network,
    hydrants: gpd.GeoDataFrame | Iterable[str] | None = None,
    *,
    at: str | float | timedelta | None = None,
    residual: Amount | None = None,
    minimum_pressure: Amount | None = None,
    required: Amount | None = None,
    maximum_velocity: Amount | None = None,
    maximum_flow: Amount | None = None,
    demand_factor: float = 1.0,
    tank_level: TankLevel | None = None,
    pumps_out: Iterable[str] = (),
    fire_duration: str | float | timedelta | None = None,
    lateral_length: Amount | None = None,
    lateral_diameter: Amount | None = None,
    barrel_loss: Amount | None = None,
    minimum: Amount | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> gpd.GeoDataFrame:
    """Find the flow that each hydrant can give, on top of the demands.

    A number is in the model's units. Text may name its own, such as `"25 L/s"` or `"1 bar"`.

    Parameters
    ----------
    hydrants
        A point layer, or junction IDs. By default the network's `hydrants` layer or, if it has none, every junction.
        A point draws from the nearest place on its pipe, at its own `elevation` if it has one.
    at
        The time in the run, such as `"18:00"`. By default that of highest demand.
    residual
        The pressure to leave at the hydrant. By default 20 psi, or 14 m in a metric model.
    minimum_pressure
        The pressure to leave at each customer, where it stands, and at every other junction that has a demand. By
        default the residual. One that is below it with no fire must only keep a pressure of 0. A hydrant that
        passes only for that reason has the `verdict` "limit waived".
    required
        The flow that each hydrant must give, or the name of a column of them. By default their `required_flow`.
    maximum_velocity, maximum_flow
        Further limits: the velocity in any pipe, and the hydrant's flow.
    demand_factor
        Multiplies the demands of that time.
    tank_level
        The level of every tank, or of some by their IDs: a number, a share such as `"30%"`, `"minimum"` or `"maximum"`.
    pumps_out
        The IDs of pumps that are out of service.
    fire_duration
        How long the tanks must last, such as `"2:00"`.
    lateral_length, lateral_diameter, barrel_loss
        The pipe from the main to the hydrant, and the hydrant's minor loss coefficient. Each is a number or a column.
        By default they are the hydrants' columns of these names, if they have any.
    minimum
        Another name for `minimum_pressure`.
    executor, scheduler
        Where to solve: any `concurrent.futures` executor, or the address of a Dask scheduler. By default all cores.

    Returns
    -------
    geopandas.GeoDataFrame
        The hydrants with `available_flow`, what limits it, any `caution`, and more. `attrs["time"]` is the time, and
        `attrs["low_customers"]` lists the junctions and customers that are below the minimum with no fire.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> tested = epagis.fire_flow(town, ["J40", "J100"], required=45, tank_level="minimum")
    >>> tested["passes"].tolist()
    [False, True]
    """
    return find_fire_flows(**locals())[1].layer


def hydrant_curves(
    network: Network, hydrants: gpd.GeoDataFrame | Iterable[str] | None = None, **conditions: Unpack[Conditions]
) -> pd.DataFrame:
    """Find the pressure at each hydrant against its flow, from no flow down to a pressure of 0.

    Parameters
    ----------
    hydrants
        As for `fire_flow`.
    **conditions
        `at`, `demand_factor`, `tank_level`, `pumps_out`, `lateral_length`, `lateral_diameter` and `barrel_loss`, as
        for `fire_flow`.

    Returns
    -------
    pandas.DataFrame
        Eleven rows for each hydrant that has water, with `dc_id`, `flow` and `pressure`.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> curve = epagis.hydrant_curves(epagis.read("town.inp"), ["J40"])
    >>> len(curve), curve["pressure"].is_monotonic_decreasing
    (11, True)
    """
    return FireStudy(network, hydrants, conditions).curves()
