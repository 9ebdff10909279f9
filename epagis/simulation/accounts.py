"""A run's energy table and its log."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epagis.model.result_schema import STATUS_NAMES
from epagis.model.units import FLOW_UNITS, Quantity, Units
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.results import RunLog
from epagis.simulation.translation.links import setting_units
from epagis_solver import records as r
from epagis_solver.codes import EventKind, LinkKind
from epagis_solver.jit import Array, Record

_TANK_STATES = ("STILL", "FILLING", "EMPTYING", "OVERFLOWING", None)


def energy_table(solver: HydraulicRun, link_ids: pd.Index, units: Units, demand_charge: float) -> pd.DataFrame:
    meters = solver.meters
    run_hours = solver.model.options["duration"][0] / 3600 or 1.0
    hours = np.where(meters["hours"] > 0, meters["hours"], 1.0)
    volume_per_hour = FLOW_UNITS["CMH"][0] if units.metric else FLOW_UNITS["GPM"][0] * 60 / 1e6  # of 1 cfs
    table = pd.DataFrame(
        {
            "utilization": 100 * meters["hours"] / run_hours,
            "efficiency": 100 * meters["efficiency_hours"] / hours,
            "kwh_per_volume": meters["kilowatt_hours_per_flow"] / hours / volume_per_hour,
            "mean_kw": meters["kilowatt_hours"] / hours,
            "peak_kw": meters["peak_kilowatts"],
            "daily_cost": meters["cost"] * 24 / run_hours,
        },
        link_ids[solver.model.pump_energy["link"]],
    )
    table.attrs["demand_charge"] = float(demand_charge * solver.state["peak_kilowatts"])
    return table


def log_of(
    solver: HydraulicRun,
    ids: Mapping[str, pd.Index],
    layers: Mapping[str, slice],
    units: Units,
    rule_names: Mapping[int, str],
    mass_rates: Mapping[str, float],
) -> RunLog:
    steps, events = np.concatenate(solver.steps), np.concatenate(solver.events)
    trials, changes = events[events["kind"] == EventKind.TRIAL_MADE], events[events["kind"] != EventKind.TRIAL_MADE]
    balanced = steps["error"] <= solver.model.options["accuracy"][0]
    return RunLog(
        steps=_timed(steps, trials=steps["trials"], error=steps["error"], balanced=balanced),
        changes=_changes(changes, solver, ids, layers, units, rule_names),
        trials=_timed(trials, trial=trials["index"], error=trials["value"]),
        flow_balance=_flow_balance(solver.ledger[0], units),
        mass_rates=mass_rates,
    )


def _flow_balance(ledger: Record, units: Units) -> dict[str, float]:
    if ledger["hours"] == 0:
        return {}
    outflow = ledger["demand"] + ledger["emitted"] + ledger["leaked"] + ledger["returned"]
    sums = {
        "total inflow": ledger["inflow"],
        "consumer demand": ledger["demand"],
        "demand deficit": ledger["deficit"],
        "emitter flow": ledger["emitted"],
        "leakage flow": ledger["leaked"],
        "total outflow": outflow,
        "storage flow": ledger["stored"],
    }
    entered, left = ledger["inflow"] + max(-ledger["stored"], 0), outflow + max(ledger["stored"], 0)
    means = {title: float(total / ledger["hours"] * units.factor(Quantity.FLOW)) for title, total in sums.items()}
    return means | {"ratio": float(left / entered) if entered > 0 else 1.0}


def _timed(rows: Array, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({"time": pd.to_timedelta(rows["time"], unit="s"), **columns})


def _changes(
    events: Array,
    solver: HydraulicRun,
    ids: Mapping[str, pd.Index],
    layers: Mapping[str, slice],
    units: Units,
    rule_names: Mapping[int, str],
) -> pd.DataFrame:
    layer, dc_id, before, after = np.full((4, len(events)), None, object)
    value = np.empty(len(events))

    of_tank = events["kind"] == EventKind.TANK_CHANGED
    tanks = events[of_tank]
    nodes = solver.model.junction_count + tanks["index"]
    layer[of_tank], dc_id[of_tank] = np.where(nodes < layers["tanks"].start, "reservoirs", "tanks"), ids["nodes"][nodes]
    before[of_tank], after[of_tank] = (np.array(_TANK_STATES)[tanks[name]] for name in ("before", "after"))
    value[of_tank] = tanks["value"] * units.factor(Quantity.LENGTH)

    devices = events[~of_tank]
    kinds = solver.system.devices["kind"][devices["index"]]
    layer[~of_tank] = np.select([kinds < LinkKind.PUMP, kinds == LinkKind.PUMP], ["pipes", "pumps"], "valves")
    dc_id[~of_tank] = ids["links"][solver.device_link[devices["index"]]]
    before[~of_tank], after[~of_tank] = (np.array(STATUS_NAMES)[devices[name]] for name in ("before", "after"))
    has_setting = (kinds >= LinkKind.PUMP) & (devices["value"] != r.NO_SETTING)
    value[~of_tank] = np.where(has_setting, devices["value"] * setting_units(kinds, units), np.nan)

    causes = [
        f"control {cause}" if cause > 0 else f"rule {rule_names[-cause - 1]}" if cause < 0 else ""
        for cause in events["cause"].tolist()
    ]
    return _timed(events, layer=layer, dc_id=dc_id, before=before, after=after, value=value, cause=causes)
