"""A run in which the caller says, step by step, how much each outlet can take. Values are in feet, cfs and seconds.

The engine sees one straight law at each junction. Those laws are moved, and the network is solved again, until every
outlet obeys its own. So thousands of small tanks cost no nodes, and none of them shortens a step by filling.
"""

from dataclasses import dataclass, replace

import numpy as np

from epagis.errors import SimulationError
from epagis.simulation.base_case import BaseCase
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.moment import with_options
from epagis.simulation.troubles import failure_of
from epagis_solver.codes import Outcome, OutletKind, Status
from epagis_solver.hydraulics.alerts import Alerts, no_alerts
from epagis_solver.hydraulics.system import System
from epagis_solver.jit import Array
from epagis_solver.records import OUTLET

_NEVER = 2**40
_ACCURACY, _TRIALS, _EXTRA_TRIALS = 1e-4, 100, 10
_MOST_ROUNDS, _UNDAMPED_ROUNDS, _MOST_SWITCHES = 60, 10, 10
_EACH, _ALL, _TRICKLE = 0.01, 3e-4, 1e-5  # errors: of one outlet's reference, of all the flows, and of all references
_LEAST_SLOPE = 1e-4  # feet per cfs. With less, the rounding in still pipes keeps a town that is shut off from balancing
_BALLAST = 0.05  # of all the references
_LEAST_CONDUCTANCE = 1e-14  # far below that of a closed link


@dataclass
class Outlets:
    """Each passes `reference · ((head - datum) / scale) ^ power`, but no less than 0 and no more than `most`."""

    node: Array
    datum: Array
    scale: Array
    reference: Array
    power: Array
    most: Array


def _straight_laws(nodes: Array, ballast: float) -> Array:
    """An OUTLET row for each node, and two more whose fixed flows cancel.

    The engine's error is a share of all its flows. In a town that is shut off, it would otherwise be all rounding.
    """
    laws = np.zeros(len(nodes) + 2, OUTLET)
    laws["kind"], laws["node"], laws["exponent"], laws["scale"] = OutletKind.EMITTER, [*nodes, *nodes[[0, 0]]], 1.0, 1.0
    laws["reference"], laws["flow"][-2:] = _LEAST_CONDUCTANCE, (ballast, -ballast)
    laws["datum"] = -laws["flow"] / _LEAST_CONDUCTANCE
    return laws


