"""Known schemas: tables of data that say what the layers, fields and values of a common data model mean."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.reading.keys import as_table, get, refuse_unknown, suggestion, within
from epagis.building.reading.toml_text import parse_toml
from epagis.building.recipe import ASSET_LAYERS
from epagis.errors import DataError
from epagis.formats.spreadsheets import text_of
from epagis.model.schema import CONTROL_VALVES

ROLES = ("pipes", *(name for name in ASSET_LAYERS if name != "pipes"), "demands", "elevations")
SET_VALVES = CONTROL_VALVES[:5]  # the other types need a curve, which no layer holds
_SHAPES = ("points", "lines", "areas")
_SHARED = ("columns", "units", "in_service", "out_of_service")  # at the top of a file, these hold for all its layers
_Lists = dict[str, list[str]]


class Kind(NamedTuple):
    """What some rows are: assets in a `role`, or else things to `leave_out`. A control valve may have a `type`."""

    role: str | None = None
    leave_out: str | None = None
    type: str | None = None


@dataclass(frozen=True)
class KnownLayer:
    """One `[[layers]]` of a schema. `kind` is that of the rows which none of the `kinds` fits."""

    schema: str
    names: list[str]
    shape: str | None
    has: list[str]
    kind: Kind
    kinds: list[tuple[_Lists, Kind]]
    columns: _Lists
    units: _Lists
    in_service: _Lists
    out_of_service: _Lists

    def fits(self, fields: Fields) -> bool:
        name = fields.found.name.rpartition("/")[2].rpartition(".")[2]
        return (
            (not self.names or _is_like(name, self.names))
            and self.shape in (None, _SHAPES[fields.dimension])
            and all(_present(fields, names) for names in self.has)
            and (any(self.kind) or not self.kinds or any(_meets(fields, when).any() for when, _ in self.kinds))
        )

    def sort(self, fields: Fields) -> tuple[list[str], dict[Kind, np.ndarray]]:
        """The fields that tell the kinds apart, and the rows of each kind. The first entry that fits a row decides."""
        rest, rows = np.ones(len(fields.shapes), bool), dict[Kind, np.ndarray]()
        for when, kind in self.kinds:
            if (met := rest & _meets(fields, when)).any():
                rows[kind], rest = rows.get(kind, met) | met, rest & ~met
        names = (field for when, _ in self.kinds for key in when for field in _present(fields, key))
        return list(dict.fromkeys(names)), rows

    def describe(self, fields: Fields) -> None:
        """Give the layer the meanings of its fields and of its status values."""
        found = fields.found
        found.meanings = {meaning: _present(fields, "|".join(names)) for meaning, names in self.columns.items()}
        found.units = {field: units[0] for names, units in self.units.items() for field in _present(fields, names)}
        for listed, in_service in ((self.in_service, True), (self.out_of_service, False)):
            for field, patterns in (
                (f, patterns) for names, patterns in listed.items() for f in _present(fields, names)
            ):
                values = [value for value in fields.text(field).dropna().unique() if _is_like(value, patterns)]
                found.in_service.setdefault(field, {}).update(dict.fromkeys(values, in_service))


def known_layers(folders: Iterable[Path]) -> list[KnownLayer]:
    """Those of the user's `*.schema.toml` files in these folders, and then those that come with epagis."""
    folders = filter(os.path.isdir, folders)
    own = dict.fromkeys(file.resolve() for folder in folders for file in sorted(folder.glob("*.schema.toml")))
    shipped = sorted((Path(__file__).parent / "known_schemas").glob("*.toml"))
    return [layer for file in (*own, *shipped) for layer in _read(file)]


def _read(file: Path) -> Iterator[KnownLayer]:
    schema = parse_toml(text_of(file, None), file.name)
    with within(file.name):
        refuse_unknown(schema, ("name", "layers", *_SHARED))
        name, shared = get(schema, "name", str, file.name), {key: _lists(schema, key) for key in _SHARED}
        for number, keys in enumerate(get(schema, "layers", list, []), 1):
            with within(f"[[layers]] number {number}"):
                kind = _kind(keys, ("name", "shape", "has", "kinds", *_SHARED))
                kinds = [(_kind(each, ("when",)), _lists(each, "when")) for each in get(keys, "kinds", list, [])]
                if not (keys.keys() & {"name", "has"}) or not all(any(its) and when for its, when in kinds):
                    raise DataError("A layer needs a name or has. Each kind needs when, and a role or leave_out.")
                tables = {key: shared[key] | _lists(keys, key) for key in _SHARED}
                refuse_unknown(tables["columns"], words.FIELDS)
                names, has = _texts(keys.get("name", [])), _texts(keys.get("has", []))
                shape = _choice(keys, "shape", _SHAPES)
                yield KnownLayer(name, names, shape, has, kind, [(when, its) for its, when in kinds], **tables)


def _kind(keys: Any, others: tuple[str, ...]) -> Kind:
    refuse_unknown(as_table(keys), (*Kind._fields, *others))
    if "role" in keys and "leave_out" in keys:
        raise DataError("Give a role or leave_out, and not both.")
    return Kind(_choice(keys, "role", ROLES), get(keys, "leave_out", str), _choice(keys, "type", SET_VALVES))


def _choice(keys: Mapping[str, Any], key: str, choices: tuple[str, ...]) -> str | None:
    value: str | None = get(keys, key, str)
    if value is not None and value not in choices:
        raise DataError(f"There is no {key} '{value}'. {suggestion(value, choices)}")
    return value


def _lists(keys: Mapping[str, Any], key: str) -> _Lists:
    with within(key):
        return {name: _texts(values) for name, values in as_table(keys.get(key, {})).items() if values != []}


def _texts(values: Any) -> list[str]:
    listed = values if isinstance(values, list) else [values]
    return [str(int(value) if isinstance(value, bool) else value) for value in listed]


def _present(fields: Fields, names: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(fields.rows.find, names.split("|")))))


def _is_like(value: str, patterns: list[str]) -> bool:
    def bare(text: str) -> str:
        return words.folded(re.sub(r"^-(?=\d)", "minus", text)).replace(" ", "")

    return any(fnmatchcase(bare(value), "*".join(map(bare, pattern.split("*")))) for pattern in patterns)


def _meets(fields: Fields, when: _Lists) -> np.ndarray:
    met = np.ones(len(fields.shapes), bool)
    for names, patterns in when.items():
        texts: list[pd.Series] = [fields.text(field) for field in _present(fields, names)]
        fitting = [text.isin([v for v in text.dropna().unique() if _is_like(v, patterns)]) for text in texts]
        met &= np.any(fitting, axis=0)
    return met
