"""A chart of a station's system curve, its pumps' curves and their efficiency."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from epagis.errors import counted
from epagis.maps.pictures.charts import finish_chart, plain_text
from epagis.maps.scales import AMBER, GREEN, INK, MUTED, PINK, RED, VIOLET, WATER
from epagis.model.units import Quantity, Units
from epagis.studies.system_curves.study import station_points


def draw_curves(
    figure: Figure, layers: Mapping[str, pd.DataFrame], units: Units, title: str, time: str, *, efficiency: bool
) -> None:
    """With `efficiency`, a second chart under the first has the pumps' efficiency."""
    axes = figure.subplots(2, sharex=True, height_ratios=(3, 1)) if efficiency else [figure.subplots()]
    ax, system, run = axes[0], layers["system_curve"].sort_values("flow"), layers["run_points"]
    points = station_points(layers["operating_points"])
    flow_unit, head_unit = units.label(Quantity.FLOW), units.label(Quantity.LENGTH)
    colours = dict(zip(layers["pump_curves"]["pumps_running"].unique(), cycle((RED, GREEN, VIOLET, AMBER, PINK))))
    for count, curve in system.dropna(subset="head").groupby("pumps_running"):
        if count == max(colours):
            ax.plot(curve["flow"], curve["head"], color=WATER, lw=2.2, label=f"System curve at {time}")
        else:
            label = f"System curve with {counted(int(str(count)), 'pumps')}"
            ax.plot(curve["flow"], curve["head"], color=colours[count], lw=1, ls="--", label=label)
    if ((band := system.dropna(subset="head_min"))["head_max"] > band["head_min"]).any():
        shade: dict[str, Any] = {"color": WATER, "alpha": 0.16, "lw": 0, "label": "System curve over the run"}
        ax.fill_between(band["flow"], band["head_min"], band["head_max"], **shade)
    for count, curve in layers["pump_curves"].groupby("pumps_running"):
        ax.plot(curve["flow"], curve["head"], color=colours[count], lw=1.6, label=counted(int(str(count)), "pumps"))
        if efficiency:
            axes[1].plot(curve["flow"], curve["efficiency"], color=colours[count], lw=1.4)
    if len(run):
        ax.plot(run["flow"], run["head"], ".", color=MUTED, ms=4, label="At each time of the run")
    for chart, column in zip(axes, ("head", "efficiency"), strict=False):
        chart.plot(points["flow"], points[column], "o", color=INK, mec="white", ms=7, label="Operating point")
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for number, (flow, head) in enumerate(points[["flow", "head"]].to_numpy()):
        look: dict[str, Any] = {"textcoords": "offset points", "size": "small", "color": INK, "path_effects": halo}
        place = (-4, 9) if number % 2 == 0 else (8, -13)
        text = f"{flow:,.4g} {flow_unit}" if flow < 1e4 else f"{flow:,.0f} {flow_unit}"
        ax.annotate(text, (flow, head), place, ha="right" if number % 2 == 0 else "left", **look)
    if system["head_max"].isna().all():
        ax.text(0.03, 0.05, "No system curve exists", transform=ax.transAxes, color=RED, weight="bold")
    # The system curve may soar far above anything that the pumps can give.
    duty = np.nanmax([0, *points["head"], *run["head"], *system["head"].head(1)])
    top = max(min(layers["pump_curves"]["head"].max(), 3 * duty or np.inf), duty)
    ax.set_ylim(np.nanmin([0, *system["head_min"].clip(lower=-top)]), 1.2 * top)
    ax.set_xlim(0, np.nanmax([*system["flow"], *1.1 * points["flow"]]) if len(system) else None)
    ax.set_title(plain_text(title), color=INK)
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    finish_chart(ax, "" if efficiency else f"Flow ({flow_unit})", f"Head ({head_unit})", **beside)
    if efficiency:
        finish_chart(axes[1], f"Flow ({flow_unit})", "Efficiency (%)")
        axes[1].legend([], [], frameon=False)
