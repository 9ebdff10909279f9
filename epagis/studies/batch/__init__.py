"""Solve many cases of one model."""

from epagis.studies.batch.results import Batch
from epagis.studies.batch.solver import Solver

__all__ = ["Batch", "Solver"]
