"""One model judged against the criteria: its layers, its failures and their causes."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError
from epagis.maps.catalogue import feature_kind
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import declared_fields
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.units import Quantity
from epagis.simulation.result_columns import rounded
from epagis.simulation.results import shown_values
from epagis.studies.answer import Answer
from epagis.studies.assessment.causes import Causes
from epagis.studies.assessment.criteria import JUDGED, Criteria
from epagis.studies.assessment.layers import FAIL, NOT_JUDGED, PASS
from epagis.studies.assessment.service import Service, service_of
from epagis.studies.assessment.solved import Extreme, Solved, with_figures
from epagis.studies.assessment.stations import Pumping, pumping_of
from epagis.studies.assessment.storage import Storage, storage_of
from epagis.studies.assessment.zones import ZoneFlows, zone_table
from epagis.studies.cautions import NOTE, cautions
from epagis.studies.hydrants import amounts_of
from epagis.topology.segments import companion

_SLACK = 1e-5  # of a limit: the rounding of a run's results
_TIMES = {
    "minimum_pressure": "lowest_time",
    "maximum_pressure": "highest_time",
    "pressure_swing": "swing_time",
    "water_age": "age_time",
    "maximum_velocity": "peak_time",
    "maximum_headloss": "peak_time",
    "minimum_level": "lowest_time",
    "firm_capacity": "capacity_time",
    "pump_starts": "starts_time",
}
_OWN_FAULTS = {
    "minimum_level": "is drawn down too far",
    "refill_shortfall": "loses more in a day than it gets back",
    "turnover": "exchanges too little of its water",
    "firm_capacity": "cannot meet its demand with one pump out",
    "pump_starts": "starts too often",
    "pump_efficiency": "runs far from its best efficiency",
}
_NEED_A_DAY = ("storage", "refill_shortfall", "turnover")
_ABSENT = {"fire_flow": "hydrants", "tanks": "tanks", "pumps": "pumps", "pump_stations": "pumps", "pipes": "pipes"}
FAILURE_COLUMNS = ("criterion", "layer", "dc_id", "zone", "value", "limit", "unit", "time", "cause", "explanation")


@dataclass(frozen=True)
class Judged:
    """`layers` has `failures`, `causes` and `verdicts`, and then the features with their figures."""

    solved: Solved
    criteria: Criteria
    layers: dict[str, Any]
    service: Service
    storage: Storage
    pumping: Pumping
    flows: ZoneFlows
    fire: Answer | None
    cautions: list[pd.DataFrame]


def judge(network: Network, criteria: Criteria, duration: str | float | timedelta | None) -> Judged:
    wants_age = any(not np.isnan(each.value) for each in criteria.in_force("water_age"))
    solved = Solved(network, duration, age_hours=criteria["age_run"] if wants_age else np.inf)
    service, flows = service_of(solved, criteria["age_run"] if wants_age else np.nan), ZoneFlows.of(solved)
    hydrants = _Hydrants(solved, criteria, service)
    storage, pumping = storage_of(solved, flows, criteria, hydrants.by_zone), pumping_of(solved, flows)
    layers = {
        "service": service.layer,
        "fire_flow": hydrants.layer,
        "pipes": _pipes(solved),
        "tanks": storage.tanks,
        "pump_stations": pumping.stations,
        "pumps": pumping.pumps,
        "zones": zone_table(solved, flows, service.layer, storage.zones),
    }
    causes, verdicts, failures = Causes(solved, storage.tanks, layers["zones"]), [], []
    failed = {name: np.full(len(layers[name]), "", object) for name in layers}
    judged = {name: np.zeros(len(layers[name]), bool) for name in layers}
    for name, criterion in JUDGED.items():
        layer, is_least = layers[criterion.layer], criterion.bound == "at least"
        values, limits = layer[criterion.column].to_numpy(float), criteria.in_zones(name, layer["zone"])
        fails = (values < limits * (1 - _SLACK)) if is_least else (values > limits * (1 + _SLACK))
        if name == "fire_flow":
            limits, fails = layer["required_flow"].to_numpy(float), layer["verdict"].isin([FAIL]).to_numpy()
        elif name == "minimum_pressure":
            fails |= layer["cut_off"].to_numpy() & np.isfinite(limits)
        elif name == "water_age":  # no water can be older than its run
            values = np.where(fails | (limits < service.age_hours), values, np.nan)
        known = np.isfinite(values) & np.isfinite(limits) | fails
        times = (
            layer[_TIMES[name]] if name in _TIMES else pd.Series(_time_of(name, solved, hydrants), layer.index, TEXT)
        )
        found = pd.DataFrame(
            {
                "criterion": name,
                "layer": layer["layer"] if criterion.layer == "service" else criterion.layer,
                "dc_id": as_text(layer["dc_id"]),
                "zone": layer["zone"],
                "value": values,
                "limit": limits,
                "unit": criterion.label(solved.units),
                "time": times,
                "excess": (limits - values) if is_least else (values - limits),
            }
        )
        verdict = {"criterion": name, "limit": criteria[name], "unit": criterion.label(solved.units)}
        verdict |= {"verdict": FAIL if fails.any() else PASS, "judged": known.sum(), "failures": fails.sum()}
        if known.any():
            worst = found.iloc[np.where(known, np.nan_to_num(found["excess"], nan=np.inf), -np.inf).argmax()]
            verdict |= {"worst": worst["value"], "worst_at": worst["dc_id"], "time": worst["time"]}
        else:
            verdict |= {"verdict": NOT_JUDGED, "why_not": _why_not(name, solved, criteria, len(layer), hydrants)}
        verdicts.append(verdict)
        judged[criterion.layer] |= known
        failed[criterion.layer][fails] += f", {name}"
        if len(rows := np.flatnonzero(fails)):
            shapes = midpoints(in_crs_of(layer.iloc[rows], solved.network.pipes).geometry.to_numpy())
            found = found.iloc[rows].reset_index(drop=True).assign(geometry=shapes)
            failures.append(_with_causes(name, found, rows, causes, service, hydrants))
    for name in layers.keys() - {"zones"}:
        outcome = np.where(failed[name] != "", FAIL, np.where(judged[name], PASS, NOT_JUDGED))
        fails_on = pd.Series(failed[name], dtype=TEXT).str[2:].replace("", None).array
        layers[name] = with_figures(layers[name], assessment=pd.array(outcome, TEXT), fails_on=fails_on)
    table = pd.DataFrame(verdicts).reindex(
        columns=["criterion", "verdict", "limit", "unit", "judged", "failures", "worst", "worst_at", "time", "why_not"]
    )
    table = table.astype(dict.fromkeys(("criterion", "verdict", "unit", "worst_at", "time", "why_not"), TEXT))
    told = [*service.cautions, *hydrants.cautions, *storage.cautions, *pumping.cautions, *_of_the_run(solved, criteria)]
    layers = _grouped(failures, solved) | {"verdicts": table} | layers
    return Judged(solved, criteria, layers, service, storage, pumping, flows, hydrants.answer, told)


class _Hydrants:
    """The model's hydrants with their fire flows, and the greatest flow that is required in each zone."""

    def __init__(self, solved: Solved, criteria: Criteria, service: Service) -> None:
        from epagis.studies.fire.answer import fire_flow

        network, names = solved.network, pd.Series(solved.zone_names)
        self.answer: Answer | None = None
        self.cautions: list[pd.DataFrame] = []
        self.by_zone = np.where(names.isin(service.layer["zone"]), criteria.in_zones("fire_flow", names), 0)
        self.by_zone = np.nan_to_num(self.by_zone)
        blank = {name: pd.Series(dtype=TEXT) for name in ("dc_id", "zone", "verdict")}
        self.layer: Any = gpd.GeoDataFrame(blank | {"available_flow": [], "required_flow": []}, geometry=[])
        points = PipePoints.of(network, "hydrants", solved.units)
        self.pipes, self.count = points.pipe, len(points)
        if (hydrants := companion(network, "hydrants")) is None or not self.count:
            return
        node = np.where(points.position > 0.5, *points.ends[::-1])
        usual = criteria.in_zones("fire_flow", pd.Series(solved.zones_of(node)))
        own = amounts_of(hydrants, None, "required", Quantity.FLOW, solved.units)
        required = np.where(np.isnan(own) | np.isnan(usual), usual, own)
        np.fmax.at(self.by_zone, solved.zone[node[node >= 0]], required[node >= 0])
        if np.isnan(required).all():
            return
        field = declared_fields(hydrants, "hydrants").get("required_flow", "required_flow")
        hydrants = hydrants.assign(**{field: required})
        try:
            self.answer = fire_flow(network, hydrants, residual=criteria["fire_pressure"])
        except (DataError, SimulationError) as error:
            self.cautions.append(cautions("fire-not-found", f"The fire flows were not found. {error}"))
            return
        self.layer = with_figures(self.answer.layers["fire_flow"], zone=solved.zones_of(node))
        self.cautions.append(self.answer.cautions[self.answer.cautions["code"] != NOTE])


