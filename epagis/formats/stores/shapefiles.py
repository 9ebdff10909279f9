"""Shapefiles, in a folder or a zip."""

import codecs
import shutil
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from epagis.atomic import replacing, replacing_files
from epagis.errors import DataError, EpagisError, EpagisWarning
from epagis.formats.stores import dbf, ogr
from epagis.formats.stores.fitting import FIELDS_TABLE, TEXTS_TABLE, Fitted, Fitter, Limits, Table
from epagis.formats.stores.styles import is_ours, sealed

LIMITS = Limits(
    name_bytes=10,
    plain_names=True,
    text_bytes=254,
    largest_integer=10**17,
    lacks=frozenset({"flag", "datetime", "bytes"}),
    one_geometry_type=True,
)
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_INDEXES = (".qix", ".sbn", ".sbx", ".qpj", ".idm", ".ind")
_HEADER = 32
_UNSTATED_CODE_PAGES = (0, 0x57)  # 0x57 is "that of the computer that wrote it"


def write_folder(tables: Iterable[Table], folder: Path, superseded: Collection[str] = ()) -> None:
    """Write into a folder. Its other files stay, but for the layers that `superseded` names."""
    gone = {*superseded, FIELDS_TABLE, TEXTS_TABLE} if superseded else set()
    # Layers that stay may have stand-ins of their own, so the record is extended and not replaced.
    fitter = Fitter(LIMITS)
    earlier = {name: read(file)[0] for name in (FIELDS_TABLE, TEXTS_TABLE) if (file := folder / f"{name}.dbf").exists()}
    fitter.resume(earlier.get(FIELDS_TABLE), earlier.get(TEXTS_TABLE), gone)
    with replacing_files(folder, outdated=lambda file: is_outdated(file, gone)) as scratch:
        for fitted in fitter.fit_all(tables):
            write_layer(fitted, scratch)
            write_style(fitted.table.styles(fitted.field_names), scratch / f"{fitted.name}.qml", folder)
            gone.add(fitted.name.lower())


def write_single(tables: list[Table], path: Path) -> None:
    """Write one layer as the shapefile `path`."""
    if len(tables) != 1:
        raise EpagisError(
            f"Cannot write '{path}': a shapefile holds one layer, and there are {len(tables)}. "
            "Give a folder (a name with no suffix), a .zip or a .gpkg."
        )
    tables[0].name = path.stem
    write_folder(tables, path.parent)


def write_zip(tables: Iterable[Table], path: Path) -> None:
    with replacing(path) as scratch:
        write_folder(tables, folder := scratch.with_name("layers"))
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(folder.iterdir()):
                archive.write(file, file.name)


def write_layer(fitted: Fitted, folder: Path) -> None:
    path = folder / f"{fitted.name}{'.shp' if fitted.shapes else '.dbf'}"
    ogr.write_layer(fitted, path, "ESRI Shapefile", encoding="UTF-8", layer_options={"2GB_LIMIT": "YES"})
    if fitted.table.further_rows is None:  # a series has 7 digits, and may not fit in memory
        dbf.write_exact_numbers(path.with_suffix(".dbf"), fitted.attributes)


def write_style(styles: list, path: Path, final_folder: Path) -> None:
    """Write the default style beside a shapefile, unless the user has one there."""
    saved = parts_of(final_folder / path.name).get(".qml") if final_folder.is_dir() else None
    if saved and not is_ours(saved.read_text("utf-8", errors="replace")):
        return
    for style in (style for style in styles if style.default):
        path.write_text(sealed(style.qml), "utf-8")


def is_outdated(file: Path, layers: set[str]) -> bool:
    if file.stem.lower() not in layers:
        return False
    if file.suffix.lower() == ".qml":
        return is_ours(file.read_text("utf-8", errors="replace"))
    return file.suffix.lower() in (*_PARTS, *_INDEXES) or file.name.lower() in ("controls.txt", "rules.txt")


