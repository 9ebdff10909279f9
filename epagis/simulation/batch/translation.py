"""Cases in the engine's terms: many for the lanes, or one as a model of its own."""

from dataclasses import replace

import numpy as np

from epagis.model.units import Quantity
from epagis.simulation.batch.changes import Changes, Word, status_words
from epagis.simulation.prepared import Prepared
from epagis.simulation.translation import links, nodes
from epagis.simulation.translation.curves_and_patterns import CurveStore
from epagis_solver.batch.cases import Cases, change_of
from epagis_solver.batch.plan import Plan
from epagis_solver.codes import LinkKind, OutletKind, Status
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import DEVICE, NO_SETTING, OUTLET, TINY

# The links that these change must be devices.
SWITCHING = (
    *("pipes.status", "pumps.status", "valves.status"),
    *("pumps.speed", "valves.setting", "valves.diameter", "valves.minor_loss"),
)
EMITTERS, DEMANDS = "junctions.emitter_coefficient", "junctions.demand"
_DEVICE_FIELDS = ["kind", "status", "setting", "minor", "throttled", "minor_per_coefficient"]


def with_outlets_for(prepared: Prepared, model: Model, changes: Changes) -> Model:
    """The model with an idle emitter, or a pressure-driven demand, wherever a case may need one."""
    draws = model.base_demand != 0
    draws[changes.places(DEMANDS)] = True
    outlets = nodes.outlets(prepared.columns, prepared.units, model.elevation, draws, model.extra_demands)
    lacking = np.setdiff1d(changes.places(EMITTERS), outlets["node"][outlets["kind"] == OutletKind.EMITTER])
    idle = np.zeros(len(lacking), OUTLET)
    idle["kind"], idle["node"], idle["datum"] = OutletKind.EMITTER, lacking, model.elevation[lacking]
    idle["scale"], idle["exponent"] = np.inf, 1 / prepared.units.emitter_exponent
    idle["flow"] = idle["reference"] = 1.0
    return replace(model, outlets=np.append(idle, outlets))


