"""Read and check the tables of cases. What leaves this module can be given to a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.columns import Columns
from epagis.model.cutting import SHARED_BY_LENGTH
from epagis.model.schema import COLUMNS, NODE_LAYERS
from epagis.simulation.base_case import BaseCase
from epagis.simulation.translation.links import Word, words_of
from epagis_solver.jit import Array

_HUGE = 1e30  # as in the model's own checks
_ANY, _POSITIVE = (-_HUGE, "a finite number"), (1 / _HUGE, "a number above 0")
_NOT_NEGATIVE = (0.0, "0 or more")
_LIMITS = {
    "pipes.diameter": _POSITIVE,
    "pipes.roughness": _POSITIVE,
    "pipes.minor_loss": _NOT_NEGATIVE,
    "pumps.speed": _NOT_NEGATIVE,
    "valves.diameter": _POSITIVE,
    "valves.minor_loss": _NOT_NEGATIVE,
    "valves.setting": _ANY,
    "junctions.demand": _ANY,
    "junctions.demand_factor": _NOT_NEGATIVE,
    "junctions.emitter_coefficient": _NOT_NEGATIVE,
    "reservoirs.head": _ANY,
    "tanks.initial_level": _NOT_NEGATIVE,
    "points.demand": _ANY,
    "patterns.multiplier": _ANY,
}
KEYS = sorted([*_LIMITS, "pipes.status", "pumps.status", "valves.status"])
DEMANDS, DEMAND_FACTORS, DRAWS = "junctions.demand", "junctions.demand_factor", "points.demand"
EMITTERS, MULTIPLIERS = "junctions.emitter_coefficient", "patterns.multiplier"
OUT_OF_SERVICE = "links.out_of_service"  # for studies: True shuts a link so that no control, rule or pattern opens it
_FAULTS_TOLD = 10


class Column(NamedTuple):
    """One column of the model, as the cases have it."""

    places: Array  # among the base case's nodes or links, or all its multipliers
    values: Array  # by case and place, in the model's units, or `Word`s


@dataclass(frozen=True)
class Changes:
    count: int
    columns: Mapping[str, Column]

    def part(self, cases: slice | Array) -> "Changes":
        parts = {key: Column(places, values[cases]) for key, (places, values) in self.columns.items()}
        return Changes(len(range(self.count)[cases] if isinstance(cases, slice) else cases), parts)

    def places(self, *keys: str) -> Array:
        """The places that any of these keys change, in order."""
        found = [self.columns[key].places for key in keys if key in self.columns]
        return np.unique(np.concatenate(found)) if found else np.zeros(0, np.int64)


def as_ids(names: object) -> pd.Index:
    """IDs are text, though a table that was read from a file may have them as whole numbers."""
    index: pd.Index = pd.Index([names] if isinstance(names, str | int) else names)  # type: ignore[call-overload]
    return index if index.inferred_type == "string" else index.astype(str)


class ChangeReader:
    """Reads tables against the user's model, `given`. In the base case, its shut-off and check valves are pipes."""

    def __init__(self, given: Columns, base: BaseCase) -> None:
        self._given, self._base, self._prepared, model = given, base, base.prepared, base.model
        layers = {key.split(".")[0] for key in KEYS} - {"points", "patterns"}
        self._ids = {layer: pd.Index(given.ids(layer).to_pylist(), dtype="object") for layer in layers}
        self._places = {}
        for layer, ids in self._ids.items():
            kind = "nodes" if layer in NODE_LAYERS else "links"
            self._places[layer] = base.rows_of(kind, base.prepared.ids[kind].get_indexer(ids))
        self._ids["points"], self._places["points"] = base.points.ids.astype("object"), base.points.node
        self._own_words = words_of(model.link_kinds(), model.initial_statuses(), model.initial_settings())
        self._latest: dict[str, tuple[pd.Index, Array]] = {}  # a search gives the same columns again and again

    def read(self, tables: Mapping[str, pd.DataFrame]) -> tuple[pd.Index, Changes]:
        """The cases' names, and their changes."""
        cases = _shared_index(tables)
        columns = {}
        for key, table in tables.items():
            layer, name = key.split(".")
            if key == MULTIPLIERS:
                places = self._multipliers(table.columns)
                columns[key] = Column(places, self._numbers(key, table, places))
                continue
            rows = self._rows(key, layer, table.columns)
            values = self._words(key, table, rows) if name == "status" else self._numbers(key, table, rows)
            columns[key] = Column(self._places[layer][rows], values)
        for name in ("status", "diameter", "minor_loss"):
            self._move_pipe_valves(columns, name)
        for key in columns if len(self._base.pieces.link) else ():
            if key.startswith("pipes."):
                columns[key] = self._with_pieces(key, columns[key])
        changes = Changes(len(cases), columns)
        self._check_active_valves(changes, cases)
        return cases, changes

    def _with_pieces(self, key: str, column: Column) -> Column:
        """A change of a pipe that points have cut is one of its pieces."""
        pieces = self._base.pieces
        source = pd.Index(column.places).get_indexer(pd.Index(pieces.pipe))
        chosen = (source >= 0) & (pieces.has_status | (key != "pipes.status"))
        values, is_whole = column.values[:, source[chosen]], ~np.isin(column.places, pieces.pipe)
        if key.removeprefix("pipes.") in SHARED_BY_LENGTH:
            values = values * pieces.share[chosen]
        places = np.append(column.places[is_whole], pieces.link[chosen])
        return Column(places, np.hstack([column.values[:, is_whole], values]))

    def _multipliers(self, names: pd.Index) -> Array:
        """Where the pairs of a pattern and a step are among all the multipliers."""
        if names.nlevels != 2:
            raise DataError(
                f"The table '{MULTIPLIERS}' needs a pattern's ID and a step, from 0, for each column. Make it with "
                'pandas.concat({"pattern ID": table}, axis=1).'
            )
        ids, first = as_ids(names.get_level_values(0)), self._base.model.patterns.first.astype(np.int64)
        patterns = self._prepared.columns.find("patterns", ids.tolist())
        if (patterns < 0).any():
            raise DataError(f"The model has no patterns called {some_of(ids[patterns < 0].unique())}.")
        steps = pd.to_numeric(pd.Series(names.get_level_values(1)), errors="coerce").to_numpy(float)
        counts = np.diff(first)[patterns]
        if len(wrong := np.flatnonzero(~((steps >= 0) & (steps < counts) & (steps == steps.round())))):
            pattern, step = names[wrong[0]]
            raise DataError(f"Pattern '{pattern}' has no step {step}. Its steps are 0 to {counts[wrong[0]] - 1}.")
        places: Array = first[patterns] + steps.astype(np.int64)
        if (twice := pd.Index(places).duplicated()).any():
            raise DataError(f"The table '{MULTIPLIERS}' has two columns for {some_of(names[twice])}. Drop one.")
        return places

    def _rows(self, key: str, layer: str, names: pd.Index) -> Array:
        if key in self._latest and self._latest[key][0].equals(names):
            return self._latest[key][1]
        ids = as_ids(names)
        rows: Array = self._ids[layer].get_indexer(ids)
        if (rows < 0).any():
            owner = "solver" if layer == "points" else "model"
            raise DataError(
                f"The table '{key}' has the columns {some_of(ids[rows < 0])}, but the {owner} has no such {layer}. "
                "Give the table a row for each case, and a column for each dc_id."
            )
        if ids.has_duplicates:
            raise DataError(f"The table '{key}' has two columns for {some_of(ids[ids.duplicated()])}. Drop one.")
        if key == "valves.setting" and (bad := self._given.is_one_of(layer, "type", "GPV", "SOV", "CV")[rows]).any():
            raise DataError(f"The valves {some_of(ids[bad])} are of a type that has no setting. Change their status.")
        self._latest[key] = names, rows
        return rows

    def _numbers(self, key: str, table: pd.DataFrame, rows: Array) -> Array:
        least, wanted = _LIMITS[key]
        values: Array = table.to_numpy()
        if values.dtype.kind not in "fiu":
            values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
        values = values.astype(float, copy=False)
        if min(values.strides) <= 0 or not values.flags.aligned:
            values = values.copy()
        if values.size and not least <= values.min() <= values.max() <= _HUGE:
            _refuse(key, table, ~((values >= least) & (values <= _HUGE)), wanted)
        if key == "tanks.initial_level":
            low, high = (self._given.number("tanks", f"{which}_level")[rows] for which in ("minimum", "maximum"))
            _refuse(key, table, (values < low) | (values > high), "between the tank's minimum and maximum levels")
        if key == "valves.setting":
            unsigned = self._given.is_one_of("valves", "type", "FCV", "TCV", "PCV")[rows]
            _refuse(key, table, (values < 0) & unsigned, "0 or more for this type of valve")
        return values

    def _words(self, key: str, table: pd.DataFrame, rows: Array) -> Array:
        """True leaves a link as the model has it, unless that is closed."""
        layer = key.split(".")[0]
        choices, own = COLUMNS[layer]["status"].choices, self._own_words[self._places[layer][rows]]
        opened = np.full(len(rows), Word.OPEN)
        if layer == "valves":
            opened[~np.isnan(self._given.number(layer, "setting")[rows])] = Word.ACTIVE
        when_true, cells = np.where(own == Word.CLOSED, opened, own), table.to_numpy()
        if cells.dtype == bool:
            words = np.where(cells, when_true, Word.CLOSED)
        else:
            codes, distinct = pd.factorize(cells.ravel())
            known = {word: Word[word].value for word in choices} | {"FALSE": Word.CLOSED.value, "TRUE": len(Word)}
            meanings = [known.get(str(cell).strip().upper(), -1) for cell in distinct]
            words = np.array([*meanings, -1])[codes].reshape(cells.shape)
            _refuse(key, table, words < 0, f"{', '.join(choices)}, True or False")
            words = np.where(words == len(Word), when_true, words)
        if layer == "valves":
            for kind, word in (("SOV", Word.OPEN), ("CV", Word.CV)):
                words[(words != Word.CLOSED) & self._given.is_one_of(layer, "type", kind)[rows]] = word
        return words.astype(np.int8)

    def _move_pipe_valves(self, columns: dict[str, Column], name: str) -> None:
        valves = columns.get(f"valves.{name}")
        if valves is None or not (moved := valves.places < self._base.pipe_count).any():
            return
        pipes = columns.get(f"pipes.{name}", Column(valves.places[:0], valves.values[:, :0]))
        columns[f"valves.{name}"] = Column(valves.places[~moved], valves.values[:, ~moved])
        columns[f"pipes.{name}"] = Column(
            np.append(pipes.places, valves.places[moved]), np.hstack([pipes.values, valves.values[:, moved]])
        )

    def _check_active_valves(self, changes: Changes, cases: pd.Index) -> None:
        if (status := changes.columns.get("valves.status")) is None:
            return
        model = self._prepared.columns
        rows = status.places - self._base.pipe_count - model.size("pumps")
        blank = np.isnan(model.number("valves", "setting")[rows]) & ~model.is_one_of("valves", "type", "GPV")[rows]
        blank &= self._own_words[status.places] != Word.ACTIVE  # a control may have given it a setting
        bad = (status.values == Word.ACTIVE) & blank & ~np.isin(status.places, changes.places("valves.setting"))
        if bad.any():
            table = pd.DataFrame("ACTIVE", cases, self._base.ids["links"][status.places])
            _refuse("valves.status", table, bad, "OPEN or CLOSED, since the valve has no setting")


