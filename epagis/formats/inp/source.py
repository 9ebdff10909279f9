"""Cut an INP file into sections, lines and fields, whole columns at a time, and collect what is wrong with it."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import DataError
from epagis.formats.inp import dialects, words

SECTIONS = (
    *("TITLE", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "TAGS", "DEMANDS", "STATUS"),
    *("PATTERNS", "CURVES", "CONTROLS", "RULES", "ENERGY", "EMITTERS", "LEAKAGE", "QUALITY", "SOURCES"),
    *("REACTIONS", "MIXING", "TIMES", "REPORT", "OPTIONS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP"),
    *("ROUGHNESS", "END"),
)
MOST_LINES = 30_000_000
MOST_FAULTS = 10_000
EPANET_FIELDS = 40
STRING = pa.large_string()

_HEADER = re.compile(r"\[\s*([^\]\s]*)")
_ODD_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


class Source:
    """The lines of one file, with the faults and the notes that reading them has given so far.

    Lines are counted from 0 here, and from 1 in messages. `section` is the section that text with no header is in.
    """

    def __init__(self, text: str, name: str, section: str | None = None) -> None:
        if text.count("\n") > MOST_LINES:
            raise DataError(f"'{name}' is over the limit of {MOST_LINES:,} lines.")
        self.name = name
        self.lines = pc.split_pattern(pa.array([text], STRING), "\n").values
        self._faults: dict[int, str] = {}
        self._notes: dict[str, list[int]] = defaultdict(list)
        self._spans: dict[str, list[range]] = defaultdict(list)
        self._kept: dict[int, tuple[str, str | None]] = {}
        self._parts = pc.split_pattern(self.lines, ";", max_splits=1)
        self._data = pc.list_element(self._parts, 0)
        if not text.isascii() and any(space in text for space in _ODD_SPACES):
            self._data = _with_plain_spaces(self._data)
        self._data = pc.ascii_trim_whitespace(self._data)
        self._filled = pc.binary_length(self._data).to_numpy() > 0
        self._has_quotes = any(quote in text for quote in words.QUOTES)
        self.end = len(self.lines)  # the line of [END]
        self._headers = np.flatnonzero(pc.starts_with(self._data, "[").to_numpy(zero_copy_only=False)).tolist()
        self._find_sections(section)

    def has_sections(self) -> bool:
        return bool(self._spans)

    def has_unknown_sections(self) -> bool:
        return any(line in self._faults for line in self._headers)

    def data_before_sections(self) -> list[int]:
        return list(np.flatnonzero(self._filled[: min(self._headers, default=0)]))

    def headers_after_end(self) -> list[int]:
        return [line for line in self._headers if line > self.end and self._header_word(line) in SECTIONS[:-1]]

    def span(self, *sections: str) -> np.ndarray:
        """Every line of some sections, blank or not, in file order."""
        spans = sorted((span for name in sections for span in self._spans.get(name, ())), key=lambda s: s.start)
        return np.concatenate([np.arange(s.start, s.stop) for s in spans or [range(0)]])

    def rows(self, *sections: str) -> InpRows:
        """The lines of some sections that hold data."""
        lines = self.span(*sections)
        lines = lines[self._filled[lines]]
        data = self._data.take(lines)
        fields = pc.ascii_split_whitespace(data)
        if self._has_quotes and len(lines):
            fields = self._with_quoted_fields(fields, data, lines)
        offsets = fields.offsets.to_numpy()
        rows = InpRows(self, lines, fields.values, offsets[:-1], np.diff(offsets))
        return rows if rows.counts.all() else rows[rows.counts > 0]

    def comments(self, lines: np.ndarray) -> pa.Array:
        """What follows the semicolon on each line; null where there is nothing."""
        offsets = self._parts.offsets.to_numpy()
        second = pa.array(offsets[lines] + 1, mask=offsets[lines + 1] - offsets[lines] < 2)
        text = pc.utf8_trim_whitespace(self._parts.values.take(second))
        return pc.if_else(pc.equal(text, ""), None, text)

    def comments_above(self, line: int) -> list[str]:
        """The comment lines between a line and the data or header before it."""
        first = line
        while first > 0 and not self._filled[first - 1]:
            first -= 1
        return self.comments(np.arange(first, line)).drop_null().to_pylist() if first < line else []

    def text(self, line: int) -> str:
        return str(self.lines[int(line)].as_py())

    def place(self, line: int) -> str:
        return f"{self.name}, line {line + 1}"

    def is_hopeless(self) -> bool:
        """Whether there are so many faults that looking for more would only take time."""
        return len(self._faults) >= MOST_FAULTS

    def fault(self, line: int, problem: str) -> None:
        """Record the first fault of a line."""
        if not self.is_hopeless():
            self._faults.setdefault(int(line), problem)

    def note(self, lines: Iterable[int], remark: str) -> None:
        """Record something assumed or repaired. Lines with the same remark share one note."""
        self._notes[remark].extend(lines)

    def keep_setting(self, line: int) -> None:
        """Keep a line of another program's that has no effect."""
        self._kept[line] = self.section_at(line), self.text(line).strip()
        self.note([line], "kept but not used, since it is not a setting of EPANET's and changes no result")

    def kept(self) -> list[tuple[str, str | None]]:
        """The section and text of each line that was kept, in file order. An empty section has no text."""
        return [self._kept[line] for line in sorted(self._kept)]

    def section_at(self, line: int) -> str:
        return next(name for name, spans in self._spans.items() if any(line in span for span in spans))

    def faults(self) -> list[str]:
        """A message for each faulty line, in file order."""
        return [f"{self.place(line)}: {self._faults[line]}: {self._quote(line)}" for line in sorted(self._faults)]

    def notes(self) -> list[str]:
        found = []
        for remark, lines in self._notes.items():
            if lines:
                first, others = min(lines), len(set(lines)) - 1
                more = f" and {others} more" if others else ""
                found.append((first, f"{self.place(first)}{more}: {remark}: {self._quote(first)}"))
        return [note for _, note in sorted(found)]

    def number(self, field: str, line: int) -> float | None:
        """The number in a field, if it holds one beyond doubt."""
        value = words.to_number(field)
        if value is not None and "," in field:
            if words.may_be_thousands(field) and not self._prefers_decimal_commas:
                self.fault(line, f"the comma in '{field}' could mark decimals or thousands; use a point or no mark")
                return None
            self.note([line], "a comma was read as the decimal mark")
        return value

    @cached_property
    def _prefers_decimal_commas(self) -> bool:
        def lines_with(number: str) -> int:
            return int(pc.sum(pc.match_substring_regex(self._data, rf"\s[-+]?({number})(\s|$)")).as_py())

        return lines_with(r"\d+,(\d\d?|\d{4,})|(0|\d{4,}),\d+") > lines_with(r"\d*\.\d+")

    def _quote(self, line: int) -> str:
        text = " ".join(self.text(line)[:1000].split())
        text = "".join(letter if letter.isprintable() else "?" for letter in text).removesuffix(" ;")
        return f'"{text}"' if len(text) <= 100 else f'"{text[:97]}..."'

    def _find_sections(self, section: str | None) -> None:
        start = 0
        for line in self._headers:
            name = self._section_name(line, section)
            if name == "TITLE" == section:
                continue
            if section:
                self._spans[section].append(range(start, line))
            section, start = name, line + 1
            if name == "END":
                self.end = line
                return
        if section:
            self._spans[section].append(range(start, len(self.lines)))

    def _header_word(self, line: int) -> str:
        return str(_HEADER.findall(self._data[line].as_py())[0].upper())

    def _section_name(self, line: int, current: str | None) -> str | None:
        if (name := self._header_word(line)) in SECTIONS:
            return name
        if spelt := dialects.section_meant(name, SECTIONS):
            self.note([line], f"read as [{spelt}], which EPANET needs spelt so")
            return spelt
        if current == "TITLE" and not self._data[line].as_py().endswith("]"):
            return current  # a title such as "[Draft] North zone"
        self._pass_over(line, name)
        return None

    def _pass_over(self, header: int, name: str) -> None:
        """Keep another program's section if it cannot change the results, and refuse it if it can."""
        following = bisect_right(self._headers, header)
        stop = self._headers[following] if following < len(self._headers) else len(self.lines)
        filled = (header + 1 + np.flatnonzero(self._filled[header + 1 : stop])).tolist()
        is_bare = re.fullmatch(r"\[[\w -]+\]", self._data[header].as_py())  # with data after it, it is a spoilt line
        if not is_bare or (filled and name not in dialects.HARMLESS_SECTIONS):
            self.fault(header, dialects.refusal_of(name, SECTIONS))
            return
        for line in filled or [header]:
            self._kept[line] = name, self.text(line).strip() if filled else None
        reason = "changes no result" if filled else "is empty"
        self.note([header], f"[{name[:40]}] is kept but not used, since it is not a section of EPANET's and {reason}")

    def _with_quoted_fields(self, fields: pa.Array, data: pa.Array, lines: np.ndarray) -> pa.Array:
        quoted = np.flatnonzero(pc.match_substring_regex(data, f"[{words.QUOTES}]").to_numpy(zero_copy_only=False))
        texts = data.take(quoted).to_pylist()
        stray = [text.count('"') == 1 and text.endswith((' "', '\t"')) for text in texts]
        self.note(lines[quoted[stray]], "a stray quotation mark was ignored")
        order = np.arange(len(fields))
        order[quoted] = len(fields) + np.arange(len(quoted))
        return pa.concat_arrays([fields, pa.array(map(words.split_fields, texts), fields.type)]).take(order)


