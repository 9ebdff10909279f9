"""Write a map to a file of the kind that its suffix names."""

from __future__ import annotations

import os
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.atomic import replacing
from epagis.errors import EpagisError
from epagis.maps.drawing import AUTO, Drawing
from epagis.model.network import Network

if TYPE_CHECKING:
    from epagis.simulation.results import Results

_WEB = (".html", ".htm")
_PICTURES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 160


def check_map_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that no map can have. A command calls this before it spends time on a run."""
    if Path(path).suffix.lower() not in _WEB + _PICTURES:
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
    """
    check_map_path(path)
    if Path(path).suffix.lower() in _WEB:
        from epagis.maps.web import web_page

        page = web_page(network, results, at=at, nodes=nodes, links=links, tiles=tiles)
        with replacing(path) as scratch:
            scratch.write_bytes(page)
    elif tiles is not None:
        raise EpagisError("Only a web map can have a base map. Leave the tiles out, or write a .html file.")
    else:
        _write_picture(Drawing.of(network, results, at), path, nodes, links)


def _write_picture(drawing: Drawing, path: str | os.PathLike[str], nodes: str | None, links: str | None) -> None:
    from matplotlib.figure import Figure

    from epagis.maps.picture import draw_map, figure_size

    figure = Figure(figure_size(drawing))
    draw_map(figure.add_axes((0, 0, 1, 1)), drawing, nodes, links)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=_DOTS_PER_INCH, bbox_inches="tight", pad_inches=0.3, facecolor="white")
