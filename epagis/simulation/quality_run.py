"""Drive the quality engine through a run."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager

import numpy as np

from epagis.model.units import LITRES_PER_CUBIC_FOOT
from epagis.simulation.chunks import Chunk, new_tables
from epagis_solver.codes import Mixing, NodeKind
from epagis_solver.hydraulics.timeloop import STEP
from epagis_solver.jit import Array, is_loaded
from epagis_solver.model import Model
from epagis_solver.quality.setup import QualityModel, fill_network, stored_mass, with_larger_pool
from epagis_solver.quality.timeloop import QualityRows, route
from epagis_solver.quality.water import STAGNANT_FLOW
from epagis_solver.second_core import compiling_beside


class QualityRun:
    """One quality run. `full` says which of the reservoirs and tanks spill all that they gain."""

    def __init__(self, model: Model, quality: QualityModel, full: Array, *, on_disk: bool) -> None:
        self._water = fill_network(model, quality)
        self._fixed_heads = self._water.stations[len(quality.stations) - len(full) :]
        self._fixed_heads["spills"] = full
        self._state, self._initial_mass = self._water.state[0], stored_mass(self._water)
        links = len(model.start)
        widths = len(model.elevation), links, links if len(quality.reactants) else 0
        layout = {name: (width, np.float32) for name, width in zip(QualityRows._fields, widths, strict=True)}
        self._tables = new_tables(model, layout, on_disk)
        self.tables = {name: table for name, table in self._tables.items() if layout[name][0]}

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Have the engine for quality compiled, if need be, while the block compiles that for hydraulics."""
        nothing = np.zeros(0, STEP), *np.zeros((2, 0, 0), np.float32)
        with compiling_beside(route, self._water, *nothing, self._space(0)):
            yield
        if not is_loaded(route):
            self._route(*nothing)  # on the caller's thread, where Ctrl-C can stop it

    def routed(self, chunks: Generator[Chunk, None, None]) -> Generator[Chunk, None, None]:
        with closing(chunks):
            for chunk in chunks:
                steps, flow, outflow, done = chunk.steps, chunk.solutions.flow, chunk.solutions.outflow, 0
                while (done := done + self._route(steps[done:], flow[done:], outflow[done:])) < len(steps):
                    if self._state["interrupted"]:
                        return
                    self._water = with_larger_pool(self._water)
                yield chunk

    def interrupt(self) -> None:
        self._state["interrupted"] = True

    def depends_on(self, full: Array) -> bool:
        """Is any of these tanks layered? Only those spill by being told that they are full."""
        tanks = self._fixed_heads[full]
        return bool(((tanks["kind"] == NodeKind.TANK) & (tanks["mixing"] >= Mixing.FIRST_IN_FIRST_OUT)).any())

    def mass_balance(self) -> dict[str, float]:
        """In the model's concentration units times litres."""
        state, initial, final = self._state, self._initial_mass, stored_mass(self._water)
        masses = {"initial": initial, **{n: state[n] for n in ("inflow", "outflow", "reacted")}, "final": final}
        entered = initial + state["inflow"] + max(-state["reacted"], 0.0)
        ratio = (final + state["outflow"] + max(state["reacted"], 0.0)) / entered if entered else 1.0
        return {name: float(mass) * LITRES_PER_CUBIC_FOOT for name, mass in masses.items()} | {"ratio": float(ratio)}

    def mass_rates(self) -> dict[str, float]:
        """Means per hour."""
        hours = self._water.options["duration"][0] / 3600 or 1.0
        names = ("bulk", "wall", "tank", "source")
        return {name: float(self._state[f"{name}_mass"]) * LITRES_PER_CUBIC_FOOT / hours for name in names}

    def shares_of_tanks(self) -> tuple[Array, Array]:
        """The node of each tank, and its share of the mass that the run made or lost."""
        masses, tanks = self.mass_balance(), self._fixed_heads[self._fixed_heads["kind"] == NodeKind.TANK]
        made = masses["final"] + masses["outflow"] + masses["reacted"] - masses["initial"] - masses["inflow"]
        return tanks["node"], tanks["made"] * LITRES_PER_CUBIC_FOOT / made

    def links_in_circles(self) -> Array:
        """In the last step, a link of each loop that water went round."""
        plan = self._water.plan
        feeds = plan.feeds[plan.late[: self._state["late_count"]]]
        return feeds["link"][feeds["flow"] > STAGNANT_FLOW]

    def _space(self, count: int) -> QualityRows:
        return QualityRows(*(table.space(count) for table in self._tables.values()))

    def _route(self, steps: Array, flow: Array, outflow: Array) -> int:
        reports = self._space(len(steps))
        step_count, report_count = route(self._water, steps, flow, outflow, reports)
        for table, rows in zip(self._tables.values(), reports, strict=True):
            table.keep(rows[:report_count])
        return step_count
