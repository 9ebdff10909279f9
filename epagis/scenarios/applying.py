"""Make the changes of one scenario in a copy of the model, in the order that they need."""

import copy

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import quietly
from epagis.model.conversion import convert_units
from epagis.model.link_ends import node_places, places_of
from epagis.model.network import Network, as_given, conformed, units_of
from epagis.model.scenario_tables import LINES, POINTS
from epagis.model.schema import LAYERS, LINK_LAYERS
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.growth import grow
from epagis.scenarios.idle_changes import doubt_idle_changes
from epagis.scenarios.operation_changes import change_operation, change_settings
from epagis.scenarios.out_of_service import take_out_of_service
from epagis.scenarios.pieces import add_pieces, doubt_loose_pieces
from epagis.scenarios.table_changes import change_table, redraw
from epagis.scenarios.tees import recut
from epagis.scenarios.variant import Variant


def make_changes(variant: Variant, rows: pd.DataFrame, points: gpd.GeoDataFrame, lines: gpd.GeoDataFrame) -> None:
    """Make those of one scenario, without its parents."""
    before = copy.copy(variant.network)
    before.other_layers = dict(before.other_layers)
    rows = variant.unless(rows, ~rows["action"].isin(words.ACTIONS), f"choose an action of {', '.join(words.ACTIONS)}")
    edits = rows[~rows["action"].isin([words.GROW, words.OUT_OF_SERVICE])]
    edits = variant.unless(edits, ~edits["layer"].isin(words.PARTS), f"choose a layer of {', '.join(words.PARTS)}")
    teed = recut(variant.network, edits, lines)
    edits = add_pieces(variant, teed.rows)
    for units, group in edits.groupby(edits["units"].fillna("").str.upper(), sort=False):
        _change_in_units(variant, group, str(units).split())
    redraw(variant, points, POINTS)
    redraw(variant, teed.lines, LINES)
    if variant.misfits:
        return
    teed.tie_points(variant.network)
    _join_up(variant.network, edits)
    variant.network = _finished(variant.network, before.other_layers)
    take_out_of_service(variant, rows)
    if len(growth := rows[rows["action"] == words.GROW]):
        grow(variant, growth, lines, before.junctions["dc_id"])
    if variant.out_of_service or len(growth):
        variant.network = as_given(variant.network)
    doubt_idle_changes(variant, edits, before)
    doubt_loose_pieces(variant, edits, before)


def _change_in_units(variant: Variant, rows: pd.DataFrame, stated: list[str]) -> None:
    own, options = units_of(variant.network), variant.network.options
    if stated in ([], [own.flow], [own.flow, own.pressure]):
        _change(variant, rows)
    elif len(stated) > 2 or stated[0] not in FLOW_UNITS or not set(stated[1:]) <= set(PRESSURE_UNITS):
        variant.refuse(rows, "its units must be blank, or such as LPS METERS")
    else:
        with quietly():
            variant.network = convert_units(as_given(variant.network), stated[0], pressure_units=(*stated, None)[1])
            _change(variant, rows)
            variant.network = convert_units(as_given(variant.network), own.flow, pressure_units=own.pressure)
        variant.network.options.pressure_units = options.pressure_units


def _change(variant: Variant, rows: pd.DataFrame) -> None:
    parts = dict(iter(rows.groupby("layer")))
    for part in (part for part in (*words.LISTS, *words.FEATURES) if part in parts):
        change_table(variant, part, parts[part])
    for part in (part for part in words.OPERATION if part in parts):
        change_operation(variant, part, parts[part])
    if len(settings := rows[rows["layer"].isin(words.SETTINGS)]):
        change_settings(variant, settings)


def _finished(network: Network, tied: dict[str, pd.DataFrame]) -> Network:
    """Rows are taken as they stand, with two exceptions, which are followed as edits in a GIS are.

    A new link with blank ends joins what it was drawn to, and an isolation valve opens or closes its pipe.
    """
    given = copy.copy(network)
    given.other_layers = tied
    for layer in LINK_LAYERS:
        links = getattr(network, layer)
        setattr(given, layer, links[links["node1"].notna() & links["node2"].notna()])
    network.provenance = as_given(given).provenance
    return conformed(network)


def _join_up(network: Network, rows: pd.DataFrame) -> None:
    """A link that was added with no shape is drawn straight between its nodes."""
    for layer in LINK_LAYERS:
        links = getattr(network, layer)
        added = rows.loc[(rows["action"] == words.ADD) & (rows["layer"] == layer), "dc_id"]
        if not (bare := (links["dc_id"].isin(added) & links.geometry.isna()).to_numpy()).any():
            continue
        places = node_places({each: getattr(network, each) for each in LAYERS})
        shapes = np.array(links.geometry.to_numpy())
        shapes[bare] = shapely.shortest_line(*(places_of(links[end][bare], places) for end in ("node1", "node2")))
        setattr(network, layer, links.set_geometry(gpd.array.GeometryArray(shapes, links.crs)))
