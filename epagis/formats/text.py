"""Text files as people save them: any byte-order mark, code page or line end."""

import codecs
import os
import re
import warnings
from pathlib import Path

from epagis.errors import DataError, EpagisWarning

LARGEST_FILE = 2**30  # bytes; a model of a million pipes takes a fifth of this

_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows reads the five bytes that its Western code page leaves undefined as control characters; Python refuses them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_ACCENTED_WORD = re.compile(r"[!-~]{0,20}[^\x00-\x7f]\S{0,20}")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with `\\n` for every line end. Warns if the encoding had to be assumed."""
    text, doubt = read_text_and_doubt(path, encoding)
    if doubt:
        warnings.warn(doubt, EpagisWarning, stacklevel=2)
    return text


def read_text_and_doubt(path: str | os.PathLike[str], encoding: str | None = None) -> tuple[str, str | None]:
    """The text of a file and, if its encoding had to be assumed, a sentence that says so.

    A byte-order mark outranks `encoding`. With neither, the file is UTF-16 if it looks so, UTF-8 if it can be,
    and otherwise Windows-1252.
    """
    data, doubt = _read_bytes(Path(path)), None
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise DataError(f"'{encoding}' is not a text encoding. Give one such as utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        if known:
            raise DataError(_undecodable(path, data, known, getattr(error, "start", 0))) from None
        text = codecs.charmap_decode(data, "strict", _WESTERN)[0]  # type: ignore[arg-type]
        doubt = (
            f"'{Path(path).name}' is not UTF-8, so it was read as Windows-1252. If '{_ACCENTED_WORD.findall(text)[0]}' "
            "looks wrong, name the encoding, as in --encoding cp1250."
        )
    text = text.replace("\ufeff", "").rstrip("\0\x1a\r\n\t ")
    if "\0" in text[:4096]:
        raise DataError(f"'{path}' is not a text file. Export it as text from the program that made it.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\x1a", "") + "\n", doubt


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size, so the read is bounded as well.
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > LARGEST_FILE else file.read(size or LARGEST_FILE + 1)
    except OSError as error:
        raise DataError(f"Cannot read '{path}': {error.strerror or error}.") from error
    if max(size, len(data)) > LARGEST_FILE:
        raise DataError(f"'{path}' is over the limit of {LARGEST_FILE // 2**20} MB for a text file.")
    return data


def _unmarked_utf16(data: bytes) -> str | None:
    """Latin letters, digits and spaces leave every second byte of UTF-16 at zero."""
    start = data[:2048]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _undecodable(path: str | os.PathLike[str], data: bytes, encoding: str, position: int) -> str:
    line = data.count(b"\n", 0, position) + 1
    return f"'{path}', line {line}: the text is not {encoding}. Save the file as UTF-8, or name its true encoding."
