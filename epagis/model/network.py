"""The network: six layers, their side tables and their settings."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import CRS

from epagis.errors import DataError, quietly, warn
from epagis.model.baseline import Baseline, Mark
from epagis.model.cells import as_number
from epagis.model.controls import Control, Rule
from epagis.model.measure import as_crs, model_lengths
from epagis.model.options import Backdrop, Energy, Options, Reactions, Report, Times
from epagis.model.provenance import Provenance
from epagis.model.references import controlled_links, digests
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS
from epagis.model.summary import network_html
from epagis.model.unit_words import known_word
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, METRIC_FLOW_UNITS, Units

_STILL_MEASURED = 0.005  # a length that is this near its line's, as after a change of units or of CRS


@dataclass(init=False, eq=False, repr=False)
class Network:
    """A water network whose layers are plain GeoDataFrames, to edit in place.

    Make one with `read`, or straight from your own frames. Frames may be left out, and need only their required
    columns, in any letter case. Blank end nodes and lengths are taken from the geometry, and pumps and valves may be
    points. Any column that is not in the schema is yours, and passes through untouched. The frames that you give are
    not changed. Each of the attributes below is an argument too.

    A network remembers its drawing. If you later change a geometry or an ID, add features or close an isolation valve,
    then whatever solves or writes it follows those edits, as it would follow edits made in a GIS.

    Parameters
    ----------
    units, headloss
        The flow units and the head loss formula, which decide what every number means. Give these or `options`.
    crs
        The coordinate reference system to bring the layers to. Those with none are taken to be in it.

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
        Further layers and tables that are stored with the model, such as hydrants and repairs.
    notes : list of str
        What was assumed or repaired in making the model. A run repeats them among its warnings.
    result_time : str or None
        What the `result_*` columns show: a time such as `8:00`, or a statistic such as `AVERAGED`.
    path : pathlib.Path or None
        Where the model was read from. File names inside the model are relative to it.
    provenance
        For the readers and writers of epagis. It may change in any release.

    Raises
    ------
    DataError
        If the units are not stated, a cell cannot take its column's type, or a layer has the wrong kind of geometry.

    Examples
    --------
    >>> import geopandas as gpd
    >>> from shapely import LineString, Point
    >>> works, house = Point(500_000, 5_000_000), Point(500_300, 5_000_400)
    >>> net = epagis.Network(
    ...     reservoirs=gpd.GeoDataFrame({"dc_id": ["R"], "head": [50]}, geometry=[works]),
    ...     junctions=gpd.GeoDataFrame({"dc_id": ["J"], "elevation": [10], "demand": [5]}, geometry=[house]),
    ...     pipes=gpd.GeoDataFrame(
    ...         {"dc_id": ["P"], "diameter": [100], "roughness": [100]}, geometry=[LineString([works, house])]
    ...     ),
    ...     units="LPS",
    ...     headloss="H-W",
    ...     crs="EPSG:32633",
    ... )
    >>> net.pipes.loc[0, ["node1", "node2"]].tolist(), net.pipes["length"].tolist()
    (['R', 'J'], [500.0])
    """

    options: Options
    junctions: gpd.GeoDataFrame
    reservoirs: gpd.GeoDataFrame
    tanks: gpd.GeoDataFrame
    pipes: gpd.GeoDataFrame
    pumps: gpd.GeoDataFrame
    valves: gpd.GeoDataFrame
    demands: pd.DataFrame
    patterns: pd.DataFrame
    curves: pd.DataFrame
    labels: gpd.GeoDataFrame
    controls: list[Control]
    rules: list[Rule]
    times: Times
    reactions: Reactions
    energy: Energy
    report: Report
    backdrop: Backdrop
    title: str
    other_layers: dict[str, pd.DataFrame]
    notes: list[str]
    result_time: str | None
    path: Path | None
    provenance: Provenance

    def __init__(
        self,
        *,
        units: str | None = None,
        headloss: str | None = None,
        crs: object = None,
        options: Options | None = None,
        junctions: pd.DataFrame | None = None,
        reservoirs: pd.DataFrame | None = None,
        tanks: pd.DataFrame | None = None,
        pipes: pd.DataFrame | None = None,
        pumps: pd.DataFrame | None = None,
        valves: pd.DataFrame | None = None,
        demands: pd.DataFrame | None = None,
        patterns: pd.DataFrame | None = None,
        curves: pd.DataFrame | None = None,
        labels: pd.DataFrame | None = None,
        controls: list[Control] | None = None,
        rules: list[Rule] | None = None,
        times: Times | None = None,
        reactions: Reactions | None = None,
        energy: Energy | None = None,
        report: Report | None = None,
        backdrop: Backdrop | None = None,
        title: str = "",
        other_layers: dict[str, pd.DataFrame] | None = None,
        notes: list[str] | None = None,
        result_time: str | None = None,
        path: Path | None = None,
        provenance: Provenance | None = None,
    ) -> None:
        parts: dict[str, Any] = {
            "options": _options(options, units, headloss),
            "junctions": junctions,
            "reservoirs": reservoirs,
            "tanks": tanks,
            "pipes": pipes,
            "pumps": pumps,
            "valves": valves,
            "demands": demands,
            "patterns": patterns,
            "curves": curves,
            "labels": labels,
            "controls": [] if controls is None else controls,
            "rules": [] if rules is None else rules,
            "times": times or Times(),
            "reactions": reactions or Reactions(),
            "energy": energy or Energy(),
            "report": report or Report(),
            "backdrop": backdrop or Backdrop(),
            "title": title,
            "other_layers": {} if other_layers is None else other_layers,
            "notes": [] if notes is None else notes,
            "result_time": result_time,
            "path": path,
            "provenance": provenance or Provenance(),
        }
        common = None if crs is None else as_crs(crs)
        if parts["provenance"].baseline is None:
            vars(self).update(_assembled(parts, common))
        else:  # a copy by `dataclasses.replace`: like any other copy, it leaves its edits to the gate
            from epagis.model.assembly import tidied

            vars(self).update(parts | tidied(parts, [], common))

    if not TYPE_CHECKING:  # a type checker would take it to allow any name

        def __setattr__(self, name: str, value: object) -> None:
            if not name.startswith("_") and name not in self.__dataclass_fields__ and not hasattr(self, name):
                close = get_close_matches(name, self.__dataclass_fields__, 1)
                remedy = f"Did you mean '{close[0]}'?" if close else "Other layers go in other_layers."
                message = f"A Network has no attribute '{name}', so this changes nothing in the model. {remedy}"
                warn(message)
            super().__setattr__(name, value)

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
        stacked: gpd.GeoDataFrame = pd.concat(frames, ignore_index=True)
        return stacked

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(getattr(self, layer))} {layer}" for layer in LAYERS)
        return f"<Network: {counts}; {self.options.units}, {self.options.headloss}>"

    def _repr_html_(self) -> str:
        return network_html(self)


def layers_of(network: Network) -> dict[str, Any]:
    """The six layers and the other layers, by name."""
    return network.other_layers | {layer: getattr(network, layer) for layer in LAYERS}


def require_network(network: object) -> None:
    """Raise a plain `TypeError` for anything else, such as a path."""
    if not isinstance(network, Network):
        is_path = isinstance(network, str | os.PathLike)
        remedy = " Read the model first: network = epagis.read(path)." if is_path else ""
        raise TypeError(f"Expected a Network, as epagis.read gives, not {type(network).__name__}.{remedy}")


def settled(network: Network) -> Network:
    """The network with its edits followed: itself if there is nothing to follow, or else a new one.

    This is the gate for edits. Every function that takes a network from its caller passes it through here.
    """
    require_network(network)
    baseline = network.provenance.baseline
    if baseline is None or network.provenance.unresolved.conflicts or baseline.has_edits_to_follow(layers_of(network)):
        return conformed(network)
    if baseline.has_closed_valves and baseline.closed_pipes & controlled_links(vars(network), opened=True):
        from epagis.model.closed_valves import ClosedValves

        if ClosedValves.of(vars(network)).let_water_pass:
            return conformed(network)
    return network


def conformed(network: Network) -> Network:
    """Like `settled`, but always with new frames that have the schema's columns and types, and one CRS."""
    require_network(network)
    return network_of(**_assembled(vars(network), None))


