"""Write tables as the sheets of an Excel workbook."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from epagis.atomic import replacing
from epagis.errors import import_extra, warn

_MOST_ROWS, _LONGEST_NAME, _LONGEST_TEXT = 1_048_575, 31, 32_767  # Excel's limits
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ROWS_MEASURED, _WIDEST = 200, 70


def require_workbooks() -> Any:
    """The library that writes them. A task calls this before it spends time on a study."""
    return import_extra("openpyxl", "excel", "Writing a workbook")


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """A sheet for each table, under its column names. Text stays text, even if it looks like a formula or a number."""
    openpyxl = require_workbooks()
    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str):
            made = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value)[:_LONGEST_TEXT])
            made.data_type = "s"
            return made
        if isinstance(value, float) and math.isinf(value):
            return cell(sheet, "no limit")
        return value if value is None or isinstance(value, int | float) else cell(sheet, str(value))

    with replacing(path) as scratch:
        for name, table in zip(_sheet_names(sheets), sheets.values(), strict=True):
            if len(table) > _MOST_ROWS:
                warn(f"The sheet '{name}' has only the first {_MOST_ROWS:,} of its {len(table):,} rows, as Excel must.")
            rows = table.head(_MOST_ROWS).astype(object)
            rows = rows.where(rows.notna(), None).to_numpy().tolist()
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for number, column in enumerate(zip(table.columns, *rows[:_ROWS_MEASURED], strict=True), 1):
                width = min(max(len(str(value)) for value in column) + 2, _WIDEST)
                sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = width
            titles = [cell(sheet, str(title)) for title in table.columns]
            for title in titles:
                title.font = openpyxl.styles.Font(bold=True)
            sheet.append(titles)
            for row in rows:
                sheet.append([cell(sheet, value) for value in row])
        book.save(scratch)


def _sheet_names(wanted: Iterable[str]) -> list[str]:
    names: dict[str, str] = {}
    for text in wanted:
        name = stem = _NOT_IN_NAMES.sub(" ", text).strip()[:_LONGEST_NAME] or "Sheet"
        repeat = 1
        while name.casefold() in names:
            repeat += 1
            name = f"{stem[: _LONGEST_NAME - 5]} ({repeat})"
        names[name.casefold()] = name
    return list(names.values())
