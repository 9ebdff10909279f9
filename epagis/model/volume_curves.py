"""Volume curves that EPANET accepts, but that no real tank has."""

from collections.abc import Iterator

import numpy as np

from epagis.model.columns import Columns

_LEAST_AREA = 0.05  # in the model's square metres or square feet: less than a dinner plate


def doubtful_volume_curves(columns: Columns) -> Iterator[tuple[int, str]]:
    """The row of each such tank, and the rest of a sentence that begins with its name."""
    curves = columns.reference("tanks", "volume_curve")
    for row in np.flatnonzero(curves >= 0).tolist():
        if columns.number("tanks", "diameter")[row] == 0:  # it is a fixed head, and its curve is not used
            continue
        levels, volumes = columns.curve(curves[row])
        if problem := _problem(levels, volumes, columns.number("tanks", "maximum_level")[row]):
            yield row, f"has the volume curve '{columns.ids('curves')[curves[row]]}', {problem}"


def _problem(levels: np.ndarray, volumes: np.ndarray, highest: float) -> str | None:
    if len(levels) < 2 or not (np.diff(levels) > 0).all():  # validation refuses these
        return None
    if (falls := np.diff(volumes) <= 0).any():
        low, high = levels[falls.argmax() :][:2]
        return f"whose volume does not rise from level {low:g} to {high:g}. Give the whole volume below each level."
    area = (volumes[-1] - volumes[0]) / (levels[-1] - levels[0])
    if area < 1 and levels[-1] > 2 * highest and highest / 2 <= volumes[-1]:
        return (
            f"whose axes look swapped: its levels go up to {levels[-1]:g} and its volumes to {volumes[-1]:g}, but the "
            f"tank's maximum level is {highest:g}. Put the level in x and the volume in y."
        )
    if area < _LEAST_AREA:
        return (
            f"which holds almost nothing: {volumes[-1]:g} at level {levels[-1]:g}. Give volumes in m³, or in ft³ in a "
            "US model, and check that the axes are not swapped."
        )
    return None
