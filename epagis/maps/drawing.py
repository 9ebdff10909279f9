"""A network made ready to draw: a place for every node, and a line for every link."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from epagis.errors import DataError, Fault, some_of, warn
from epagis.maps.caption import Caption, model_conditions
from epagis.maps.catalogue import is_close_up, leading_legends
from epagis.maps.compared_run import COMPARED, BaseRun, ResultChange
from epagis.maps.overlays import Layers, Overlay, overlays_of, with_columns
from epagis.maps.scales import Scale, scale_for
from epagis.maps.schematic import place_missing
from epagis.maps.themes import Legend, Themes
from epagis.maps.titles import time_in_words
from epagis.model.clock import parse_hours
from epagis.model.network import Network, settled, units_of
from epagis.model.plane import Plane, has_shape
from epagis.model.result_inputs import stale_results
from epagis.model.result_schema import PREFIX
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.topology.graph import Skeleton

if TYPE_CHECKING:
    from epagis.simulation.results import Results
    from epagis.topology.routes import Route

AUTO = "auto"
NO_QUALITY = "There is no water quality to show. Set the QUALITY option to AGE, TRACE or a chemical, and run the model."
WEB_MERCATOR = CRS.from_epsg(3857)


@dataclass(frozen=True)
class ShownProfile:
    """The profile that a web map opens with."""

    route: Route
    name: str
    minimum_pressure: float
    distance: np.ndarray  # of the places at which a raster gave the `ground`
    ground: np.ndarray
    other: tuple[str, Results] | None = None  # the name and the run of another scenario


@dataclass(frozen=True)
class Drawing:
    """Rows are those of `network.nodes()` and `network.links()`."""

    network: Network
    nodes: pd.DataFrame
    links: pd.DataFrame
    xy: np.ndarray
    lines: np.ndarray  # LineStrings from node1 to node2; None for a link with nowhere to be
    unplaced: int  # how many nodes had no coordinates
    crs: CRS | None
    caption: Caption
    cut_off: np.ndarray  # the junctions that no source reaches: at the time shown, or for a statistic, at any time
    overlays: Sequence[Overlay] = ()
    themes: Themes | None = None
    stale: str = ""  # why the stored results cannot be trusted
    profile: ShownProfile | None = None

    @classmethod
    def of(
        cls,
        network: Network,
        results: Results | None = None,
        at: str | float | timedelta | None = None,
        layers: Layers | None = None,
        themes: Themes | None = None,
        base: BaseRun | None = None,
        caption: Caption | None = None,
        closed: Collection[str] | None = None,
    ) -> Drawing:
        """The drawing of a network, with the results for one time in its columns.

        With no results, `closed` names the links that were closed in the study that is drawn.
        """
        network, stale = settled(network), ""
        if results is not None:
            network = results.attach(network, at=at)
        elif at is not None:
            raise DataError(f"There are no results to show at the time '{at}'. Run the model, or leave the time out.")
        elif stale := stale_results(network) or "":
            warn(stale)
        if base is not None:
            base.check_against(network, results)
            network = with_columns(network, base.differences(network))
            themes = dict(themes or {})
            for layer, names in COMPARED.items():
                themes[layer] = [*themes.get(layer, ()), *(ResultChange(name, f"diff_{name}") for name in names)]
        network = with_columns(network, layers or {})
        skeleton = Skeleton.of(network)
        if skeleton.nodes.empty:
            raise DataError("The model has no nodes, so there is nothing to draw.")
        given, shapes = skeleton.coordinates, skeleton.links.geometry.to_numpy()
        placed = np.isfinite(given).all(axis=1)
        if len(given) > 1 and len(np.unique(given[placed], axis=0)) < 2:  # some programs write 0, 0 for every node
            placed[:], shapes = False, np.full(len(shapes), None)
        xy = place_missing(np.where(placed[:, None], given, np.nan), skeleton.ends[skeleton.joined])
        lines = oriented_lines(shapes, np.vstack([xy, [np.nan, np.nan]])[skeleton.ends])
        nodes = pd.DataFrame(network.nodes()).assign(dc_id=skeleton.nodes["dc_id"])
        links = pd.DataFrame(network.links()).assign(dc_id=skeleton.links["dc_id"])
        if closed is not None:
            links[f"{PREFIX}status"] = np.where(links["dc_id"].isin(list(closed)), "CLOSED", "OPEN")
        overlays = overlays_of(network, layers or {}, themes) if placed.any() else []
        crs = network.crs if placed.any() else None
        cut_off = _cut_off(nodes, network, results)
        caption = caption or _plain_caption(network, results, base, has_layers=bool(layers))
        return cls(
            network, nodes, links, xy, lines, int((~placed).sum()), crs, caption, cut_off, overlays, themes, stale
        )

    def in_web_mercator(self) -> Drawing | None:
        """The drawing as base maps need it; None if it has no place on the Earth."""
        if self.crs is None:
            return None
        try:
            transformer = Transformer.from_crs(self.crs, WEB_MERCATOR, always_xy=True)
        except ProjError:
            return None

        def project(places: np.ndarray) -> np.ndarray:
            return np.column_stack(transformer.transform(*places.T.tolist()))

        xy, lines = project(self.xy), shapely.transform(self.lines, project)
        on_earth = np.abs(np.vstack([xy, shapely.get_coordinates(lines)])).max() < 2.1e7
        overlays = [overlay.transformed(project) for overlay in self.overlays]
        return replace(self, xy=xy, lines=lines, crs=WEB_MERCATOR, overlays=overlays) if on_earth else None

    @property
    def title(self) -> str:
        first_line = self.network.title.strip().partition("\n")[0].strip()
        return first_line or (self.network.path.stem if self.network.path else "Network")

    @property
    def note(self) -> str:
        """What a reader must know before trusting the places and the colours."""
        notes = [self.stale]
        if self.unplaced == len(self.xy):
            notes.insert(0, "Schematic: the model has no coordinates.")
        elif self.unplaced:
            notes.insert(0, f"No coordinates for {self.unplaced:,} of the nodes: their places are made up.")
        has_devices = len(self.network.pumps) or len(self.network.valves)
        if self.shows_a_study and has_devices and f"{PREFIX}status" not in self.links:
            notes.append("Pumps and valves are drawn as they are at the start of a run.")
        return " ".join(filter(None, notes))

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower left and upper right corners, never of a box without area."""
        shapes = [self.lines, *(overlay.shapes for overlay in self.overlays if overlay.asked_for)]
        everything = np.vstack([self.xy, *map(shapely.get_coordinates, shapes)])
        everything = everything[np.isfinite(everything).all(axis=1)]
        low, high = everything.min(axis=0), everything.max(axis=0)
        margin = 0.04 * (high - low).max() or 1.0
        return low - margin, high + margin

    @cached_property
    def focus(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of what a map shows at first: the whole network, or the streets round a burst."""
        asked = [overlay for overlay in self.overlays if overlay.asked_for]
        if not is_close_up([overlay.name for overlay in asked]):
            return self.bounds
        places = np.vstack([shapely.get_coordinates(overlay.shapes) for overlay in asked])
        low, high = places.min(axis=0), places.max(axis=0)
        margin = max(0.25 * (high - low).max(), 2 * self.spacing)
        return low - margin, high + margin

    @cached_property
    def plane(self) -> Plane:
        return Plane.of(gpd.GeoSeries(shapely.points(self.xy), crs=self.crs))

    @cached_property
    def ground_scale(self) -> float | None:
        """The model's length units per unit of x; None unless a CRS or the pipes' own lengths vouch for it."""
        if self.crs is not None:
            return self.plane.x / METRES_PER_FOOT * units_of(self.network).factor(Quantity.LENGTH)
        drawn = shapely.length(self.lines)
        ratios = (self.numbers("length", links=True) / np.where(drawn > 0, drawn, np.nan)).astype(float)
        ratios = ratios[ratios > 0]
        if self.unplaced == len(self.xy) or len(ratios) < 5:
            return None
        low, median, high = np.percentile(ratios, [25, 50, 75])
        return float(median) if high < 1.03 * low else None

    @cached_property
    def middles(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle of each link, and its heading there in radians; NaN for a link that is not drawn."""
        middle, behind, ahead = (
            shapely.bounds(shapely.line_interpolate_point(self.lines, share, normalized=True))[:, :2]
            for share in (0.5, 0.49, 0.51)
        )
        east, north = self.plane.coordinates(ahead - behind).T
        return middle, np.arctan2(north, east)

    @cached_property
    def spacing(self) -> float:
        """The usual drawn length of a link, which decides how large its nodes can be."""
        lengths = shapely.length(self.lines)
        if not len(lengths := lengths[lengths > 0]):
            return float(np.ptp(self.bounds, axis=0).max())
        return float(max(np.median(lengths), 0.8 * lengths.mean()))  # the median may be a stub to a valve or a hydrant

    @cached_property
    def closed(self) -> np.ndarray:
        """Which links are closed: in the attached results if there are any, or else at the start."""
        status = self.links.get(f"{PREFIX}status", self.links["status"])
        return np.asarray(status.astype(str).str.upper().str.startswith("CLOSED").to_numpy(bool))

    @property
    def statistic(self) -> str | None:
        """The statistic that the attached results hold, such as MINIMUM; None if they are those of one time."""
        time = self.network.result_time
        return time if time and parse_hours(time) is None else None

    @cached_property
    def throttles(self) -> np.ndarray:
        """Which links are throttle valves. Some models have one for every isolation valve in the streets."""
        return np.asarray((self.links["layer"].eq("valves") & self.links["type"].isin(["TCV"])).to_numpy(bool))

    @property
    def has_quality(self) -> bool:
        return self.network.options.quality != "NONE" and f"{PREFIX}quality" in self.nodes

    def numbers(self, column: str, *, links: bool) -> np.ndarray:
        frame = self.links if links else self.nodes
        values = frame[column] if column in frame else pd.Series(np.nan, frame.index)
        return np.asarray(pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan))

    def has_numbers(self, column: str, *, links: bool) -> bool:
        return bool(np.isfinite(self.numbers(column, links=links)[self.coloured(links=links)]).any())

    def column(self, name: str | None, *, links: bool) -> str | None:
        """The column that a user means by `name`: a result, or failing that a column of the model."""
        if name is None or not self.coloured(links=links).any():
            return None
        studied = self.legends(links=links)
        if name in studied:
            return name
        if name == AUTO and self.shows_a_study:
            return next(iter(studied), None)  # other colours would compete with the study's
        if name == AUTO:
            usual = (f"{PREFIX}velocity", "diameter") if links else (f"{PREFIX}pressure", "elevation")
            return next((column for column in usual if self.has_numbers(column, links=links)), None)
        frame = self.links if links else self.nodes
        usable = [column for column in map(str, frame.select_dtypes("number")) if self.has_numbers(column, links=links)]
        if column := next((column for column in (PREFIX + name, name) if column in usable), None):
            return column
        if name.startswith("quality") and not self.has_quality:
            raise DataError(NO_QUALITY)
        names = some_of(dict.fromkeys(column.removeprefix(PREFIX) for column in usable), 60)
        raise DataError(f"The {'pipes' if links else 'junctions'} have no numbers for '{name}'. Choose from {names}.")

    @property
    def shows_a_study(self) -> bool:
        """Whether the map is about a study's layers or columns, and not about the model or its run."""
        return any(self._legends.values()) or any(overlay.asked_for for overlay in self.overlays)

    def legends(self, *, links: bool) -> dict[str, Legend]:
        """By column, the legends that were asked for or that a study's columns bring, the main one first."""
        return self._legends["pipes" if links else "junctions"]

    @cached_property
    def _legends(self) -> dict[str, dict[str, Legend]]:
        network, units = self.network, units_of(self.network)
        return {
            name: leading_legends(name, getattr(network, name), units, self.themes) for name in ("junctions", "pipes")
        }

    def coloured(self, *, links: bool) -> np.ndarray:
        """Which rows a variable colours. The other features have symbols of their own."""
        return np.asarray(
            (self.links["layer"].eq("pipes") if links else self.nodes["layer"].eq("junctions")).to_numpy()
        )

    def scale(self, column: str, values: np.ndarray, *, links: bool, breaks: Sequence[float] | None = None) -> Scale:
        """Classes for values whose last axis runs over all nodes or all links."""
        values = values[..., self.coloured(links=links)]
        scale = scale_for("pipes" if links else "junctions", column, values, units_of(self.network), breaks)
        options = self.network.options
        named = column.startswith(f"{PREFIX}quality") and options.quality == "CHEMICAL"
        return replace(scale, title=scale.title.replace("Concentration", options.chemical_name)) if named else scale


