"""The network: six layers, their side tables and their settings."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from epagis.model.conform import conform
from epagis.model.controls import Control, Rule
from epagis.model.options import Backdrop, Energy, Options, Reactions, Report, Times
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS, SIDE_TABLES, Domain
from epagis.model.units import METRIC_FLOW_UNITS, Units


@dataclass(kw_only=True, eq=False, repr=False)
class Network:
    """A water network whose layers are plain GeoDataFrames, to edit in place.

    Frames may be left out, and need only their required columns. Any column that is not in the schema is the
    user's, and passes through untouched.

    Attributes
    ----------
    demands
        Demand categories beyond each junction's first, which is in `junctions`.
    other_layers
        Layers and tables that travel with the model but are no part of it, such as hydrants and repairs.
    notes
        What the reader assumed or repaired. A run repeats them among its warnings.
    result_time
        What the `result_*` columns show: a time such as `8:00`, or a statistic such as `AVERAGED`.
    path
        Where the model was read from. File names inside the model are relative to it.
    """

    options: Options
    junctions: gpd.GeoDataFrame = None
    reservoirs: gpd.GeoDataFrame = None
    tanks: gpd.GeoDataFrame = None
    pipes: gpd.GeoDataFrame = None
    pumps: gpd.GeoDataFrame = None
    valves: gpd.GeoDataFrame = None
    demands: pd.DataFrame = None
    patterns: pd.DataFrame = None
    curves: pd.DataFrame = None
    labels: gpd.GeoDataFrame = None
    controls: list[Control] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    times: Times = field(default_factory=Times)
    reactions: Reactions = field(default_factory=Reactions)
    energy: Energy = field(default_factory=Energy)
    report: Report = field(default_factory=Report)
    backdrop: Backdrop = field(default_factory=Backdrop)
    title: str = ""
    other_layers: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    result_time: str | None = None
    path: Path | None = None
    # Where the reader found each feature, by (layer, dc_id), so that a refusal can name the line.
    _places: Mapping[tuple[str, str], str] = field(default_factory=dict)
    _domains: dict[tuple[str, str], Domain] = field(default_factory=dict)  # coded values, by (layer, column)

    def __post_init__(self) -> None:
        for table in LAYERS + SIDE_TABLES:
            setattr(self, table, conform(getattr(self, table), table))
        if (crs := self.crs) is not None:
            for table in (*LAYERS, "labels"):
                frame = getattr(self, table)
                if frame.crs != crs:
                    setattr(self, table, frame.set_crs(crs) if frame.crs is None else frame.to_crs(crs))

    @property
    def crs(self) -> CRS | None:
        """The coordinate reference system of the layers, if they have one."""
        frames = [getattr(self, layer) for layer in LAYERS]
        return next((f.crs for f in sorted(frames, key=lambda f: f.empty) if getattr(f, "crs", None)), None)

    def nodes(self) -> gpd.GeoDataFrame:
        """Junctions, reservoirs and tanks as one new frame, with a `layer` column."""
        return self._stacked(NODE_LAYERS)

    def links(self) -> gpd.GeoDataFrame:
        """Pipes, pumps and valves as one new frame, with a `layer` column."""
        return self._stacked(LINK_LAYERS)

    def copy(self) -> Network:
        """A copy that shares nothing editable with this network."""
        twin = copy.copy(self)
        for name in (f.name for f in fields(self)):
            value = getattr(self, name)
            setattr(twin, name, value.copy() if isinstance(value, pd.DataFrame) else copy.deepcopy(value))
        return twin

    def to_crs(self, crs: object) -> Network:
        """A copy with every layer in another coordinate reference system."""
        from epagis.model.conversion import reprojected

        return reprojected(self, crs)

    def _stacked(self, layers: tuple[str, ...]) -> gpd.GeoDataFrame:
        frames = [getattr(self, layer).assign(layer=layer) for layer in layers]
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(getattr(self, layer))} {layer}" for layer in LAYERS)
        return f"<Network: {counts}; {self.options.units}, {self.options.headloss}>"


def units_of(network: Network) -> Units:
    """The units that the network's options give its numbers."""
    options = network.options
    return Units(
        flow=options.units,
        pressure=options.pressure_units or ("METERS" if options.units in METRIC_FLOW_UNITS else "PSI"),
        headloss=options.headloss,
        specific_gravity=options.specific_gravity,
        emitter_exponent=options.emitter_exponent,
        quality={"CHEMICAL": options.chemical_units, "AGE": "h", "TRACE": "%"}.get(options.quality, ""),
        wall_order=network.reactions.wall_order,
    )