def parts_of(path: Path) -> dict[str, Path]:
    """The files of a shapefile by their suffix in lower case, whatever the case of their names."""
    return {file.suffix.lower(): file for file in path.parent.iterdir() if file.stem.lower() == path.stem.lower()}


def read(path: Path, encoding: str | None = None) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read a .shp or a lone .dbf, making up for a missing .shx or .cpg."""
    parts = {suffix: file for suffix, file in parts_of(path).items() if suffix in _PARTS}
    if ".dbf" not in parts:
        raise DataError(f"'{path.name}' has no {path.stem}.dbf beside it, which holds its attributes. Copy that too.")
    _refuse_damaged(parts)
    encoding = _encoding(parts, encoding)
    regular = all(file.name == path.stem + suffix for suffix, file in parts.items())
    if regular and (".shx" in parts or ".shp" not in parts):
        return ogr.read_layer(path, None, encoding=encoding)
    # GDAL would rebuild the index beside the original, and reading must change nothing there.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ogr.quietly(SHAPE_RESTORE_SHX="YES"):
        for suffix, file in parts.items():
            shutil.copyfile(file, Path(folder, f"layer{suffix}"))
        return ogr.read_layer(Path(folder, f"layer{path.suffix.lower()}"), None, encoding=encoding)


def _refuse_damaged(parts: dict[str, Path]) -> None:
    """GDAL reads a file that is cut short as far as it goes, and pairs shapes with rows though their counts differ."""
    counts: dict[str, int] = {}
    for suffix in (suffix for suffix in (".dbf", ".shp", ".shx") if suffix in parts):
        with parts[suffix].open("rb") as file:
            header = file.read(_HEADER).ljust(_HEADER, b"\xff")
        if suffix == ".dbf":
            counts[suffix], start, width = struct.unpack_from("<IHH", header, 4)
            size = start + counts[suffix] * width
        else:
            size = 2 * struct.unpack_from(">I", header, 24)[0]
            counts[suffix] = (size - 100) // 8
        if parts[suffix].stat().st_size < size:
            raise DataError(f"'{parts[suffix].name}' is cut short or damaged. Copy or export it again.")
    if counts.get(".shx", counts[".dbf"]) != counts[".dbf"]:
        raise DataError(
            f"'{parts['.dbf'].name}' has {counts['.dbf']} rows for {counts['.shx']} shapes, as when it is edited in a "
            "spreadsheet. Restore it from a copy."
        )


def _encoding(parts: dict[str, Path], given: str | None) -> str | None:
    """The encoding to read the table in; None where it states one that GDAL will follow."""
    text, language = dbf.text_and_language(parts[".dbf"])
    if text.isascii() or text.decode(errors="ignore").encode() == text:
        return "UTF-8"
    stated = parts[".cpg"].read_text("ascii", errors="ignore").strip().upper() if ".cpg" in parts else ""
    if given:
        return code_page(given)
    if stated.replace("-", "") not in ("", "UTF8", "65001"):
        return code_page(stated.removeprefix("ANSI ").removeprefix("OEM "))
    if not stated and language not in _UNSTATED_CODE_PAGES:
        return None
    warnings.warn(
        f"'{parts['.dbf'].name}' does not state its encoding rightly, and was read as Windows-1252. "
        "If its letters look wrong, give the encoding (--encoding cp1250).",
        EpagisWarning,
        stacklevel=2,
    )
    return "CP1252"


def code_page(name: str) -> str:
    """An encoding's name as both Python and GDAL know it."""
    spelt = f"ISO-8859-{name[4:].lstrip('-')}" if name.startswith("8859") else f"cp{name}" if name.isdigit() else name
    try:
        return codecs.lookup(spelt).name.upper().replace("ISO8859", "ISO-8859")
    except LookupError:
        raise DataError(f"The encoding '{name}' is unknown. Give one such as cp1250 or utf-8 (--encoding).") from None