def _cut_off(nodes: pd.DataFrame, network: Network, results: Results | None) -> np.ndarray:
    if network.result_time is None or f"{PREFIX}pressure" not in nodes:
        return np.zeros(len(nodes), bool)
    found = nodes[f"{PREFIX}pressure"].isna()
    if results is not None and parse_hours(network.result_time) is None:  # a statistic passes over those times
        from epagis.simulation.results import feature_ids, in_blocks, shown_values

        blocks = [np.isnan(shown_values(block, "nodes")("pressure")).any(axis=0) for block in in_blocks(results)]
        found |= nodes["dc_id"].isin(feature_ids(results, "nodes")[np.any(blocks, axis=0)])
    return np.asarray((found & nodes["layer"].eq("junctions")).to_numpy(bool))


def _plain_caption(network: Network, results: Results | None, base: BaseRun | None, *, has_layers: bool) -> Caption:
    """For a model or its run. A run has the model's notes among its own warnings."""
    time = network.result_time
    study = "Run" if results is not None else "Stored results" if time else "" if has_layers else "Model, not run"
    conditions = {"study": study, **model_conditions(network)}
    if base:
        conditions |= {"study": "Two runs", "scenario": f"{base.labels[1]} against {base.labels[0]}"}
    notes = [Fault("warning", note) for note in network.notes] if results is None else []
    return Caption(conditions | {"time": time_in_words(time) if time else ""}, cautions=notes, caution_count=len(notes))


def oriented_lines(shapes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Each link's own line, turned to run from the first of its `ends`, or else a straight one between its nodes."""
    lines = np.full(len(shapes), None, object)
    straight = np.isfinite(ends).all(axis=(1, 2))
    lines[straight] = shapely.linestrings(ends[straight])
    own = has_shape(shapes) & (shapely.get_dimensions(shapes) == 1)
    if own.any():
        vertices, rows = shapely.get_coordinates(shapely.line_merge(shapes[own], directed=True), return_index=True)
        shapely.linestrings(vertices, indices=np.flatnonzero(own)[rows], out=lines)
    start = shapely.bounds(shapely.get_point(lines, 0))[:, None, :2]
    to_node1, to_node2 = np.linalg.norm(ends - start, axis=2).T
    return np.where(to_node2 < to_node1, shapely.reverse(lines), lines)
