"""Cases in the engine's terms: many for the lanes, or one as a model of its own."""

from dataclasses import replace

import numpy as np

from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import (
    DEMAND_FACTORS,
    DEMANDS,
    DRAWS,
    EMITTERS,
    MULTIPLIERS,
    OUT_OF_SERVICE,
    Changes,
)
from epagis.simulation.reach import supplied_nodes
from epagis.simulation.translation import links, nodes
from epagis.simulation.translation.curves_and_patterns import CurveStore
from epagis_solver.batch.cases import Cases, change_of
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.timeloop import Multipliers
from epagis_solver.cases.moment import model_without, shut_devices
from epagis_solver.codes import LinkKind, OutletKind, RegulatorKind
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import DEVICE, NO_SETTING, NONE, joined

# The links that these change must be devices.
SWITCHING = (
    *("pipes.status", "pumps.status", "valves.status"),
    *("pumps.speed", "valves.setting", "valves.diameter", "valves.minor_loss"),
)
WORKING_FROM_A_SETTING = (RegulatorKind.FLOAT_VALVE, RegulatorKind.TIMED_VALVE)
_DEVICE_FIELDS = ["kind", "status", "setting", "minor", "throttled", "minor_per_coefficient"]
OWN_MULTIPLIERS = Multipliers(np.zeros(0, np.int64), np.zeros((0, 0)))


def with_outlets_for(base: BaseCase, changes: Changes) -> BaseCase:
    """With an idle emitter, or a pressure-driven demand, wherever a case may need one."""
    model, own = base.model, base.model.outlets

    def lacking(key: str, kind: int) -> Array:
        return np.setdiff1d(changes.places(key), own["node"][own["kind"] == kind])

    idle = lacking(EMITTERS, OutletKind.EMITTER)
    parts = [nodes.emitters(idle, model.elevation, np.zeros(len(idle)), base.units), own]
    if model.options["pressure_driven"][0]:
        customers = lacking(DEMANDS, OutletKind.PRESSURE_DEMAND)
        parts.append(nodes.demand_outlets(customers, model.elevation, base.service, base.units))
    return replace(base, model=replace(model, outlets=joined(*parts)))


def unchanged_cases(plan: Plan, count: int) -> Cases:
    none = np.zeros(0, np.int64)
    return Cases(count, none, np.zeros((count, 0), plan.devices.dtype), none, np.zeros((count, 0), plan.tanks.dtype))