def _pipes(solved: Solved) -> Any:
    count = len(solved.network.pipes)
    velocity, loss = Extreme(count), Extreme(count)
    for first, block in solved.blocks():
        values = shown_values(block, "links")
        velocity.add(first, values("velocity")[:, :count])
        loss.add(first, values("unit_headloss")[:, :count])
    return with_figures(
        solved.network.pipes,
        zone=solved.zones_of(solved.skeleton.ends[:count, 0]),
        peak_velocity=rounded(velocity.value),
        peak_headloss=rounded(loss.value),
        peak_time=solved.times_of(np.where(np.isnan(velocity.value), -1, velocity.row)),
    )


def _time_of(name: str, solved: Solved, hydrants: _Hydrants) -> str | None:
    """For a criterion that has one time for all its features. One that holds for the whole run has none."""
    if name == "fire_flow" and hydrants.answer:
        return hydrants.answer.conditions["time"]
    if name == "refill_shortfall" and solved.days:
        return str(solved.times_of(np.array([solved.days[-1].stop - 1]))[0])
    return None


def _why_not(name: str, solved: Solved, criteria: Criteria, features: int, hydrants: _Hydrants) -> str:
    layer = JUDGED[name].layer
    if not (hydrants.count if layer == "fire_flow" else features):
        return f"the model has no {_ABSENT.get(layer, 'customers')}"
    if all(np.isnan(each.value) for each in criteria.in_force(name)):
        return "switched off"
    if name in _NEED_A_DAY and not solved.days:
        return "the run is shorter than a day"
    if name in ("pressure_swing", "water_age", "pump_starts") and not solved.span:
        return "the run is a snapshot"
    return {
        "water_age": "its run failed, or age_run is no longer than the limit",
        "pump_efficiency": "no running pump has an efficiency curve",
        "storage": "no demand draws on a tank",
        "firm_capacity": "no station has a demand and a known capacity",
    }.get(name, "no feature has a value; see the cautions")