def _with_plain_spaces(data: pa.Array) -> pa.Array:
    """No-break spaces, as pasted from a document, separate fields; but EPANET allows one inside an ID."""
    odd = f"[{_ODD_SPACES}]"
    everywhere = pc.replace_substring_regex(data, odd, " ")
    at_edges = pc.replace_substring_regex(data, rf"(^|\s){odd}+|{odd}+(\s|$)", " ")
    unquoted = pc.replace_substring_regex(data, '"[^"]*"', "_")
    return pc.if_else(pc.match_substring_regex(unquoted, r"\S\s+\S"), at_edges, everywhere)


class LineError(Exception):
    """Raised while reading one line, to say what was expected there."""


class UnknownKeyword(LineError):
    """A line of settings begins with a keyword that EPANET does not have."""


@dataclass(frozen=True)
class InpLine:
    """One line of a section that is short enough to read line by line."""

    source: Source
    index: int
    fields: list[str]
    comment: str

    def __enter__(self) -> InpLine:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        """Record a `LineError` as this line's fault, and carry on."""
        if isinstance(error, UnknownKeyword) and dialects.is_harmless_setting(
            self.source.section_at(self.index), self.fields
        ):
            self.source.keep_setting(self.index)
        elif isinstance(error, LineError):
            self.source.fault(self.index, str(error))
        return isinstance(error, LineError)

    def note(self, remark: str) -> None:
        self.source.note([self.index], remark)

    def text(self, position: int, what: str) -> str:
        if position >= len(self.fields):
            raise LineError(f"expected {what} after '{self.fields[-1]}'")
        return self.fields[position]

    def word(self, position: int, choices: Sequence[str]) -> str:
        field = self.text(position, words.either(choices))
        if word := words.keyword(field, choices):
            return word
        raise LineError(f"expected {words.either(choices)}, not '{field[:40]}'")

    def number(self, position: int, what: str = "a number") -> float:
        field = self.text(position, what)
        if (value := self.source.number(field, self.index)) is None:
            raise LineError(f"expected {what}, not '{field[:40]}'")
        return value

    def hours(self, start: int, stop: int) -> float:
        """The time in some fields: a value, and perhaps its unit."""
        if "," in self.text(start, "a time"):
            self.number(start, "a time")
        text = " ".join(self.fields[start:stop])
        if (hours := words.to_hours(text)) is None:
            raise LineError(f"expected a time such as 6.5, 6:30, 90 MIN or 6:30 PM, not '{text[:40]}'")
        if words.is_afternoon_twice(text):
            self.note("read as a time on the 24-hour clock; EPANET refuses PM after 12")
        return hours


