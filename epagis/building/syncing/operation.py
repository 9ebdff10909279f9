"""Merge the options, patterns, curves, controls and rules."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from epagis.building.syncing.changes import YOURS_ADDED, YOURS_DELETED, ChangeKind, SyncLog
from epagis.building.syncing.states import GROUPS, SERIES, State, Versions, spelt
from epagis.model.controls import Control
from epagis.model.network import Network
from epagis.model.schema import COLUMNS


def merge_operation(
    states: Versions[State], model: Network, gis: Network, tables: Mapping[str, Any], changes: SyncLog
) -> dict[str, Any]:
    """The parts of the merged network. `tables` are its layers, whose patterns and curves must not go."""
    sides = _sides(Versions(*(state.settings for state in states)), changes)
    networks = {1: model, 2: gis}
    parts: dict[str, Any] = {group: copy(getattr(model, group)) for group in GROUPS}
    parts["title"] = networks[sides.pop(("options", "title"), 1)].title
    for (group, name), side in sides.items():
        if group in GROUPS:
            setattr(parts[group], name, getattr(getattr(networks[side], group), name))
    for table in SERIES:
        chosen = {name: side for (group, name), side in sides.items() if group == table}
        for name in _referred_to(tables, table) - chosen.keys():
            if having := [side for side in (1, 2) if (table, name) in states[side].settings]:
                chosen[name] = having[0]
        frames = [getattr(networks[side], table) for side in (1, 2)]
        frames = [frame[frame["dc_id"].map(chosen) == side] for side, frame in enumerate(frames, 1)]
        rows = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
        parts[table] = rows.iloc[
            np.argsort(pd.Index(list(chosen)).get_indexer(rows["dc_id"]), kind="stable")
        ].reset_index(drop=True)
    for table, keyed in (
        ("controls", [_keyed_controls(s.controls) for s in states]),
        ("rules", [{("rules", r.name): r for r in s.rules} for s in states]),
    ):
        texts = Versions(*({key: spelt(item) for key, item in each.items()} for each in keyed))
        parts[table] = [keyed[side][key] for key, side in _sides(texts, changes).items()]
    return parts


def _referred_to(tables: Mapping[str, Any], table: str) -> set[str]:
    cells = (
        frame[name]
        for layer, frame in tables.items()
        for name, column in COLUMNS.get(layer, {}).items()
        if column.refers_to == table and name in frame
    )
    return {name for values in cells for name in values.dropna().unique()}


def _keyed_controls(controls: list[Control]) -> dict[tuple[str, str], Control]:
    """A control is still the same one when its level or its setting changes."""
    keyed, seen = {}, Counter[str]()
    for control in controls:
        what = control.action.value if isinstance(control.action.value, str) else "setting"
        when = f"{control.node} {control.condition}" if control.node else f"{control.condition} {spelt(control.value)}"
        seen[name := f"{control.action.link} {what}, {when}"] += 1
        keyed["controls", name if seen[name] == 1 else f"{name} ({seen[name]})"] = control
    return keyed


def _sides(texts: Versions[dict[tuple[str, str], str]], changes: SyncLog) -> dict[tuple[str, str], int]:
    """For each item that stays, in order: 1 to take the model's, or 2 the GIS's."""
    reordered = list(texts.model) != list(texts.base)
    sides = {}
    for key in dict.fromkeys([*texts.model, *texts.gis] if reordered else [*texts.gis, *texts.model]):
        base, model, gis = (each.get(key) for each in texts)
        edited, updated = model != base, gis != base
        if base is None or None not in (model, gis):
            sides[key] = 2 if model is None or (updated and (not edited or changes.prefer_gis)) else 1
        if model == gis:
            continue
        change: ChangeKind
        if edited and updated:
            change, message = (
                "clash",
                changes.settled if key in sides else "One side changed it, and the other deleted it. It is deleted.",
            )
        elif edited:
            change, message = (
                "kept",
                YOURS_ADDED if base is None else YOURS_DELETED if model is None else "Your edit stays.",
            )
        else:
            change, message = (
                "added" if base is None else "removed" if gis is None else "changed",
                "The recipe changed it.",
            )
        column = "value" if None not in (model, gis) else None
        changes.add(
            key[0],
            change,
            message,
            pd.DataFrame({"dc_id": [key[1]]}),
            column,
            last_build=[base],
            gis=[gis],
            model=[model],
        )
    return sides
