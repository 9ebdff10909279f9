"""The system curve of a pump or a station, as an `Answer`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, some_of
from epagis.maps.titles import time_in_words
from epagis.model.amounts import Amount, read_option
from epagis.model.clock import format_time
from epagis.model.network import Network, settled
from epagis.model.plane import midpoints
from epagis.model.units import Quantity
from epagis.printing import TextTable, figure_text, plain_records
from epagis.scenarios.out_of_service import pumps_out_of_service
from epagis.simulation.result_columns import check_units
from epagis.simulation.results import Results
from epagis.simulation.run import simulate
from epagis.studies.answer import Answer, MapView, chart_page, make_answer, study
from epagis.studies.cautions import cautions, run_cautions
from epagis.studies.system_curves.study import Station, flows_up_to, station_points
from epagis.topology.stations import pump_stations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PREFERRED = (70, 120)  # per cent of the flow at the best efficiency
_SHOWN_RUNNING = "it is out of service in this scenario, but is shown as if it ran"
_LEFT_OUT = "The pump '{}' is out of service in this scenario, so it was left out of the station."
_AT_TOP_SPEED = "it is shown at its highest speed. In the run it slows down to hold its target"


@study("System curve")
def system_curve(
    network: Network,
    pump: str | Iterable[str],
    *,
    flows: Iterable[Amount] | None = None,
    maximum_flow: Amount | None = None,
    at: str | float | timedelta | None = None,
    station: bool = False,
    results: Results | None = None,
) -> Answer:
    """Find the system curve of a pump or a station, and the operating points of its pumps.

    Parameters
    ----------
    network
        The model.
    pump
        The ID of a pump, or those of pumps in parallel. Any other pump stays as it is in the run.
    flows, maximum_flow
        The flows to solve, of all these pumps together. By default they go from 0 to the `maximum_flow`, or else to
        well past the operating points.
    at
        The time of the run whose demands, tank levels and statuses hold. The default is that of peak demand.
    station
        Take with the pump all those that stand in parallel with it.
    results
        A run of the model, which is then not solved again.

    Returns
    -------
    Answer
        It has the tables `system_curve`, `operating_points`, `pump_curves` and `run_points`. Its picture and its page
        are the chart. Where no curve exists, the first is empty and a caution says why.

    Raises
    ------
    DataError
        A pump is unknown, a flow is negative, or the model has faults.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.system_curve(epagis.read("town.inp"), "Well-1", station=True)
    >>> answer.figures["pumps"]
    ['Well-1', 'Well-2']
    >>> answer.write("wells.png")
    """
    network = settled(network)
    names = [str(pump)] if isinstance(pump, str | int) else [str(name) for name in pump]
    stations = pump_stations(network) if station or len(names) > 1 else []
    own = [each for each in stations if set(each) & set(names)]
    results = results or simulate(network, quality=False)
    check_units(results, network)
    out = pumps_out_of_service(network)
    beside = [name for each in own for name in each if station and name not in names]
    found = Station(network, names + [name for name in beside if name not in out], results, at)
    units, time = found.units, format_time(found.snapshot.time)
    if flows is None and maximum_flow is not None:
        flows = flows_up_to(read_option("maximum_flow", maximum_flow, Quantity.FLOW, units))
    curves = found.system_curves(found.usual_flows if flows is None else _read_flows(flows, found))
    points = found.operating_points
    shapes = pd.Series(midpoints(network.pumps.geometry.to_numpy()[found.rows]), found.ids)
    has_efficiency = any(curve.has_efficiency_curve for curve in found.curves)
    title = f"{'Pump' if len(found.ids) == 1 else 'Pumps'} {', '.join(found.ids)}"

    def draw(answer: Answer, figure: Figure) -> None:
        from epagis.studies.system_curves.chart import draw_curves

        draw_curves(figure, answer.layers, units, title, time, efficiency=has_efficiency)

    exists, length = bool(curves["head_max"].notna().any()), units.label(Quantity.LENGTH)
    at_rest = curves[curves["flow"] == 0].tail(1).dropna()
    times, sampled = len(results.times), len(found.band_times)
    summary = {
        "System curve": "" if exists else "none exists",
        "Head at no flow": "".join(
            f"{row.head:,.1f} {length}, and {row.head_min:,.1f} to {row.head_max:,.1f} over the run"
            for row in at_rest.itertuples()
        ),
        "In the run": _in_the_run(found),
        "Efficiency": "" if has_efficiency else "the model's global efficiency, since there is no efficiency curve",
    }
    apart = "These pumps are not in parallel, so their flows and heads may not add up as a station's do."
    return make_answer(
        MapView(network, page=chart_page, draw=draw),
        {
            "system_curve": curves,
            "operating_points": gpd.GeoDataFrame(points, geometry=shapes[points["dc_id"]].to_numpy(), crs=network.crs),
            "pump_curves": found.pump_curves,
            "run_points": found.run_points,
        },
        summary,
        conditions={
            "pumps": some_of(found.ids, 20),
            "time": time_in_words(time),
            "band": (f"{sampled} of " if sampled < times else "") + counted(times, "report times") if exists else "",
        },
        cautions=[
            *_of_the_curve(found, curves),
            *_of_the_points(found),
            cautions("top-speed", _AT_TOP_SPEED, "operating_points", found.ids[found.holds_target]),
            cautions("out-of-service", _SHOWN_RUNNING, "operating_points", [name for name in names if name in out]),
            cautions("out-of-service", [_LEFT_OUT.format(name) for name in beside if name in out]),
            cautions("not-a-station", [apart] if len(own) > 1 else []),
            run_cautions(results),
        ],
        figures={"pumps": list(found.ids), "exists": exists, "points": plain_records(station_points(points))},
        tables=[_table(found)],
    )


def _read_flows(flows: Iterable[Amount], found: Station) -> np.ndarray:
    given = [flows] if isinstance(flows, str | int | float) else flows
    numbers = np.array([read_option("flows", flow, Quantity.FLOW, found.units) for flow in given], float)
    if not len(numbers) or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise DataError("Give one flow or more, and none below 0.", code="bad-number")
    return numbers


def _in_the_run(found: Station) -> str:
    run, unit = found.run_points, found.units.label(Quantity.FLOW)
    if run.empty:
        return "it never gives water"
    flows = f"{run['flow'].min():,.1f} to {run['flow'].max():,.1f} {unit}"
    return f"{flows}, at {len(run):,} of {counted(len(found.results.times), 'report times')}"


def _table(found: Station) -> TextTable:
    flow, length = found.units.label(Quantity.FLOW), found.units.label(Quantity.LENGTH)
    rows = [["Running", "Pump", f"Flow ({flow})", f"Head ({length})", "Efficiency (%)", "Of the best flow (%)"]]
    points = found.operating_points
    numbers = points[["flow", "head", "efficiency", "best_flow_share"]].round({"efficiency": 0, "best_flow_share": 0})
    for count, name, values in zip(points["pumps_running"], points["dc_id"], numbers.to_numpy(), strict=True):
        rows.append([str(count), name, *("" if np.isnan(value) else figure_text(value) for value in values)])
    return TextTable([row if points["best_flow_share"].notna().any() else row[:-1] for row in rows], left=2)


def _of_the_curve(found: Station, curves: pd.DataFrame) -> Iterator[pd.DataFrame]:
    has_suction, has_delivery = found.free_sides
    if not has_delivery:
        yield cautions(
            "no-system-curve",
            "No system curve exists. No tank or reservoir lies downstream and the demands are fixed, so the network "
            "takes just one flow, at any head. To get a curve, make the demands pressure-driven.",
        )
    elif not has_suction:
        yield cautions("no-system-curve", "No system curve exists. No open link joins the suction side to a source.")
    elif (blank := curves["flow"][curves["head"].isna()]).size:
        span = f"{blank.min():,.1f} to {blank.max():,.1f} {found.units.label(Quantity.FLOW)}"
        yield cautions(
            "no-system-curve" if curves["head"].isna().all() else "curve-ends",
            f"At this time the curve does not exist at {counted(blank.nunique(), 'flows')}, from {span}. The network "
            "cannot take or give them, as when its tanks are full or a valve limits the flow.",
        )


def _of_the_points(found: Station) -> Iterator[pd.DataFrame]:
    points, (low, high) = found.operating_points, _PREFERRED
    most = points["dc_id"].map({name: curve.most_flow for name, curve in zip(found.ids, found.curves, strict=True)})
    share = points["best_flow_share"]
    for code, chosen, text in (
        ("not-balanced", points["flow"].isna(), "the network does not balance"),
        ("no-flow", points["flow"] == 0, "it gives no water"),
        ("past-the-curve", points["flow"] > most, "it works past the end of its curve"),
        ("off-best-flow", (share < low) | (share > high), f"it is outside {low} to {high} % of its best flow"),
    ):
        counts = points[chosen].groupby("dc_id", sort=False)["pumps_running"].agg(lambda n: " or ".join(map(str, n)))
        texts = [f"{text}, with {count} running" if len(found.ids) > 1 else text for count in counts]
        yield cautions(code, texts, "operating_points", counts.index)
