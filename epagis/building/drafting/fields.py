"""What the fields of a layer mean, judged by their names and by their values."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.survey import Found
from epagis.building.drafting.vocabulary import folded, means, says
from epagis.errors import DataError
from epagis.model.amounts import metres
from epagis.model.cells import as_text, read_numbers
from epagis.model.stated_amounts import stated_size

_MOST_KINDS = 60  # distinct values, in a field that sorts features into kinds
_NO_NUMBER = (-1, -9, -99, -999, -9999, -32768, 9999, 99999)
_INCHES = (
    *(0.5, 0.75, 1, 1.25, 1.5, 2, 2.25, 2.5, 3, 4, 5, 6, 8, 9, 10),
    *(12, 14, 15, 16, 18, 20, 21, 24, 27, 30, 36, 42, 48, 54, 60, 72),
)
_MILLIMETRES = (
    *(13, 15, 16, 19, 20, 25, 32, 40, 50, 60, 63, 65, 70, 75, 80, 90, 100, 110, 120, 125, 140, 150, 160, 175, 180, 200),
    *(225, 250, 280, 300, 315, 350, 355, 375, 400, 450, 500, 560, 600, 630, 700, 710, 750, 800, 900, 1000, 1200),
)
_METRES_PER = {"mm": 0.001, "in": 0.0254, "m": 1.0, "cm": 0.01}  # of equally likely units, the first is taken
_BORES = (0.005, 4.0)  # metres: no water pipe is narrower or wider
_POSSIBLE = {  # in any usual unit
    **dict.fromkeys(("elevation", "floor", "overflow", "head"), (-1400, 18_000)),
    "duty_head": (0, 3000),
}
_STATUSES = f"{words.IN_USE}|{words.OUT_OF_USE}"
_NOT_SIZES = (
    r"len|long|lange|laenge|year|date|jahr|annee|depth|tiefe|prof|press|\bpn\b|zone|id\b|\bfk\b|rough|elev|\bage\b"
)


@dataclass(frozen=True)
class Numbers:
    """A field of numbers. `blanks` are the cells that a recipe must count as missing."""

    values: pd.Series
    blanks: list[str | float]
    in_doubt: bool  # whether its commas part decimals or thousands


class Fields:
    """The fields of some rows of a layer."""

    def __init__(self, found: Found, chosen: np.ndarray | None = None) -> None:
        self.found = found
        self.rows = found.rows if chosen is None else found.rows.only(chosen)
        self.shapes = gpd.GeoSeries(found.shapes.loc[self.rows.frame.index])
        self._texts: dict[str, pd.Series] = {}
        self._numbers: dict[tuple[str, bool], Numbers] = {}

    @cached_property
    def dimension(self) -> int:
        """Of most of the features: 0 for points, 1 for lines and 2 for polygons."""
        dimensions = shapely.get_dimensions(self.shapes.to_numpy())
        return int(np.bincount(dimensions[dimensions >= 0], minlength=1).argmax())

    def text(self, field: str) -> pd.Series:
        if field not in self._texts:
            values = self.rows.frame[field]
            self._texts[field] = as_text(values.astype("Int64") if values.dtype.kind == "b" else values)
        return self._texts[field]

    @cached_property
    def filled(self) -> list[str]:
        """The fields that have any value."""
        return [field for field in self.found.fields if self.text(field).notna().any()]

    @cached_property
    def kinds(self) -> dict[str, pd.Series]:
        """For each field that has few distinct values: how many rows have each."""
        counts = {field: self.text(field).value_counts() for field in self.filled}
        return {field: count for field, count in counts.items() if len(count) <= _MOST_KINDS}

    @cached_property
    def measures(self) -> list[str]:
        """The fields of numbers that are not plainly IDs, coordinates or dates."""
        named = (field for field in self.filled if not says(words.NOT_MEASURES, field))
        return [field for field in named if self.rows.frame[field].dtype.kind != "b" and self.is_numeric(field)]

    @cached_property
    def unnamed_measures(self) -> list[str]:
        """Those whose names tell nothing."""
        named = {field for meaning in words.FIELDS for field in self.called(meaning)}
        return [field for field in self.measures if field not in named and not says(f"{words.DEMAND}|press", field)]

    def unit(self, field: str, units: dict[str, str]) -> str | None:
        """The unit that the schema or the field's name states."""
        return self.found.units.get(field) or words.unit_in(field, units)

    def values_that(self, field: str, test: Callable[[str], object]) -> list[str]:
        return sorted(value for value in self.kinds.get(field, pd.Series()).index if test(value))

    def share(self, field: str, values: Iterable[str]) -> float:
        """Of the rows that have a value."""
        return float(self.kinds[field][list(values)].sum() / self.kinds[field].sum())

    def called(self, meaning: str) -> Iterator[str]:
        """The fields whose names fit a meaning, the likeliest first."""
        fitting = (field for pattern in words.FIELDS[meaning] for field in self.filled if means(pattern, field))
        yield from dict.fromkeys([*(f for f in self.found.meanings.get(meaning, ()) if f in self.filled), *fitting])

    def numbers(self, field: str, *, sizes: bool = False) -> Numbers:
        """With `sizes`, a cell that states its own unit is no blank, though it has no value here."""
        if (field, sizes) not in self._numbers:
            self._numbers[field, sizes] = self._read_numbers(field, sizes)
        return self._numbers[field, sizes]

    def _read_numbers(self, field: str, sizes: bool) -> Numbers:
        try:
            mark, in_doubt = self.rows.mark(field), False
        except DataError:
            mark, in_doubt = ",", True
        cells = self.rows.frame[field]
        if cells.dtype.kind not in "fiuO":
            return Numbers(pd.Series(np.nan, cells.index), [], False)
        values, unread = read_numbers(cells, mark)
        odd = {cell: stated_size(cell) if sizes else None for cell in self.text(field)[unread].dropna().unique()}
        bare = {cell: size for cell, size in odd.items() if isinstance(size, float)}
        values = values.mask(unread, self.text(field).astype(object).map(bare).astype(float))
        blanks: list[str | float] = sorted(cell for cell, size in odd.items() if not _is_size(size))
        codes = [code for code in (*_NO_NUMBER, *([999] if sizes else [])) if (values == code).any()]
        return Numbers(values.mask(values.isin(codes)), [*blanks, *codes], in_doubt)

    def number_field(self, meaning: str, *, but: Iterable[str | None] = ()) -> str | None:
        """The likeliest field that holds mostly numbers which are possible, and not only zeros."""
        named = (field for field in self.called(meaning) if field not in but and self.is_numeric(field))
        return next((field for field in named if self.is_possible(meaning, field)), None)

    def is_possible(self, meaning: str, field: str) -> bool:
        return bool(
            self.numbers(field).values.dropna().between(*_POSSIBLE.get(meaning, (-np.inf, np.inf))).mean() > 0.8
        )

    def is_numeric(self, field: str) -> bool:
        numbers = self.numbers(field)
        return bool(numbers.values.fillna(0).any()) and len(numbers.blanks) <= max(3, numbers.values.nunique() // 2)

    def id_field(self) -> str | None:
        """A field that nearly every feature has, and that tells them apart."""

        def usable(field: str, least: float) -> bool:
            return self.text(field).nunique() >= least * len(self.shapes) and not says(words.NO_ID, field)

        named = [field for field in self.called("dc_id") if not says(r"^(fk|from|to|start|end)\b", field)]
        coded = [
            field
            for field in self.filled
            if len(self.shapes) > 5 and self.text(field).str.fullmatch(r"[A-Za-z]{0,8}[-_.]?\d[\w-]{0,20}").all()
            if self.text(field).str.contains("[A-Za-z]").all()
        ]
        choices = ((named, 0.95), (coded, 1.0), (named, 0.6))
        return next((field for fields, least in choices for field in fields if usable(field, least)), None)

    def size_fields(self) -> list[str]:
        """The fields of a pipe's size, the inside diameter first. One with no telling name must hold usual sizes."""
        named = [
            field
            for meaning in ("inside", "diameter")
            for field in self.called(meaning)
            if self._has_sizes(field) and not self.has_size_keys(field)
        ]
        if named:
            fullest = max(self.text(field).count() for field in named)
            return sorted(dict.fromkeys(named), key=lambda field: self.text(field).count() < 0.5 * fullest)
        unnamed = [field for field, counts in self.kinds.items() if len(counts) > 1 and not says(_NOT_SIZES, field)]
        unnamed = [field for field in unnamed if not self.has_size_keys(field)]
        fits = {field: self._fit_to_series(field) for field in unnamed}
        return sorted((field for field in unnamed if fits[field] >= 0.9), key=lambda field: -fits[field])[:1]

    def has_size_keys(self, field: str) -> bool:
        """Are its numbers the keys of a catalogue? Keys run on by ones, or are no possible sizes in any unit."""
        values = self.numbers(field, sizes=True).values
        distinct = np.unique(values[values > 0])
        if not len(distinct) or self._stated_share(field) > 0.5:
            return False
        if values[values > 0].median() > 1000 * _BORES[1]:
            return True
        standard = max(np.isin(distinct, series).mean() for series in (_INCHES, _MILLIMETRES))
        in_a_row = (np.diff(distinct) == 1).sum() / max(len(distinct) - 1, 1)
        if (distinct % 1 != 0).any():
            return False
        if says(r"\b(cod\w*|kod\w*|id|fk|key|cat\w*)\b", field):
            return bool(standard < 0.8 or (in_a_row > 0.7 and len(distinct) > 2))
        return bool(len(distinct) > 3 and ((standard < 0.6 and in_a_row >= 0.25) or (standard < 1 and in_a_row > 0.8)))

    def standard_share(self, field: str, unit: str) -> float:
        """How many of the sizes are trade sizes, if they are in this unit."""
        sizes = self.numbers(field, sizes=True).values.loc[lambda values: values > 0] * _metres_per(unit)
        if sizes.empty:
            return 1.0
        in_inches = np.isclose((sizes / 0.0254).to_numpy()[:, None], _INCHES, 0.001).any(axis=1)
        return float((in_inches if unit == "in" else (sizes * 1000).round(1).isin(_MILLIMETRES)).mean())

    def impossible_sizes(self, field: str, unit: str) -> list[float]:
        values = self.numbers(field, sizes=True).values
        return sorted(set(values[(values > 0) & ~(values * _metres_per(unit)).between(*_BORES)]))

    def size_codes(self) -> tuple[str, dict[str, str]] | None:
        """A field that has the size in a code, such as PVC110-PN16 or 8" DI, and the size of each code."""
        for field in self.kinds:
            sizes = {value: size for value in self.kinds[field].index if (size := _size_in(value))}
            if self.share(field, sizes) >= 0.7 and not says(words.NOT_CODES, field):
                return field, dict(sorted(sizes.items()))
        return None

    def _stated_share(self, field: str) -> float:
        counts = self.text(field).value_counts()
        if self.rows.frame[field].dtype.kind != "O" or len(counts) > 500:
            return 0.0
        stated = [isinstance(size := stated_size(cell), str) and _is_size(size) for cell in counts.index]
        return float(counts[stated].sum() / counts.sum())

    def _has_sizes(self, field: str) -> bool:
        plain = (self.numbers(field, sizes=True).values > 0).sum() / self.text(field).count()
        return bool(plain + self._stated_share(field) >= 0.3)

    def _fit_to_series(self, field: str) -> float:
        values = self.numbers(field, sizes=True).values
        if values.max() <= 12 and not values.isin([6, 8]).any():
            return self._stated_share(field)  # small whole numbers are more often codes
        counts = (values.isin(series).sum() for series in (_INCHES, _MILLIMETRES))
        return float(max(counts) / self.text(field).count() + self._stated_share(field))

    def size_unit(self, field: str) -> str:
        """The unit in which the most sizes are standard ones, of those that make the usual size a likely main."""
        stated, values = self.unit(field, words.LENGTHS), self.numbers(field, sizes=True).values
        values = values[values > 0]
        if values.empty:
            return stated or ("in" if self.text(field).str.contains('"|in').mean() > 0.5 else "mm")
        # A shapefile cuts diameter_mm to diameter_m, so a stated unit must be possible too.
        is_possible = stated and 2 * _BORES[0] <= values.median() * _metres_per(stated) <= _BORES[1] / 2
        if stated and is_possible and (stated != "in" or field in self.found.units):
            return stated

        def likelihood(unit: str) -> float:
            sizes = values * _METRES_PER[unit]
            usual = 0.015 <= sizes.median() <= 1.0 and sizes.quantile(0.9) <= 2.5
            return float(
                2.0 * usual + self.standard_share(field, unit) - 0.25 * (unit == "cm") + 0.3 * (unit == stated)
            )

        scores = {unit: likelihood(unit) for unit in _METRES_PER}
        if max(scores.values()) < 2.3:  # inside diameters fit no series
            return "m" if values.median() < 1 else "in" if values.median() < 20 else "mm"
        return max(scores, key=lambda unit: scores[unit])

    def material_field(self) -> str | None:
        known = {field: self.share(field, self.values_that(field, words.roughness_of)) for field in self.kinds}
        named = [
            field for field in self.called("material") if known.get(field) or self.rows.frame[field].dtype.kind == "O"
        ]
        varied = [
            field for field, share in known.items() if share >= 0.6 and not says(r"owner|name|status|stat", field)
        ]
        return max(
            named, key=lambda field: known.get(field, 0), default=max(varied, key=known.__getitem__, default=None)
        )

    def flag_values(self, field: str) -> tuple[list[str], list[str]] | None:
        """The values that say yes and those that say no, if nearly all are one or the other."""
        yes, no = (self.values_that(field, partial(means, pattern)) for pattern in (words.YES, words.NO))
        if "O" in self.kinds.get(field, ()) and set(no) == {"N"}:  # oui and non
            yes = [*yes, "O"]
        return (yes, no) if field in self.kinds and self.share(field, [*yes, *no]) >= 0.8 else None

    def closed_values(self, field: str) -> tuple[list[str], list[str]] | None:
        """The values that say closed and those that say open, if the field tells which a valve is."""
        closed, opened = (self.values_that(field, partial(means, p)) for p in (words.CLOSED, words.OPEN))
        if closed or (opened and self.share(field, opened) > 0.5):
            return closed, opened
        flags = self.flag_values(field)
        if flags and field in self.called("closed"):
            return flags
        if flags and field in self.called("open"):
            return flags[::-1]
        letters = {value.upper(): value for value in self.kinds.get(field, pd.Series()).index}
        if letters.keys() in ({"O", "C"}, {"O", "F"}) and says(r"stat|pos|etat|open|clos", field):
            return [letters.get("C") or letters["F"]], [letters["O"]]
        return None

    def status_field(self) -> str | None:
        """Of several, the one that tells how the valves stand now, and not how they turn."""
        fields = [f for f in self.kinds if self.closed_values(f) and not says(r"turn|clock|direct|\bsens\b|dreh", f)]
        return min(fields, key=lambda field: not says(r"curr|present|actu", field), default=None)

    def idle_values(self) -> dict[str, list[str]]:
        """By field, the values that mark a feature as out of use, or as no part of the drinking water network."""
        idle = {}
        for field in self.kinds:
            about_life = says(r"stat|life|etat|estado|zustand|betrieb|situa|phase|stan|service|use", field)
            values = self.values_that(field, partial(means, words.OUT_OF_USE))
            if not (about_life or self.values_that(field, partial(means, words.IN_USE))):
                # A short word such as "dead" needs the field to be about that.
                values = [value for value in values if len(folded(value)) > 6]
            if self.values_that(field, lambda value: says(words.WATER, value) and not says(words.OTHER_UTILITY, value)):
                values += self.values_that(field, lambda value: means(words.NOT_DRINKING_WATER, value))
            if flags := self.flag_values(field):
                values += flags[1] * (field in self.called("in_use")) + flags[0] * (field in self.called("out_of_use"))
            known = self.found.in_service.get(field, {})
            values = [value for value in dict.fromkeys([*values, *known]) if not known.get(value)]
            if values and self.text(field).isin(values).mean() < 1:
                idle[field] = values
        return idle

    def unknown_statuses(self, position: str | None) -> dict[str, list[str]]:
        """By field of statuses, the values that were not understood. `position` is the field of open and closed."""
        unknown = {}
        for field, counts in self.kinds.items():
            values = [*self.found.in_service.get(field, ()), *self.values_that(field, partial(means, _STATUSES))]
            if field == position or field in self.found.in_service or says(words.LIFE, field):
                is_flag = field == position or field in (*self.called("in_use"), *self.called("out_of_use"))
                for each in (self.closed_values(field), self.flag_values(field) if is_flag else None):
                    values += [*each[0], *each[1]] if each else []
            elif not self.values_that(field, partial(means, words.IN_USE)):
                continue
            if others := [value for value in counts.index if value not in values and len(counts) > 1]:
                unknown[field] = others
        return unknown

    def values_in_service(self) -> dict[str, list[str]]:
        """By field of words for being in service or not, the values that these rows have."""
        return {
            field: sorted(counts.index)
            for field, counts in self.kinds.items()
            if self.rows.frame[field].dtype.kind == "O"
            if field in self.found.in_service or self.values_that(field, partial(means, words.IN_USE))
        }

    def removal_field(self) -> str | None:
        """A date that only the features which were taken out have."""
        dated = (field for field in self.called("removed") if self.text(field).notna().mean() < 0.5)
        return next((f for f in dated if self.text(f).dropna().str.contains(r"(?:19[5-9]|20[0-2])\d").all()), None)


def _metres_per(unit: str) -> float:
    return _METRES_PER.get(unit) or metres(f"1 {unit}")


def _size_in(code: str) -> str | None:
    if not words.roughness_of(code):
        return None
    if inches := re.search(r'(\d+(?:\.\d+)?) ?(?:"|in\b)', code):
        return f"{inches[1]} in"
    # The numbers of a pressure class, a wall ratio or a grade of polyethylene are no sizes.
    rest = re.sub(r"(?i)(pn|sdr|class|cl) ?\d+|pe ?(80|100)(?=\D+\d)", " ", code)
    rest = rest if re.search(r"\d", rest) else re.sub(r"(?i)(pn|sdr) ?\d+", " ", code)
    return next((f"{number} mm" for number in re.findall(r"\d+", rest) if int(number) in _MILLIMETRES), None)


def _is_size(size: str | float | None) -> bool:
    try:
        return isinstance(size, float) or (size is not None and metres(size) >= 0)
    except DataError:
        return False
