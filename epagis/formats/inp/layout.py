"""Lay columns out as lines of an INP file that EPANET reads as they were meant."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.formats.inp.source import STRING
from epagis.model.schema import COLUMNS

FREE_TEXTS = ("description", "demand_category", "tag")
# EPANET reads what is past 1023 bytes as a new line. These leave room for the data, at 4 bytes a letter if need be.
LONGEST_COMMENT = 600  # bytes
_WRAP_AT = 250  # letters
_WIDEST_COLUMN = 24
_COMMENT_ROOM = 96  # three quoted IDs


def table(columns: Mapping[str, Any], comments: Any = None, above: Any = None) -> list[str]:
    """A heading and the rows under it, or nothing if there are no rows. Blanks may only come at the end of a row.

    `comments` go beside the rows, and `above` on lines of their own.
    """
    cells = {heading: _cells(values) for heading, values in columns.items()}
    if not len(next(iter(cells.values()))):
        return []
    cells = {heading: values for heading, values in cells.items() if values.null_count < len(values)}
    widths = [max(len(h), min(pc.max(pc.utf8_length(v)).as_py(), _WIDEST_COLUMN)) for h, v in cells.items()]
    padded = [pc.utf8_rpad(values.fill_null(""), width) for values, width in zip(cells.values(), widths, strict=True)]
    lines = _joined("", " ", _joined("  ", *padded))
    lines = _with_comments(lines, pa.nulls(len(lines), STRING) if comments is None else one_line(comments))
    if above is not None:
        lines = pc.coalesce(_joined("", ";", one_line(above), "\n", lines), lines)
    heading = ";" + "  ".join(heading.ljust(width) for heading, width in zip(cells, widths, strict=True))
    whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), pa.scalar("\n", STRING))
    return [heading.rstrip(), whole[0].as_py()]


def as_arrow(values: Any) -> pa.Array:
    """Text or numbers as Arrow text, with null for blanks. Numbers keep every digit that they need."""
    array = values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    return pc.cast(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array, STRING)


def _cells(values: Any) -> pa.Array:
    text = as_arrow(values)
    if isinstance(values, pd.Series | np.ndarray) and values.dtype.kind == "f":
        return text
    spaced = pc.match_substring_regex(text, "[ \t]")
    return pc.if_else(spaced, _joined("", '"', text, '"'), text) if pc.any(spaced).as_py() else text


def one_line(comments: Any) -> pa.Array:
    """Comments as they fit beside data: without line ends, and cut short if they must be."""
    text = pc.replace_substring_regex(as_arrow(comments), r"\s*[\r\n\x00\x1a]\s*", " ")
    long = pc.greater(pc.binary_length(text), LONGEST_COMMENT)
    if not pc.any(long).as_py():
        return text
    cut = [t and t.encode()[:LONGEST_COMMENT].decode(errors="ignore").rstrip() for t in text.to_pylist()]
    return pa.array(cut, STRING)


def fitted(texts: pd.Series, column: str) -> pa.Array:
    """One of `FREE_TEXTS` as the file shows it: a tag in one field, and the others in a comment."""
    if column != "tag":
        return one_line(texts)
    return as_arrow(texts.str.replace(r'[;"“”„\r\n\x00\x1a]', "_", regex=True).str[:80].str.strip())


def unfitting(frame: pd.DataFrame, table: str) -> dict[str, pd.Series]:
    """The columns of free text that their lines cannot show in full, blank in the rows that fit."""
    found = {}
    for name in FREE_TEXTS:
        if name in COLUMNS[table] and (texts := frame[name]).count():
            changed = pc.not_equal(fitted(texts, name), as_arrow(texts)).fill_null(False)
            if pc.any(changed).as_py():
                found[name] = texts.where(np.asarray(changed))
    return found


def _with_comments(lines: pa.Array, comments: pa.Array) -> pa.Array:
    plain = pc.coalesce(_joined("", lines, "  ;", comments), pc.ascii_rtrim_whitespace(lines))
    quoted = pc.match_substring(lines, '"')
    if not pc.any(quoted).as_py():
        return plain
    return pc.if_else(quoted, _joined("", lines, "  ;" + " " * _COMMENT_ROOM, comments.fill_null("")), plain)


def _joined(separator: str, *parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(
        *(pa.scalar(p, STRING) if isinstance(p, str) else p for p in (*parts, separator))
    )


def free_lines(texts: Iterable[str]) -> list[str]:
    """Lines that are not a table, with long comments wrapped.

    After a quoted field EPANET reads on past the end of the data, by up to the length of that field. So here, as
    in tables, such a line gets a comment that starts with enough spaces.
    """
    lines = []
    for line in (line for text in texts for line in text.split("\n")):
        data, _, comment = line.partition(";")
        if len(comment.encode()) > LONGEST_COMMENT:
            lines += [f";{piece}" for piece in wrapped(comment)]
            line, comment = data.rstrip(), ""
            if not line:
                continue
        lines.append(f"{data.rstrip()} ;{' ' * _COMMENT_ROOM}{comment}" if '"' in data else line)
    return lines


def wrapped(text: str) -> list[str]:
    """One line of prose as lines that EPANET can hold."""
    return [text] if len(text.encode()) < 4 * _WRAP_AT else textwrap.wrap(text, _WRAP_AT)
