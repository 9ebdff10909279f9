"""Draft a recipe from the layers and fields that a source has."""

import json
import os
import re
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import shapely

from epagis.building.drafting.vocabulary import STRUCTURES, field_for, role_of, roughness_of
from epagis.building.reading.geometry import COORDINATE_FIELDS
from epagis.building.reading.spreadsheets import WORKBOOK_SUFFIXES, read_table
from epagis.building.recipe import ASSET_LAYERS, VERSION
from epagis.errors import DataError, EpagisError
from epagis.formats.sources import open_source
from epagis.model.cells import as_number, as_text
from epagis.model.schema import CONTROL_VALVES, PIPE_VALVES

_RASTERS = (".tif", ".tiff", ".asc", ".img", ".vrt")
_MOST_VALUES = 40  # of one field, in a map or a comment
_OUT_OF_USE = r"0|false|aband.*|remov.*|retir.*|propos.*|plan.*|inactive|out of.*|decomm.*"
# The columns to look for, and whether the model can do without each.
_WANTED = {
    "tanks": {
        "elevation": False,
        "initial_level": True,
        "minimum_level": False,
        "maximum_level": True,
        "diameter": True,
    },
    "reservoirs": {"head": True},
    "junctions": {"elevation": False, "demand": False},
    "hydrants": {},
}


@dataclass(frozen=True)
class _Found:
    name: str
    location: list[str]  # the recipe's lines that name it
    frame: pd.DataFrame
    dimension: int


def draft_recipe(source: Path, folder: Path, *, encoding: str | None = None) -> str:
    """The text of a recipe that will be kept in `folder`. Every guess is marked CHECK."""
    found = [*_layers(source, folder, encoding), *_tables(source, folder, encoding)]
    roles = [role_of(layer.name, layer.dimension) for layer in found]
    if "pipes" not in roles:
        roles = [role_of(each.name, each.dimension, default="pipes" if each.dimension == 1 else None) for each in found]
    if "pipes" not in roles:
        names = ", ".join(layer.name for layer in found) or "none"
        raise DataError(f"'{source}' has no layer of lines that could be the mains. Its layers with features: {names}.")
    mains = found[roles.index("pipes")].frame
    sections = [_head(mains, encoding)]
    for role in ("pipes", *(name for name in ASSET_LAYERS if name != "pipes"), "demands"):
        for layer, guess in zip(found, roles, strict=True):
            where = _structures(layer.frame, role) if guess == "structures" else None
            if guess == role or where:
                sections.append(_section(role, layer, where))
    sections.append(_elevations(source, folder, mains))
    if "demands" not in roles:
        sections.append(
            ["# CHECK: no meters were found. Name them, or spread a total:", "# [[demands]]", '# total = "10 L/s"']
        )
    if unused := [layer.name for layer, role in zip(found, roles, strict=True) if role is None]:
        sections.append(_comment(f"Layers that are not used: {', '.join(unused)}"))
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _layers(source: Path, folder: Path, encoding: str | None) -> Iterator[_Found]:
    with open_source(source, encoding=encoding) as opened:
        for layer in opened.layers:
            if layer.spatial and len(frame := opened.read(layer)):
                file = source if source.suffix.lower() == ".zip" else layer.file
                location = [f"source = {_path(file, folder)}"]
                location += [] if file.suffix.lower() in (".shp", ".geojson") else [f"layer = {_quoted(layer.name)}"]
                yield _Found(layer.name, location, frame, shapely.get_dimensions(frame.geometry.to_numpy()).max())


def _tables(source: Path, folder: Path, encoding: str | None) -> Iterator[_Found]:
    """Tables of points beside the layers."""
    for file in _files(source, (".csv", *WORKBOOK_SUFFIXES)):
        with suppress(EpagisError):
            frame = read_table(file, encoding=encoding, expected=[name for pair in COORDINATE_FIELDS for name in pair])
            if any(set(pair) <= set(frame.columns.str.lower()) for pair in COORDINATE_FIELDS):
                yield _Found(file.stem, [f"source = {_path(file, folder)}"], frame, 0)