class Translator:
    """Turns changes into the engine's rows. It holds only arrays, so that it is cheap to send to a worker."""

    def __init__(self, base: BaseCase) -> None:
        model, columns, units = base.model, base.prepared.columns, base.units
        self.model, self._units = model, units
        kinds, settings, machines = model.link_kinds(), model.initial_settings(), model.machines
        self._words = links.words_of(kinds, model.initial_statuses(), settings)
        # A pump or valve that a case opens takes its column's speed or setting.
        stated = np.concatenate(
            [model.roughness, columns.number("pumps", "speed"), columns.number("valves", "setting")]
        )
        is_set = np.where(kinds == LinkKind.PUMP, settings > 0, settings != NO_SETTING)
        self._settings = np.where(is_set, settings * links.setting_units(kinds, units), stated)
        of_pipes = model.minor / links.loss_per_coefficient(model.diameter[: model.pipe_count])
        of_valves = columns.number("valves", "minor_loss")
        self._coefficients = np.concatenate([of_pipes, np.zeros(len(machines) - len(of_valves)), of_valves])
        self._design_flow = links.pumps(columns, units, CurveStore(columns))[1]
        emitters = np.flatnonzero(model.outlets["kind"] == OutletKind.EMITTER)
        self._emitter_of = np.zeros(model.junction_count, np.int64)
        self._emitter_of[model.outlets["node"][emitters]] = emitters
        self._per = {name: 1 / units.factor(Quantity[name]) for name in ("DIAMETER", "ROUGHNESS", "FLOW")}
        self._per["DEMAND"] = columns.network.options.demand_multiplier / units.factor(Quantity.FLOW)

    def for_lanes(self, changes: Changes, plan: Plan, numbering: Numbering) -> Cases:
        switched, rows = self._devices(changes)
        changed = changes.places(*SWITCHING, OUT_OF_SERVICE)
        device_rows = np.searchsorted(numbering.device_link, changed)
        devices = np.repeat(plan.devices[None, device_rows], changes.count, axis=0)
        among = slice(None) if len(switched) == len(changed) else np.searchsorted(changed, switched)
        for field in _DEVICE_FIELDS if len(switched) else ():
            devices[field][:, among] = rows[field]
        if shut := changes.columns.get(OUT_OF_SERVICE):
            case, link = np.nonzero(shut.values)
            shut_devices(devices, (case, np.searchsorted(changed, shut.places)[link]))
        tank_rows, tanks = self._tanks(changes, plan.tanks)
        given = {}
        for key, name, places, unit in (
            ("pipes.diameter", "diameter", numbering.link, self._per["DIAMETER"]),
            ("valves.diameter", "valve_diameter", numbering.link, self._per["DIAMETER"]),
            ("pipes.roughness", "roughness", numbering.link, self._per["ROUGHNESS"]),
            ("pipes.minor_loss", "coefficient", numbering.link, 1.0),
            (DEMANDS, "demand", numbering.node, self._per["DEMAND"]),
            (DRAWS, "demand", numbering.node, self._per["FLOW"]),
            (DEMAND_FACTORS, "demand_factor", numbering.node, 1.0),
        ):
            if column := changes.columns.get(key):
                given[name] = change_of(places[column.places], column.values, float(unit))
        if {DEMANDS, DRAWS} <= changes.columns.keys():
            junctions = changes.places(DEMANDS, DRAWS)
            given["demand"] = change_of(numbering.node[junctions], self._demands(junctions, changes))
        if column := changes.columns.get(EMITTERS):
            scales = nodes.emitter_scales(column.values, self._units)
            given["emitter_scale"] = change_of(self._emitter_of[column.places], scales)
        return Cases(changes.count, device_rows, devices, tank_rows, tanks, **given)

    def multipliers(self, changes: Changes) -> Multipliers:
        if (column := changes.columns.get(MULTIPLIERS)) is None:
            return OWN_MULTIPLIERS
        column_of = np.full(len(self.model.patterns.multipliers), NONE, np.int64)
        column_of[column.places] = np.arange(len(column.places))
        return Multipliers(column_of, np.array(column.values, float, order="C"))

    def model_of(self, case: Changes) -> Model:
        """The model of a table that holds one case. Links out of service take with them what they cut off."""
        model = self._edited(case)
        if (shut := case.columns.get(OUT_OF_SERVICE)) is None:
            return model
        out = shut.places[shut.values[0]]
        is_dry = ~supplied_nodes(model_without(model, out, np.ones(model.junction_count)))
        out = np.union1d(out, np.flatnonzero(is_dry[model.start] | is_dry[model.end]))
        return model_without(model, out, ~is_dry[: model.junction_count] * 1.0)

    def _edited(self, case: Changes) -> Model:
        model, pipes = self.model, slice(self.model.pipe_count)
        everywhere = np.arange(len(model.start))
        diameter = _changed(
            model.diameter, everywhere, case, self._per["DIAMETER"], "pipes.diameter", "valves.diameter"
        )
        roughness = _changed(model.roughness, everywhere[pipes], case, self._per["ROUGHNESS"], "pipes.roughness")
        coefficient = _changed(self._coefficients, everywhere[pipes], case, 1.0, "pipes.minor_loss")
        junctions = np.arange(model.junction_count)
        factor = _changed(np.ones(len(junctions)), junctions, case, 1.0, DEMAND_FACTORS)[0]
        extra_demands, outlets = model.extra_demands.copy(), model.outlets.copy()
        extra_demands["base"] *= factor[extra_demands["node"]]
        if column := case.columns.get(EMITTERS):
            outlets["scale"][self._emitter_of[column.places]] = nodes.emitter_scales(column.values[0], self._units)

        (switched, rows), (tank_rows, changed_tanks) = self._devices(case), self._tanks(case, model.tanks)
        is_pipe, kind, status = switched < model.pipe_count, model.pipe_kind.copy(), model.pipe_status.copy()
        kind[switched[is_pipe]], status[switched[is_pipe]] = rows["kind"][0, is_pipe], rows["status"][0, is_pipe]
        machines, tanks = model.machines.copy(), model.tanks.copy()
        for field in _DEVICE_FIELDS:
            machines[field][switched[~is_pipe] - model.pipe_count] = rows[field][0, ~is_pipe]
        tanks[tank_rows] = changed_tanks[0]
        flow, multipliers = model.initial_flow, model.patterns.multipliers
        if len(case.places(*SWITCHING, "pipes.diameter")):
            flow = links.initial_flows(diameter[0], status, machines, self._design_flow)
        multipliers = _changed(multipliers, np.arange(len(multipliers)), case, 1.0, MULTIPLIERS)[0]
        return replace(
            model,
            patterns=model.patterns._replace(multipliers=multipliers),
            elevation=np.append(model.elevation[junctions], tanks["elevation"]),
            base_demand=self._demands(junctions, case)[0] * factor,
            extra_demands=extra_demands,
            tanks=tanks,
            outlets=outlets[np.isfinite(outlets["scale"])],
            initial_flow=flow,
            diameter=diameter[0],
            roughness=roughness[0],
            minor=coefficient[0] * links.loss_per_coefficient(diameter[0, pipes]),
            pipe_kind=kind,
            pipe_status=status,
            machines=machines,
            regulators=self._regulators(case),
        )

    def _regulators(self, case: Changes) -> Array:
        """The setting of a float valve, or of one that follows a pattern, is what its regulator works from."""
        rows = self.model.regulators
        if len(rows) and (column := case.columns.get("valves.setting")):
            rows = rows.copy()
            own = np.isin(rows["kind"], WORKING_FROM_A_SETTING)
            settings = column.values[0] / links.setting_units(self.model.link_kinds()[column.places], self._units)
            row, place = np.nonzero(own[:, None] & (rows["link"][:, None] == column.places))
            rows["value"][row] = settings[place]
        return rows

    def _demands(self, junctions: Array, changes: Changes) -> Array:
        """By case. The demand multiplier does not reach what a point draws."""
        demands = _changed(self.model.base_demand, junctions, changes, self._per["DEMAND"], DEMANDS)
        if draws := changes.columns.get(DRAWS):
            demands[:, np.searchsorted(junctions, draws.places)] = draws.values * self._per["FLOW"]
        return demands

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
        links.set_states(rows, kind, word, setting, self._units)
        links.set_losses(rows, diameter, _changed(self._coefficients, places, changes, 1.0, "valves.minor_loss"))
        return places, rows

    def _tanks(self, changes: Changes, template: Array) -> tuple[Array, Array]:
        """Which of these TANK rows change, and what they are in each case."""
        places, model = changes.places("reservoirs.head", "tanks.initial_level"), self.model
        rows = places - model.junction_count
        tanks = np.repeat(template[None, rows], changes.count, axis=0)
        if column := changes.columns.get("reservoirs.head"):
            for place, head in zip(column.places, column.values.T, strict=True):
                nodes.set_heads(tanks[:, np.searchsorted(places, place)], head, self._units)
        if column := changes.columns.get("tanks.initial_level"):
            for place, level in zip(column.places, column.values.T, strict=True):
                nodes.set_levels(tanks[:, np.searchsorted(places, place)], level, model.points, self._units)
        return rows, tanks


def _changed(own: Array, places: Array, changes: Changes, unit: float, *keys: str) -> Array:
    """By case, the model's `own` values at these sorted places, with the changes put in."""
    values = np.repeat(own[None, places], changes.count, axis=0)
    for key in keys:
        if column := changes.columns.get(key):
            values[:, np.searchsorted(places, column.places)] = column.values * unit
    return values
