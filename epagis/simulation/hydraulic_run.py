"""Drive the hydraulic engine through a run."""

from collections.abc import Generator
from functools import cached_property

import numpy as np

from epagis.simulation.chunks import Chunk, new_tables, row_layout, steps_per_chunk
from epagis_solver.codes import Outcome
from epagis_solver.hydraulics.alerts import Alerts, no_alerts
from epagis_solver.hydraulics.events import EVENT
from epagis_solver.hydraulics.ledger import LEDGER
from epagis_solver.hydraulics.setup import Structure, set_up
from epagis_solver.hydraulics.system import System
from epagis_solver.hydraulics.timeloop import STEP, Output, Rows, advance
from epagis_solver.jit import Array, is_loaded
from epagis_solver.model import Model

_FOR_EVER = 2**62
_EVENTS_PER_CHUNK = 4096
_MOST_EVENTS = 2_000_000  # the status log of a longer run keeps its beginning


class HydraulicRun:
    """One hydraulic run. With `every_step`, chunks hold all the solutions and not only their times."""

    def __init__(
        self,
        model: Model,
        *,
        on_disk: bool = False,
        every_step: bool = False,
        switchable: Array | None = None,
        structure: Structure | None = None,
    ) -> None:
        self.model, self._every_step = model, every_step
        self.system, self._schedule, self.numbering = set_up(model, switchable, structure)
        self.state, self.device_link = self.system.state[0], self.numbering.device_link
        self.alerts = no_alerts(self.system)
        self.ledger = np.zeros(1, LEDGER)
        self.meters = model.pump_energy.copy()
        self.meters["link"] = np.searchsorted(self.device_link, self.meters["link"])
        self._layout = row_layout(model, len(self.device_link))
        self.tables = new_tables(model, self._layout, on_disk)
        self.steps, self.events = [np.zeros(0, STEP)], [np.zeros(0, EVENT)]

        options = model.options[0]
        self._errors = np.zeros(options["trials"] + options["extra_trials"] if options["log_detail"] > 1 else 0)
        most_per_step = len(self.device_link) + len(model.tanks) + len(self._errors)
        self._event_space = np.empty(_EVENTS_PER_CHUNK + most_per_step if options["log_detail"] else 0, EVENT)
        self._events_kept = 0
        if not is_loaded(advance):
            self._advance(0, _FOR_EVER)  # compiles on the caller's thread, where Ctrl-C can stop it

    def chunks(self, until: int = _FOR_EVER) -> Generator[Chunk, None, None]:
        size = steps_per_chunk(self.model, every_step=self._every_step)
        while self.state["outcome"] == Outcome.RUNNING and not self.state["interrupted"]:
            yield self._advance(size, until)

    def one_step(self, system: System, alerts: Alerts, until: int) -> int:
        """Solve once, and let time pass up to `until`, which may be now. No solution is kept. Gives the outcome."""
        self.state["outcome"] = Outcome.RUNNING
        advance(system, self._schedule, self.numbering, alerts, self.meters, self._unkept, until)
        return int(self.state["outcome"])

    @cached_property
    def _unkept(self) -> Output:
        reports, solutions = (Rows(*(np.empty((n, w), kind) for w, kind in self._layout.values())) for n in (1, 0))
        return Output(np.empty(1, STEP), reports, solutions, self._event_space, self._errors, self.ledger)

    def interrupt(self) -> None:
        self.state["interrupted"] = True

    def _advance(self, size: int, until: int) -> Chunk:
        kept = size if self._every_step else 0
        output = Output(
            steps=np.empty(size, STEP),
            reports=Rows(*(table.space(size) for table in self.tables.values())),
            solutions=Rows(*(np.empty((kept, width), dtype) for width, dtype in self._layout.values())),
            events=self._event_space,
            errors=self._errors,
            ledger=self.ledger,
        )
        step_count, report_count = advance(
            self.system, self._schedule, self.numbering, self.alerts, self.meters, output, until
        )
        for table, rows in zip(self.tables.values(), output.reports, strict=True):
            table.keep(rows[:report_count])
        self.steps.append(output.steps[:step_count])
        if self.state["event_count"] and self._events_kept < _MOST_EVENTS:
            self.events.append(self._event_space[: self.state["event_count"]].copy())
            self._events_kept += len(self.events[-1])
        return Chunk(self.steps[-1], Rows(*(rows[:step_count] for rows in output.solutions)))
