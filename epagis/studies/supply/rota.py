"""A rota: the hours in which each zone or valve is open."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of, warn
from epagis.formats.spreadsheets import read_table
from epagis.model.arrays import Array
from epagis.model.cells import as_text
from epagis.model.clock import as_timedelta

DAY = 86400
ZONE, VALVE = "zone", "valve"
RotaTable = pd.DataFrame | str | os.PathLike[str]
_COLUMNS = (ZONE, VALVE, "start", "end", "day", "every")
_OTHER_NAMES = {"link": VALVE, "pipe": VALVE, "pump": VALVE, "from": "start", "to": "end", "days": "day"}
_REMARKS = ("note", "notes", "comment", "geometry", "fid")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LONGEST_CYCLE = 42  # days


class Turn(NamedTuple):
    """A zone or a valve is open for `length` seconds from `start`, and again every so many days."""

    kind: str
    name: str
    start: int  # from the midnight before the run
    length: int
    every: int
    where: str  # its place in the table, for messages


@dataclass(frozen=True)
class Rota:
    turns: tuple[Turn, ...] = ()
    name: str = ""

    @classmethod
    def read(cls, given: RotaTable | None, encoding: str | None = None) -> Self:
        if given is None:
            return cls()
        if isinstance(given, pd.DataFrame):
            name, source, table = "a table", "The rota", given.set_axis([f"row {n + 1}" for n in range(len(given))])
        else:
            path = Path(given)
            table = read_table(path, encoding=encoding, expected=(*_COLUMNS, *_OTHER_NAMES))
            name, source, table = path.name, f"'{path.name}'", table.rename(index="line {}".format)
        table = _with_own_names(table, source)
        return cls(tuple(turn for line, row in table.iterrows() for turn in _turns(row, f"{source}, {line}")), name)

    @property
    def subjects(self) -> dict[tuple[str, str], str]:
        """Each zone and valve, with the place in the table that first names it."""
        return {(turn.kind, turn.name): turn.where for turn in reversed(self.turns)}

    def timetable(self, clock: int, duration: int) -> tuple[Array, Array]:
        """The times of a run from which things change, and by time and subject what is open. It starts at `clock`."""
        edges = [
            np.arange((edge - clock) % (turn.every * DAY), duration, turn.every * DAY)
            for turn in self.turns
            for edge in (turn.start, turn.start + turn.length)
        ]
        times, column = np.unique(np.concatenate([[0], *edges])), {each: n for n, each in enumerate(self.subjects)}
        is_open = np.zeros((len(times), len(column)), bool)
        for turn in self.turns:
            is_open[:, column[turn.kind, turn.name]] |= (times + clock - turn.start) % (turn.every * DAY) < turn.length
        return times, is_open


def cycle_of(*rotas: Rota) -> int:
    """The days after which all these rotas repeat."""
    cycle = math.lcm(*(turn.every for rota in rotas for turn in rota.turns))
    if cycle > _LONGEST_CYCLE:
        raise DataError(
            f"The turns repeat together only after {cycle} days, and the limit is {_LONGEST_CYCLE}. "
            "Give values of 'every' that fit each other."
        )
    return cycle


def _with_own_names(table: pd.DataFrame, source: str) -> pd.DataFrame:
    names = pd.Index([_OTHER_NAMES.get(name := str(each).strip().lower(), name) for each in table.columns])
    if names.has_duplicates:
        same = some_of(table.columns[names.duplicated(keep=False)])
        raise DataError(f"{source} has the columns {same}, which mean the same. Make them one.", code="bad-row")
    if not {"start", "end"} <= set(names) or not {ZONE, VALVE} & set(names):
        raise DataError(
            f"{source} needs the columns 'start', 'end', and 'zone' or 'valve'. It has {some_of(table.columns, 12)}."
        )
    if table.empty:
        raise DataError(f"{source} has no rows. Give a row for each turn of a zone or valve.")
    if unused := [given for given, name in zip(table.columns, names, strict=True) if name not in _COLUMNS + _REMARKS]:
        warn(f"{source} has the columns {some_of(unused)}, which are not used. A rota has {some_of(_COLUMNS, 6)}.")
    table = pd.DataFrame(table).set_axis(names, axis=1).reindex(columns=list(_COLUMNS))
    return table.assign(**{name: as_text(table[name]) for name in (ZONE, VALVE, "day", "every")})


def _turns(row: pd.Series, where: str) -> list[Turn]:
    kinds = [kind for kind in (ZONE, VALVE) if pd.notna(row[kind])]
    if len(kinds) != 1:
        raise DataError(f"{where} must name either one zone or one valve.", code="bad-row")
    start, end = (_clock_time(row[name], name, where) for name in ("start", "end"))
    if start == end:
        raise DataError(f"{where} starts and ends at one time. For a whole day, give 0:00 and 24:00.", code="bad-row")
    days, every = _days(_text(row["day"]), _text(row["every"]), where)
    length = end - start if end > start else end - start + DAY
    return [Turn(kinds[0], row[kinds[0]], day * DAY + start, length, every, where) for day in days]


def _text(cell: Any) -> str:
    return str(cell) if pd.notna(cell) else ""


def _clock_time(cell: Any, name: str, where: str) -> int:
    try:
        seconds = round(as_timedelta(cell).total_seconds()) if pd.notna(cell) else -1
    except DataError:
        seconds = -1
    is_doubtful = seconds % 3600 and ":" not in str(cell)  # 6.30 may be 6:30 or 6:18
    if is_doubtful or not 0 <= seconds <= DAY:
        shown = f"'{cell}'" if pd.notna(cell) else "a blank"
        raise DataError(f"{where} has {shown} as its {name}. Give a time such as 6:30 or 22:00.", code="bad-date")
    return seconds


def _days(text: str, every: str, where: str) -> tuple[list[int], int]:
    """The days of a row, from 0, and after how many days it repeats. A run starts on a Monday."""
    if every and not (every.isdecimal() and int(every) > 0):
        raise DataError(f"{where} has '{every}' as 'every'. Give a whole number of days.", code="bad-number")
    parts = [part.split("-") for part in re.split(r"[\s,;/]+", re.sub(r"\s*[-\u2013]\s*", "-", text.lower())) if part]
    words = [word for part in parts for word in part]
    weekdays = {name[:size]: day for day, name in enumerate(_WEEKDAYS) for size in range(3, 10)}
    if not words:
        return [0], int(every or 1)
    if all(word in weekdays for word in words) and every in ("", "7"):
        number, cycle = weekdays, 7
    elif every and all(word.isdecimal() and 0 < int(word) <= int(every) for word in words):
        number, cycle = {word: int(word) - 1 for word in words}, int(every)
    else:
        raise DataError(
            f"{where} has '{text}' as its day. Give weekdays such as 'Mon, Thu' and leave 'every' blank, or give "
            "numbers from 1 with the days of the cycle as 'every'.",
            code="bad-date",
        )
    spans = [(number[part[0]], number[part[-1]]) for part in parts]
    return [(first + n) % cycle for first, last in spans for n in range((last - first) % cycle + 1)], cycle
