"""Figures of tanks and pumps that follow from a run's results."""

from typing import Any

import numpy as np

from epagis.simulation.results import Results


def percent_full(levels: Any, lowest: Any, highest: Any) -> Any:
    """Levels as a share of the working depth, which is from the lowest level to the highest. Blank if it has none."""
    return (levels - lowest) * 100 / np.where(highest > lowest, highest - lowest, np.nan)


def daily_energy(results: Results) -> float:
    """What all pumps use in a day, in kWh."""
    return float((results.energy["mean_kw"] * results.energy["utilization"] * 24 / 100).sum())
