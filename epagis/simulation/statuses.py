"""The statuses of a run's links, for those who do not know the engine's codes."""

import numpy as np

from epagis.model.arrays import Array
from epagis.simulation.results import Results, shown_values
from epagis_solver.codes import Status


def closed_links(results: Results) -> Array:
    """Which links are closed, by report time."""
    return np.asarray(shown_values(results, "links")("status") <= Status.CLOSED)