def _files(source: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return sorted(file for file in source.iterdir() if file.suffix.lower() in suffixes) if source.is_dir() else []


def _head(mains: pd.DataFrame, encoding: str | None) -> list[str]:
    crs, size = mains.crs, field_for("diameter", mains)
    in_feet = "foot" in crs.axis_info[0].unit_name.lower() if crs and crs.is_projected else None
    us = in_feet if in_feet is not None else bool(size) and _size_unit(mains[size]) == "in"
    return [
        "# A recipe for `epagis build`. Lines marked CHECK are guesses; docs/recipes.md explains every key.",
        f"version = {VERSION}",
        f'units = "{"GPM" if us else "LPS"}"  # CHECK: the flow units of the model, which also choose feet or metres',
        'headloss = "H-W"',
        f'tolerance = "{"1 ft" if us else "0.3 m"}"  # CHECK: ends nearer than this are joined',
        "split_at_tees = true",
        "split_at_crossings = false  # true joins all mains that cross",
        *([] if crs else ['# crs = "EPSG:32633"  # CHECK: the mains have no CRS. For a local grid, give "m" or "ft"']),
        *([f"encoding = {_quoted(encoding)}"] if encoding else []),
        '# template = "operation.inp"  # takes patterns, curves, controls and options from an INP file',
    ]


def _section(role: str, layer: _Found, where: str | None) -> list[str]:
    """A section that lacks something is commented out, so that the draft builds as it stands."""
    frame = layer.frame
    lines = [f"[[{role}]]", *layer.location]
    if conditions := [condition for condition in (where, _in_use(frame)) if condition]:
        lines.append(f"where = {_quoted(' AND '.join(conditions))}  # CHECK")
    if field := field_for("dc_id", frame):
        lines.append(f"dc_id = {_quoted(field)}")
    lines += _columns(role, frame)
    if any("?" in line.partition("#")[0].split() for line in lines):
        lines = ["# CHECK: fill in each ?, then take the # off these lines.", *(f"# {line}" for line in lines)]
    fields = ", ".join(name for name in frame.columns if name != "geometry")
    return [*_comment(f"{layer.name} ({len(frame):,}). Fields: {fields or 'none'}"), *lines]


def _columns(role: str, frame: pd.DataFrame) -> Iterator[str]:
    def named(column: str, note: str = "CHECK: in the model's units") -> str:
        field = field_for(column, frame)
        return f"{column} = {_quoted(field)}  # {note}" if field else f"{column} = ?"

    size = field_for("diameter", frame)
    if role in ("pipes", "valves") and size:
        unit = _size_unit(frame[size])
        yield f'diameter = {{ field = {_quoted(size)}, unit = "{unit}" }}  # CHECK: the unit, judged from the values'
    elif role == "pipes":
        yield 'diameter = "150 mm"  # CHECK: no field of diameters was found'
    if role == "pipes":
        yield from _roughness(frame)
    elif role == "isolation_valves":
        yield from (
            named(column, "CHECK: 1 is yes or open") for column in ("status", "operable") if _is_yes_no(column, frame)
        )
    elif role == "valves":
        field = field_for("type", frame)
        typed = field and as_text(frame[field]).str.upper().isin(CONTROL_VALVES + PIPE_VALVES).all()
        yield named("type", "CHECK") if typed else 'type = "PRV"  # CHECK'
        yield named("setting")
    elif role == "pumps":
        yield named("power") if field_for("power", frame) else 'head_curve = ?  # such as "duty", one of the [curves]'
    elif role == "demands":
        yield f'demand = {{ field = {_quoted(field_for("demand", frame) or "FIELD")}, unit = ? }}  # such as "m3/yr"'
        yield from [named("category", "CHECK")] if field_for("category", frame) else []
    else:
        yield from (named(column) for column, needed in _WANTED[role].items() if needed or field_for(column, frame))


def _roughness(frame: pd.DataFrame) -> Iterator[str]:
    stated, material = field_for("roughness", frame), field_for("material", frame)
    if stated:
        yield f"roughness = {{ field = {_quoted(stated)}, default = 110 }}  # CHECK: it must suit the headloss formula"
    elif material:
        kinds = _values(frame[material])
        known = ", ".join(f"{_quoted(kind)} = {value}" for kind in kinds if (value := roughness_of(kind)))
        yield f"roughness = {{ field = {_quoted(material)}, map = {{ {known} }}, default = 110 }}  # CHECK"
        if others := [kind for kind in kinds if not roughness_of(kind)]:
            yield from _comment(f"CHECK: these materials take the default: {', '.join(others)}")
        if installed := field_for("installed", frame):
            yield from _comment(f"For roughness by age, add installed = {_quoted(installed)}; see docs/recipes.md.")
    else:
        yield "roughness = 120  # CHECK: no field of roughness or material was found"


def _elevations(source: Path, folder: Path, mains: pd.DataFrame) -> list[str]:
    unit = "ft" if mains.crs and "foot" in mains.crs.axis_info[0].unit_name.lower() else "m"
    unit_line = f'unit = "{unit}"  # CHECK: the unit of the heights'
    if rasters := _files(source, _RASTERS):
        return ["[[elevations]]", f"source = {_path(rasters[0], folder)}", unit_line]
    if (abs(shapely.get_coordinates(mains.geometry.to_numpy(), include_z=True)[:, 2]) > 0).any():
        return ["[[elevations]]", "z = true", unit_line]
    return ["# CHECK: no elevations were found.", "# [[elevations]]", '# source = "dem.tif"', f'# unit = "{unit}"']


def _size_unit(sizes: pd.Series) -> str:
    numbers = as_number(sizes)
    usual = numbers[numbers > 0].median()
    return "m" if usual < 1 else "in" if usual <= 36 else "mm"


def _is_yes_no(meaning: str, frame: pd.DataFrame) -> bool:
    field = field_for(meaning, frame)
    words = r"[01]|yes|no|[yn]|true|false" + "|open|closed" * (meaning == "status")
    return bool(field) and all(re.fullmatch(words, value, re.IGNORECASE) for value in _values(frame[field]))


def _in_use(frame: pd.DataFrame) -> str | None:
    field = field_for("life", frame)
    idle = [value for value in _values(frame[field]) if re.fullmatch(_OUT_OF_USE, value, re.I)] if field else []
    return f"([{field}] IS NULL OR [{field}] NOT IN {_sql_list(idle)})" if idle else None


def _structures(frame: pd.DataFrame, role: str) -> str | None:
    """Esri's layer of structures holds tanks, wells and plants together."""
    field = field_for("structure", frame) if role in STRUCTURES else None
    kinds = [kind for kind in _values(frame[field]) if re.search(STRUCTURES[role], kind, re.I)] if field else []
    return f"[{field}] IN {_sql_list(kinds)}" if kinds else None


def _values(values: pd.Series) -> list[str]:
    return sorted(as_text(values).value_counts().index[:_MOST_VALUES])


def _sql_list(values: list[str]) -> str:
    return "(" + ", ".join("'" + value.replace("'", "''") + "'" for value in values) + ")"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")  # a JSON string is a TOML one


def _path(file: Path, folder: Path) -> str:
    try:
        return _quoted(Path(os.path.relpath(file, folder)).as_posix())
    except ValueError:  # on another drive
        return _quoted(file.absolute().as_posix())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", text), 118, initial_indent="# ", subsequent_indent="#   ")
