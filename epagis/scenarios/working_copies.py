"""A scenario as layers that a GIS can show and edit, and the way of those edits back into the scenario's rows.

A working copy is a GeoPackage. Beside it lie the model as it was when the copy was made, and a record. The rows are
always worked out from those two files, so a correction of the base is never taken for an edit, and storing the edits
can be repeated after a crash. Only the model's scenario tables are ever written.
"""

from __future__ import annotations

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from epagis import outputs
from epagis.atomic import replacing
from epagis.atomic.staging import as_write_error
from epagis.errors import DataError, EpagisError, quietly, warn
from epagis.formats.model_input import read
from epagis.formats.model_output import store_model
from epagis.locations import AnyLocation
from epagis.model.network import Network, units_of
from epagis.model.scenario_tables import (
    CHANGES,
    FIELDS,
    LINES,
    POINTS,
    SCENARIOS,
    TABLES,
    title_naming,
    with_units_stated,
)
from epagis.scenarios import vocabulary as words
from epagis.scenarios.amending import amended
from epagis.scenarios.catalogue import apply_scenario
from epagis.scenarios.differences import differences
from epagis.scenarios.made_ids import make_way
from epagis.scenarios.new_layers import layers_lacking, with_layers
from epagis.scenarios.stored import Stored

_RECORDS = "as opened"  # the subfolder
_VERSION = 1


@dataclass
class _Record:
    scenario: str  # that the copy was made from
    stored_as: str  # another name, once someone else has changed that scenario
    rows: str  # a digest of the scenario's rows, as they were last read or written
    edits: str  # a digest of the edits that those rows hold
    stamp: list[int] = field(default_factory=list)  # of the copy's file, when it had those edits
    version: int = _VERSION