def _with_causes(
    name: str, found: pd.DataFrame, rows: Array, causes: Causes, service: Service, hydrants: _Hydrants
) -> pd.DataFrame:
    match JUDGED[name].layer:
        case "service":
            cut_off = service.layer["cut_off"].to_numpy()[rows]
            return causes.of_service(name, found, service.node[rows], cut_off, service.age_at_nodes)
        case "pipes":
            return causes.of_pipes(found, rows)
        case "fire_flow":
            return causes.of_hydrants(found, hydrants.layer.iloc[rows], hydrants.pipes[rows])
    if name == "storage":
        reason = "The tanks of the zone '" + found["zone"] + "' hold less than is needed"
        return found.assign(cause_layer=None, cause_id=None, reason=reason)
    return found.assign(cause_layer=found["layer"], cause_id=found["dc_id"], reason=_OWN_FAULTS[name])


def _grouped(parts: list[pd.DataFrame], solved: Solved) -> dict[str, gpd.GeoDataFrame]:
    """The failures, the worst of each criterion first, and their causes, the commonest of each criterion first."""
    names = [*FAILURE_COLUMNS, "cause_layer", "cause_id", "reason", "excess", "geometry"]
    parts = [part.sort_values("excess", ascending=False, kind="stable") for part in parts]
    table = (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()).reindex(columns=names)
    numbers = {"value": float, "limit": float, "excess": float, "geometry": object}
    table = table.astype(dict.fromkeys(names, TEXT) | numbers)
    kinds = table["cause_layer"].map({name: feature_kind(name) for name in table["cause_layer"].dropna().unique()})
    named = kinds.astype(TEXT) + " '" + table["cause_id"] + "' " + table["reason"]
    table["explanation"] = named.where(table["reason"].str[0].str.islower().astype(bool), table["reason"]) + "."
    keys = ["criterion", "explanation"]
    groups = table.assign(failures=table.groupby(keys)["dc_id"].transform("size")).drop_duplicates(keys)
    groups = groups.assign(order=pd.Index(list(JUDGED)).get_indexer(pd.Index(groups["criterion"])))
    groups = groups.sort_values(["order", "failures"], ascending=[True, False], kind="stable", ignore_index=True)
    groups["cause"] = np.arange(1, len(groups) + 1)
    table["cause"] = table[keys].merge(groups[[*keys, "cause"]], "left", keys)["cause"]

    features = pd.concat([solved.skeleton.nodes, solved.skeleton.links]).drop_duplicates(["layer", "dc_id"])
    at = pd.MultiIndex.from_frame(features[["layer", "dc_id"]].astype(object)).get_indexer(
        pd.MultiIndex.from_frame(groups[["cause_layer", "cause_id"]].astype(object))
    )
    places = np.where(at >= 0, midpoints(features.geometry.to_numpy()[at]), groups["geometry"].to_numpy())
    causes = groups.drop(columns="layer").rename(
        columns={"value": "worst", "dc_id": "worst_at", "cause_layer": "layer", "cause_id": "dc_id"}
    )
    columns = ["cause", "criterion", "explanation", "failures", "worst", "unit", "worst_at", "time", "layer", "dc_id"]

    def placed(frame: pd.DataFrame, shapes: Array) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(shapes, solved.network.crs))

    return {
        "failures": placed(table[list(FAILURE_COLUMNS)], table["geometry"].to_numpy()),
        "causes": placed(causes[columns], places),
    }


def _of_the_run(solved: Solved, criteria: Criteria) -> list[pd.DataFrame]:
    kinds = solved.results.warnings.groupby("kind", sort=False)["message"]
    told = [cautions(NOTE if kind == "input" else str(kind), messages) for kind, messages in kinds]
    for zone in {each.zone for each in criteria.settings if each.zone} - set(solved.zone_names):
        text = f"The design criteria name the zone '{zone}', which the model does not have. Those rows had no effect."
        told.append(cautions("unknown-zone", text))
    if not solved.span:
        text = "The run is a snapshot, which may be neither the peak nor the night. Give the model a duration."
        told.append(cautions("snapshot", text))
    elif not solved.days:
        text = "The run is shorter than a day, so it may miss the peak, the night and the whole swing."
        told.append(cautions("short-run", text))
    return told
