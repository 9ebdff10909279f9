"""The network: six layers, their side tables and their settings."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from epagis.errors import DataError, EpagisWarning, some_of
from epagis.model.assembly import connected, tidied
from epagis.model.controls import Control, Rule
from epagis.model.measure import as_crs
from epagis.model.options import Backdrop, Energy, Options, Reactions, Report, Times
from epagis.model.origin import Origin
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS, SIDE_TABLES, Domain
from epagis.model.summary import network_html
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, METRIC_FLOW_UNITS, Units
from epagis.model.virtual_lines import Problems

_PROBLEMS_TOLD = 5
_LEFT_OUT: Any = None  # a frame that is left out becomes an empty one


@dataclass(kw_only=True, eq=False, repr=False)
class _Parts:
    options: Options
    junctions: gpd.GeoDataFrame = _LEFT_OUT
    reservoirs: gpd.GeoDataFrame = _LEFT_OUT
    tanks: gpd.GeoDataFrame = _LEFT_OUT
    pipes: gpd.GeoDataFrame = _LEFT_OUT
    pumps: gpd.GeoDataFrame = _LEFT_OUT
    valves: gpd.GeoDataFrame = _LEFT_OUT
    demands: pd.DataFrame = _LEFT_OUT
    patterns: pd.DataFrame = _LEFT_OUT
    curves: pd.DataFrame = _LEFT_OUT
    labels: gpd.GeoDataFrame = _LEFT_OUT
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
    _problems: Problems = field(default_factory=dict)  # of the pumps and valves that had to stay points
    _origin: Origin | None = None


class Network(_Parts):
    """A water network whose layers are plain GeoDataFrames, to edit in place.

    Make one with `read`, or straight from your own frames::

        Network(junctions=nodes, reservoirs=sources, pipes=mains, units="LPS", headloss="H-W")

    Frames may be left out, and need only their required columns, in any letter case. Blank end nodes and lengths are
    taken from the geometry, and pumps and valves may be points. Any column that is not in the schema is yours, and
    passes through untouched. The frames that you give are not changed.

    Parameters
    ----------
    units, headloss
        The flow units and the head loss formula, which decide what every number means. Give these or `options`.
    crs
        The coordinate reference system to bring the layers to. Those with none are taken to be in it.
    **parts
        Any of the attributes.

    Attributes
    ----------
    junctions, reservoirs, tanks, pipes, pumps, valves : geopandas.GeoDataFrame
    patterns, curves : pandas.DataFrame
        A row for each multiplier or point, in order.
    demands : pandas.DataFrame
        Demand categories beyond each junction's first, which is in `junctions`.
    controls, rules : list of Control, list of Rule
    options, times, reactions, energy, report, backdrop, title, labels
        As the INP sections of those names.
    other_layers : dict of str to DataFrame
        Layers and tables that travel with the model but are no part of it, such as hydrants and repairs.
    notes : list of str
        What was assumed or repaired in making the model. A run repeats them among its warnings.
    result_time : str or None
        What the `result_*` columns show: a time such as `8:00`, or a statistic such as `AVERAGED`.
    path : pathlib.Path or None
        Where the model was read from. File names inside the model are relative to it.
    """

    def __init__(
        self, *, units: str | None = None, headloss: str | None = None, crs: object = None, **parts: Any
    ) -> None:
        parts["options"] = _options(parts.get("options"), units, headloss)
        if unknown := parts.keys() - {part.name for part in fields(self)}:
            raise TypeError(f"A Network has no part called {some_of(unknown)}. Other layers go in other_layers.")
        super().__init__(**parts)
        notes: list[str] = []
        given = {table: getattr(self, table) for table in LAYERS + SIDE_TABLES}
        frames = tidied(given, notes, None if crs is None else as_crs(crs))
        frames, self._problems = connected(frames, self.options.units in METRIC_FLOW_UNITS, notes)
        for table, frame in frames.items():
            setattr(self, table, frame)
        new = [note for note in [*notes, *_first_problems(self._problems)] if note not in self.notes]
        self.notes = [*self.notes, *new]
        for note in new:
            warnings.warn(note, EpagisWarning, stacklevel=2)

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

    def _repr_html_(self) -> str:
        return network_html(self)


def from_finished_parts(**parts: Any) -> Network:
    """A network of frames that have the schema's columns and types already, which saves tidying them."""
    network = object.__new__(Network)
    _Parts.__init__(network, **parts)
    return network


def quietly_made(**arguments: Any) -> Network:
    """A network whose notes are left for the caller to raise."""
    with warnings.catch_warnings(action="ignore", category=EpagisWarning):
        return Network(**arguments)


def _options(options: Options | None, units: str | None, headloss: str | None) -> Options:
    given = {name: str(word).upper() for name, word in {"units": units, "headloss": headloss}.items() if word}
    if options is None and len(given) < 2:
        raise DataError('Say what the numbers of the network mean, as in units="LPS", headloss="H-W".')
    for name, known in (("units", FLOW_UNITS), ("headloss", HEADLOSS_FORMULAS)):
        if name in given and given[name] not in known:
            raise DataError(f"The {name} cannot be '{given[name]}'. Choose from {', '.join(known)}.")
    if options is None:
        return Options(units=given["units"], headloss=given["headloss"])
    if any(getattr(options, name) != word for name, word in given.items()):
        raise DataError(f"The options say {options.units} and {options.headloss}. Give no other units or headloss.")
    return options


def _first_problems(problems: Problems) -> list[str]:
    told, untold = list(problems.values())[:_PROBLEMS_TOLD], len(problems) - _PROBLEMS_TOLD
    return told + [f"{untold} more pumps or valves are like that. `epagis check` lists them."] * (untold > 0)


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
