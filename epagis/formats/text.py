"""Text files as people save them: any byte-order mark, code page or line end."""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path

from epagis.errors import DataError, option, warn

LARGEST_FILE = 2**30  # bytes; a model of a million pipes takes a fifth of this

_MOST_STRAY_ZEROS = 3  # a program may leave one at the end of a name; many mean that text was lost
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows reads the five bytes that its Western code page leaves undefined as control characters; Python refuses them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with `\\n` for every line end. Warns if the encoding had to be assumed."""
    text, doubt = read_text_and_doubt(path, encoding)
    if doubt:
        warn(doubt)
    return text


def read_text_and_doubt(path: str | os.PathLike[str], encoding: str | None = None) -> tuple[str, str | None]:
    """The text of a file and, if its encoding had to be assumed, a sentence that says so.

    A byte-order mark outranks `encoding`. With neither, the file is UTF-16 if it looks so, UTF-8 if it can be,
    and otherwise Windows-1252.
    """
    data, doubt = _read_bytes(Path(path)), None
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    text, assumed = _decode(data, marked or encoding or _unmarked_utf16(data), path)
    if assumed and (stray := _stray_bytes_in_utf8(data)):
        text = _ESCAPED_BYTE.sub(lambda byte: _WESTERN[ord(byte[0]) & 0xFF], data.decode(errors="surrogateescape"))
        doubt = f"'{Path(path).name}' is UTF-8, except for {stray} of its bytes, which were read as Windows-1252."
    elif assumed:
        doubt = (
            f"'{Path(path).name}' is not UTF-8, so it was read as Windows-1252. If '{_first_accented_word(text)}' "
            f"looks wrong, name the encoding, as in {option('encoding', 'cp1250')}."
        )
    text = text.replace("\ufeff", "").rstrip("\0\x1a\r\n\t ")
    if text.count("\0") > _MOST_STRAY_ZEROS:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"'{path}' is not a text file, or is damaged: it has zero bytes from line {line}. "
            "Export it as text from the program that made it."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\x1a", "").replace("\0", " ") + "\n", doubt


def decode_names(names: Iterable[bytes], encoding: str | None, path: object) -> list[str]:
    """Names from a binary file, each ending at its first zero byte, in the encoding that `read_text` would take."""
    data = b"\0".join(name.partition(b"\0")[0] for name in names)
    return _decode(data, encoding, path)[0].split("\0")


def _decode(data: bytes, encoding: str | None, path: object) -> tuple[str, bool]:
    """The text, and whether it was assumed to be in Windows-1252."""
    try:
        return data.decode(encoding or "utf-8"), False
    except LookupError:
        raise DataError(f"'{encoding}' is not a text encoding. Give one such as utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        if not encoding:
            return codecs.charmap_decode(data, "strict", _WESTERN)[0], True
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"'{path}', line {line}: the text is not {encoding}. Save the file as UTF-8, or name its true encoding."
        ) from None


def _stray_bytes_in_utf8(data: bytes) -> int:
    """How many bytes are not UTF-8, if nearly all the accented letters are, as when a program has cut one in two."""
    sound = data.decode(errors="ignore")
    stray, accented = len(data) - len(sound.encode()), len(sound) - len(sound.encode("ascii", "ignore"))
    return stray if accented >= 3 * stray else 0


def _first_accented_word(text: str) -> str:
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    word = re.findall(r"[!-~]*[^\x00-\x7f]\S*", text[max(at - 20, 0) : at + 20])[0]
    return "".join(letter if letter.isprintable() else "?" for letter in word)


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
