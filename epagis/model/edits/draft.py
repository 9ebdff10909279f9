"""The layers while edits are being followed, with a log of what was done to them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from itertools import count, islice
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from epagis.errors import some_of
from epagis.model.baseline import Record
from epagis.model.cells import TEXT, as_number, as_text, trimmed
from epagis.model.conform import with_rows
from epagis.model.controls import LINK_SUBJECTS, NODE_SUBJECTS
from epagis.model.edits.lineage import as_arrow, is_among, link_lineage, picked, point_lineage, text_of
from epagis.model.link_ends import REACH_METRES
from epagis.model.measure import units_per_metre
from epagis.model.provenance import FEATURE_ID
from epagis.model.schema import ID_STARTS, LAYERS, LINK_LAYERS, NODE_LAYERS, TIED_LAYERS

_LONGEST_STEM = 27  # of EPANET's 31 letters, which leaves room for a piece's number
_NAMED = 3


class Did(StrEnum):
    """In the order in which they are told."""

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

    def __init__(self, parts: Mapping[str, Any], old: Record, now: Record) -> None:
        tied = {name: parts["other_layers"][name] for name in TIED_LAYERS if name in now}
        given = {name: parts[name] for name in (*LAYERS, "demands")} | tied
        self.frames = {name: frame.copy(deep=False) for name, frame in given.items()}
        self.controls, self.rules, self.trace_node = parts["controls"], parts["rules"], parts["options"].trace_node
        self.old, self.now = old, now
        self.crs = self.frames["pipes"].crs
        self.reach = self._reach()  # how far an end may be from what it is meant to touch
        self.margin = self.reach / 100  # nearer than this is the same place

        self.lineage = {layer: point_lineage(now[layer], old[layer], self.margin) for layer in NODE_LAYERS}
        self.lineage |= {layer: link_lineage(now[layer], old[layer], self.margin) for layer in LINK_LAYERS}
        self.parent = {layer: lineage.parent.copy() for layer, lineage in self.lineage.items()}
        self.marks = {name: picked(old[name]["marks"].to_numpy(), self.parent[name], 0) for name in LINK_LAYERS}
        self.marks = {name: marks.astype(np.uint8) for name, marks in self.marks.items()}
        self.redrawn = ~self.lineage["pipes"].same_shape  # of the pipes
        self.to_measure = np.zeros(len(self.redrawn), bool)  # likewise: those whose length was cleared, or is new
        self.merged_into: dict[int, int] = {}  # between rows of the recorded pipes
        self.renamed: dict[str, dict[str, str]] = {"nodes": {}, "links": {}}

        self.changed: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self.like: dict[str, list[int]] = defaultdict(list)  # for each added row, the first row that it is a piece of
        self.removed: dict[str, list[int]] = defaultdict(list)
        self.notes: list[str] = []
        self.conflicts: dict[tuple[str, int], str] = {}  # the rest of a sentence that begins with the feature
        self.deleted: dict[str, str] = {}  # the layer of each deleted feature that is still named
        self._log: dict[Did, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        self._issued: set[str] = set()

    def _reach(self) -> float:
        reach = REACH_METRES * self.metre
        drawn = self.now["pipes"]["drawn"].to_numpy()
        if self.crs is None and (drawn > 0).any():  # a schematic may be only a few units across
            return min(reach, float(np.median(drawn[drawn > 0])) / 100)
        return reach

    @cached_property
    def metre(self) -> float:
        return units_per_metre(self.frames["pipes"].geometry)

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
        self.did(Did.ADDED, "junctions", rows)
        return rows

    def add_pieces(self, of: np.ndarray) -> np.ndarray:
        """New pipes, each a copy of the pipe in a row."""
        frame = self.frames["pipes"]
        first = len(frame) - len(self.like["pipes"])
        new = frame.iloc[of].assign(**({FEATURE_ID: np.nan} if FEATURE_ID in frame else {}))
        self.frames["pipes"] = pd.concat([frame, new], ignore_index=True)
        self.like["pipes"] += [int(row) if row < first else self.like["pipes"][row - first] for row in of]
        self.parent["pipes"], self.marks["pipes"], self.redrawn = (
            np.append(each, each[of]) for each in (self.parent["pipes"], self.marks["pipes"], self.redrawn)
        )
        return len(frame) + np.arange(len(of))

    @cached_property
    def named(self) -> dict[str, frozenset[str]]:
        """The nodes and the links that controls, rules and options name."""
        premises = [premise for rule in self.rules for premise in rule.premises]
        nodes = [self.trace_node, *(control.node for control in self.controls)]
        nodes += [premise.dc_id for premise in premises if premise.subject in NODE_SUBJECTS]
        links = [*self.controlled, *(premise.dc_id for premise in premises if premise.subject in LINK_SUBJECTS)]
        return {"nodes": frozenset(map(str, filter(None, nodes))), "links": frozenset(map(str, filter(None, links)))}

    @cached_property
    def controlled(self) -> frozenset[str]:
        actions = [action for rule in self.rules for action in (*rule.actions, *rule.else_actions)]
        return frozenset(action.link for action in (*actions, *(control.action for control in self.controls)))

    def is_controlled(self, dc_id: str | None) -> bool:
        """Does a control act on the link, under this ID or one that it takes over from?"""
        former = (old for old, new in self.renamed["links"].items() if new == dc_id)
        return dc_id in self.controlled or any(old in self.controlled for old in former)

    def new_ids(self, layer: str, number: int) -> list[str]:
        """J7, J8 and so on."""
        start, fresh = len(self.old.get(layer, ())) + 1, list[str]()
        names = (f"{ID_STARTS[layer]}{n}" for n in count(start))
        while len(fresh) < number:
            fresh += self._free(layer, list(islice(names, 2 * number + 100 + len(self._issued))))
        self._issued.update(fresh[:number])
        return fresh[:number]

    def piece_ids(self, layer: str, stems: Sequence[str]) -> list[str]:
        """Main_2, Main_3 and so on."""
        ids: list[str | None] = [None] * len(stems)
        numbers: dict[str, count[int]] = defaultdict(lambda: count(2))
        while waiting := [place for place, dc_id in enumerate(ids) if dc_id is None]:
            tried = [f"{stem}_{next(numbers[stem])}" for stem in (stems[place][:_LONGEST_STEM] for place in waiting)]
            free = {*self._free(layer, tried)}
            self._issued.update(free)
            for place, name in zip(waiting, tried, strict=True):
                ids[place] = name if name in free else None
        return list(map(str, ids))

    def _free(self, layer: str, names: list[str]) -> list[str]:
        """A deleted feature's ID is not free, lest a control that names it quietly act on a stranger."""
        group = "nodes" if layer in NODE_LAYERS else "links"
        layers = {"nodes": NODE_LAYERS, "links": LINK_LAYERS}[group] if layer in LAYERS else (layer,)
        used = [text_of(record[each], "dc_id") for record in (self.old, self.now) for each in layers if each in record]
        used += [self.text("demands", "dc_id")] * (group == "nodes")
        wanted = as_arrow(names)
        taken = {name for ids in used for name in ids.filter(is_among(ids, wanted)).to_pylist()}
        return [name for name in names if not (name in taken or name in self._issued or name in self.named[group])]

    def did(self, what: Did, layer: str, rows: Any) -> None:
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
            for what in Did
            if what in self._log
        ]
        return f"Inferred from your edits: {'; '.join(told)}." if told else None
