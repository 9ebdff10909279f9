"""The layers of the answer, and its tables as text."""

from collections.abc import Iterator, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.maps.catalogue import feature_kind
from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import layers_of
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.units import FLOW_UNITS, Quantity, Units, still_flow
from epagis.printing import TextTable, figure_text
from epagis.simulation.leakage import leakage_at
from epagis.studies.cautions import cautions
from epagis.studies.pressure.leaks import WHOLE, district_leakage
from epagis.studies.pressure.needs import State, Watch, metre_of
from epagis.studies.pressure.places import directions
from epagis.studies.pressure.search import mean_pressure
from epagis.studies.pressure.study import Plan, Study

_AT_ITS_LIMIT, _WIDE_OPEN = 0.25, 0.1  # metres
_MOST_CRITICAL, MOST_PERIODS_PRINTED = 10, 24
_CAVITATION_RATIO, _CAVITATION_METRES = 3.0, 30.0
_BACKFLOW = 0.001  # of the water that a pipe carries


def daily_volume(flow: "Array | float", units: Units) -> Array:
    """In m³ a day."""
    return np.asarray(flow / units.factor(Quantity.FLOW) * FLOW_UNITS["CMD"][0])


def mean_leakage(watch: Watch, state: State) -> float:
    """Of all the leaks and emitters."""
    heads = state.nodes[:-1] / watch.base.units.pressure_per_length + watch.base.elevation
    return float(leakage_at(watch.base.prepared, heads).sum(axis=1).mean())


def prv_layer(plan: Plan) -> gpd.GeoDataFrame:
    base, valves = plan.watch.base, plan.network.valves.set_index("dc_id").loc[plan.valves]
    links, old = base.ids["links"].get_indexer(valves.index), len(plan.valves) - len(plan.pipes)
    flow, (inlet, outlet) = base.solve().flow[:, links], (plan.state.nodes[:, n[links]] for n in (base.start, base.end))
    fall = (base.elevation[base.start[links]] - base.elevation[base.end[links]]) * base.units.pressure_per_length
    table = {
        "dc_id": plan.valves,
        "work": ["reset"] * old + ["new"] * len(plan.pipes),
        "on_pipe": pd.array([None] * old + plan.pipes, "string"),
        "lowest_setting": plan.settings.min(axis=1),
        "highest_setting": plan.settings.max(axis=1),
        "lowest_flow": flow.min(axis=0).clip(0),
        "highest_flow": flow.max(axis=0).clip(0),
        "inlet_pressure": np.fmax.reduce(inlet),
        "greatest_drop": np.fmax.reduce(inlet + fall - outlet),
    }
    return gpd.GeoDataFrame(table, geometry=midpoints(valves.geometry.to_numpy()), crs=plan.network.crs)


