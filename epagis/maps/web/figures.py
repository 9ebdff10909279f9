"""The Bokeh figures of the web map. The scripts in page/ find their parts by name."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import AdaptiveTicker, PanTool, WheelZoomTool, WMTSTileSource
from bokeh.models.annotations import Span
from bokeh.plotting import figure

from epagis.maps.scales import MUTED

_ACCENT, _BASE = "#2666ae", "#8b97a3"


def map_figure(bounds: list[float]) -> Any:
    """Pan, zoom and the base map. page/draw.js paints the network over it."""
    wheel = WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
    plot = _figure(name="map", x_range=bounds[::2], y_range=bounds[1::2], tools=[PanTool(), wheel], min_border=0)
    plot.toolbar.active_scroll = wheel
    plot.axis.visible = plot.grid.visible = False
    plot.add_tile(WMTSTileSource(url="", max_zoom=19), name="tiles", visible=False, alpha=0.6)
    return json_item(plot)


def chart_figure() -> Any:
    plot = _figure(tools=[], min_border=6)
    plot.line([], [], name="base-series", color=_BASE, line_width=2, line_join="round", line_dash=[5, 3])
    plot.line([0, 1], [0, 1], name="series", color=_ACCENT, line_width=2, line_join="round")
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


def _figure(**options: Any) -> Any:
    bare: dict[str, Any] = {"background_fill_color": None, "border_fill_color": None, "outline_line_color": None}
    return figure(sizing_mode="stretch_both", toolbar_location=None, **bare, **options)