class Translator:
    """It holds only arrays, so that it is cheap to send to a worker."""

    def __init__(self, prepared: Prepared, model: Model) -> None:
        columns, units = prepared.columns, prepared.units
        self.model, self._units = model, units
        self._words = np.concatenate([status_words(columns, layer) for layer in ("pipes", "pumps", "valves")])
        speeds, settings = columns.number("pumps", "speed"), columns.number("valves", "setting")
        self._settings = np.concatenate([model.roughness, speeds, settings])
        self._coefficients = np.concatenate(
            [columns.number("pipes", "minor_loss"), np.zeros(len(speeds)), columns.number("valves", "minor_loss")]
        )
        self._design_flow = links.pumps(columns, units, CurveStore(columns))[1]
        emitters = np.flatnonzero(model.outlets["kind"] == OutletKind.EMITTER)
        self._emitter_of = np.zeros(model.junction_count, np.int64)
        self._emitter_of[model.outlets["node"][emitters]] = emitters
        self._per = {name: 1 / units.factor(Quantity[name]) for name in ("DIAMETER", "ROUGHNESS")}
        self._per["DEMAND"] = columns.network.options.demand_multiplier / units.factor(Quantity.FLOW)

    def for_lanes(self, changes: Changes, plan: Plan, numbering: Numbering) -> Cases:
        switched, rows = self._devices(changes)
        device_rows = np.searchsorted(numbering.device_link, switched)
        devices = np.repeat(plan.devices[None, device_rows], changes.count, axis=0)
        if len(switched):
            devices[_DEVICE_FIELDS] = rows[_DEVICE_FIELDS]
        tank_rows, tanks = self._tanks(changes, plan.tanks)
        given = {}
        for key, name, places, unit in (
            ("pipes.diameter", "diameter", numbering.link, self._per["DIAMETER"]),
            ("valves.diameter", "valve_diameter", numbering.link, self._per["DIAMETER"]),
            ("pipes.roughness", "roughness", numbering.link, self._per["ROUGHNESS"]),
            ("pipes.minor_loss", "coefficient", numbering.link, 1.0),
            (DEMANDS, "demand", numbering.node, self._per["DEMAND"]),
            ("junctions.demand_factor", "demand_factor", numbering.node, 1.0),
        ):
            if column := changes.columns.get(key):
                given[name] = change_of(places[column.places], column.values, float(unit))
        if column := changes.columns.get(EMITTERS):
            given["emitter_scale"] = change_of(self._emitter_of[column.places], self._emitter_scales(column.values))
        return Cases(changes.count, device_rows, devices, tank_rows, tanks, **given)

    def model_of(self, case: Changes) -> Model:
        """Of a table that holds one case."""
        model, pipes = self.model, slice(self.model.pipe_count)
        everywhere = np.arange(len(model.start))
        diameter = _changed(
            model.diameter, everywhere, case, self._per["DIAMETER"], "pipes.diameter", "valves.diameter"
        )
        roughness = _changed(model.roughness, everywhere[pipes], case, self._per["ROUGHNESS"], "pipes.roughness")
        coefficient = _changed(self._coefficients, everywhere[pipes], case, 1.0, "pipes.minor_loss")
        junctions = np.arange(model.junction_count)
        factor = _changed(np.ones(len(junctions)), junctions, case, 1.0, "junctions.demand_factor")[0]
        extra_demands, outlets = model.extra_demands.copy(), model.outlets.copy()
        extra_demands["base"] *= factor[extra_demands["node"]]
        if column := case.columns.get(EMITTERS):
            outlets["scale"][self._emitter_of[column.places]] = self._emitter_scales(column.values[0])

        (switched, rows), (tank_rows, changed_tanks) = self._devices(case), self._tanks(case, model.tanks)
        is_pipe, kind, status = switched < model.pipe_count, model.pipe_kind.copy(), model.pipe_status.copy()
        kind[switched[is_pipe]], status[switched[is_pipe]] = rows["kind"][0, is_pipe], rows["status"][0, is_pipe]
        machines, tanks = model.machines.copy(), model.tanks.copy()
        for field in _DEVICE_FIELDS:
            machines[field][switched[~is_pipe] - model.pipe_count] = rows[field][0, ~is_pipe]
        tanks[tank_rows] = changed_tanks[0]
        return replace(
            model,
            elevation=np.append(model.elevation[junctions], tanks["elevation"]),
            base_demand=_changed(model.base_demand, junctions, case, self._per["DEMAND"], DEMANDS)[0] * factor,
            extra_demands=extra_demands,
            tanks=tanks,
            outlets=outlets[np.isfinite(outlets["scale"])],
            initial_flow=links.initial_flows(diameter[0], status, machines, self._design_flow),
            diameter=diameter[0],
            roughness=roughness[0],
            minor=coefficient[0] * links.loss_per_coefficient(diameter[0, pipes]),
            pipe_kind=kind,
            pipe_status=status,
            machines=machines,
        )

    def _emitter_scales(self, coefficients: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            scales = (coefficients / self._units.factor(Quantity.EMITTER)) ** (-1 / self._units.emitter_exponent)
        return np.maximum(scales, TINY)

    def _devices(self, changes: Changes) -> tuple[Array, Array]:
        """The links that are switched or set, and the `_DEVICE_FIELDS` of each in each case."""
        places = changes.places(*SWITCHING)
        rows = np.zeros((changes.count, len(places)), DEVICE)
        if len(places) == 0:
            return places, rows
        kind = self.model.link_kinds()[places]
        word = _changed(self._words, places, changes, 1, "pipes.status", "pumps.status", "valves.status")
        setting = _changed(self._settings, places, changes, 1.0, "pumps.speed", "valves.setting")
        diameter = _changed(self.model.diameter, places, changes, self._per["DIAMETER"], "valves.diameter")
        closed, active = word == Word.CLOSED, (word == Word.ACTIVE) & (kind != LinkKind.GPV)
        rows["kind"] = np.where(word == Word.CV, LinkKind.CHECK_VALVE, np.maximum(kind, LinkKind.PIPE))
        rows["status"] = np.where(active, Status.ACTIVE, np.where(closed, Status.CLOSED, Status.OPEN))
        setting /= links.setting_units(kind, self._units)
        rows["setting"] = np.where(kind > LinkKind.PUMP, np.where(active, setting, NO_SETTING), setting * ~closed)
        rows["minor_per_coefficient"] = links.loss_per_coefficient(diameter)
        coefficient = _changed(self._coefficients, places, changes, 1.0, "valves.minor_loss")
        rows["minor"] = rows["throttled"] = coefficient * rows["minor_per_coefficient"]
        return places, rows

    def _tanks(self, changes: Changes, template: Array) -> tuple[Array, Array]:
        """Which of these TANK rows change, and what they are in each case."""
        places, model = changes.places("reservoirs.head", "tanks.initial_level"), self.model
        rows = places - model.junction_count
        tanks = np.repeat(template[None, rows], changes.count, axis=0)
        if column := changes.columns.get("reservoirs.head"):
            for field in ("elevation", "initial_head", "lowest_head", "highest_head"):
                tanks[field][:, np.searchsorted(places, column.places)] = column.values / self._units.factor(
                    Quantity.LENGTH
                )
        if column := changes.columns.get("tanks.initial_level"):
            for place, level in zip(column.places, column.values.T, strict=True):
                self._fill(tanks[:, np.searchsorted(places, place)], level)
        return rows, tanks

    def _fill(self, tank: Array, level: Array) -> None:
        """Set one tank's level in each case."""
        tank["initial_head"] = head = tank["elevation"] + level / self._units.factor(Quantity.LENGTH)
        volume = tank["least_volume"] + (head - tank["lowest_head"]) * tank["area"]
        if len(tank) and (curve := tank["curve"][0])["count"]:
            points = self.model.points[:, curve["first"] : curve["first"] + curve["count"]]
            volume = np.interp(level, *points) / self._units.factor(Quantity.VOLUME)
        tank["volume"] = np.where(head >= tank["highest_head"], tank["most_volume"], volume)


def _changed(own: Array, places: Array, changes: Changes, unit: float, *keys: str) -> Array:
    """By case, the model's `own` values at these sorted places, with the changes put in."""
    values = np.repeat(own[None, places], changes.count, axis=0)
    for key in keys:
        if column := changes.columns.get(key):
            values[:, np.searchsorted(places, column.places)] = column.values * unit
    return values
