"""CSV files and workbooks as people save them: any separator, a title above the header, empty rows."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.errors import DataError, import_extra, some_of, warn
from epagis.formats.library_warnings import without_warnings_of
from epagis.formats.text import LARGEST_FILE, read_text, read_text_and_doubt
from epagis.model.cells import TEXT, as_text
from epagis.model.dates import FROM_1904

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_SEPARATORS = "\t;|,"  # in order of preference: where semicolons and commas both fit, the commas are decimal marks
_TOTAL = re.compile(r"((grand )?(total[se]?|sum|summe|gesamt|totaal|suma|somme)):?", re.IGNORECASE)
_LINES_SEEN = 200
_LONGEST_CELL = 50  # lines
_LONG_FILE = 5_000  # lines

_Rows = dict[int, list[Any]]  # the cells of each row that has any, by its line number


def read_table(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, expected: Collection[str] = ()
) -> pd.DataFrame:
    """A table indexed by line number. A CSV file gives text. The `expected` column names help to find the header."""
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    if is_workbook:
        (rows, from_1904), middle = _workbook_rows(path, sheet), None
    else:
        (rows, middle), from_1904 = _text_rows(path, encoding), False
    if not rows:
        raise DataError(f"'{path.name}' is empty.")
    top = _header_line(rows, {name.strip().casefold() for name in expected})
    names = ["" if cell is None else " ".join(str(cell).split()) for cell in rows[top]]
    body = {line: cells for line, cells in rows.items() if line > top and cells != rows[top]}
    if middle is not None:
        middle = middle[~_rows_like(middle, rows[top])]
        # A row with too many cells joins the others, to be refused with them.
        long = middle[middle.iloc[:, _named_width(names) :].apply(as_text).notna().any(axis=1)].head(1)
        body = dict(sorted((body | dict(zip(long.index, long.to_numpy().tolist(), strict=True))).items()))
    if body and _is_total(body[max(body)]):
        warn(f"'{path.name}', line {max(body)} is a row of totals, and was left out.")
        del body[max(body)]
    if not is_workbook:
        _refuse_ragged(path, body, names)
    width = max(map(len, [names, *body.values()]))
    padded = [cells + [None] * (width - len(cells)) for cells in body.values()]
    frame = pd.DataFrame(padded, list(body), range(width), object)
    if middle is not None:
        frame = pd.concat([frame.astype(TEXT), middle.reindex(columns=frame.columns).astype(TEXT)]).sort_index()
    columns = {}
    for position, name in enumerate([*names, *[""] * (width - len(names))]):
        values = frame[position].infer_objects() if is_workbook else as_text(frame[position].astype(TEXT))
        if name in columns:
            raise DataError(f"'{path.name}', line {top}: two columns are called '{name}'. Rename one.", code="bad-row")
        if name or values.notna().any():
            columns[name or f"column {position + 1}"] = values
    table = pd.DataFrame(columns, index=frame.index)
    table.attrs = {FROM_1904: True} if from_1904 else {}
    return table


def text_of(path: Path, encoding: str | None) -> str:
    """A recipe has one `encoding` for many files, so it applies only to those that are not plainly Unicode."""
    text, doubt = read_text_and_doubt(path)
    return read_text(path, encoding) if doubt else text


def _is_total(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) for cell in cells)


def _filled(cells: list[Any]) -> int:
    return sum(cell is not None and bool(str(cell).strip()) for cell in cells)


def _header_line(rows: _Rows, expected: set[str]) -> int:
    """The first row with the most expected names or, failing that, the first that is as full as the usual row."""
    first = dict(islice(rows.items(), _LINES_SEEN))
    hits = {line: len(expected & {str(cell).strip().casefold() for cell in cells}) for line, cells in first.items()}
    if max(hits.values()):
        return max(hits, key=lambda line: (hits[line], _filled(first[line]) > 1))
    counts = Counter(map(_filled, first.values()))
    usual = max(counts, key=lambda width: (counts[width], width))
    return next(line for line, cells in first.items() if _filled(cells) >= usual - (usual > 3))


def _text_rows(path: Path, encoding: str | None) -> tuple[_Rows, pd.DataFrame | None]:
    """The rows. Those in the middle of a long, regular file come apart, as a table of text."""
    text = unicodedata.normalize("NFC", text_of(path, encoding))
    stated = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = stated[1] if stated else _separator(text)
    text, middle = _without_middle(text, separator)
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=separator != " ")
    rows, line, last = {}, 1, text.count("\n") + 1
    try:
        for cells in reader:
            if cells and "".join(cells).strip() and not (stated and line == 1):
                rows[line] = cells
            # The last line is empty, so only a quote that is never closed takes it in.
            if reader.line_num - line > _LONGEST_CELL or (cells and reader.line_num == last):
                raise csv.Error("a quoted cell runs on into the next rows")
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"'{path.name}', line {line}: {error}. Check that each quotation mark is closed.") from None
    return rows, middle


def _without_middle(text: str, separator: str) -> tuple[str, pd.DataFrame | None]:
    """The text with its middle lines emptied, and their cells by line number. Arrow reads them ten times as fast.

    Titles and totals are at the ends. If the middle has any line unlike the others, the text stays whole.
    """
    if text.count("\n") < _LONG_FILE or separator == " " or not separator.isascii():
        return text, None
    *first, rest = text.split("\n", 2 * _LINES_SEEN)
    lines, *last = rest.rsplit("\n", _LONGEST_CELL)
    head, count = "\n".join(first), lines.count("\n") + 1
    filled = sum(bool(line.strip(f'{separator} \t"')) for line in first)
    if filled <= _LINES_SEEN or not all(line.strip(f'{separator} \t"') for line in last[-3:-1]):
        return text, None
    if head.count('"') % 2 or lines.count('"') % 2 or ' "' in lines:
        return text, None
    from pyarrow import csv as arrow_csv

    names = [str(position) for position in range(len(next(csv.reader(first[-1:], delimiter=separator))))]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(f"{lines}\n".encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return text, None
    if table.num_rows != count or not names:
        return text, None
    middle = pd.DataFrame({position: pd.array(cells, TEXT) for position, cells in enumerate(table.columns)})
    middle.index += len(first) + 1
    return head + "\n" * (count + 1) + "\n".join(last), middle[~_rows_like(middle, [])]


def _rows_like(table: pd.DataFrame, cells: list[Any]) -> np.ndarray:
    """Which rows hold these cells and no others."""
    alike = np.ones(len(table), bool)
    for position, cell in zip(table.columns, chain(cells, repeat("")), strict=False):
        alike[alike] = table[position][alike].str.strip() == cell.strip()
    return alike


def _separator(text: str) -> str:
    """The separator that gives the most lines one same width."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:_LINES_SEEN]]

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    return max(_SEPARATORS, key=agreeing)