@dataclass(frozen=True)
class InpRows:
    """Lines of data as columns. Row `i` is line `lines[i]`, and has `counts[i]` fields from `fields[starts[i]]`."""

    source: Source
    lines: np.ndarray
    fields: pa.Array
    starts: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: np.ndarray) -> InpRows:
        return InpRows(self.source, self.lines[chosen], self.fields, self.starts[chosen], self.counts[chosen])

    def __iter__(self) -> Iterator[InpLine]:
        for line, start, count, comment in zip(self.lines, self.starts, self.counts, self.comments(), strict=True):
            if self.source.is_hopeless():
                return
            yield InpLine(self.source, int(line), self.fields[start : start + count].to_pylist(), comment.as_py() or "")

    def comments(self) -> pa.Array:
        return self.source.comments(self.lines)

    def text(self, position: int | np.ndarray) -> pa.Array:
        """One field of each row; null where the row is too short."""
        return self.fields.take(pa.array(self.starts + position, mask=self.counts <= position))

    def numbers(self, position: int | np.ndarray, what: str | None) -> np.ndarray:
        """One field as numbers, with NaN where there is none. Other text is a fault, unless `what` is None."""
        text = self.text(position)
        try:
            values = pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            pairs = zip(text.to_pylist(), self.lines.tolist(), strict=True)
            values = np.array([field and self.source.number(field, line) for field, line in pairs], float)
        unread = ~np.isfinite(values) & (self.counts > position)
        values[unread] = np.nan
        if what:
            self.refuse(unread, f"a number for the {what}", text)
        return np.asarray(values)

    def keywords(self, position: int | np.ndarray, choices: Sequence[str], *, strict: bool = True) -> np.ndarray:
        """One field as the keywords that it stands for, with None where it is none of them."""
        text = self.text(position)
        coded = text.dictionary_encode()
        meanings = np.array([*(words.keyword(field, choices) for field in coded.dictionary.to_pylist()), None])
        found = meanings[coded.indices.fill_null(-1).to_numpy()]
        if strict:
            self.refuse(~found.astype(bool) & (self.counts > position), words.either(choices), text)
        return np.asarray(found)

    def refuse(self, faulty: np.ndarray, expected: str, found: pa.Array | None = None) -> None:
        """Record a fault on some rows."""
        for row in np.flatnonzero(faulty)[:MOST_FAULTS]:
            instead = "" if found is None else f", not '{found[row].as_py()[:40]}'"
            self.source.fault(self.lines[row], f"expected {expected}{instead}")

    def needing(self, count: int, expected: str) -> InpRows:
        """The rows with at least `count` fields. The others are faults."""
        self.refuse(self.counts < count, expected)
        return self[self.counts >= count]

    def with_values(self) -> InpRows:
        """The rows that have more than an ID."""
        return self.skipping(self.counts == 1, "the line has only one field")

    def note(self, chosen: np.ndarray, remark: str) -> None:
        self.source.note(self.lines[chosen].tolist(), remark)

    def skipping(self, skipped: np.ndarray, reason: str) -> InpRows:
        """The rows without some that have no effect in EPANET either, and a note on those."""
        self.note(skipped, f"ignored, as in EPANET, since {reason}")
        return self[~skipped]