@dataclass(frozen=True)
class WorkingCopy:
    """The files in which one scenario of a model is edited."""

    model: AnyLocation
    path: Path

    @staticmethod
    def of(model: AnyLocation, folder: Path, name: str) -> WorkingCopy:
        key = name.strip().casefold()
        if (safe := re.sub(r"[^\w -]", "_", key)[:40]) != key:
            safe += f" {hashlib.sha256(key.encode()).hexdigest()[:8]}"
        return WorkingCopy(model, folder / f"scenario {safe}.gpkg")

    @staticmethod
    def all_in(model: AnyLocation, folder: Path) -> list[WorkingCopy]:
        return [WorkingCopy(model, folder / f"{file.stem}.gpkg") for file in sorted(folder.glob(f"{_RECORDS}/*.json"))]

    @property
    def _as_opened(self) -> Path:
        return self.path.parent / _RECORDS / self.path.name

    @property
    def _record_file(self) -> Path:
        return self._as_opened.with_suffix(".json")

    def renew(self, name: str) -> bool:
        """Make the copy show the scenario as the model has it now, and say whether it had to be written.

        Call `store_edits` first, as this replaces whatever the copy holds.
        """
        with quietly():
            base = read(self.model)
        stored, shown = Stored.of(base), apply_scenario(base, name)
        name = stored.require(name)
        shown.title = title_naming(shown.title, name)
        shown.other_layers.pop("epagis_build", None)  # only the base follows the source layers
        is_outdated = True
        with suppress(DataError), quietly():
            if self.path.exists():
                changes = differences(copy := read(self.path), shown)
                is_outdated = copy.title != shown.title or bool(changes.left_out) or not changes.is_empty
        with as_write_error(self.path):
            self._as_opened.parent.mkdir(parents=True, exist_ok=True)
            self._record_file.unlink(missing_ok=True)  # until both files are written, they do not go together
            self._as_opened.unlink(missing_ok=True)
        with quietly():
            store_model(base, self._as_opened, None, points=False, series=None)
            if is_outdated:
                outputs.write(shown, self.path)
        self._save(_Record(name, name, _digest_of_rows(stored, name), _digest(), self._stamp()))
        return is_outdated

    def store_edits(self, *, unless_untouched: bool = False) -> dict[str, str]:
        """Put the copy's saved edits into the model's scenario tables.

        If there were any, it gives the name that they were stored under, by the name of their scenario.
        """
        record, stamp = self._record(), self._stamp()
        if record is None or not stamp or (unless_untouched and stamp == record.stamp):
            return {}
        with quietly():
            opened, edited = read(self._as_opened), read(self.path)
            opened = with_layers(opened, layers_lacking(opened, edited))
            edits = differences(apply_scenario(opened, record.scenario), edited, to_store=True)
        if edits.left_out:
            warn(f"The scenario does not hold {', '.join(edits.left_out)}, which the base lacks. Add them to the base.")
        digest = _digest(edits.rows, edits.shapes)
        if is_edited := digest != record.edits:
            record = self._put_into_model(record, opened, amended(opened, record.scenario, edits))
        self._save(replace(record, edits=digest, stamp=stamp))
        return {record.scenario: record.stored_as} if is_edited else {}

    def discard(self) -> None:
        """Without its record the copy is dead, so a file that is still in use may stay."""
        with as_write_error(self.path):
            self._record_file.unlink(missing_ok=True)
        with suppress(OSError):
            for file in (self._as_opened, self.path, *(Path(f"{self.path}-{end}") for end in ("wal", "shm"))):
                file.unlink(missing_ok=True)
            for folder in (self._as_opened.parent, self.path.parent):
                folder.rmdir()

    def _put_into_model(self, record: _Record, opened: Network, ours: Stored) -> _Record:
        with quietly():
            model = read(self.model)
        model = with_layers(model, empty := layers_lacking(model, opened))
        stored, name, rows = Stored.of(model), record.stored_as, _digest_of_rows(ours, record.scenario)
        if (units := units_of(opened)).flow != units_of(model).flow or units.pressure != units_of(model).pressure:
            ours = Stored(with_units_stated(ours.tables, units.flow, units.pressure))
        if stored.find(name) and _digest_of_rows(stored, name) not in (record.rows, rows):
            name = next(each for number in count(2) if not stored.find(each := f"{record.scenario} ({number})"))
            warn(f"'{record.stored_as}' was changed elsewhere while you edited it. Your version is kept as '{name}'.")
        if not stored.find(name):
            stored.add(SCENARIOS, name, ours.rows(SCENARIOS, record.scenario))
        stored.drop(name, TABLES[1:])
        for table in TABLES[1:]:
            stored.add(table, name, ours.rows(table, record.scenario))
        with suppress(DataError):  # it no longer fits, which is told when it is next used
            if heirs := [each for each in stored.names if name in stored.lineage(each)[:-1]]:
                with quietly():
                    applied = apply_scenario(stored.put_into(model), name)
                make_way(stored, [name], applied, among=heirs, holder=f"'{name}'")
        tables = stored.put_into(model).other_layers
        outputs.update_tables(self.model, {table: tables[table] for table in TABLES} | empty, network=model)
        return replace(record, stored_as=name, rows=_digest_of_rows(stored, name))

    def _stamp(self) -> list[int]:
        files = (file.stat() for file in (self.path, Path(f"{self.path}-wal")) if file.exists())
        return [number for file in files if file.st_size for number in (file.st_size, file.st_mtime_ns)]

    def _record(self) -> _Record | None:
        if not self._record_file.exists():
            return None
        with suppress(ValueError, TypeError):
            if (record := _Record(**json.loads(self._record_file.read_text("utf-8")))).version == _VERSION:
                return record
        raise EpagisError(
            f"'{self._record_file}' is damaged, or is from a later epagis. To keep the edits in '{self.path}', save "
            "that file as a scenario. Then delete the first file."
        )

    def _save(self, record: _Record) -> None:
        with replacing(self._record_file) as scratch:
            scratch.write_text(json.dumps(asdict(record)), "utf-8")


def _digest_of_rows(stored: Stored, name: str) -> str:
    rows = stored.rows(CHANGES, name)[list(FIELDS[CHANGES][1:])]
    return _digest(rows, *(stored.rows(table, name)[["layer", "dc_id", words.SHAPE]] for table in (POINTS, LINES)))


def _digest(*tables: pd.DataFrame) -> str:
    """It is the same after any store has held the tables."""
    digest = hashlib.sha256()
    for table in (table for table in tables if len(table)):
        digest.update(table.drop(columns=words.SHAPE, errors="ignore").to_csv(index=False).encode())
        if words.SHAPE in table:
            places = shapely.get_coordinates(table[words.SHAPE].to_numpy())
            digest.update(" ".join(np.char.mod("%.9g", places.ravel())).encode())
    return digest.hexdigest()
