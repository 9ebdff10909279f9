"""Findings by kind, in the order in which to work through them: causes before their symptoms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from .child import Event

_UNKNOWN_ERRORS, _UNKNOWN_WARNINGS, _NOTES = "error", "warning", "note"
TITLES = {
    "not-repaired": "Not repaired",
    # Data that cannot be solved as they are.
    "bad-option": "Options out of range",
    "no-links": "No links",
    "duplicate-id": "IDs that are used twice",
    "edit-conflict": "Edits that conflict",
    "missing-node": "Missing end nodes",
    "self-loop": "Links that start and end at one node",
    "virtual-line": "Pumps and valves with no two sides",
    "missing-value": "Blank cells",
    "impossible-value": "Impossible values",
    "undefined-pattern": "Missing patterns",
    "undefined-curve": "Missing curves",
    "curve-order": "Curves out of order",
    "pump-curve": "Pumps with no sound curve",
    "tank-levels": "Tank levels out of range",
    "valve-arrangement": "Valves that touch a tank or each other",
    "bad-device": "Faulty targets, float valves and top inlets",
    "bad-control": "Faulty controls and rules",
    _UNKNOWN_ERRORS: "Other errors",
    # Gaps in the drawing, and then the parts that they leave with no water.
    "near-miss": "Ends that nearly meet",
    "missed-tee": "Tees that are not joined",
    "coincident-nodes": "Nodes in the same place",
    "end-mismatch": "Lines that miss their nodes",
    "crossing": "Pipes that cross with no node",
    "lone-source": "Tanks and reservoirs with no link",
    "no-source": "Parts with no source",
    "lone-node": "Junctions with no link",
    "closed-off": "Parts behind closed links",
    "wrong-way": "Parts behind one-way links",
    # Doubtful data that change the answer.
    "length-unit": "Lengths in another unit",
    "diameter-unit": "Diameters in another unit",
    "roughness-formula": "Roughness that does not suit the formula",
    "odd-size": "Unlikely sizes",
    "zero-elevation": "Elevations of 0",
    "length-mismatch": "Lengths that differ from their lines",
    "bottleneck": "Bottlenecks",
    "duplicate-pipe": "Pipes that are there twice",
    "overlap": "Pipes that overlap",
    "volume-curve": "Doubtful volume curves",
    "valve-mismatch": "Open valves on closed pipes",
    "prv-never-opens": "PRVs that can never open",
    "doubtful-value": "Doubtful values of points",
    "unknown-name": "Points that name a missing feature",
    "odd-elevation": "Points far above or below their mains",
    "unknown-ground": "Points whose ground is a guess",
    "tie-mismatch": "Points that are nearer to another pipe",
    # A run: what failed, and then what customers would see of it.
    "unbalanced": "Time steps that did not converge",
    "unstable": "Links that kept opening and closing",
    "velocity": "Unlikely velocities",
    "pump-head": "Pumps that cannot deliver the head",
    "pump-flow": "Pumps beyond their curves",
    "valve-setting": "Valves that cannot hold their settings",
    "target-shared": "Pumps and valves that share a target",
    "target-cut-off": "Pumps and valves that are cut off from their targets",
    "target-unsettled": "Pumps and valves that found no steady setting",
    "target-missed": "Pumps and valves that miss their targets",
    "target-overrules": "Speeds and settings that have no effect",
    "water-balance": "Tanks that ran empty or full",
    "cut-off": "Junctions that are cut off",
    "negative-pressure": "Negative pressures",
    "high-point": "High points with no pressure",
    "emitter-inflow": "Emitters that draw water in",
    "emitter-late": "Emitters that start late",
    "tank-chatter": "Tanks that slow the run",
    "link-chatter": "Pumps and valves that slow the run",
    "mass-balance": "Errors in the mass balance",
    _UNKNOWN_WARNINGS: "Other warnings",
    # What a repair or a build has changed.
    "repaired": "Repaired just now",
    "built-snapped": "Ends that the build snapped",
    "built-merged": "Junctions that the build merged",
    "built-tee": "Tees that the build joined",
    "built-crossing": "Crossings that the build joined",
    "built-connector": "Pipes that the build added",
    "built-reversed": "Pumps and valves that the build turned round",
    "built-closed": "Valves that shut their pipes",
    "built-default-used": "Values that the build assumed",
    "built-no-age": "Pipes that the build took for the oldest",
    "built-elevation-estimated": "Elevations that the build estimated",
    # These do not change the answer.
    "stale-results": "Results that are out of date",
    "empty-shape": "Features with no geometry",
    "schematic": "A drawing that is not to scale",
    "no-coordinates": "Nodes with no coordinates",
    _NOTES: "Notes",
}
_RANKS = {code: rank for rank, code in enumerate(TITLES)}


@dataclass(frozen=True)
class Group:
    title: str
    severity: str
    faults: list[Event]


def grouped(faults: Iterable[Event], severity: str | None = None, words: str = "") -> list[Group]:
    """Only the findings of one `severity` that have all the `words` in their message, layer or group's title."""
    wanted = words.casefold().split()
    groups: dict[tuple[int, str, str], Group] = {}
    for fault in faults:
        level, code = fault["severity"], fault.get("code")
        usual = level if level in _RANKS else _NOTES
        title = TITLES.get(code or usual) or str(code).replace("-", " ").capitalize()
        text = f"{title} {fault.get('layer') or ''} {fault['message']}".casefold()
        if severity in (None, usual) and all(word in text for word in wanted):
            key = _RANKS.get(code or usual, _RANKS[usual]), title, level
            groups.setdefault(key, Group(title, level, [])).faults.append(fault)
    return [groups[key] for key in sorted(groups)]