def prv_cautions(study: Study, plan: Plan, prvs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    units, metre = study.base.units, metre_of(study.base.units)
    is_shut, drop = prvs["highest_flow"] <= 10 * still_flow(units), prvs["greatest_drop"]
    is_steep = (prvs["inlet_pressure"] > _CAVITATION_RATIO * prvs["lowest_setting"]) & (
        drop > _CAVITATION_METRES * metre
    )
    swing = prvs["highest_setting"] - prvs["lowest_setting"]
    back = directions(study.flow[:, study.base.ids["links"].get_indexer(pd.Index(plan.pipes))])[1]
    for code, mask, message in (
        ("valve-shut", is_shut, "it passes no water in normal running. Check the age of the water beside it"),
        (
            "valve-idle",
            ~is_shut & (drop < _WIDE_OPEN * metre),
            "it stays wide open, since any lower setting would break a limit",
        ),
        ("cavitation", ~is_shut & is_steep, "it cuts the pressure to under a third. Ask its maker about cavitation"),
        (
            "fixed-would-do",
            (swing > 0) & (swing < metre),
            "its settings differ very little, so one fixed setting would do almost as well",
        ),
        (
            "stops-backflow",
            prvs["on_pipe"].isin(np.array(plan.pipes)[back > _BACKFLOW]),
            "its pipe runs backwards at times today, and the valve stops that",
        ),
    ):
        yield cautions(code, message, "prvs", prvs["dc_id"][mask])


def settings_table(study: Study, plan: Plan) -> pd.DataFrame:
    """A row for each setting, with the times on the clock at which it begins and ends."""
    rows, starts = [], study.periods.starts
    for valve, settings in zip(plan.valves, plan.settings, strict=True):
        changes = np.flatnonzero(settings != np.roll(settings, 1))
        spans = zip(starts[changes], np.roll(starts[changes], -1), settings[changes], strict=True)
        for start, end, setting in spans if len(changes) else [(0, 0, settings[0])]:
            rows.append((valve, format_time(start), format_time(end) if end else "24:00", setting))
    return pd.DataFrame(rows, columns=["dc_id", "from_time", "to_time", "setting"])


def changes_layer(study: Study, plan: Plan) -> gpd.GeoDataFrame:
    count, junctions = study.watch.count, study.network.junctions
    before, after = (pd.DataFrame(each.places[:, :count]) for each in (study.today, plan.state))
    table = {
        "dc_id": junctions["dc_id"].array,
        "pressure_fall": (before - after)[:-1].mean().to_numpy().round(4),
        "mean_before": before[:-1].mean().to_numpy(),
        "mean_after": after[:-1].mean().to_numpy(),
        "lowest_before": before.min().to_numpy(),
        "lowest_after": after.min().to_numpy(),
    }
    return gpd.GeoDataFrame(table, geometry=junctions.geometry.array)


def critical_points(study: Study, plan: Plan) -> gpd.GeoDataFrame:
    """The places that stop the settings from going lower, where a logger belongs."""
    places, tanks, fires = plan.floors.spare(plan.state)
    near, times = _AT_ITS_LIMIT * metre_of(study.base.units), study.base.report_times
    is_moved = np.abs(study.today.places - plan.state.places) > near / 10
    places = np.where(is_moved.any(axis=0), places, np.inf)
    lowest = pd.DataFrame({"place": places.argmin(axis=1), "spare": places.min(axis=1)})
    worst = lowest[lowest["spare"] < near].sort_values("spare").drop_duplicates("place").head(_MOST_CRITICAL)
    table = study.watch.places.iloc[worst["place"]][["layer", "dc_id"]].assign(
        limit="service",
        lowest_after=plan.state.places[worst.index, worst["place"]],
        at=[format_time(time) for time in times[worst.index]],
    )
    rows = table.to_numpy().tolist()
    for number, hydrant in enumerate(study.needs.fire_flows.index):
        own = np.flatnonzero(study.watch.every_fire[:, 1] == number)
        if (spare := fires[own].min(axis=1)).min() < near:
            left, time = plan.state.fires[own[spare.argmin()], -1], format_time(times[spare.argmin()])
            rows.append([study.watch.fire_layer, hydrant, "fire flow", left, time])
    refill = plan.watch.refill
    is_low = tanks.reshape(2, -1).min(axis=0) < refill.margin / 2
    is_low &= (study.today.tanks - plan.state.tanks).reshape(2, -1).max(axis=0) > refill.margin / 8
    for tank in np.flatnonzero(is_low):
        levels = plan.state.nodes[:, refill.tanks[tank]]
        name = plan.watch.base.ids["nodes"][refill.tanks[tank]]
        rows.append(["tanks", name, "tank", levels.min(), format_time(times[levels.argmin()])])
    table, shapes = pd.DataFrame(rows, columns=table.columns), np.full(len(rows), None)
    for layer, some in table.groupby("layer"):
        if isinstance(frame := layers_of(study.network)[str(layer)], gpd.GeoDataFrame):
            ids = asset_ids(frame, feature_kind(str(layer)).lower())
            drawn = pd.Series(in_crs_of(frame, study.network.pipes).geometry.to_numpy(), list(ids))
            shapes[some.index] = drawn[~drawn.index.duplicated()][some["dc_id"]].to_numpy()
    table = table.rename(columns={"layer": "of_layer"}).astype({"lowest_after": float})
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(shapes, study.network.crs))


def series_table(study: Study, plan: Plan) -> pd.DataFrame:
    """The mean pressure through the run."""
    before, after = (mean_pressure(each.places, study.weights) for each in (study.today, plan.state))
    return pd.DataFrame({"hours": study.base.report_times / 3600, "mean_before": before, "mean_after": after})


