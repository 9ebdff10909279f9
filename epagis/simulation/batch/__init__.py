"""Solve many cases of one model."""

from epagis.simulation.batch.results import Batch
from epagis.simulation.batch.solver import Solver

__all__ = ["Batch", "Solver"]
