"""The layers while edits are being followed, with a log of what was done to them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from epagis.errors import some_of
from epagis.model.baseline import Baseline
from epagis.model.cells import TEXT, as_number, as_text, trimmed
from epagis.model.conform import with_rows
from epagis.model.edits.lineage import link_lineage, point_lineage
from epagis.model.ids import NewIds, id_group
from epagis.model.link_ends import REACH_METRES, TIPS
from epagis.model.measure import units_per_metre
from epagis.model.plane import Plane
from epagis.model.provenance import FEATURE_ID
from epagis.model.references import EITHER, Parts, controlled_links, references
from epagis.model.rows import as_arrow, is_among, picked, text_of
from epagis.model.saved_routes import route_tables
from epagis.model.scenario_names import scenario_ids, scenario_tables
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS, TIED_LAYERS

DELETED = "~deleted"  # after the ID of a deleted feature that another has taken
_FEW = 30
_NAMED = 3


class Change(StrEnum):
    """What can be done to follow an edit, in the order in which it is told."""

    SPLIT = "split {}"
    MERGED = "merged other pipes into {}"
    TEED = "made a tee on {}"
    INSERTED = "put {} in the place of a piece of pipe"
    COPIED = "named the copied {}"
    NAMED = "named the new {}"
    RENAMED = "followed the new ID of {}"
    ADDED = "added {}"
    REMOVED = "removed the unused {}"
    JOINED = "took the end nodes of {} from the drawing"
    STRETCHED = "stretched {} to a moved node"
    TURNED = "turned round {}"
    MEASURED = "measured {}"
    KEPT_LENGTH = "kept the given length of the redrawn {}"
    LEVELLED = "estimated the elevation of {}"
    TIED = "found the pipe of {}"
    CLOSED = "closed {} at a closed isolation valve"
    OPENED = "opened {}"


class Draft:
    """Features are known by layer and row. Rows are only added, at the end; those in `removed` go afterwards."""

    def __init__(self, parts: Parts, before: Baseline, present: Baseline) -> None:
        old, now = self.old, self.now = before.record, present.record
        others = {name: parts["other_layers"][name] for name in TIED_LAYERS if name in now}
        others |= dict(scenario_tables(parts["other_layers"])) | route_tables(parts["other_layers"])
        given = {name: parts[name] for name in (*LAYERS, "demands", "labels")} | others
        self._given, self._others = parts, list(others)
        self.frames = {name: frame.copy(deep=False) for name, frame in given.items()}
        self.operation = {name: parts[name] for name in ("controls", "rules", "options", "report")}
        self.references, self.old_references = references(parts), before.references
        self._controlled = controlled_links(parts)
        self.crs = self.frames["pipes"].crs
        self.reach = self._reach()  # how far an end may be from what it is meant to touch
        self.margin = self.reach / 100  # nearer than this is the same place

        ends = [text_of(now[layer], end) for layer in LINK_LAYERS for end in TIPS]
        self.lineage = {layer: point_lineage(now[layer], old[layer], self.margin, ends) for layer in NODE_LAYERS}
        self.lineage |= {layer: link_lineage(now[layer], old[layer], self.margin) for layer in LINK_LAYERS}
        self.parent = {layer: lineage.parent.copy() for layer, lineage in self.lineage.items()}
        self.marks = {name: picked(old[name]["marks"].to_numpy(), self.parent[name], 0) for name in LINK_LAYERS}
        self.marks = {name: marks.astype(np.uint8) for name, marks in self.marks.items()}
        self.redrawn = ~self.lineage["pipes"].same_shape  # of the pipes
        self.to_measure = np.zeros(len(self.redrawn), bool)  # likewise: those whose length was cleared, or is new
        self.merged_into: dict[int, int] = {}  # between rows of the recorded pipes
        self.renamed: dict[str, dict[str, str]] = {"nodes": {}, "links": {}}  # by `id_group`
        self.piece_of: dict[int, int] = {}  # between rows of the pipes: the one that each was cut from
        self.moved: dict[str, np.ndarray] = {}  # by tied layer: the points that are new or were moved
        self.former_ties: dict[str, pa.Array] = {}  # likewise: the `pipe` of each point, by the recorded IDs

        self.changed: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self.like: dict[str, list[int]] = defaultdict(list)  # for each added row, the first row that it is a piece of
        self.removed: dict[str, list[int]] = defaultdict(list)
        self.notes: list[str] = []
        self.conflicts: dict[tuple[str, int], str] = {}  # the rest of a sentence that begins with the feature
        self.deleted: dict[str, str] = {}  # the layer of each deleted feature that is still named
        self._log: dict[Change, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self._new_ids: dict[str, NewIds] = {}

    @property
    def parts(self) -> dict[str, Any]:
        """The parts of the network as they are by now, with the rows that are to be removed still in them."""
        frames = dict(self.frames)
        others = self._given["other_layers"] | {name: frames.pop(name) for name in self._others}
        return {**self._given, **self.operation, **frames, "other_layers": others}

    def _reach(self) -> float:
        reach = REACH_METRES * self.metre
        drawn = self.now["pipes"]["drawn"].to_numpy()
        if self.crs is None and (drawn > 0).any():  # a schematic may be only a few units across
            return min(reach, float(np.median(drawn[drawn > 0])) / 100)
        return reach

    @cached_property
    def metre(self) -> float:
        return units_per_metre(self.frames["pipes"].geometry)

    @cached_property
    def plane(self) -> Plane:
        return Plane.of(self.frames["pipes"])

    def pipes_around(self, xy: np.ndarray, reach: float) -> np.ndarray:
        """The rows of the pipes, less those that are plainly out of reach of a few places."""
        possible = np.ones(len(self.redrawn), bool)
        if len(xy) <= _FEW:  # no point of a line is farther from its start than the line is long
            x, drawn = (self.now["pipes"][name].to_numpy() for name in ("x1", "drawn"))
            possible[: len(x)] = np.logical_or.reduce([abs(x - at) <= drawn + reach for at in xy[:, 0]])
        return np.flatnonzero(possible | self.redrawn)

    def text(self, layer: str, column: str) -> pa.Array:
        values = self.frames[layer][column]
        text = pa.array(values.array, pa.large_string()) if layer in LAYERS else trimmed(values)
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
            if layer in LAYERS:  # or else each look at a few rows would join the chunks again
                self.frames[layer][column] = pd.array(text, TEXT)
        return text

    def cells(self, layer: str, column: str, rows: Any) -> np.ndarray:
        """Text as objects, with None for a blank."""
        values, rows = self.frames[layer][column], np.asarray(rows, int)
        if values.dtype == TEXT:
            return np.array(self.text(layer, column).take(rows).to_numpy(zero_copy_only=False), object)
        return np.asarray(values.to_numpy()[rows])

    def shapes(self, layer: str) -> np.ndarray:
        return np.asarray(self.frames[layer].geometry.array)

    def set(self, layer: str, column: str, rows: Any, values: Any) -> None:
        """Give some cells new values, and remember those that they change."""
        rows, frame = np.asarray(rows, int), self.frames[layer]
        if not len(rows):
            return
        values, cells = np.broadcast_to(values, rows.shape), frame[column]
        if column != "geometry":
            cells = as_number(cells) if values.dtype == float else cells if cells.dtype == TEXT else as_text(cells)
            before = cells.iloc[rows].to_numpy(values.dtype if values.dtype == float else object, na_value=np.nan)
            differing = (before != values) & ~(pd.isna(before) & pd.isna(values))
            rows, values = rows[differing], values[differing]
        if len(rows):
            array = cells.array.copy()
            array[rows] = np.array(values, float if values.dtype == float else object)
            frame[column] = array
            self.changed[layer][column].append(rows)

    def add_junctions(self, ids: Sequence[str], xy: np.ndarray) -> np.ndarray:
        frame = self.frames["junctions"]
        new = gpd.GeoDataFrame({"dc_id": pd.array(ids, TEXT)}, geometry=shapely.points(xy))
        self.frames["junctions"] = with_rows(frame, new, "junctions")
        self.like["junctions"] += [-1] * len(new)
        rows = len(frame) + np.arange(len(new))
        self.log(Change.ADDED, "junctions", rows)
        return rows

    def add_copies(self, table: str, of: np.ndarray) -> np.ndarray:
        """New rows, each a copy of another."""
        frame = self.frames[table]
        first = len(frame) - len(self.like[table])
        if len(of):
            new = frame.iloc[of].assign(**({FEATURE_ID: np.nan} if FEATURE_ID in frame else {}))
            self.frames[table] = pd.concat([frame, new], ignore_index=True)
            self.like[table] += [int(row) if row < first else self.like[table][row - first] for row in of]
        return len(frame) + np.arange(len(of))

    def add_pieces(self, of: np.ndarray) -> np.ndarray:
        """New pipes, each cut from the pipe in a row."""
        rows = self.add_copies("pipes", of)
        self.parent["pipes"], self.marks["pipes"], self.redrawn = (
            np.append(each, each[of]) for each in (self.parent["pipes"], self.marks["pipes"], self.redrawn)
        )
        self.piece_of |= zip(rows.tolist(), of.tolist(), strict=True)
        return rows

    def ids_of(self, group: str) -> list[pa.Array]:
        """The IDs of the "nodes" or the "links", by layer."""
        return [self.text(layer, "dc_id") for layer in LAYERS if id_group(layer) == group]

    def named(self, group: str) -> pa.Array:
        """The "nodes" or the "links" that something names. The pipe of a tied point does not count."""
        found = references(self.parts).items()
        chosen = [names for each, names in found if each.group in (group, EITHER) and each.field != "pipe"]
        return pa.concat_arrays([as_arrow([]), *chosen]).drop_null()

    def deleted_ids(self, layer: str) -> pa.Array:
        """The recorded IDs of the features that have no successor."""
        old = self.old[layer]
        return text_of(old, "dc_id").filter(np.bincount(self.parent[layer] + 1, minlength=len(old) + 1)[1:] == 0)

    def mark_reused_ids(self, group: str) -> None:
        """What named a deleted feature must not pass to another that has been given its ID."""
        new_ids = self.renamed[group]
        for gone in (self.deleted_ids(layer) for layer in LAYERS if new_ids and id_group(layer) == group):
            reused = gone.filter(is_among(gone, new_ids.values())).to_pylist()
            new_ids |= {dc_id: dc_id + DELETED for dc_id in reused if dc_id not in new_ids}

    @property
    def has_passed_on_ids(self) -> bool:
        """Has an ID gone from one feature to another, as in a swap or a shifted renumbering?"""
        return any(new_ids.keys() & new_ids.values() for new_ids in self.renamed.values())

    def is_controlled(self, dc_id: str | None) -> bool:
        """Does a control act on the link that has this ID now?"""
        return any(self.renamed["links"].get(link, link) == dc_id for link in self._controlled)

    def new_ids(self, layer: str, number: int) -> list[str]:
        """J7, J8 and so on."""
        first = len(self.old.get(layer, ())) + 1
        return self._ids_for(id_group(layer)).numbered(layer, number, first) if number else []

    def piece_ids(self, group: str, ids: Sequence[str]) -> list[str]:
        """Main_2, Main_3 and so on."""
        return self._ids_for(group).pieces_of(ids) if len(ids) else []

    def _ids_for(self, group: str) -> NewIds:
        """A deleted feature's ID is not free, lest a control that names it quietly act on a stranger."""
        if group not in self._new_ids:
            tables = [table for record in (self.old, self.now) for n, table in record.items() if id_group(n) == group]
            of_scenarios = scenario_ids(self._given["other_layers"], group, added=True)
            self._new_ids[group] = NewIds([*(text_of(t, "dc_id") for t in tables), self.named(group), of_scenarios])
        return self._new_ids[group]

    def log(self, what: Change, layer: str, rows: Any) -> None:
        if len(rows):
            self._log[what][layer].append(np.asarray(rows, int))

    def listed(self, layer: str, rows: Iterable[int]) -> str:
        """Such as `pipe 'Main'` or `isolation valves 'SV1', 'SV2'`."""
        rows, frame = np.fromiter(rows, int), self.frames[layer]
        noun = layer.replace("_", " ")[: -1 if len(rows) == 1 else None]
        ids = self.text(layer, "dc_id").take(rows).to_pylist() if "dc_id" in frame else [None]
        return f"{len(rows)} {noun}" if None in ids else f"{noun} {some_of(ids, _NAMED)}"

    def account(self) -> str | None:
        """What was inferred, in one line."""
        told = [
            what.format(
                " and ".join(
                    self.listed(layer, np.unique(np.concatenate(rows))) for layer, rows in self._log[what].items()
                )
            )
            for what in Change
            if what in self._log
        ]
        source = "the isolation valves" if self.old is self.now else "your edits"
        return f"Inferred from {source}: {'; '.join(told)}." if told else None
