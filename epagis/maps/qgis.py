"""The QGIS styles of a layer. This runs on every write, so it imports nothing heavy."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from epagis.formats.stores.presentation import Style
from epagis.maps import qml
from epagis.maps.forms import has_form
from epagis.maps.markup import Xml, element, option, text_element
from epagis.maps.qgis_form import Lookup, aliases, form_parts
from epagis.maps.qgis_layer import Layer
from epagis.maps.styled import Styled
from epagis.maps.themes import Legend
from epagis.model.network import Network
from epagis.model.schema import NODE_LAYERS
from epagis.topology.plane import line_ends, point_coordinates

LEGEND_PROPERTY = "epagis/legend"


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
    yield element("customproperties", option({LEGEND_PROPERTY: renderer.record}))


def backward_links(network: Network, layer: str) -> list[str]:
    """The IDs of the links that carry an arrow in a layer, and whose lines start nearer to node2 than to node1."""
    has_flows = "result_flow" in network.pipes
    kinds = {"pipes": ["pipes"] * has_flows, "pumps": ["pumps"], "link_series": ["pipes", "pumps"]}.get(layer)
    if not kinds:
        return []
    links = pd.concat([getattr(network, kind)[["dc_id", "node1", "node2", "geometry"]] for kind in kinds])
    nodes = pd.concat([getattr(network, name)[["dc_id", "geometry"]] for name in NODE_LAYERS])
    if layer == "pumps":  # a few among very many nodes
        nodes = nodes[nodes["dc_id"].isin([*links["node1"].dropna(), *links["node2"].dropna()])]
    nodes = nodes.drop_duplicates("dc_id")
    places = pd.Series(point_coordinates(nodes["geometry"].to_numpy()) @ [1, 1j], nodes["dc_id"])
    starts = line_ends(links["geometry"].to_numpy())[:, 0] @ [1, 1j]
    to_node1, to_node2 = (np.abs(places.reindex(links[end]).to_numpy() - starts) for end in ("node1", "node2"))
    return list(links["dc_id"][to_node2 < to_node1].dropna().astype(str))


def _shared_parts(styled: Styled, lookups: Mapping[str, Lookup]) -> Iterator[Xml]:
    yield aliases(styled.form, styled.stored)
    if has_form(styled.shown.role):
        yield from form_parts(styled.form, styled.stored, lookups)
    if clock := styled.clock:
        # QGIS 3.40 compares a GeoPackage's times as text. With the full step, a frame would show the last one too.
        yield qml.temporal(styled.stored("time"), max(clock.seconds - 1, 0))
    if "dc_id" in styled.shown.frame:
        yield text_element("previewExpression", qml.quoted(styled.stored("dc_id")))
