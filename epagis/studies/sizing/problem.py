"""A sizing problem in the engine's terms, and the ordinary runs that judge a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import SimulationError
from epagis.model.units import Quantity, Units
from epagis.simulation.background import ahead
from epagis.simulation.chunks import report_times
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.moment import run_until
from epagis.simulation.troubles import failure_of
from epagis.studies.sizing.limits import Breach, Limits
from epagis.studies.sizing.price_list import Options
from epagis_solver.cases.moment import frozen
from epagis_solver.codes import Status
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.parts import highest_connected

_NEARLY_EMPTY = 0.1  # feet


class Fire(NamedTuple):
    name: str
    node: int
    flow: float  # cfs
    limits: Limits


class Loading(NamedTuple):
    """One moment of one design's run, as a snapshot with its tank levels and pump states, and what it breaches."""

    time: int
    fire: str | None
    model: Model
    limits: Limits
    flow: Array
    breaches: list[Breach]

    @property
    def has_empty_tank(self) -> bool:
        tanks = self.model.tanks
        return bool(((tanks["area"] > 0) & (tanks["initial_head"] <= tanks["lowest_head"] + _NEARLY_EMPTY)).any())


@dataclass(frozen=True)
class Problem:
    model: Model  # with a junction at each hydrant, and every demand met in full
    ids: dict[str, pd.Index]
    units: Units
    pipes: Array  # the model's pipes that are sized
    owner: Array  # which of those to be sized each one is, or is a piece of
    options: Options
    limits: Limits
    time: int
    whole_run: bool
    fires: Sequence[Fire] = ()
    taps: range = range(0)  # the junctions that stand for hydrants part-way along a pipe

    def model_with(self, design: Array) -> Model:
        model, options = self.model, self.options
        diameter, roughness, minor = model.diameter.copy(), model.roughness.copy(), model.minor.copy()
        diameter[self.pipes] = options.of(options.diameter, design)[self.owner] / self.units.factor(Quantity.DIAMETER)
        roughness[self.pipes] = options.of(options.roughness, design)[self.owner] / self.units.factor(
            Quantity.ROUGHNESS
        )
        growth = np.divide(diameter, model.diameter, out=np.ones(len(diameter)), where=np.isfinite(diameter))
        minor /= growth[: model.pipe_count] ** 4
        flow = np.where(model.initial_statuses() > Status.CLOSED, growth**2, 1.0) * model.initial_flow
        return replace(model, diameter=diameter, roughness=roughness, minor=minor, initial_flow=flow)

    def review(self, design: Array) -> list[Loading]:
        """The design moment, each fire, and the worst moments of the whole run if they breach a limit."""
        model = self.model_with(design)
        peak = frozen(run_until(model, self.time, self.ids))
        loadings = [self._loading(self.time, None, peak, self.limits)]
        for fire in self.fires:
            demand = peak.base_demand.copy()
            demand[fire.node] += fire.flow
            loadings.append(self._loading(self.time, fire.name, replace(peak, base_demand=demand), fire.limits))
        for time in self._worst_times(model) if self.whole_run else ():
            loadings.append(self._loading(time, None, frozen(run_until(model, time, self.ids)), self.limits))
        return loadings

    def largest_flows(self, design: Array) -> Array:
        """Of each pipe that is sized, over the whole run."""
        flows = np.zeros(len(design))
        np.maximum.at(
            flows, self.owner, np.abs(self._run(self.model_with(design)).tables["flow"][:]).max(axis=0)[self.pipes]
        )
        return flows

    def _loading(self, time: int, fire: str | None, model: Model, limits: Limits) -> Loading:
        run = self._run(model)
        limits = _without_dead_nodes(limits, model, run.device_link, run.tables["status"][:][0])
        flow = run.tables["flow"][:][0]
        head = run.system.nodes.head[run.numbering.node]
        breaches = limits.breaches(head - model.elevation, np.abs(flow) / (np.pi / 4 * model.diameter**2))
        return Loading(time, fire, model, limits, flow, breaches)

    def _run(self, model: Model) -> HydraulicRun:
        run = HydraulicRun(model)
        for _ in ahead(run.chunks(), run.interrupt) if model.options["duration"][0] else run.chunks():
            pass
        if failure := failure_of(run, self.ids):
            raise SimulationError(failure)
        return run

    def _worst_times(self, model: Model) -> list[int]:
        """For each kind of limit, the first report time that breaches it, and the one that breaches it most."""
        run, times, area = self._run(model), set(), np.pi / 4 * model.diameter**2
        pressure, velocity = run.tables["head"][:] - model.elevation, np.abs(run.tables["flow"][:]) / area
        if run.alerts.cut_off["steps"].any():
            for row, status in enumerate(run.tables["status"][:]):
                idle = run.tables["outflow"][:][row] == 0
                pressure[row, idle & _cut_off(model, run.device_link, status)] = np.nan
        for _, excess, _, _ in self.limits.excesses(pressure, velocity):
            if (totals := excess.sum(axis=1)).any():
                times |= {int(report_times(model)[row]) for row in (np.argmax(totals > 0), np.argmax(totals))}
        return sorted(times - {self.time})


def _cut_off(model: Model, devices: Array, status: Array) -> Array:
    is_open = np.ones(len(model.start), bool)
    is_open[devices] = status > Status.CLOSED
    return highest_connected(len(model.elevation), model.start[is_open], model.end[is_open]) < model.junction_count


def _without_dead_nodes(limits: Limits, model: Model, devices: Array, status: Array) -> Limits:
    """A junction that is shut off and draws nothing has no pressure to speak of."""
    dead = _cut_off(model, devices, status)
    dead[: model.junction_count] &= model.base_demand == 0
    return replace(limits, least=np.where(dead, np.nan, limits.least), most=np.where(dead, np.nan, limits.most))
