"""Splits, merges and copies: links that come from one recorded link, or take the place of several."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.baseline import Mark
from epagis.model.cutting import SHARED_BY_LENGTH
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.ends import Links
from epagis.model.edits.joints import Joints
from epagis.model.edits.lineage import SAME_NUMBER, numbers_of, words_of
from epagis.model.measure import ground_lengths
from epagis.model.schema import ENDS

_MOVED = 0.2  # a merged line may differ so much in length from its parts, if their nodes were moved too
_SLACK = 1.05  # pieces with a gap between them are together at most so much longer than their pipe was


class Chain(NamedTuple):
    """Links of one family, end to end, and the nodes along them."""

    members: list[int]
    nodes: list[str | None]


def settle_families(draft: Draft, joints: Joints, links: Links) -> None:
    """Give pieces and copies their own IDs and their share of the length, and add up what was merged."""
    work = _Families(draft, joints, links)
    family = links.parent.copy()
    unrecorded = np.flatnonzero((links.parent < 0) & pd.notna(links.ids))  # a new pipe may be split before a run
    family[unrecorded] = -2 - pd.factorize(links.ids[unrecorded])[0]
    table = pd.DataFrame({"layer": links.layer, "family": family})[family != -1]
    lone = table.index[~table.duplicated(keep=False)]
    plain = (links.ids[lone] == links.old_ids[lone]) | (links.parent[lone] < 0)
    plain &= links.same_shape[lone] | ~pd.DataFrame(links.old_names[lone]).isin(work.deleted.keys()).any(axis=1)
    # A link that has only a new ID needs no more than that noted, and a renumbering has very many.
    renamed = lone[~plain & links.same_shape[lone] & pd.notna(links.ids[lone]) & pd.notna(links.old_ids[lone])]
    draft.renamed["links"] |= zip(links.old_ids[renamed], links.ids[renamed], strict=True)
    links.tell(draft, Change.RENAMED, np.isin(np.arange(len(links.row)), renamed))
    for members in table.drop(lone[plain].union(renamed)).groupby(["layer", "family"], sort=False).groups.values():
        work.settle([int(member) for member in members])
    work.unnamed += np.flatnonzero((links.parent < 0) & pd.isna(links.ids)).tolist()
    work.finish()
    links.tell(draft, Change.JOINED, links.rejoined)


@dataclass
class _Families:
    draft: Draft
    joints: Joints
    links: Links
    unnamed: list[int] = field(default_factory=list)
    pieces: list[tuple[int, str]] = field(default_factory=list)  # those that need an ID, and the stem for it
    cells: dict[tuple[str, str], dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    splits: list[tuple[int, list[int]]] = field(default_factory=list)  # the piece that keeps the ID, and the others
    between: list[tuple[str | None, str | None, str | None, float]] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)

    @cached_property
    def deleted(self) -> dict[str, list[tuple[int, str]]]:
        """At each node, the recorded pipes that are gone, each with its other end."""
        old, renamed = self.draft.old["pipes"], self.draft.renamed["nodes"]
        rows = np.flatnonzero(np.bincount(self.draft.parent["pipes"] + 1, minlength=len(old) + 1)[1:] == 0)
        found = defaultdict(list)
        for row, *ends in zip(rows.tolist(), *(words_of(old, end, rows) for end in ENDS), strict=True):
            first, second = (renamed.get(end, end) for end in ends)
            if first and second:
                found[first].append((row, second))
                found[second].append((row, first))
        return dict(found)

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Of the touched pipes, which come first among the links."""
        rows, pipes = self.links.row[self.links.layer == "pipes"], self.draft.frames["pipes"]
        values = {
            name: self.draft.cells("pipes", name, rows).astype(float) for name in SHARED_BY_LENGTH if name in pipes
        }
        values["line"] = self.draft.shapes("pipes")[rows]
        return values | {"ground": ground_lengths(gpd.GeoSeries(values["line"], crs=self.draft.crs))}

    def settle(self, members: list[int]) -> None:
        links, first = self.links, members[0]
        anchors = {*links.old_names[first]} - {None}

        def claim(run: Chain) -> tuple[bool, int, bool]:
            has_id = links.old_ids[first] in links.ids[run.members]
            return links.same_shape[run.members[0]], len(anchors & {run.nodes[0], run.nodes[-1]}), has_id

        original, *others = sorted(self._runs(members, anchors), key=claim, reverse=True)
        if links.parent[first] < 0 and others:
            return  # strangers with one ID: that is a fault
        rest = next((run for run in others if self._is_rest_of(run, original, anchors)), None)
        whole = original.members + (rest.members if rest else [])
        keeper = min(whole, key=lambda member: (links.ids[member] != links.old_ids[member], member))
        if links.layer[first] != "pipes" and len(whole) > 1:
            problem = "was cut into pieces, but only a pipe can be split. Merge the pieces, or delete all but one."
            self.draft.conflicts[links.layer[first], int(links.row[keeper])] = problem
            return
        copies = [run for run in others if run is not rest]
        name = self._name(keeper, whole, [member for run in copies for member in run.members])
        if links.layer[first] != "pipes":
            return
        totals = self._recorded(first, whole)
        if rest:
            self._share(whole, totals | {"length": totals["length"] * self._scale(whole)}, totals)
        else:
            self._share(whole, self._merged(original, totals, keeper, name), totals)
        for run in copies:
            spans = anchors == {run.nodes[0], run.nodes[-1]}
            self._share(
                run.members, totals | {"length": totals["length"] * (spans or self._scale(run.members))}, totals
            )
        for run in (original, *others):
            along = np.cumsum(self._fractions(run.members))
            self.between += [(n, run.nodes[0], run.nodes[-1], t) for n, t in zip(run.nodes[1:-1], along, strict=False)]
        if rest:
            self._bridge(original, rest, anchors)
        if len(whole) > 1:
            links.rejoined[whole] = anchors != {original.nodes[0], original.nodes[-1]} and not rest
            self.splits.append((keeper, [member for member in whole if member != keeper]))

    def _runs(self, members: list[int], anchors: set[str]) -> Iterator[Chain]:
        """Members that have their parent's own length are whole, and join no others."""
        links, meeting = self.links, defaultdict(list)
        for member in members:
            if not abs(links.drawn[member] - links.old_drawn[member]) <= self.draft.margin:
                for node in {*links.names[member]} - anchors - {None}:
                    meeting[node].append(member)
        left = dict.fromkeys(members)
        while left:
            left.pop(first := next(iter(left)))
            run = Chain([first], list(links.names[first]))
            for _ in ENDS:
                while len(pair := meeting.get(run.nodes[-1], [])) == 2 and run.members[-1] in pair:
                    following = pair[1] if pair[0] == run.members[-1] else pair[0]
                    if following not in left:
                        break
                    del left[following]
                    run.members.append(following)
                    run.nodes.append(links.names[following, int(links.names[following, 0] == run.nodes[-1])])
                run = Chain(run.members[::-1], run.nodes[::-1])
            yield run

    def _is_rest_of(self, run: Chain, original: Chain, anchors: set[str]) -> bool:
        """Are the two what is left of a pipe whose middle was cut out?"""
        held = [anchors & {each.nodes[0], each.nodes[-1]} for each in (original, run)]
        return (
            list(map(len, held)) == [1, 1]
            and held[0] != held[1]
            and self._scale(original.members + run.members) <= _SLACK
        )

    def _bridge(self, one: Chain, other: Chain, anchors: set[str]) -> None:
        outer = [next(node for node in (run.nodes[0], run.nodes[-1]) if node in anchors) for run in (one, other)]
        for run, (start, stop) in zip((one, other), (outer, outer[::-1]), strict=True):
            inner = run.nodes[-1] if run.nodes[0] == start else run.nodes[0]
            self.between.append((inner, start, stop, self._scale(run.members)))

    def _scale(self, members: list[int]) -> float:
        """How long some lines are together, beside their parent's."""
        drawn, before = self.links.drawn[members].sum(), self.links.old_drawn[members[0]]
        return float(drawn / before) if drawn > 0 and before > 0 and abs(drawn - before) > self.draft.margin else 1.0

    def _fractions(self, members: list[int]) -> np.ndarray:
        ground = self.values["ground"][members]
        return ground / ground.sum() if (ground > 0).all() else np.full(len(members), 1 / len(members))

    def _name(self, keeper: int, whole: list[int], copies: list[int]) -> str:
        """Every member that has no ID of its own gets one. Gives the keeper's."""
        links, draft, layer = self.links, self.draft, self.links.layer[keeper]
        former, name = links.old_ids[keeper], links.ids[keeper]
        if name is None and former not in links.ids:
            name = self.cells[layer, "dc_id"][keeper] = former
        elif name is None:
            name = self.cells[layer, "dc_id"][keeper] = draft.new_ids(layer, 1)[0]
        if former not in (None, name):
            draft.renamed["links"][former] = name
            draft.log(Change.RENAMED, layer, [links.row[keeper]])
        seen = {None, name}
        for member in (member for member in whole + copies if member != keeper):
            if links.ids[member] in seen:
                self.pieces.append((member, name))
            seen.add(links.ids[member])
        draft.log(Change.COPIED, layer, [links.row[m] for m in copies if links.ids[m] in (None, former)])
        return str(name)

    def _recorded(self, first: int, whole: list[int]) -> dict[str, float]:
        """What the parent had. For a pipe that is new, what its line suggests."""
        if self.links.parent[first] < 0:
            return {"length": self.values["ground"][whole].sum(), "minor_loss": self.values["minor_loss"][first]}
        found = numbers_of(self.draft.old["pipes"], "length minor_loss", self.links.parent[[first]])[0]
        return dict(zip(SHARED_BY_LENGTH, found, strict=False))

    def _share(self, members: list[int], totals: dict[str, float], recorded: dict[str, float]) -> None:
        """A value that is still the parent's gets its share of the total. One that was typed for a piece stays."""
        fractions = self._fractions(members)
        for name in (name for name in SHARED_BY_LENGTH if name in self.values):
            values = self.values[name][members]
            before = recorded.get(name, values[0])
            inherited, total = np.isclose(values, before, SAME_NUMBER, 0), totals.get(name, before)
            alike = len(members) > 1 and (values == values[0]).all()
            if alike and not inherited.any() and values[0] * np.sqrt(len(members)) > before > 0:
                inherited, total = ~inherited, values[0]  # too large for a piece, so it was typed before the split
            if name not in recorded and not alike:
                continue
            for member, fraction in zip(np.array(members)[inherited], fractions[inherited], strict=True):
                if not (fraction == 1 and total == before):
                    self.cells["pipes", name][member] = total * fraction

    def _merged(self, run: Chain, totals: dict[str, float], keeper: int, name: str) -> dict[str, float]:
        """The totals, with those of the deleted pipes whose place the line has taken."""
        links, draft, old = self.links, self.draft, self.draft.old["pipes"]
        if links.parent[keeper] < 0 or links.same_shape[keeper] or not self.deleted:
            return totals
        line = shapely.MultiLineString(list(self.values["line"][run.members]))
        steps = [step for node in links.old_names[keeper] for step in self._onward(node, run, line)]
        taken = [row for row, _ in steps]
        self.passed += [node for _, node in steps]
        draft.merged_into |= dict.fromkeys(taken, int(links.parent[keeper]))
        if not taken:
            return totals
        rows, links.rejoined[run.members] = np.array(taken), False
        draft.log(Change.MERGED, "pipes", [links.row[keeper]])
        draft.renamed["links"] |= dict.fromkeys(words_of(old, "dc_id", rows), name)
        if not (old["marks"].to_numpy()[rows] & Mark.MEASURED).all():
            draft.marks["pipes"][links.row[run.members]] &= np.uint8(~Mark.MEASURED)
        statuses = {*words_of(old, "status", rows)}
        if links.status[keeper] == links.old_status[keeper] == "OPEN" and statuses != {"OPEN"}:
            self.cells["pipes", "status"][keeper] = "CLOSED" if "CLOSED" in statuses else "CV"
        gained = np.nansum(numbers_of(old, "length minor_loss", rows), axis=0)
        return {name: totals[name] + more for name, more in zip(SHARED_BY_LENGTH, gained, strict=False)}

    def _onward(self, node: str, run: Chain, line: shapely.Geometry) -> list[tuple[int, str]]:
        """The deleted pipes that the line follows on from one of its old end nodes, each with the node before it."""
        steps: dict[int, str] = {}
        while node not in (run.nodes[0], run.nodes[-1]):
            ahead = [s for s in self.deleted.get(node, ()) if s[0] not in steps and s[0] not in self.draft.merged_into]
            if ahead and self._lies_on(node, line):
                step = next((step for step in ahead if self._lies_on(step[1], line)), None)
            else:  # the node may have been moved before it was deleted
                step = next((step for step in ahead if self._completes(node, *step, run)), None)
            if step is None:
                break
            steps[step[0]], node = node, step[1]
        return list(steps.items())

    def _completes(self, node: str, row: int, far: str, run: Chain) -> bool:
        both = self.links.old_drawn[run.members[0]] + self.draft.old["pipes"]["drawn"][row].as_py()
        is_as_long = abs(self.links.drawn[run.members].sum() - both) <= _MOVED * both
        return far in (run.nodes[0], run.nodes[-1]) and is_as_long and self.joints.find([node])[0] < 0

    def _lies_on(self, node: str, line: shapely.Geometry) -> bool:
        places = [joints.place(joints.find([node]))[0] for joints in (self.joints, self.joints.old)]
        return any(shapely.dwithin(line, shapely.Point(xy), self.draft.reach) for xy in places if np.isfinite(xy).all())

    def finish(self) -> None:
        draft, links, joints = self.draft, self.links, self.joints
        for layer, unnamed in links.by_layer(np.isin(np.arange(len(links.row)), self.unnamed)):
            pieces = [(member, stem) for member, stem in self.pieces if links.layer[member] == layer]
            ids = draft.piece_ids("links", [stem for _, stem in pieces]) + draft.new_ids(layer, len(unnamed))
            self.cells[layer, "dc_id"] |= dict(zip([*(member for member, _ in pieces), *unnamed], ids, strict=True))
            draft.log(Change.NAMED, layer, links.row[unnamed])
        for (layer, column), cells in self.cells.items():
            values = np.array(list(cells.values()), float if column in SHARED_BY_LENGTH else object)
            draft.set(layer, column, links.row[list(cells)], values)
        draft.log(Change.SPLIT, "pipes", [links.row[keeper] for keeper, _ in self.splits])
        for keeper, others in self.splits:
            draft.piece_of |= dict.fromkeys(links.row[others].tolist(), int(links.row[keeper]))
        open_beside_control(draft, [(links.row[keeper], links.row[others]) for keeper, others in self.splits])
        if self.between:
            found = joints.find([names for *names, _ in self.between])
            for (node, start, stop), (*_, along) in zip(found.tolist(), self.between, strict=True):
                joints.between[node] = (start, stop, along)
        joints.passed += [joint for joint in joints.find(self.passed).tolist() if joint >= 0]


def open_beside_control(draft: Draft, splits: list[tuple[Any, np.ndarray]]) -> None:
    """A control acts on the piece that kept the ID, so the others must not stay closed when it opens that one."""
    keepers = [keeper for keeper, _ in splits]
    ids, statuses = (draft.cells("pipes", column, keepers) for column in ("dc_id", "status"))
    for (_, others), dc_id, status in zip(splits, ids, statuses, strict=True):
        if status == "CLOSED" and draft.is_controlled(dc_id):
            closed = others[draft.cells("pipes", "status", others) == "CLOSED"]
            draft.set("pipes", "status", closed, np.array("OPEN", object))
            draft.log(Change.OPENED, "pipes", closed)
