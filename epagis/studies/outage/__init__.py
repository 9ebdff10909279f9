"""What it costs to shut off each pipe."""

from concurrent.futures import Executor
from datetime import timedelta

import geopandas as gpd

from epagis.model.amounts import Amount
from epagis.model.network import Network
from epagis.studies.outage.study import OutageStudy, find_outages


def outages(
    network: Network,
    valves: gpd.GeoDataFrame | None = None,
    *,
    at: str | float | timedelta | None = None,
    pipe: str | None = None,
    minimum_pressure: Amount | None = None,
    required_pressure: Amount | None = None,
    repair_duration: str | float | timedelta | None = None,
    customers: gpd.GeoDataFrame | None = None,
    weight: str | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> gpd.GeoDataFrame:
    """Shut off each valve segment in turn, and find what is lost.

    A number is in the model's units. Text may name its own, such as `"1 bar"`.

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
    repair_duration
        How long the segment stays shut, such as `"8:00"`. Without it, tanks are assumed not to run
        empty.
    customers
        The customers to count, as points. By default the network's `customers` layer.
    weight
        A column of the customers or, if there are none, of the junctions. The segments are ranked by its sum first.
    executor, scheduler
        Where to solve: any `concurrent.futures` executor, or the address of a Dask scheduler. By default all cores.

    Returns
    -------
    geopandas.GeoDataFrame
        The pipes with the `outage_*` columns of their segments. With `pipe`, only the pipes of its segment, with the
        IDs of the junctions cut off in `attrs["inside"]` and `attrs["downstream"]`, of the valves around it
        in `attrs["valves"]`, of those that water can reach in `attrs["must_shut"]`, in the order to shut, and of any
        customers to notify in `attrs["customers"]`. `attrs["time"]` is the time.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> town = epagis.build("town.toml")
    >>> sorted(epagis.outages(town, pipe="WM-120").attrs["valves"])
    ['SV-024', 'SV-025', 'SV-027', 'SV-028']
    """
    study, burst, pipes, *_ = find_outages(**locals())
    if burst is not None:
        junctions, notified = study.cut_off_by(burst)
        pipes.attrs |= study.valve_ids(burst)
        for place in ("inside", "downstream"):
            pipes.attrs[place] = junctions["dc_id"][junctions["outage_place"] == place].tolist()
        if notified is not None:
            pipes.attrs["customers"] = notified["dc_id"].tolist()
    return pipes


def valve_failures(
    network: Network,
    valves: gpd.GeoDataFrame | None = None,
    *,
    at: str | float | timedelta | None = None,
    pipe: str | None = None,
    customers: gpd.GeoDataFrame | None = None,
) -> gpd.GeoDataFrame:
    """Find what else is cut off if an isolation valve does not close, so that the next valves must be shut.

    Parameters
    ----------
    valves, at, customers
        As for `outages`.
    pipe
        Answer for a burst of this pipe. By default, a burst on either side of each valve is tried, and the worse
        one is given.

    Returns
    -------
    geopandas.GeoDataFrame
        The valves that a burst would need, with `failure_demand`, `failure_customers` if there are customers, and
        `failure_valves`, which are those to shut in its place. Low pressure elsewhere is not counted.

    Raises
    ------
    DataError
        There are no isolation valves, or the model has faults.

    Examples
    --------
    >>> len(epagis.valve_failures(epagis.build("town.toml"), pipe="WM-120"))
    4
    """
    study = OutageStudy(network, valves, at, customers)
    return study.valve_failures(study.segment_of(pipe))
