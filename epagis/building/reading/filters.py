"""Choose rows by a SQL condition, as a GIS does, whatever format they came from."""

import re
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing

import numpy as np
import pandas as pd

from epagis.building.reading.rows import Rows
from epagis.errors import DataError, counted, some_of, warn
from epagis.model.cells import as_text, read_numbers

_TOKEN = re.compile(
    r"""('(?:[^']|'')*')|"([^"]*)"|\[([^\]]*)\]|\b(?:date|timestamp)\s+(?=')|([^\W\d]\w*)|(\d+)""", re.I
)
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def matching(rows: Rows, condition: str) -> np.ndarray:
    """Which rows meet the condition. Text is compared in any letter case, and numbers kept as text as numbers."""
    fields: dict[str, str] = {}
    terms: dict[str, list[str]] = {}  # by field, the texts and numbers that follow it
    following: list[str] = []

    def renamed(token: re.Match[str]) -> str:
        nonlocal following
        term, quoted, word = token[1] or token[5], token[2] or token[3], token[4]
        if term:
            following.append(term)
            return term.lower()
        if word and rows.find(word) is None:
            return word  # a keyword or a function, or else SQLite will refuse it
        if not (quoted or word):
            return ""
        name = str(rows.field(quoted or word).name)
        following = terms.setdefault(name, [])
        return fields.setdefault(name, f"field{len(fields)}")

    sql = _TOKEN.sub(renamed, condition.translate(str.maketrans("‘’", "''")))
    columns = [_cells(rows, field, terms[field]) for field in fields]
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_function("upper", 1, lambda text: text)  # all text is in lower case already
        database.execute(f"CREATE TABLE source (_row{''.join(f', {name} NUMERIC' for name in fields.values())})")
        marks = ", ?" * len(fields)
        database.executemany(
            f"INSERT INTO source VALUES (?{marks})", zip(range(len(rows.frame)), *columns, strict=True)
        )
        database.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY)
        try:
            answers = database.execute(f"SELECT NOT NOT ({sql}\n) FROM source ORDER BY _row").fetchall()
        except (sqlite3.Error, ValueError) as error:
            if missing := re.match(r"no such column: (.*)", str(error)):
                rows.field(missing[1])
            answers = None
    if answers is None or len(answers) != len(rows.frame):
        raise DataError(
            f"Cannot read the condition {condition!r}. Write SQL, such as \"STATE = 'Active' AND SIZE > 4\"."
        )
    if blank := sum(answer[0] is None for answer in answers):
        warn(
            f"{blank:,} rows of '{rows.name}' have a blank in {' or '.join(fields) or 'the condition'}, so they do "
            f'not meet "{condition}" and were left out. To keep them, add OR {next(iter(fields), "…")} IS NULL.'
        )
    return np.array([answer[0] == 1 for answer in answers], bool)


def warn_of_new_values(rows: Rows, known: Mapping[str, object]) -> None:
    """Name the values that are not listed for their field, such as a new word for a main that is out of service."""
    for field, listed in known.items():
        if not isinstance(listed, list | tuple):
            raise DataError(f'Give a list of values, as in {{ {field} = ["Active"] }}.')
        values = as_text(rows.named_by(field, listed)).dropna()
        if len(new := values[~values.str.lower().isin(as_text(pd.Series(listed, dtype=object)).str.lower())]):
            warn(
                f"{field} is {some_of(new.value_counts().index)} in {counted(len(new), 'rows')} of '{rows.name}'. "
                "The recipe does not know this value, so they count as in service. Leave them out with where, or "
                "add the value to known_values."
            )


def sql_list(values: Iterable[str]) -> str:
    return "(" + ", ".join("'" + value.replace("'", "''") + "'" for value in values) + ")"


def sql_name(field: str) -> str:
    return f'"{field}"' if re.search(r"[\[\]]", field) else f"[{field}]"


def _cells(rows: Rows, field: str, terms: list[str]) -> list[object]:
    """In a coded field, a bare number is compared with the codes, as in a GIS, and a text with either."""
    values, texts = rows.field(field), [term[1:-1].replace("''", "'") for term in terms if term.startswith("'")]
    if both := rows.coded(field):
        codes, words = both
        if len(texts) < len(terms):
            values = codes
        elif codes.dtype.kind != "O" and any(re.search(r"%.*[^\W\d]|[^\W\d].*%", text) for text in texts):
            values = words  # a pattern for LIKE that no number could fit
        values = rows.named_by(field, texts, values)
    numbers, unread = read_numbers(values, "." if both else rows.mark(field))
    if values.dtype.kind == "M":
        cells = as_text(values).str.replace(r"[ T]00:00:00(\.0+)?(\+00:00)?$", "", regex=True)
    else:
        text = as_text(values).str.lower().astype(object)
        cells = pd.Series(np.where(numbers.notna() & ~unread, numbers.astype(object), text), dtype=object)
    return cells.astype(object).where(cells.notna(), None).tolist()
