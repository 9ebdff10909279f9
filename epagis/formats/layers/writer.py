"""A Network as the tables to be stored."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from epagis._version import __version__
from epagis.formats.inp.control_text import format_control, format_rule
from epagis.formats.layers import settings
from epagis.formats.layers.about import About
from epagis.formats.stores.fitting import Table
from epagis.maps.qgis import styles_for
from epagis.model.conform import TEXT
from epagis.model.naming import recognised, short_names
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS, LINK_LAYERS, SIDE_TABLES, Domain
from epagis.model.units import Units


def model_tables(network: Network, *, points: bool = False) -> list[Table]:
    """Empty layers and side tables are there too, for a user to add to."""
    network = replace(network)  # brings edited frames back to the schema, and to one CRS
    units = units_of(network)
    frames = {name: getattr(network, name) for name in (*LAYERS, *SIDE_TABLES)}
    if frames["labels"].empty:
        del frames["labels"]
    tables = [layer_table(name, frame, units, network._domains) for name, frame in frames.items()]
    tables += _control_tables(network)
    for name, frame in settings.to_tables(network).items():
        tables.append(Table(name, frame, short_names=settings.short_names(name)))
    tables.append(_about(network).table())
    return tables + [layer_table(name, frame, units, network._domains) for name, frame in network.other_layers.items()]


def layer_table(
    name: str, frame: pd.DataFrame, units: Units | None, domains: Mapping[tuple[str, str], Domain] | None = None
) -> Table:
    """A layer with its styles. A named index is data, and becomes a column."""
    if indexes := [index for index in frame.index.names if index is not None and index not in frame.columns]:
        frame = frame.reset_index(indexes)
    return Table(
        name,
        frame,
        geometry_type="LineString" if name in LINK_LAYERS else "Point",
        short_names=short_names(name),
        lookalikes={field for field, column in recognised(frame.columns, name).items() if field != column},
        domains={column: d for (layer, column), d in (domains or {}).items() if layer == name and column in frame},
        styles=partial(styles_for, name, frame, units),
    )


def _control_tables(network: Network) -> list[Table]:
    nouns = dict.fromkeys(network.pumps["dc_id"], "PUMP") | dict.fromkeys(network.valves["dc_id"], "VALVE")
    texts = {"control": map(format_control, network.controls), "rule": (format_rule(r, nouns) for r in network.rules)}
    return [
        Table(f"{name}s", pd.DataFrame({name: pd.Series(list(rows), dtype=TEXT)}), short_names={name: name.upper()})
        for name, rows in texts.items()
    ]


def _about(network: Network) -> About:
    crs = network.crs
    authority = crs.to_authority(min_confidence=100) if crs else None
    return About(
        written_by=f"epagis {__version__}",
        crs=None if crs is None else ":".join(authority) if authority else crs.to_wkt(),
        title=network.title or None,
        results_at=network.result_time,
    )