def network_of(**parts: Any) -> Network:
    """A network of parts that are already in order, as a reader has them. Nothing is tidied or inferred."""
    network = Network.__new__(Network)
    vars(network).update({"title": "", "notes": [], "result_time": None, "path": None} | parts)
    if "provenance" not in parts:
        network.provenance = Provenance(Baseline.of(layers_of(network), None, digests(vars(network))))
    return network


def _assembled(parts: Mapping[str, Any], crs: CRS | None) -> dict[str, Any]:
    from epagis.model.assembly import assembled  # running an INP file needs none of it

    whole = assembled(parts, crs).parts
    for note in whole["notes"]:
        if note not in parts["notes"]:
            warn(note)
    return whole


def as_given(network: Network) -> Network:
    """The same frames, taken as they stand: nothing that was done to them so far will count as an edit."""
    twin, old = copy.copy(network), network.provenance.baseline
    layers, marks = layers_of(network), None
    if old is not None:
        marks = old.marks_for(layers)
        marks["pipes"][~measured_pipes(network)] &= np.uint8(~Mark.MEASURED)
    twin.provenance = replace(network.provenance, baseline=Baseline.of(layers, marks, digests(vars(network))))
    return twin


def with_closed_valves(network: Network, valves: pd.DataFrame) -> Network:
    """A settled network with other isolation valves in place of its own. Those that are closed shut their pipes.

    Pipes that were closed stay closed. A pipe may be cut for a valve, so take the valves from the new network.
    """
    twin = copy.copy(network)
    twin.other_layers = network.other_layers | {"isolation_valves": valves}
    with quietly():
        return conformed(as_given(twin))


def measured_pipes(network: Network) -> NDArray[np.bool_]:
    """Which pipes have a length that epagis measured, and that will therefore follow their lines."""
    pipes, baseline = network.pipes, network.provenance.baseline
    if baseline is None:
        return np.zeros(len(pipes), bool)
    rows = baseline.rows_of("pipes", pipes)
    measured = np.append(baseline.marks["pipes"] & Mark.MEASURED > 0, False)[rows]
    lengths = as_number(pipes["length"]).to_numpy()
    if (changed := measured & (lengths != np.append(baseline.column("pipes", "length"), np.nan)[rows])).any():
        drawn = model_lengths(pipes.geometry[changed], network.options.units in METRIC_FLOW_UNITS)
        measured[changed] = np.isclose(lengths[changed], drawn, _STILL_MEASURED)
    return np.asarray(measured)


def _options(options: Options | None, units: str | None, headloss: str | None) -> Options:
    given = {"units": known_word(units, FLOW_UNITS, "a unit of flow")} if units else {}
    given |= {"headloss": known_word(headloss, HEADLOSS_FORMULAS, "a head loss formula")} if headloss else {}
    if options is None and len(given) < 2:
        raise DataError('Say what the numbers of the network mean, as in units="LPS", headloss="H-W".')
    if options is None:
        return Options(units=given["units"], headloss=given["headloss"])
    if any(getattr(options, name) != word for name, word in given.items()):
        raise DataError(f"The options say {options.units} and {options.headloss}. Give no other units or headloss.")
    return options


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
