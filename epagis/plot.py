"""Maps and charts. Those for notebooks take a matplotlib Axes, or make one, and return it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

from epagis.errors import DataError
from epagis.maps.drawing import AUTO, Drawing
from epagis.maps.output import write_map
from epagis.maps.pictures.charts import draw_series
from epagis.maps.pictures.map import draw_map, figure_size
from epagis.model.amounts import Amount
from epagis.model.network import Network, settled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epagis.simulation.results import Results

__all__ = ["network", "profile", "series", "write_map"]

_CHART_SIZE = (9.0, 4.5)


def network(
    network: Network,
    results: Results | None = None,
    *,
    at: str | float | timedelta | None = None,
    nodes: str | None = AUTO,
    links: str | None = AUTO,
    node_breaks: Sequence[Amount] | None = None,
    link_breaks: Sequence[Amount] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map, with a legend and a scale bar.

    Parameters
    ----------
    network
        The model. One without coordinates is drawn as a schematic.
    results
        A run of it. With none, the map shows the model's own columns, `result_*` among them.
    at
        The report time to show. The default is that of `Results.attach`.
    nodes, links
        The result (`"quality"`, `"pressure_min"`) or column of numbers that colours the junctions and the pipes, or
        None for no colours. The defaults are pressure and velocity, or without results elevation and diameter.
    node_breaks, link_breaks
        Class breaks to use in place of the automatic ones: numbers in the model's units, or such as "2 bar".
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        It is in the network's coordinates, so other layers can be drawn on it.

    Raises
    ------
    DataError
        The model has no nodes, or a variable or the time is unknown.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> ax = epagis.plot.network(net, epagis.simulate(net, duration=0), nodes="head", links=None)
    >>> ax.figure.savefig("heads.png")
    """
    drawing = Drawing.of(network, results, at)
    ax = ax or _new_axes(figure_size(drawing))
    draw_map(ax, drawing, nodes, links, node_breaks=node_breaks, link_breaks=link_breaks)
    return ax


def series(
    network: Network,
    results: Results,
    variable: str,
    *,
    nodes: str | Iterable[str] | None = None,
    links: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one result against time, for some nodes or some links.

    Parameters
    ----------
    network, results
        The model, and a run of it.
    variable
        A key of `results.nodes` or `results.links`, such as `"pressure"` or `"flow"`.
    nodes, links
        One ID or several. Give one of the two.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    DataError
        The variable or an ID is unknown, or both nodes and links are given.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> ax = epagis.plot.series(net, epagis.simulate(net, duration=6), "pressure", nodes=["J40", "J100"])
    >>> ax.get_ylabel()
    'Pressure (m)'
    """
    from epagis.simulation.results import as_solved

    network = as_solved(network, results)
    ids = _as_ids(nodes if links is None else links)
    if not ids or (nodes is not None and links is not None):
        raise DataError('Name either nodes or links to draw, as in nodes=["J1", "J2"].')
    ax = ax or _new_axes(_CHART_SIZE)
    draw_series(ax, network, results, variable, ids, links=links is not None)
    return ax


def profile(
    network: Network,
    results: Results,
    start: str,
    end: str,
    *,
    via: str | Iterable[str] | None = None,
    at: str | float | timedelta | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the head and the elevation along the shortest route between two nodes.

    Parameters
    ----------
    network, results
        The model, and a run of it.
    start, end
        The IDs of the two nodes. The route passes a closed pipe or valve only if there is no other.
    via
        Nodes to pass, in order.
    at
        The report time to show. The default is that of `Results.attach`.
    ax
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    DataError
        A node or the time is unknown, or no links join the nodes.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> ax = epagis.plot.profile(net, epagis.simulate(net, duration=0), "Wells", "Beacon")
    >>> ax.get_xlabel()
    'Distance along the pipes (m)'
    """
    from epagis.simulation.result_columns import choose_moment
    from epagis.studies.profiles.chart import draw_profile
    from epagis.studies.profiles.study import Profile
    from epagis.topology.routes import Router

    network = settled(network)
    moment = choose_moment(results, network, at)
    found = Profile(Router(network), results, [str(start), *_as_ids(via), str(end)], moment)
    ax = ax or _new_axes(_CHART_SIZE)
    draw_profile(ax, found, moment)
    return ax


def _as_ids(given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return []
    return [str(given)] if isinstance(given, str | int) else [str(name) for name in given]


def _new_axes(size: tuple[float, float]) -> Axes:
    from matplotlib import pyplot  # only here, since it starts a window system

    return pyplot.subplots(figsize=size, layout="constrained")[1]
