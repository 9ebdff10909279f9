"""A recipe: which layers make the model, and how."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epagis.building.reading.keys import as_table, get, refuse_unknown, within
from epagis.building.reading.toml_text import parse_toml
from epagis.errors import DataError, option
from epagis.formats.spreadsheets import text_of
from epagis.locations import AnyLocation, Location, as_location, is_address, same_store
from epagis.model.schema import LAYERS

VERSION = 1
ASSET_LAYERS = (*LAYERS, "hydrants", "isolation_valves")
_REPEATABLE = (*ASSET_LAYERS, "elevations", "demands")
_TABLES = ("options", "times", "reactions", "energy", "patterns", "curves")
_JOINING = ("tolerance", "split_at_tees", "split_at_crossings", "unfed")
_TOP_ONLY = ("units", "headloss", *_JOINING, "template", "controls", "rules")
_KEYS = ("version", "title", "crs", "encoding", *_TOP_ONLY, *_REPEATABLE, *_TABLES)


@dataclass(frozen=True)
class Entry:
    """One table of a recipe, such as the second `[[pipes]]`."""

    place: str
    keys: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """Paths in `keys` start from `folder`. The keys are known ones; their values are checked as they are used."""

    keys: dict[str, Any]
    name: str
    folder: Path

    def entries(self, section: str) -> list[Entry]:
        """The tables of a section that may be given once or several times."""
        found = self.keys.get(section, [])
        tables = list(found) if isinstance(found, list | tuple) else [found]
        entries = []
        for number, table in enumerate(tables, 1):
            place = f"[{section}]" if len(tables) == 1 else f"[[{section}]] number {number}"
            with within(place):
                entries.append(Entry(place, as_table(table)))
        return entries

    def path(self, text: str) -> Path:
        """A path of the recipe, written with either kind of slash."""
        if not text.strip() or "\0" in text or max(map(len, text.encode().split(b"/"))) > 255 or len(text) > 2000:
            raise DataError(f"{text[:80]!r} is not the name of a file.")
        return self.folder / os.path.expanduser(text.strip().replace("\\", "/"))  # noqa: PTH111 (never raises)

    def location(self, text: str) -> Location:
        """A path, or the address of a database."""
        return as_location(text) if is_address(text) else self.path(text)

    def sources(self) -> list[Location]:
        """Every file, folder and database that it names."""
        with within(self.name):
            return [self.location(text) for text in _paths_in(self.keys)]

    def refuse_as_output(self, output: AnyLocation | None) -> None:
        """A source is never changed, whatever else the user allows."""
        if output is None:
            return
        target = as_location(output)
        for source in self.sources():
            if _overlap(source, target):
                raise DataError(
                    f"Writing '{target}' would change '{source}', a source of the recipe. Write elsewhere.",
                    code="output-is-source",
                )


def _overlap(source: Location, target: Location) -> bool:
    if isinstance(source, Path) and isinstance(target, Path):
        source, target = source.resolve(), target.resolve()
        if target in source.parents or (source.suffix and source in target.parents):
            return True
        if source.is_dir() and not source.suffix and source != target:
            return False  # a model may be kept in the folder of its layers
    return same_store(source, target)


def read_recipe(recipe: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None) -> Recipe:
    """A recipe from a TOML file, or from a dict whose paths start from the working folder."""
    if isinstance(recipe, Mapping):
        found = Recipe(as_table(recipe), "The recipe", Path())
    elif isinstance(recipe, str | os.PathLike):
        path = Path(recipe)
        found = Recipe(parse_toml(text_of(path, encoding), path.name), path.name, path.parent)
    else:
        raise DataError(f"A recipe is the path of a TOML file, or a dict, not {type(recipe).__name__}.")
    if encoding:
        found.keys.setdefault("encoding", encoding)
    with within(found.name):
        if get(found.keys, "version", int, VERSION) > VERSION:
            raise DataError(
                f"It is of version {found.keys['version']}, and this epagis reads {VERSION}. Upgrade epagis."
            )
        refuse_unknown(found.keys, _KEYS)
        for entry in (entry for section in (*_REPEATABLE, *_TABLES) for entry in found.entries(section)):
            misplaced = [key for key in _TOP_ONLY if isinstance(entry.keys.get(key), str | bool)]
            if misplaced and entry.place != "[options]":
                raise DataError(f"{misplaced[0]} is under {entry.place}. Move it above the first [table].")
        if not found.entries("pipes"):
            raise DataError(f"It has no [pipes]. To draft a recipe from your layers, use {option('init')}.")
    return found


def _paths_in(value: object) -> Iterator[str]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _paths_in(item)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            if key in ("source", "template", "table") and isinstance(item, str | os.PathLike):
                yield os.fspath(item)
            else:
                yield from _paths_in(item)
