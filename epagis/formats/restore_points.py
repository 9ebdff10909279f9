"""The tables of a stored model as they were at earlier moments, kept in memory so that edits can be taken back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from epagis.errors import quietly, some_of
from epagis.formats.commit import commit, shown_layer
from epagis.formats.gate import without_results
from epagis.formats.in_place import refuse_unless_updatable
from epagis.formats.layers.record_table import RECORD_TABLE
from epagis.formats.layers.roles import find_layers
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.formats.stores.arrow_tables import Table
from epagis.locations import AnyLocation
from epagis.model import scenario_tables
from epagis.model.as_read import AsRead
from epagis.model.cells import as_text
from epagis.model.equality import differing_rows, rows_by_id, same_tables
from epagis.model.schema import LAYERS, SIDE_TABLES, TIED_LAYERS

MOST_POINTS = 10
MOST_PIPES = 100_000  # to read a larger model again would slow every run
# A run brings these into line with the edits, so they go back with them.
_FOLLOWERS = (RECORD_TABLE, "customer_lines", "epagis_build", *scenario_tables.TABLES)


@dataclass
class RestorePoint:
    """The model's tables at one moment, by role, as they were stored."""

    number: int
    occasion: str
    tables: dict[str, pd.DataFrame]
    time: datetime = field(default_factory=lambda: datetime.now().astimezone())


class RestorePoints:
    """Those of one model, the oldest first."""

    def __init__(self, model: AnyLocation) -> None:
        self.model = model
        self.points: list[RestorePoint] = []
        self.is_too_large = False

    def keep(self, occasion: str, solved_from: AsRead | None = None) -> None:
        """Keep the model as it is stored now. `solved_from` is what it held before a run wrote to it."""
        with quietly(), open_source(self.model) as source:
            layers = _layers(source)
            self.is_too_large = source.count(layers["pipes"]) > MOST_PIPES
            if not self.is_too_large:
                tables = {role: source.read(layer) for role, layer in layers.items()}
                before = solved_from.layers if solved_from else {}
                found = {role: before[layer.name].frame for role, layer in layers.items() if layer.name in before}
                self._spare_scenarios(tables | {role: frame for role, frame in found.items() if frame is not None})
                self._add(occasion, tables)

    def earlier(self) -> list[tuple[RestorePoint, list[str]]]:
        """The points that differ from the model as it is now, the latest first, each with what has changed since."""
        with quietly(), open_source(self.model) as source:
            now = {role: source.read(layer) for role, layer in _layers(source).items()} if self.points else {}
        return [(point, changes) for point in reversed(self.points) if (changes := _changes(point.tables, now))]

    def restore(self, point: RestorePoint) -> None:
        """Write the tables that differ, all or none. The present state becomes a point, so this can be undone too."""
        with quietly(), open_source(self.model) as opened:
            source = opened.part_with(_layers(opened)["pipes"])
            refuse_unless_updatable(source)
            layers = _layers(source)
            now = {role: source.read(layer) for role, layer in layers.items()}
            self._spare_scenarios(now)
            wanted = _with_later_layers(point.tables, now)
            tables = [
                _table(source, layers[role], role, then)
                for role, then in wanted.items()
                if role in now and not _same(then, now[role])
            ]
            dropped = [layers[RECORD_TABLE]] if RECORD_TABLE in now.keys() - point.tables.keys() else []
            self._add("before undo", now)
            commit(source, tables, None, source.as_read, dropped=dropped)
        self._add("restored", now | wanted)

    def _add(self, occasion: str, tables: dict[str, pd.DataFrame]) -> None:
        if self.points and not _changes(self.points[-1].tables, tables):
            self.points[-1].tables = tables
            return
        number = self.points[-1].number + 1 if self.points else 1
        self.points = [*self.points[-MOST_POINTS:], RestorePoint(number, occasion, tables)]

    def _spare_scenarios(self, now: Mapping[str, pd.DataFrame]) -> None:
        """Once the scenarios have been changed by anything but a run, going back must leave them as they are."""
        last = self.points[-1].tables if self.points else {}
        if any(role in now and not (role in last and _same(last[role], now[role])) for role in scenario_tables.TABLES):
            for point in self.points:
                point.tables = {role: each for role, each in point.tables.items() if role not in scenario_tables.TABLES}


def _layers(source: Source) -> dict[str, LayerInfo]:
    return {name: layer for name in (*TIED_LAYERS, *_FOLLOWERS) if (layer := source.find(name))} | find_layers(
        source, {}
    )


def _same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return same_tables(without_results(one), without_results(other))


def _with_later_layers(then: Mapping[str, pd.DataFrame], now: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A layer that the model has got since, such as its first customers, counts as having been empty."""
    later = [role for role in TIED_LAYERS if role in now and role not in then]
    if "customers" in later and "customer_lines" in now:
        later.append("customer_lines")
    return {role: now[role][:0] for role in later} | dict(then)


def _changes(then: Mapping[str, pd.DataFrame], now: Mapping[str, pd.DataFrame]) -> list[str]:
    """A line for each table that has been edited, with the IDs that were added, removed or changed."""
    lines, then = [], _with_later_layers(then, now)
    for role in (role for role in then if role in now and role not in _FOLLOWERS and not _same(then[role], now[role])):
        old, new = without_results(then[role]), without_results(now[role])
        name, title = next((each for each in old if str(each).lower() == "dc_id"), None), role.replace("_", " ")
        if role not in (*LAYERS, *TIED_LAYERS, *SIDE_TABLES) or name is None or set(old) != set(new):
            lines.append(title.capitalize())
            continue
        old_ids, new_ids = as_text(old[name]), as_text(new[name])
        rows = rows_by_id(new_ids, old_ids)
        is_new = rows < 0
        is_new[rows >= 0] = differing_rows(old.iloc[rows[rows >= 0]], new[rows >= 0], exactly=True)
        ids = pd.concat([new_ids[is_new], old_ids[~np.isin(np.arange(len(old)), rows)]]).dropna().unique()
        lines.append(f"{title.capitalize()} {some_of(ids)}".strip())
    return lines


def _table(source: Source, layer: LayerInfo, role: str, frame: pd.DataFrame) -> Table:
    """A table as it was read, to be written under the names that it has in the store."""
    return Table(
        layer.name,
        frame,
        geometry_type=shown_layer(source, layer, role, source.read_once(layer)).geometry_type or "Point",
        short_names=source.stored_names[layer.name],
        lookalikes=source.recorded_columns(layer),
        domains={column: domain for (name, column), domain in source.domains.items() if name == layer.name},
        is_users=source.came_with_a_model(layer),
    )
