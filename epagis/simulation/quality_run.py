"""Drive the quality engine through a run."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from epagis.model.units import LITRES_PER_CUBIC_FOOT
from epagis.simulation.chunks import Chunk, new_tables
from epagis_solver.codes import Mixing, NodeKind
from epagis_solver.compiling import Array
from epagis_solver.hydraulics.timeloop import STEP
from epagis_solver.model import Model
from epagis_solver.quality.setup import QualityModel, fill_network, stored_mass, with_larger_pool
from epagis_solver.quality.timeloop import QualityRows, route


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
        self._route(np.zeros(0, STEP), *np.zeros((2, 0, 0), np.float32))  # compiles on the caller's thread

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

    def _route(self, steps: Array, flow: Array, outflow: Array) -> int:
        reports = QualityRows(*(table.space(len(steps)) for table in self._tables.values()))
        step_count, report_count = route(self._water, steps, flow, outflow, reports)
        for table, rows in zip(self._tables.values(), reports, strict=True):
            table.keep(rows[:report_count])
        return step_count
