"""Write a map to a file of the kind that its suffix names."""

from __future__ import annotations

import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.atomic import replacing
from epagis.errors import EpagisError
from epagis.maps.compared_run import BaseRun
from epagis.maps.drawing import AUTO, Drawing
from epagis.maps.overlays import Layers
from epagis.maps.themes import Themes
from epagis.model.network import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epagis.maps.caption import Caption
    from epagis.simulation.results import Results

_WEB = (".html", ".htm")
_PICTURES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 160
_CHART_INCHES = (9.0, 5.2)


def is_map_path(path: object) -> bool:
    """Whether a name is that of a page or a picture."""
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in _WEB + _PICTURES


def check_map_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that no map can have. A command calls this before it spends time on a run."""
    if not is_map_path(path):
        raise EpagisError(f"Cannot tell what kind of map '{path}' is. End its name with .html, .png, .svg or .pdf.")


def write_map(
    network: Network,
    results: Results | None,
    path: str | os.PathLike[str],
    *,
    at: str | float | timedelta | None = None,
    nodes: str | None = AUTO,
    links: str | None = AUTO,
    tiles: str | None = None,
    layers: Layers | None = None,
    themes: Themes | None = None,
    base: tuple[Network, Results] | None = None,
    labels: tuple[str, str] = ("Base", "Changed"),
) -> None:
    """Write a web map (.html) or a picture (.png, .svg, .pdf).

    Parameters
    ----------
    network
        The model. One without coordinates is drawn as a schematic.
    results
        A run of it, or None to draw the model alone.
    path
        The file to write or replace.
    at
        The report time that a picture shows and a web map opens on. The default is that of `Results.attach`.
    nodes, links
        The result or column that colours the junctions and the pipes, or None for no colours.
    tiles
        The address of XYZ tiles, holding {z}, {x} and {y}, to show under a web map.
    layers
        Further layers to draw, by name, such as a study's answer. The columns of one that is named `junctions` or
        `pipes` are matched to the network's own features by `dc_id`.
    themes
        For any layer, the classes to colour it by, from `epagis.maps.themes`. Layers that epagis makes need none.
    base
        Another model and its run, in the same units and with the same report times. The map then shows the change
        from that run, and a feature's chart shows both.
    labels
        What the web map calls the base run and this one.

    Raises
    ------
    EpagisError
        The suffix names no kind of map, or a picture is given tiles.
    DataError
        There is nothing to draw, a variable or the time is unknown, or the base run does not match.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> epagis.plot.write_map(net, epagis.simulate(net, duration=0), "heads.html", nodes="head")
    """
    check_map_path(path)
    base_run = None if base is None else BaseRun(*base, labels)
    drawing = Drawing.of(network, results, at, layers, themes, base_run)
    write_drawing(drawing, path, results, base_run, nodes=nodes, links=links, tiles=tiles)


def write_drawing(
    drawing: Drawing,
    path: str | os.PathLike[str],
    results: Results | None,
    base: BaseRun | None,
    *,
    nodes: str | None = AUTO,
    links: str | None = AUTO,
    tiles: str | None = None,
) -> None:
    """Write a drawing as a page or a picture. See `write_map`."""
    if Path(path).suffix.lower() in _WEB:
        from epagis.maps.web.document import web_page

        page = web_page(drawing, results, nodes=nodes, links=links, tiles=tiles, base=base)
        with replacing(path) as scratch:
            scratch.write_bytes(page)
    elif tiles is not None:
        raise EpagisError("Only a web map can have a base map. Leave the tiles out, or write a .html file.")
    else:
        _write_picture(drawing, path, results, nodes, links)


def _write_picture(
    drawing: Drawing, path: str | os.PathLike[str], results: Results | None, nodes: str | None, links: str | None
) -> None:
    from matplotlib.figure import Figure

    from epagis.maps.pictures.caption import write_caption
    from epagis.maps.pictures.map import draw_map, figure_size

    figure = Figure(figure_size(drawing))
    draw_map(ax := figure.add_axes((0, 0, 1, 1)), drawing, nodes, links)
    write_caption(ax, drawing.caption, [] if results is None else results.warnings["message"].tolist())
    _save(figure, path)


def write_chart(draw: Callable[[Figure], None], caption: Caption, path: str | os.PathLike[str]) -> None:
    """Write a picture of the chart that `draw` puts on a figure, with the caption under it."""
    from matplotlib.figure import Figure

    from epagis.maps.pictures.caption import write_caption

    draw(figure := Figure(_CHART_INCHES, layout="constrained"))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the chart would shrink to make room for the caption
    write_caption(under := figure.add_axes((0.02, 0, 0.96, 0.3)), caption, [])
    under.set_axis_off()
    _save(figure, path)


def _save(figure: Figure, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=_DOTS_PER_INCH, bbox_inches="tight", pad_inches=0.3, facecolor="white")
