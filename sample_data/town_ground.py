"""The ground under the sample town: a river valley, a castle hill, and a hillside with a spur and a combe."""

import numpy as np
from numpy.typing import ArrayLike

CRS = "EPSG:32633"
ORIGIN = (538_000.0, 5_392_000.0)  # the town is laid out in metres east and north of this point


def elevation(easting: ArrayLike, northing: ArrayLike) -> np.ndarray:
    """Metres above sea level, at coordinates in `CRS`."""
    return height(np.subtract(easting, ORIGIN[0]), np.subtract(northing, ORIGIN[1]))


def height(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Metres above sea level, at metres east and north of `ORIGIN`."""
    x, y = np.asarray(x, float), np.asarray(y, float)

    def hill(east: float, north: float, width: float, depth: float) -> np.ndarray:
        return np.exp(-(((x - east) / width) ** 2) - ((y - north) / depth) ** 2)

    from_river = np.hypot(y - 60 - 70 * np.sin(x / 420), 120)
    valley = 217 + 0.003 * x + 0.018 * from_river
    hillside = 46 / (1 + np.exp((1260 - 0.08 * x - y) / 230))
    castle_hill, spur, combe = hill(480, 1080, 230, 200), hill(1560, 1330, 400, 420), hill(2120, 1250, 230, 380)
    return valley + hillside + 33 * castle_hill + 12 * spur - 8 * combe + 25 * hill(1650, 1650, 300, 170)
