"""Read a shapefile as people really save it."""

import codecs
import shutil
import struct
import tempfile
from pathlib import Path

import pandas as pd

from epagis.errors import DataError, option, warn
from epagis.formats.stores import ogr
from epagis.formats.stores.loose_files import beside
from epagis.formats.stores.shapefiles import dbf

PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_HEADER = 32
_UNSTATED_CODE_PAGES = (0, 0x57)  # 0x57 is "that of the computer that wrote it"


def read(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """Read a .shp or a lone .dbf, making up for a missing .shx or .cpg."""
    parts = {suffix: file for suffix, file in beside(path).items() if suffix in PARTS}
    if ".dbf" not in parts:
        raise DataError(f"'{path.name}' has no {path.stem}.dbf beside it, which holds its attributes. Copy that too.")
    _refuse_damaged(parts)
    encoding = _encoding(parts, encoding)
    regular = all(file.name == path.stem + suffix for suffix, file in parts.items())
    if regular and (".shx" in parts or ".shp" not in parts):
        return ogr.read_layer(path, None, encoding=encoding)[0]
    # GDAL would rebuild the index beside the original, and reading must change nothing there.
    restore = "YES" if ".shp" in parts and ".shx" not in parts else "NO"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ogr.quietly(SHAPE_RESTORE_SHX=restore):
        for suffix, file in parts.items():
            shutil.copyfile(file, Path(folder, f"layer{suffix}"))
        return ogr.read_layer(Path(folder, f"layer{path.suffix.lower()}"), None, encoding=encoding)[0]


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
    stated = _stated(parts)
    if given:
        return code_page(given)
    if stated.replace("-", "") not in ("", "UTF8", "65001"):
        return code_page(stated)
    if not stated and language not in _UNSTATED_CODE_PAGES:
        return None
    warn(
        f"'{parts['.dbf'].name}' has a missing or wrong encoding, and was read as Windows-1252. "
        f"If its letters look wrong, give the encoding, as in {option('encoding', 'cp1250')}."
    )
    return "CP1252"


def encoding_to_write(parts: dict[str, Path], given: str | None) -> str:
    """The encoding for new text in a table. Where the table does not tell, only ASCII is safe."""
    text = dbf.text_and_language(parts[".dbf"])[0]
    if not text.isascii():
        return _encoding(parts, given) or "ascii"
    try:
        return code_page(_stated(parts) or given or "UTF-8")
    except DataError:
        return "ascii"


def _stated(parts: dict[str, Path]) -> str:
    stated = parts[".cpg"].read_text("ascii", errors="ignore").strip().upper() if ".cpg" in parts else ""
    return stated.removeprefix("ANSI ").removeprefix("OEM ")


def code_page(name: str) -> str:
    """An encoding's name as both Python and GDAL know it."""
    spelt = f"ISO-8859-{name[4:].lstrip('-')}" if name.startswith("8859") else f"cp{name}" if name.isdigit() else name
    try:
        return codecs.lookup(spelt).name.upper().replace("ISO8859", "ISO-8859")
    except LookupError:
        raise DataError(f"The encoding '{name}' is unknown. Give one such as cp1250 or utf-8.") from None