def _shared_index(tables: Mapping[str, pd.DataFrame]) -> pd.Index:
    if not isinstance(tables, Mapping) or not tables:
        raise DataError('Give the cases as one or more tables by name, such as {"pipes.diameter": table}.')
    first = next(iter(tables))
    for key, table in tables.items():
        if key not in KEYS:
            raise DataError(f"A case cannot change '{key}'. Choose from {', '.join(KEYS)}.")
        if not isinstance(table, pd.DataFrame):
            raise DataError(
                f"'{key}' must be a DataFrame with a row for each case and a column for each dc_id, not "
                f"{type(table).__name__}."
            )
        if not table.index.equals(tables[first].index):
            raise DataError(f"The tables '{first}' and '{key}' have different rows. Give both the same index.")
    cases = tables[first].index
    if cases.has_duplicates:
        raise DataError(f"Two cases are called {some_of(cases[cases.duplicated()])}. Give each row its own name.")
    return cases.to_flat_index()


def _refuse(key: str, table: pd.DataFrame, bad: Array, wanted: str) -> None:
    if not bad.any():
        return
    faults = [
        f"Case {table.index[case]} gives '{table.columns[column]}' the value {table.iat[case, column]!s}."
        for case, column in np.argwhere(bad)[:_FAULTS_TOLD].tolist()
    ]
    count = np.count_nonzero(bad)
    found = "a value" if count == 1 else f"{count:,} values"
    raise DataError(f"The table '{key}' has {found} that cannot be used. Each must be {wanted}.", faults)
