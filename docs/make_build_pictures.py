"""Make the picture of snapping and tees, from a real build of a few lines.

python docs/make_build_pictures.py
"""

from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import shapely
from matplotlib.axes import Axes

import epagis

TOLERANCE = 1.0
CASES = {
    "Ends within the tolerance\nare snapped": {"A": [(0, 3), (4.7, 3.2)], "B": [(5.3, 2.8), (10, 3)]},
    "An end near a pipe's side\nmakes a tee": {"A": [(0, 1.5), (10, 1.5)], "B": [(5, 6), (5, 2.2)]},
    "A wider gap\nstays open": {"A": [(0, 3), (4, 3)], "B": [(6, 3), (10, 3)]},
    "Pipes that cross are not\njoined unless you ask": {"A": [(0, 3), (10, 3)], "B": [(4, 6), (6, 0)]},
}
COLOURS = {"A": "#0072b2", "B": "#d55e00", "A_2": "#009e73"}


def draw(axes: Axes, lines: gpd.GeoDataFrame) -> None:
    for name, line in zip(lines["dc_id"], lines.geometry, strict=True):
        axes.plot(*line.xy, color=COLOURS[name], linewidth=3, solid_capstyle="butt")
        label = line.interpolate(0.25, normalized=True)
        axes.annotate(name, label.coords[0], (6, 6), textcoords="offset points", color=COLOURS[name], weight="bold")
    axes.set(xlim=(-0.7, 10.7), ylim=(-0.7, 6.7), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_color("#cccccc")


def main() -> None:
    figure, grid = plt.subplots(2, len(CASES), figsize=(10, 4.1), layout="constrained")
    for (title, drawn), (before, after) in zip(CASES.items(), grid.T, strict=True):
        mains = gpd.GeoDataFrame({"dc_id": list(drawn)}, geometry=[shapely.LineString(xy) for xy in drawn.values()])
        recipe = {"units": "LPS", "headloss": "H-W", "crs": "m", "tolerance": TOLERANCE, "elevations": {"value": 0}}
        network = epagis.build(recipe | {"pipes": {"source": mains, "diameter": 100, "roughness": 100}})
        draw(before, mains)
        before.set_title(title, fontsize=11)
        for end in (end for xy in drawn.values() for end in xy if 3 < end[0] < 7 and 1 < end[1] < 5):
            before.add_patch(plt.Circle(end, TOLERANCE, color="#888888", fill=False, linestyle=":"))
        draw(after, network.pipes)
        after.scatter(network.junctions.geometry.x, network.junctions.geometry.y, color="black", s=30, zorder=3)
    grid[0, 0].set_ylabel("In the GIS", fontsize=11)
    grid[1, 0].set_ylabel("In the model", fontsize=11)
    figure.savefig(Path(__file__).parent / "images" / "snapping.png", dpi=100)


if __name__ == "__main__":
    main()