def _named_width(names: list[str]) -> int:
    return max(position for position, name in enumerate(names, 1) if name)


def _refuse_ragged(path: Path, rows: _Rows, names: list[str]) -> None:
    """A cell too many shifts the others under the wrong names."""
    width = _named_width(names)
    if long := [line for line, cells in rows.items() if len(cells) > width and _filled(cells[width:])]:
        raise DataError(
            f"'{path.name}', line {long[0]} has more cells than the {width} of the header. Name every column, and "
            "put quotes round any value that holds the separator, as a decimal comma may."
        )


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > LARGEST_FILE:
            raise DataError(f"'{path.name}' unpacks to over {LARGEST_FILE // 2**20} MB. Save the sheet as CSV.")
        with without_warnings_of("openpyxl"), path.open("rb") as file:  # of styles and extensions, which we do not read
            yield openpyxl.load_workbook(file, read_only=True, data_only=True)
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise DataError(f"Cannot read '{path.name}': {error}. Save it again from Excel, as .xlsx.") from error


def sheet_names(path: Path) -> list[str]:
    """The sheets of a workbook that hold anything."""
    with _workbook(path) as book:
        return [sheet.title for sheet in book.worksheets if next(_sheet_rows(sheet), None)]


def _workbook_rows(path: Path, sheet: str | None) -> tuple[_Rows, bool]:
    """The rows, and whether the workbook counts its days from 1904."""
    with _workbook(path) as book:
        wanted = [each for each in book.worksheets if sheet is None or each.title.casefold() == sheet.casefold()]
        used = [rows for each in wanted if (rows := dict(_sheet_rows(each)))]
    if not wanted or len(used) > 1:
        problem = f"has no sheet '{sheet}'" if sheet else "has several sheets"
        raise DataError(f"'{path.name}' {problem}. Name one of {some_of(book.sheetnames, 20)} with the key layer.")
    return used[0] if used else {}, book.epoch.year == 1904


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for line, row in enumerate(sheet.iter_rows(), 1):
        if _filled(cells := [_value(cell) for cell in row]):
            yield line, cells


def _value(cell: Any) -> Any:
    """A time of 24:00 or more is a duration. openpyxl gives it as a date in the first year of Excel's calendar."""
    value = cell.value
    if not isinstance(value, datetime) or value.year > (epoch := cell.parent.parent.epoch).year + 1:
        return value
    from openpyxl.utils.datetime import to_excel

    shows_day = re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", cell.number_format), re.IGNORECASE)
    return value if shows_day else timedelta(seconds=round(86400 * to_excel(value, epoch)))
