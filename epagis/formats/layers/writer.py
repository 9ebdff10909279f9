"""A Network as the tables to be stored."""

from collections.abc import Mapping

import pandas as pd

from epagis._version import __version__
from epagis.errors import DataError
from epagis.formats.layers import control_tables, settings
from epagis.formats.layers.about import AboutRow
from epagis.formats.layers.domains import schema_domains
from epagis.formats.layers.missing_tables import listing
from epagis.formats.layers.point_links import with_links_as_points
from epagis.formats.layers.record_table import record_table
from epagis.formats.stores.arrow_tables import Table
from epagis.model.baseline import Baseline
from epagis.model.column_names import recognised, short_names
from epagis.model.network import Network, conformed, units_of
from epagis.model.schema import LAYERS, LINK_LAYERS, POINT_LAYERS, SIDE_TABLES, Domain
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, PRESSURE_UNITS


def model_tables(network: Network, *, points: bool = False) -> list[Table]:
    """Empty layers and side tables are there too, for a user to add to."""
    network = conformed(network)
    units = units_of(network)
    if units.flow not in FLOW_UNITS or units.pressure not in PRESSURE_UNITS or units.headloss not in HEADLOSS_FORMULAS:
        raise DataError(
            f"Cannot store the units '{units.flow}', '{units.pressure}' and '{units.headloss}'. Correct the options."
        )
    frames = {name: getattr(network, name) for name in (*LAYERS, *SIDE_TABLES)}
    baseline = network.provenance.baseline
    assert baseline is not None
    if points:
        frames = with_links_as_points(frames)
        baseline = Baseline.of(network.other_layers | frames, baseline.marks_for(frames), baseline.references)
    if frames["labels"].empty:
        del frames["labels"]
    tables = [layer_table(name, frame, network.provenance.domains) for name, frame in frames.items()]
    for table in (table for table in tables if points and table.name in POINT_LAYERS):
        table.geometry_type, table.short_names = "Point", {**table.short_names, "properties": "PROPERTIES"}
    tables += operation_tables(network)
    for name, frame in settings.to_tables(network).items():
        tables.append(Table(name, frame, short_names=settings.short_names(name)))
    others = [layer_table(name, frame, network.provenance.domains) for name, frame in network.other_layers.items()]
    about = _about(network, listing(table.name for table in (*tables, *others) if len(table.frame)))
    return [*tables, about.table(), record_table(baseline), *others]


def operation_tables(network: Network) -> list[Table]:
    """The controls and the rules."""
    return [
        Table(name, frame, short_names={column: column.upper() for column in frame.columns})
        for name, frame in control_tables.to_tables(network).items()
    ]


def layer_table(name: str, frame: pd.DataFrame, domains: Mapping[tuple[str, str], Domain] | None = None) -> Table:
    """A named index is data, and becomes a column."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"The layer '{name}' must be a GeoDataFrame or a DataFrame, not {type(frame).__name__}.")
    if indexes := [index for index in frame.index.names if index is not None and index not in frame.columns]:
        frame = frame.reset_index(indexes)
    users = {column: d for (layer, column), d in (domains or {}).items() if layer == name and column in frame}
    return Table(
        name,
        frame,
        geometry_type="LineString" if name in LINK_LAYERS else "Point",
        short_names=short_names(name),
        lookalikes={field for field, column in recognised(frame.columns, name).items() if field != column},
        domains=schema_domains(name, frame) | users,
    )


def _about(network: Network, tables: str) -> AboutRow:
    crs = network.crs
    authority = crs.to_authority(min_confidence=100) if crs else None
    return AboutRow(
        written_by=f"epagis {__version__}",
        crs=None if crs is None else ":".join(authority) if authority else crs.to_wkt(),
        title=network.title or None,
        results_at=network.result_time,
        results_of=network.provenance.result_inputs,
        tables=tables,
    )