def leakage_table(study: Study, plan: Plan, zone: pd.Series | None) -> pd.DataFrame:
    """For each district, and for the whole model."""
    runs, units = ((study.watch, study.today), (plan.watch, plan.state)), study.base.units
    names = pd.Index([] if zone is None else zone.dropna().unique()).difference([WHOLE])
    flows = []
    for (watch, state), network in zip(runs, (study.network, plan.network), strict=True):
        parts = np.zeros(0)
        if zone is not None and len(names):  # the second half of a pipe with a new valve is in the first's district
            hosts = [*study.network.pipes["dc_id"], *plan.pipes][: len(network.pipes)]
            number = names.get_indexer(pd.Index(zone[hosts]))
            parts = np.sum(district_leakage(watch.base, state.nodes[:-1], number, len(names)), axis=0)
        flows.append(np.append(parts, mean_leakage(watch, state)))
    saving = daily_volume(flows[0] - flows[1], units)
    return pd.DataFrame(
        {"zone": [*names, WHOLE], "leakage_before": flows[0], "leakage_after": flows[1], "saving": saving}
    )


def places_layer(study: Study, plan: Plan, others: Sequence[Plan]) -> gpd.GeoDataFrame:
    """`others` are the plans with one more valve, the best first."""
    leakage, means = mean_leakage(plan.watch, plan.state), np.array([study.mean(each.state) for each in others])
    pipes = study.network.pipes.set_index("dc_id").loc[[each.pipes[-1] for each in others]]
    saved = leakage - np.array([mean_leakage(each.watch, each.state) for each in others])
    table = {
        "dc_id": pipes.index.array,
        "rank": np.arange(1, len(others) + 1),
        "pressure_fall": study.mean(plan.state) - means,
        "saving": daily_volume(saved, study.base.units) if leakage else np.nan,
        "diameter": pipes["diameter"].to_numpy(),
        "lowest_setting": [each.settings[-1].min() for each in others],
        "highest_setting": [each.settings[-1].max() for each in others],
    }
    return gpd.GeoDataFrame(table, geometry=midpoints(pipes.geometry.to_numpy()), crs=study.network.crs)


def lowered_tanks(study: Study, plan: Plan) -> pd.Index:
    """The tanks whose mean level is clearly lower than today's."""
    runs = (study.watch, study.today), (plan.watch, plan.state)
    before, after = (state.nodes[:, watch.refill.tanks].mean(axis=0) for watch, state in runs)
    refill = study.watch.refill
    return study.base.ids["nodes"].take(refill.tanks[before - after > refill.margin])


def as_text_tables(layers: dict[str, pd.DataFrame], units: Units) -> Iterator[TextTable]:
    pressure, flow = units.label(Quantity.PRESSURE), units.label(Quantity.FLOW)
    settings = {"lowest_setting": f"Lowest setting ({pressure})", "highest_setting": f"Highest ({pressure})"}
    saving = {"saving": "Saving (m³ a day)"}
    titles = {
        "prvs": {"dc_id": "Valve", "work": "Work"} | settings | {"highest_flow": f"Highest flow ({flow})"},
        "prv_settings": {"dc_id": "Valve", "from_time": "From", "to_time": "To", "setting": f"Setting ({pressure})"},
        "district_leakage": {"zone": "District", "leakage_before": f"Leakage ({flow})", "leakage_after": "After"}
        | saving,
        "prv_places": {"dc_id": "One more valve on", "pressure_fall": f"Mean falls by ({pressure})"}
        | saving
        | settings,
    }
    for name, columns in titles.items():
        table = layers.get(name, pd.DataFrame())
        if name == "prv_settings" and not len(layers.get("prvs", ())) < len(table) <= MOST_PERIODS_PRINTED:
            continue
        if name == "district_leakage" and "prvs" not in layers:
            continue
        if len(table):
            table = pd.DataFrame(table[list(columns)]).dropna(axis=1, how="all")
            rows = [[c if isinstance(c, str) else figure_text(c) for c in row] for row in table.to_numpy().tolist()]
            yield TextTable([[columns[str(each)] for each in table], *rows], left=2 if name == "prvs" else 1)
