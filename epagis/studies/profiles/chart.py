"""A profile on a matplotlib Axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from epagis.maps.pictures.charts import finish_chart, plain_text
from epagis.maps.pictures.map import SYMBOLS
from epagis.maps.scales import AMBER, EARTH, GROUND, INK, MUTED, RED, STOPPED, VIOLET, WATER
from epagis.maps.titles import describe_time
from epagis.model.units import Quantity
from epagis.simulation.result_columns import moment_name
from epagis.studies.profiles.study import Mark, Profile

_MOST_NAMED = 12


def draw_profile(
    ax: Axes,
    profile: Profile,
    moment: int | str,
    minimum_pressure: float | None = None,
    other: tuple[str, np.ndarray] | None = None,
) -> None:
    """`other` is the name of another scenario, and its heads."""
    head, closed = profile.head_at(moment), profile.closed_at(moment)
    drawn = profile.worth_drawing(closed)
    distance, ground = profile.distance[drawn], profile.ground[drawn]
    ax.plot(distance, head[drawn], color=WATER, lw=2, label="Head", zorder=4)
    low, high = (each[drawn] for each in profile.head_range)
    if (high > low).any():
        ax.fill_between(distance, low, high, color=WATER, alpha=0.16, lw=0, label="Range of head over the run")
    dots: dict[str, Any] = {"marker": "o", "ms": 2.5, "color": GROUND}
    if profile.raster:
        junctions = profile.is_node & profile.is_in_the_streets
        ax.plot(distance, ground, color=GROUND, lw=1.4, label="Ground")
        ax.plot(profile.distance[junctions], profile.elevation[junctions], ls="", label="Junction", **dots)
    else:
        ax.plot(distance, ground, lw=1.4, label="Elevation", markevery=list(profile.is_node[drawn]), **dots)
    if minimum_pressure is not None:
        label = f"Least pressure, {minimum_pressure:.4g} {profile.units.label(Quantity.PRESSURE)}"
        ax.plot(distance, profile.least_head(minimum_pressure)[drawn], color=AMBER, lw=1.2, ls="--", label=label)
    if other:
        ax.plot(profile.distance, other[1], color=VIOLET, lw=1.6, ls=(0, (4, 1.5)), label=plain_text(other[0]))
    if (is_under := (profile.is_in_the_streets & (head < profile.ground))[drawn]).any():
        look: dict[str, Any] = {"color": RED, "alpha": 0.6, "lw": 1.5, "zorder": 3, "label": "Head below the ground"}
        ax.fill_between(distance, head[drawn], ground, is_under.tolist(), interpolate=True, **look)
    marks = profile.marks(head, closed)
    for mark in marks:
        _draw_mark(ax, mark, distance[-1], named=len(marks) <= _MOST_NAMED or mark.kind != "valve")
    floor = ax.get_ylim()[0]
    ax.fill_between(distance, ground, floor, color=EARTH, lw=0, zorder=0)
    ax.set_ylim(floor, None)
    ax.margins(x=0.02)  # a pump at either end would hide behind the axis
    stops = profile.stops
    for number, (name, along) in enumerate(stops):
        align = "left" if number == 0 else "right" if number == len(stops) - 1 else "center"
        above: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "xytext": (0, 3), "textcoords": "offset points"}
        ax.annotate(plain_text(name), (along, 1), **above, ha=align, weight="bold")
        ax.axvline(along, color=MUTED, lw=0.6, ls=":")
    unit = profile.units.label(Quantity.LENGTH)
    ax.set_title(describe_time(moment_name(profile.results, moment)), color=INK, pad=18)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3, "fontsize": "small"}
    finish_chart(ax, f"Distance along the pipes ({unit})", f"Height ({unit})", **below)


def _draw_mark(ax: Axes, mark: Mark, length: float, *, named: bool) -> None:
    place = mark.distance, mark.height
    if mark.kind == "tank":
        for top, colour in ((mark.top, "#c9d1d9"), (mark.height, WATER)):
            ax.plot([mark.distance] * 2, [mark.bottom, top], color=colour, lw=9, solid_capstyle="butt", zorder=3)
    else:
        colour = STOPPED if mark.is_closed else INK
        ax.plot(*place, marker=SYMBOLS.get(f"{mark.kind}s", "X"), ms=8, color=colour, mec="white", mew=0.6, zorder=5)
    if named:
        state = "" if not mark.is_closed else " (off)" if mark.kind == "pump" else " (closed)"
        side = 1 if mark.distance < 0.8 * length else -1
        rise = 9 if mark.kind == "tank" else 0
        ax.annotate(
            plain_text(f"{mark.kind.capitalize()} {mark.name}{state}"),
            place,
            (8 * side, rise),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            color=INK,
            size="small",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=6,
        )