class DrawnRun:
    """The model's own demands are taken away, but for its inflows. Its leaks and emitters follow the given outlets."""

    def __init__(self, base: BaseCase, given: Outlets, gates: Array, duration: int, step: int) -> None:
        model = base.model
        own = model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND]
        usual = own["reference"] * (given.scale.mean() / own["scale"]) ** (1 / own["exponent"])
        self.outlets = outlets = Outlets(
            np.append(given.node, own["node"]).astype(np.int64),
            np.append(given.datum, own["datum"]),
            np.append(given.scale, np.full(len(own), given.scale.mean())),
            np.append(given.reference, usual),
            np.append(given.power, 1 / own["exponent"]),
            np.append(given.most, np.full(len(own), np.inf)),
        )
        nodes, self._row = np.unique(outlets.node, return_inverse=True)
        laws = _straight_laws(nodes, _BALLAST * outlets.reference.sum())
        options = model.options[0]
        model = with_options(
            replace(
                model,
                outlets=laws,
                base_demand=model.base_demand.clip(max=0),
                extra_demands=model.extra_demands[model.extra_demands["base"] < 0],
            ),
            duration=duration,
            hydraulic_step=step,
            rule_step=min(options["rule_step"], step),
            report_step=_NEVER,
            report_start=_NEVER,
            accuracy=min(options["accuracy"], _ACCURACY),
            trials=max(options["trials"], _TRIALS),
            extra_trials=_EXTRA_TRIALS,
            stop_unbalanced=False,
            exact=True,
            least_slope=max(options["least_slope"], _LEAST_SLOPE),
            backflow=True,
            pressure_driven=True,
        )
        self.run = run = HydraulicRun(model, switchable=gates)
        self._ids, system = base.ids, run.system
        self._gates = np.searchsorted(run.device_link, gates)
        self._unwatched = no_alerts(system)  # of the solutions that are only on the way
        self._uncontrolled = system._replace(pressure_controls=system.pressure_controls[:0])
        self._node_place = run.numbering.node.astype(np.int64)
        self._place, self._zone = self._node_place[outlets.node], run.alerts.zone[self._node_place].astype(np.int64)
        self._laws = [system.outlets[name][: len(nodes)] for name in ("reference", "datum", "flow")]
        self._head = np.full(len(self._place), model.tanks["initial_head"].max())
        self._tolerance, self._trickle = _EACH * outlets.reference, _TRICKLE * outlets.reference.sum()
        self._exponent = 1 / outlets.power
        self._has_storage = bool(system.tanks["area"].any())
        self._volume = system.tanks["volume"].copy()  # with what the rounding of steps to seconds has made or lost
        self.flow = np.zeros(len(self._place))
        self.spilled = 0.0
        self.unsettled: list[int] = []  # the times at which the outlets or the network did not settle

    def set_gates(self, is_open: Array) -> None:
        self.run.system.devices["status"][self._gates] = np.where(is_open, Status.OPEN, Status.CLOSED)

    def step(self, until: int) -> int:
        """Solve, and let time pass until then or until something happens. Gives the seconds that passed."""
        run, now = self.run, int(self.run.state["time"])
        if len(run.system.watched.constant_power):
            self._restart_pumps()
        is_settled = self._settle()
        for _ in range(_MOST_SWITCHES if len(run.system.pressure_controls) else 0):
            before = run.system.devices[["status", "setting"]].copy()
            self._solve(run.system, self._unwatched, now)
            if (run.system.devices[["status", "setting"]] == before).all():
                break
            is_settled = self._settle()
        while self._has_storage and self._close_tanks_at_their_limits():
            is_settled = self._settle()
        run.state["system_demand"] = self.flow.sum()  # which rules may read
        self._solve(self._uncontrolled, run.alerts, until)
        self._take_flows()
        if not is_settled or run.state["error"] > 10 * _ACCURACY:
            self.unsettled.append(now)
        seconds = int(run.state["time"]) - now
        if self._has_storage:
            self._keep_volumes(seconds)
        return seconds

    @property
    def head(self) -> Array:
        """By node, in the latest step."""
        return np.asarray(self.run.system.nodes.head[self._node_place])

    @property
    def is_fed(self) -> Array:
        """By node: did open links join it to a reservoir or a tank in the latest step?"""
        return self._is_fed(self.run.alerts)

    def _is_fed(self, alerts: Alerts) -> Array:
        return np.asarray((alerts.leader >= len(alerts.leader) - len(self._volume))[self._zone])

    def _restart_pumps(self) -> None:
        """A constant-power pump that has met a dead end stays shut, unless it is given a flow and someone to supply."""
        system, outlets = self.run.system, self.outlets
        pumps = system.watched.constant_power
        if len(held := pumps[system.devices["status"][pumps] == Status.HELD_CLOSED]):
            system.devices["status"][held], system.links.flow[system.devices["link"][held]] = Status.OPEN, 1.0
            self._head = np.where(self.is_fed[outlets.node], self._head, outlets.datum + outlets.scale)

    def _settle(self) -> bool:
        outlets = self.outlets
        self.flow = np.minimum(self.flow, outlets.most)
        pressure, due = self._due()
        for round in range(_MOST_ROUNDS):
            self._straighten(pressure, due)
            earlier = self.flow, self._head
            self._solve(self._uncontrolled, self._unwatched, int(self.run.state["time"]))
            solved = self._take_flows()
            pressure, due = self._due()
            error = np.abs(solved - due)
            if round >= _UNDAMPED_ROUNDS:  # in a part that is shut off, the outlets may pass a trickle round for ever
                error *= self._is_fed(self._unwatched)[outlets.node]
            if error.sum() <= _ALL * due.sum() + self._trickle and (error <= self._tolerance).all():
                return True
            if round >= _UNDAMPED_ROUNDS:  # outlets may take turns at their limits
                self.flow = (self.flow + earlier[0]) / 2
        return False

    def _due(self) -> tuple[Array, Array]:
        """The head over each outlet, and the flow that it calls for."""
        outlets = self.outlets
        pressure = np.maximum(self._head - outlets.datum, 0.0)
        return pressure, np.minimum(outlets.reference * (pressure / outlets.scale) ** outlets.power, outlets.most)

    def _straighten(self, pressure: Array, due: Array) -> None:
        """Take the chord of each law, between the present flow and the present head. At a limit it is level."""
        outlets, flow = self.outlets, self.flow
        loss = outlets.scale * (flow / outlets.reference) ** self._exponent
        gap = pressure - loss
        conductance = outlets.power * due / (pressure + 1e-9)  # the tangent, where the two points are one
        np.divide(due - flow, gap, out=conductance, where=np.abs(gap) > 1e-7)
        self._conductance = conductance = np.maximum(conductance, _LEAST_CONDUCTANCE)
        self._at_datum = due - conductance * pressure
        reference, datum, total = self._laws
        reference[:] = np.bincount(self._row, conductance)
        datum[:] = np.bincount(self._row, conductance * outlets.datum - self._at_datum) / reference
        total[:] = np.bincount(self._row, flow)

    def _take_flows(self) -> Array:
        """Keep the solved flows, within their limits. Gives them as they were solved."""
        self._head = self.run.system.nodes.head[self._place]
        solved = self._at_datum + self._conductance * (self._head - self.outlets.datum)
        self.flow = np.minimum(np.maximum(solved, 0.0), self.outlets.most)
        return np.asarray(solved)

    def _solve(self, system: System, alerts: Alerts, until: int) -> None:
        outcome = self.run.one_step(system, alerts, until)
        if outcome != Outcome.FINISHED and outcome != Outcome.RUNNING:
            raise SimulationError(failure_of(self.run, self._ids) or "The run stopped.")

    def _close_tanks_at_their_limits(self) -> bool:
        """Left alone, a tank within a second of its limit would give or take water for the whole step."""
        tanks, head = self.run.system.tanks, self.run.system.nodes.head
        soon, level, is_tank = tanks["volume"] + tanks["inflow"], head[tanks["node"]], tanks["area"] > 0
        empty = is_tank & (soon < tanks["least_volume"]) & (level > tanks["lowest_head"])
        full = is_tank & (soon > tanks["most_volume"]) & (level < tanks["highest_head"])
        if not (empty | full).any():
            return False
        for chosen, volume, limit in ((empty, "least_volume", "lowest_head"), (full, "most_volume", "highest_head")):
            tanks["volume"][chosen], head[tanks["node"][chosen]] = tanks[volume][chosen], tanks[limit][chosen]
        return True

    def _keep_volumes(self, seconds: int) -> None:
        """A tank that empties many times would gain or lose a little each time. It gets that back when it has room."""
        tanks = self.run.system.tanks
        self._volume += tanks["inflow"] * (tanks["area"] > 0) * seconds
        spill = np.maximum(self._volume - tanks["most_volume"], 0.0) * tanks["overflows"]
        self._volume -= spill
        self.spilled += float(spill.sum())
        least, most = tanks["least_volume"], tanks["most_volume"]
        has_room = (np.minimum(tanks["volume"], self._volume) > least) & (
            np.maximum(tanks["volume"], self._volume) < most
        )
        tanks["volume"][has_room] = self._volume[has_room]
