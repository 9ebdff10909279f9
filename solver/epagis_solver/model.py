"""A model as the engine receives it."""

from dataclasses import dataclass

import numpy as np

from epagis_solver.jit import Array
from epagis_solver.patterns import Patterns


@dataclass(frozen=True)
class Model:
    """Nodes are junctions, then fixed heads in the order of `tanks`. Links are pipes, then `machines`.

    The caller vouches for every index in it: kernels do not check bounds. A run changes none of it.
    """

    options: Array  # one OPTIONS row
    elevation: Array
    base_demand: Array  # by junction, with the demand multiplier in it
    demand_pattern: Array
    extra_demands: Array
    tanks: Array
    outlets: Array
    start: Array
    end: Array
    initial_flow: Array
    diameter: Array  # infinite for a pump
    length: Array  # these five are by pipe
    roughness: Array
    minor: Array
    pipe_kind: Array
    pipe_status: Array
    viscosity: float
    machines: Array  # DEVICE rows of the pumps and valves
    pump_energy: Array
    points: Array  # (2, n): x and y of every curve
    patterns: Patterns
    controls: Array
    rules: Array
    premises: Array
    actions: Array
    regulators: Array

    @property
    def is_regulated(self) -> bool:
        """Has it regulators? Only the time loop of `hydraulics` solves those: any other path would ignore them."""
        return len(self.regulators) > 0

    @property
    def junction_count(self) -> int:
        return len(self.base_demand)

    @property
    def pipe_count(self) -> int:
        return len(self.length)

    def link_kinds(self) -> Array:
        return np.append(self.pipe_kind, self.machines["kind"])

    def initial_statuses(self) -> Array:
        return np.append(self.pipe_status, self.machines["status"])

    def initial_settings(self) -> Array:
        """A pipe's is its roughness."""
        return np.append(self.roughness, self.machines["setting"])
