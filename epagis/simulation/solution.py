"""The ordinary run of a base case, as arrays."""

from functools import cached_property

import numpy as np

from epagis.model.units import Quantity, Units
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.variables import EngineSource
from epagis_solver.jit import Array


class Solution:
    """Values by report time and node or link, in the model's units. A snapshot's pressures have double precision."""

    def __init__(self, run: HydraulicRun, units: Units) -> None:
        self._run, self._units = run, units
        self._source = EngineSource(
            run.model, units, run.tables, run.device_link, bool(run.alerts.cut_off["steps"].any())
        )

    @cached_property
    def pressure(self) -> Array:
        run = self._run
        heads = run.tables["head"][:] if run.state["time"] else run.system.nodes.head[None, run.numbering.node]
        return np.asarray((heads - run.model.elevation) * self._units.factor(Quantity.PRESSURE))

    @cached_property
    def flow(self) -> Array:
        return np.asarray(self._run.tables["flow"][:].astype(float) * self._units.factor(Quantity.FLOW))

    @cached_property
    def velocity(self) -> Array:
        return self._source.values("links", "velocity", slice(None)).astype(float)

    @cached_property
    def is_dead(self) -> Array:
        """The nodes that are shut off and have no demand just then. They have no pressure to speak of."""
        cut_off = self._source.cut_off("nodes", slice(None))
        return np.asarray((self._run.tables["outflow"][:] == 0) & (False if cut_off is None else cut_off))
