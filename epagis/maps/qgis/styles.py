"""The QGIS styles of a layer. This runs on every write, so it imports nothing heavy."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.formats.stores.presentation import Style
from epagis.maps.forms import has_form
from epagis.maps.qgis import qml
from epagis.maps.qgis.form import Lookup, aliases, form_parts
from epagis.maps.qgis.layer import Layer
from epagis.maps.qgis.markup import Xml, element, option, text_element
from epagis.maps.styled import Styled
from epagis.maps.themes import Legend
from epagis.model.cells import arrow_text, as_text, column_array
from epagis.model.network import Network
from epagis.model.rows import picked, rows_of
from epagis.model.schema import NODE_LAYERS
from epagis.model.shapes import line_ends, point_coordinates

LEGEND_PROPERTY = "epagis/legend"
_BREAKS_PROPERTY = "epagis/breaks"


def styles_of(styled: Styled, lookups: Mapping[str, Lookup]) -> list[Style]:
    """A style for each legend, the default first. A table that users edit has one, for its form."""
    return [
        Style(title, f"{title}, styled by epagis", qml.document(qml.style(parts)), number == 0)
        for number, (title, parts) in enumerate(style_parts(styled, lookups).items())
    ]


def style_parts(styled: Styled, lookups: Mapping[str, Lookup]) -> dict[str, list[Xml]]:
    """The elements of each style, by its title."""
    if not styled.legends and not has_form(styled.shown.role):
        return {}
    shared = list(_shared_parts(styled, lookups))
    if styled.drawn is None or not styled.legends:
        return {} if styled.drawn else {"Form": shared}
    return {legend.title: [*symbology(styled.drawn, legend), *shared] for legend in styled.legends}


def symbology(layer: Layer, legend: Legend) -> Iterator[Xml]:
    """The renderer and the labels, and a record of the legend, by which the plugin sees that a user has changed it."""
    renderer = layer.renderer(legend)
    yield renderer.xml
    if layer.labelling:
        yield layer.labelling
    yield element("customproperties", option({LEGEND_PROPERTY: renderer.record, _BREAKS_PROPERTY: renderer.breaks}))


def backward_links(network: Network, layer: str) -> list[str]:
    """The IDs of the links that carry an arrow in a layer, and whose lines start nearer to node2 than to node1."""
    has_flows = "result_flow" in network.pipes
    kinds = {"pipes": ["pipes"] * has_flows, "pumps": ["pumps"], "link_series": ["pipes", "pumps"]}.get(layer)
    if not kinds:
        return []

    def texts(layers: Sequence[str], column: str) -> pa.Array:
        return arrow_text(pd.concat([as_text(getattr(network, name)[column]) for name in layers]).array)

    def shapes(layers: Sequence[str]) -> np.ndarray:
        return np.concatenate([np.asarray(column_array(getattr(network, name), "geometry")) for name in layers])

    ids, points = texts(NODE_LAYERS, "dc_id"), shapes(NODE_LAYERS)
    ends = (picked(points, rows_of(texts(kinds, end), ids), None) for end in ("node1", "node2"))
    starts = line_ends(shapes(kinds))[:, 0]
    to_node1, to_node2 = (np.hypot(*(point_coordinates(nodes) - starts).T) for nodes in ends)
    return list(texts(kinds, "dc_id").filter(to_node2 < to_node1).drop_null().to_pylist())


def _shared_parts(styled: Styled, lookups: Mapping[str, Lookup]) -> Iterator[Xml]:
    yield aliases(styled.form, styled.stored)
    if has_form(styled.shown.role):
        yield from form_parts(styled.form, styled.stored, lookups)
    if clock := styled.clock:
        # QGIS 3.40 compares a GeoPackage's times as text. With the full step, a frame would show the last one too.
        yield qml.temporal(styled.stored("time"), max(clock.seconds - 1, 0))
    if "dc_id" in styled.shown.frame:
        yield text_element("previewExpression", qml.quoted(styled.stored("dc_id")))
