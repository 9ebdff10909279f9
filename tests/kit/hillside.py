"""A main that crosses a ridge, and its losses by hand."""

import numpy as np
import rasterio

from kit.sketches import CRS, ORIGIN

LINE = {"R": (0, 0), "A": (200, 0), "B": (600, 0)}


def loss(litres, metres):
    return 10.667 * (litres / 1000) ** 1.852 * metres / (120**1.852 * 0.2**4.871)


def hill(path, per_metre=1.0, top=70):
    """Flat at 10 m, but for a ridge that peaks 405 m east of the origin. It does not state its unit."""
    x = np.arange(-195, 800, 10)
    heights = np.tile(10 + (top - 10) * np.clip(1 - np.abs(x - 405) / 150, 0, None), (60, 1)) * per_metre
    placed = {"crs": CRS, "transform": rasterio.Affine(10, 0, ORIGIN[0] - 200, 0, -10, ORIGIN[1] + 300)}
    with rasterio.open(path, "w", "GTiff", len(x), 60, 1, dtype="float32", **placed) as raster:
        raster.write(heights.astype("float32"), 1)
    return path
