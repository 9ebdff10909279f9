"""The ordinary run of a base case, as arrays."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from epagis.model.units import Quantity, Units
from epagis.simulation.conservation import Trouble
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.troubles import troubles_of
from epagis.simulation.variables import EngineSource
from epagis_solver.jit import Array


class Solution:
    """Values by report time and node or link, in the model's units. A snapshot's pressures have double precision."""

    def __init__(self, run: HydraulicRun, units: Units) -> None:
        self._run, self._units = run, units
        self._source = EngineSource(
            run.model, units, run.tables, run.device_link, bool(run.alerts.cut_off["steps"].any())
        )

    def troubles(self, ids: Mapping[str, pd.Index]) -> list[Trouble]:
        """Its warnings, as a run gives them."""
        return list(troubles_of(self._run, ids, self._units))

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
