"""The Bokeh figures of the web map. They start empty: the scripts in page/ find their parts by name and fill them."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import AdaptiveTicker, ColumnDataSource, PanTool, Span, WheelZoomTool, WMTSTileSource
from bokeh.plotting import figure

from epagis.maps.scales import INK, MOST_CLASSES, MUTED

CLASS_COUNT = MOST_CLASSES + 1  # one more for blanks
WIDTHS = (0.7, 1.0, 1.5, 2.1, 2.8)  # of pipes, relative to a typical one

_ACCENT, _SELECTED = "#2666ae", "#19e3b1"
_ROUND = {"line_cap": "round", "line_join": "round"}
_MARKERS = {"valves": "diamond", "pumps": "circle", "reservoirs": "triangle", "tanks": "square"}


def map_figure(bounds: list[float], *, large: bool) -> Any:
    wheel = WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
    plot = _figure(name="map", x_range=bounds[::2], y_range=bounds[1::2], tools=[PanTool(), wheel], min_border=0)
    plot.update(output_backend="webgl" if large else "canvas", lod_threshold=None)
    plot.toolbar.active_scroll = wheel
    plot.axis.visible = plot.grid.visible = False
    plot.add_tile(WMTSTileSource(url="", max_zoom=19), name="tiles", visible=False, alpha=0.6)

    plot.line(name="selected link", source=_empty(), color=_SELECTED, line_width=14, alpha=0.6, **_ROUND)
    plot.line(name="closed", source=_empty(), color=MUTED, line_width=1.5, line_dash=[3, 3])
    for width in range(len(WIDTHS)):
        for number in range(CLASS_COUNT):
            plot.line(name=f"pipes {width} {number}", source=_empty(), **_ROUND)
    plot.line(name="device lines", source=_empty(), color=INK, line_width=2, **_ROUND)
    turned = {"angle": "angle", "fill_color": "colour"}
    arrows = _empty("angle", "colour", "size")
    plot.scatter(name="arrows", source=arrows, marker="triangle", size="size", line_color=None, **turned)
    plot.scatter(name="selected node", source=_empty(), size=28, color=_SELECTED, alpha=0.6)
    for number in reversed(range(CLASS_COUNT)):  # low pressures on top
        plot.scatter(name=f"junctions {number}", source=_empty(), line_color="white", line_width=0.8)
    for layer, marker in _MARKERS.items():
        source = _empty("angle", "colour")
        plot.scatter(name=layer, source=source, marker=marker, line_color="white", **turned)
        if layer == "pumps":
            plot.scatter(name="pump arrows", source=source, marker="triangle", angle="angle", color="white")
    font = {"text_font_size": "12px", "text_font_style": "bold", "text_color": INK, "text_baseline": "middle"}
    box = {"background_fill_color": "white", "background_fill_alpha": 0.65, "padding": 1, "border_radius": 3}
    plot.text(name="labels", source=_empty("text"), x_offset=13, **font, **box)
    return json_item(plot)


def chart_figure() -> Any:
    plot = _figure(tools=[], min_border=6)
    plot.line([0, 1], [0, 1], name="series", color=_ACCENT, line_width=2, **_ROUND)
    plot.add_layout(Span(name="now", location=0, dimension="height", line_color="#dc4a4f", line_width=1.5))
    plot.x_range.range_padding = 0
    plot.xaxis.ticker = AdaptiveTicker(base=24, mantissas=[1, 2, 3, 6, 12], desired_num_ticks=5)
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.xgrid.visible = False
    plot.ygrid.grid_line_color = "#e8ecf0"
    for axis in plot.axis:
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        axis.update(major_label_text_color=MUTED, major_label_standoff=0)
    return json_item(plot)


def _figure(**options: Any) -> figure:
    bare = {"background_fill_color": None, "border_fill_color": None, "outline_line_color": None}
    return figure(sizing_mode="stretch_both", toolbar_location=None, **bare, **options)


def _empty(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in ("x", "y", *columns)})
