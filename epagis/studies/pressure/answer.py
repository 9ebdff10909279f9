"""Pressure management as an `Answer`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import get_args

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, counted, option, quietly, some_of
from epagis.model.amounts import Amount
from epagis.model.clock import format_time
from epagis.model.network import Network, conformed
from epagis.model.units import Quantity
from epagis.printing import plain_records
from epagis.simulation.base_case import BaseCase
from epagis.simulation.leakage import has_leaks
from epagis.simulation.limits import Limit, limit_values, pressure_limit
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.simulation.run import simulate
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions, run_cautions
from epagis.studies.headlines import service_pressure_of
from epagis.studies.hydrants import stated_fire_flows
from epagis.studies.old_results import without_results
from epagis.studies.pressure import tables
from epagis.studies.pressure.leaks import Districts, spread_leakage
from epagis.studies.pressure.measured import Measured
from epagis.studies.pressure.needs import Needs, metre_of
from epagis.studies.pressure.proof import breaches, ordinary_run_breaches, out_of_reach
from epagis.studies.pressure.schedule import DAY, Periods, Time
from epagis.studies.pressure.study import Mode, Plan, Study
from epagis.studies.pressure.valves import choose

_USUAL_PLACES = 5
_NOTICED = 0.05  # metres


@study("Pressure management")
def manage_pressure(
    network: Network,
    links: Iterable[str] | str | None = None,
    *,
    minimum_pressure: Limit = None,
    mode: Mode = "fixed",
    night: str | Sequence[Time] | None = None,
    interval: Time | None = None,
    fire_flows: Mapping[str, Amount] | pd.Series | None = None,
    fire_pressure: Amount | None = None,
    tank_reserve: float = 25.0,
    places: int | None = None,
    leakage: "Measured | None" = None,
    districts: Districts = None,
    leakage_exponent: float = 1.0,
    leakage_in_demands: bool = False,
    encoding: str | None = None,
    progress: bool = False,
) -> Answer:
    """Find the PRV settings that lower the mean pressure most, and the best places for one more PRV.

    Every customer keeps the minimum pressure, the tanks still fill, and the stated fire flows hold at any time. A
    place that fails a limit today is not made worse.

    Parameters
    ----------
    network
        The model, which is left as it is. If it runs for less than a day, it is judged through a day.
    links
        The IDs of PRVs to set, and of pipes that get a new one. By default, the model's PRVs.
    minimum_pressure
        At the customers, and at the junctions that have a demand: a number, or a Series by junction. By default it is
        14 m or 20 psi, or the required pressure of a pressure-driven model.
    mode
        `fixed` gives each valve one setting, `day-night` two, and `timed` one for each `interval` of the day.
    night
        For `day-night`, such as `"22:00-6:00"`. By default, the study chooses the hours.
    interval
        For `timed`. By default it is the step of the patterns, from 15 to 60 minutes.
    fire_flows, fire_pressure
        The flow of each of some hydrants or junctions, and the pressure that must be left (14 m or 20 psi).
    tank_reserve
        The per cent of its working depth that each tank keeps.
    places
        How many places for one more PRV to rank. By default none, or 5 if there is no valve to set.
    leakage
        Measured leakage, as a mean flow: one for the whole model, one for each district in a mapping or in a table
        with `zone` and `leakage`, or the answer of `water_balance`. The table or the balance may be a file: give a
        `Path`, or a pair of the file and its layer. A balance is converted to the model's units.
    districts
        The column of the pipes that names their districts, or polygons, or a table of pipes with `dc_id` and `zone`.
    leakage_exponent
        N1, from 0.5 to 1.5: leakage goes as the pressure to this power.
    leakage_in_demands
        The model's demands include the measured leakage, so take it out of them.
    encoding
        Of a file of leakage that does not state its own.
    progress
        Show a progress bar if it takes long.

    Returns
    -------
    Answer
        `network` has the valves, their settings and the leaks. The layers are `prvs`, `prv_settings`,
        `pressure_changes`, `critical_points` and `mean_pressures`, and where they apply `district_leakage` and
        `prv_places`.

    Raises
    ------
    DataError
        An ID or a limit is at fault, or a new valve cuts off service even when it is wide open.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.manage_pressure(epagis.read("town.inp"), ["P31"], minimum_pressure=20, leakage="4 L/s")
    >>> answer.figures["saving"] > 0
    True
    """
    network = without_results(conformed(network))
    periods = _periods(network, mode, night, interval)
    if places is not None and places < 0:
        raise DataError(f"{option('places')} is {places}. Give 0 or more.")
    if leakage is None and (districts is not None or leakage_in_demands):
        raise DataError(f"No measured leakage was given. Give it with {option('leakage')}.")
    with compile_notice(progress):
        needs = _needs(BaseCase.of(network), minimum_pressure, fire_flows, fire_pressure, tank_reserve)
        chosen, zone = choose(network, links), None
        told, has_valves = list(chosen.cautions), bool(chosen.valves or chosen.pipes)
        if places == 0 and not has_valves:
            raise DataError(f"There is no PRV to set. Name pipes for new ones, or rank some with {option('places')}.")
        places = (0 if has_valves else _USUAL_PLACES) if places is None else places
        if leakage is not None:
            leaks = spread_leakage(
                network, leakage, districts, leakage_exponent, in_demands=leakage_in_demands, encoding=encoding
            )
            network, zone, told = leaks.network, leaks.zone, told + leaks.cautions
        done, others = 0.0, []
        with progress_bar("Searching", 1.0, progress) as show:
            managing = Study(network, needs, mode, periods, lambda: show(done))
            plan = managing.plan(chosen.valves, chosen.pipes)
            pipes = managing.candidates(plan, places) if places else []
            for number, pipe in enumerate(pipes, 1):
                done = number / (len(pipes) + 1)
                others += [other] if (other := managing.with_one_more(plan, pipe)) else []
                others = sorted(others, key=lambda each: managing.mean(each.state))[:places]
    if places and not others:
        told.append(
            cautions("no-place", "No pipe was found on which one more PRV lowers the pressure within the limits.")
        )
    exponent = "" if leakage is None else f"spread by length of main, with the exponent {leakage_exponent:g}"
    return _answer(managing, plan, others, zone, told, exponent)


def _periods(network: Network, mode: Mode, night: str | Sequence[Time] | None, interval: Time | None) -> Periods:
    if mode not in get_args(Mode):
        raise DataError(f"{option('mode')} cannot be '{mode}'. Choose from {', '.join(get_args(Mode))}.")
    for name, value, needed in (("night", night, "day-night"), ("interval", interval, "timed")):
        if value is not None and mode != needed:
            raise DataError(f"{option(name)} is only for the mode {needed}. Choose that with {option('mode')}.")
    if night is not None:
        return Periods.day_and_night(network.times, night)
    if mode == "fixed":
        return Periods.whole_day(network.times)
    return Periods.timed(network.times, interval if mode == "timed" else "1:00")


def _needs(
    base: BaseCase,
    minimum: Limit,
    fire_flows: Mapping[str, Amount] | pd.Series | None,
    fire_pressure: Amount | None,
    tank_reserve: float,
) -> Needs:
    units, network, junctions = base.units, base.prepared.given, slice(base.junction_count)
    if not 0 <= tank_reserve <= 100:
        raise DataError(f"{option('tank_reserve')} is {tank_reserve:g}. Give a per cent from 0 to 100.")
    if not base.is_customer.any():
        raise DataError("The model has no demands, so nothing says how low the pressure may go. Add the demands.")
    usual, is_customer = service_pressure_of(network, None), base.is_customer[junctions]
    if isinstance(minimum, Mapping | pd.Series):  # a customer that it leaves out still has the usual limit
        least = limit_values(minimum, "minimum_pressure", base.ids["nodes"][junctions], is_customer, units)
        least, everywhere = np.where(np.isnan(least), usual * is_customer, least), usual
    else:
        everywhere = usual if minimum is None else pressure_limit("minimum_pressure", minimum, units)
        least = everywhere * is_customer
    fires = stated_fire_flows({} if fire_flows is None else fire_flows, units)
    residual = pressure_limit("fire_pressure", fire_pressure, units)
    return Needs(least, everywhere, isinstance(minimum, Mapping | pd.Series), fires, residual, tank_reserve / 100)


def _answer(
    managing: Study, plan: Plan, others: Sequence[Plan], zone: pd.Series | None, told: list[pd.DataFrame], spread: str
) -> Answer:
    units, layers = managing.base.units, dict[str, pd.DataFrame]()
    pressure, flow = units.label(Quantity.PRESSURE), units.label(Quantity.FLOW)
    before, after = managing.mean(managing.today), managing.mean(plan.state)
    failed = breaches(plan.watch, plan.floors, plan.state)
    if plan.valves:
        layers["prvs"], layers["prv_settings"] = tables.prv_layer(plan), tables.settings_table(managing, plan)
        layers["critical_points"] = tables.critical_points(managing, plan)
        layers["pressure_changes"] = tables.changes_layer(managing, plan)
        told += tables.prv_cautions(managing, plan, layers["prvs"])
    lowered = tables.lowered_tanks(managing, plan)
    told.append(cautions("tank-lower", "it runs lower than today, so it holds less for an emergency", "tanks", lowered))
    throttling = [each.pipes[-1] for each in others if len(tables.lowered_tanks(managing, each).difference(lowered))]
    message = "a PRV here keeps a tank lower. If the pipe is a pumping main, change the pumps' controls instead"
    told.append(cautions("lowers-tank", message, "prv_places", throttling))
    if others or not plan.valves:
        layers["prv_places"] = tables.places_layer(managing, plan, others)
    layers["mean_pressures"] = tables.series_table(managing, plan)
    figures = {"mean_pressure_before": before, "mean_pressure": after}
    summary = {
        "Mean pressure": f"{before:.2f} {pressure}" + (f", and then {after:.2f} {pressure}" if plan.valves else "")
    }
    if has_leaks(managing.base.model):
        layers["district_leakage"] = table = tables.leakage_table(managing, plan, zone)
        was, now, saving = (float(table[name].iloc[-1]) for name in ("leakage_before", "leakage_after", "saving"))
        demand = _supplied(plan, now)
        figures |= {"leakage_before": was, "leakage": now, "saving": saving, "demand": demand}
        summary["Demand"] = f"{demand:,.2f} {flow}, without the leakage"
        summary["Leakage"] = f"{was:,.2f} {flow}" + (f", and then {now:,.2f} {flow}" if plan.valves else "")
        summary["Saving"] = (
            f"{saving:,.1f} m³ a day, {saving / tables.daily_volume(was or 1, units):.0%} of the leakage"
            if plan.valves
            else ""
        )
    else:
        message = f"The model has no leaks, so there is no saving in water to show. Give {option('leakage')}."
        told.append(cautions("no-leaks", message))
    if len(critical := layers.get("critical_points", pd.DataFrame())):
        summary["Critical points"] = some_of(critical["dc_id"])
    short = out_of_reach(plan.watch, plan.state)
    short = short[~short["dc_id"].isin(failed["dc_id"])]
    told = [failed, *_run_cautions(plan), short, *told, *_doubts(managing, plan, before, after)]
    if errors := sum(int(each["severity"].eq("error").sum()) for each in told):
        summary["Verdict"] = f"the settings FAIL {counted(errors, 'checks')}: see the cautions"
    elif plan.valves:
        unmet = f"{counted(len(short), 'limits')} unmet today too: see the cautions"
        summary["Verdict"] = unmet if len(short) else "every limit is met"
    return make_answer(
        MapView(plan.network, page=_write_report),
        layers,
        summary,
        conditions=_conditions(managing) | {"leaks": spread},
        cautions=told,
        figures=figures
        | {name: plain_records(layers[name]) for name in ("prv_settings", "prv_places") if name in layers},
        tables=list(tables.as_text_tables(layers, units)),
        network=plan.network,
        writes_network=False,
        studied=managing.network,
    )


def _supplied(plan: Plan, leakage: float) -> float:
    """The mean demand that the junctions get. What a junction puts in does not count."""
    base = plan.watch.base
    flow, count = base.solve().flow[:-1].mean(axis=0), base.node_count
    drawn = (np.bincount(base.end, flow, count) - np.bincount(base.start, flow, count))[: base.junction_count]
    return float(drawn.clip(0).sum() - leakage)


def _run_cautions(plan: Plan) -> Iterator[pd.DataFrame]:
    """From the run that the user will make."""
    try:
        with quietly():
            results = simulate(plan.network, quality=False)
    except SimulationError as error:
        yield cautions("run-stopped", str(error), severity="error")
        return
    yield ordinary_run_breaches(plan.watch, plan.floors, results)
    yield run_cautions(results)


def _doubts(managing: Study, plan: Plan, before: float, after: float) -> Iterator[pd.DataFrame]:
    base, network, needs = managing.base, managing.network, managing.needs
    is_dry = np.isnan(managing.today.places[:, : base.junction_count]).all(axis=0) & (needs.at_junctions > 0)
    yield cautions("cut-off", "it is cut off, and was not judged", "junctions", network.junctions["dc_id"][is_dry])
    if not plan.valves:
        return
    if after > before + _NOTICED * metre_of(base.units):
        yield cautions(
            "no-gain", "The mean pressure rises. Today's settings break a limit, or follow the demand better."
        )
    if needs.fire_flows.empty:
        yield cautions("no-fire-flows", "No fire flow was stated. Lower settings leave less for a fire.")
    if np.ptp([base.demands(factors).sum() for factors in base.pattern_factors(base.report_times)]) == 0:
        yield cautions("no-peak", "The demands never change, so the settings may be too low for the real peak.")
    if network.options.demand_model == "PDA":
        is_starved = (needs.at_junctions > 0) & (needs.at_junctions < service_pressure_of(network, None))
        if is_starved.any():
            yield cautions("demand-cut", "The minimum is below the required pressure, so customers may get less water.")


def _conditions(managing: Study) -> dict[str, str]:
    base, needs = managing.base, managing.needs
    pressure, flow = base.units.label(Quantity.PRESSURE), base.units.label(Quantity.FLOW)
    least = "by junction" if needs.by_junction else f"{needs.at_customers:.4g} {pressure}"
    limits = [
        f"minimum pressure {least}",
        *([f"tanks keep {needs.tank_reserve:.0%} and refill"] if base.has_tanks else []),
    ]
    fires = ", ".join(f"{size:.4g} {flow} at '{name}'" for name, size in needs.fire_flows.items())
    count = len(managing.periods.starts)
    modes = {"fixed": "fixed", "day-night": "day and night", "timed": f"timed, every {format_time(DAY // count)}"}
    return {
        "settings": modes[managing.mode],
        "time": f"0:00 to {format_time(base.duration)}, judged every {format_time(base.report_times[1])}",
        "limits": ", ".join(limits),
        "design_case": fires and f"one fire at any time, with {needs.fire_pressure:.4g} {pressure} left: {fires}",
    }


def _write_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    from epagis.studies.pressure.page import write_report

    write_report(answer, path)
