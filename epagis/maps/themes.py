"""How to ask for a styled layer. One theme gives the same legend in QGIS, in ArcGIS and on the web map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.maps.declarations import CAUTION
from epagis.maps.declarations import Shape as Shape
from epagis.maps.scales import AMBER, BLUE, DISTINCT, NO_VALUE, Scale, diverging_scale, scale_for
from epagis.maps.titles import describe
from epagis.model.units import Quantity, Units

BOLD = 3.6  # millimetres: the size of a mark that must stand out
Reading = Literal["text", "upper", "flag", "filled"]
TRUE_WORDS, FALSE_WORDS = ("1", "t", "true", "y", "yes"), ("0", "f", "false", "n", "no")
_SHAPES: tuple[Shape, ...] = ("circle", "square", "triangle", "diamond", "star")
_MOST_CATEGORIES, _MOST_VALUES = 60, 16


@dataclass(frozen=True)
class Mark:
    """One entry of a legend. A `shape` or a `size` (in millimetres) replaces the layer's usual one.

    A mark with a size is `bold`: it keeps that size at every scale, and a line is drawn thick.
    """

    label: str
    colour: str
    shape: Shape | None = None
    size: float | None = None

    @property
    def bold(self) -> bool:
        return self.size is not None


@dataclass(frozen=True)
class Legend:
    """A theme fitted to a layer's values: a mark for each class, and `other` for the features in none."""

    title: str
    marks: tuple[Mark, ...]
    column: str | None = None
    scale: Scale | None = None  # for classes of numbers
    keys: tuple[str, ...] = ()  # for classes of words
    reading: Reading = "text"
    other: Mark | None = None

    @property
    def heading(self) -> str:
        return self.scale.heading if self.scale else self.title

    def classify(self, frame: pd.DataFrame) -> NDArray[np.int64]:
        """The number of each feature's mark, or -1 for `other`."""
        if self.column is None:
            return np.zeros(len(frame), np.int64)
        if self.scale:
            return self.scale.classify(numbers(frame[self.column]))
        return np.asarray(pd.Index(self.keys).get_indexer(pd.Index(keys_of(frame[self.column], self.reading))))


@dataclass(frozen=True)
class Graduated:
    """Classes of a number. What is left out comes from the column's name and values."""

    column: str
    title: str | None = None
    unit: Quantity | str | None = None
    breaks: Sequence[float] | None = None
    low_is_bad: bool | None = None  # the dark colours mark the bad end
    blank: str = "No value"  # what a blank cell means
    each_value: bool = False  # a class for each value that occurs, such as each pipe size, if there are few
    warm: bool = False  # the colours of harm, in place of the blues that lines have
    skewed: bool = False  # most values are small and a few are large, so the classes widen

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        """The legend for a layer's rows; None if they have no such numbers."""
        if (values := _values(layer, frame, self.column)) is None:
            return None
        if self.column.startswith("result_quality") and not (units.quality if units else np.nansum(values)):
            return None
        distinct = np.unique(values[np.isfinite(values)].astype(np.float32)) if self.each_value else np.empty(0)
        are_few = 1 < len(distinct) <= _MOST_VALUES
        breaks = (distinct[1:] + distinct[:-1]) / 2 if are_few else self.breaks
        scale = scale_for(
            layer, self.column, values, units, breaks, low_is_bad=self.low_is_bad, warm=self.warm, skewed=self.skewed
        )
        scale = replace(scale, values=tuple(distinct.tolist())) if are_few else scale
        return replace(_of_scale(self, scale, units), other=Mark(self.blank, NO_VALUE))


@dataclass(frozen=True)
class Diverging:
    """Classes on both sides of zero. Values within `dead_band` of it are grey; the default is 2 % of the largest."""

    column: str
    dead_band: float | None = None
    title: str | None = None
    unit: Quantity | str | None = None

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        """The legend for a layer's rows; None if they have no such numbers."""
        if (values := _values(layer, frame, self.column)) is None:
            return None
        return _of_scale(self, diverging_scale(*describe(layer, self.column, units), values, self.dead_band), units)


@dataclass(frozen=True)
class Categories:
    """A mark for each value of a column. With no `marks`, each value that occurs gets a colour.

    `reading` says how a cell gives its key: as it is, in capitals, as a flag ("yes" or "no"), or by whether it is
    filled ("yes" or "no").
    """

    column: str
    title: str | None = None
    marks: Mapping[str, Mark] | None = None
    other: Mark | None = None
    reading: Reading = "text"
    bold: bool = False  # for the marks that are made here

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        """The legend for a layer's rows; None if they lack the column."""
        if self.column not in frame:
            return None
        words = keys_of(frame[self.column], self.reading)
        title = self.title or describe(layer, self.column, units)[0]
        marks = self.marks or self._made_marks(title, words)
        if not marks or (len(frame) and words.isna().all()):
            return None
        needs_other = self.other or not self.marks or not words.isin(list(marks)).all()
        other = (self.other or Mark("Other", NO_VALUE)) if needs_other else None
        return Legend(title, tuple(marks.values()), self.column, None, tuple(marks), self.reading, other)

    def _made_marks(self, title: str, words: pd.Series) -> dict[str, Mark]:
        commonest = sorted(words.value_counts().index[:_MOST_CATEGORIES])
        return {
            word: Mark(word, colour, shape, BOLD) if self.bold else Mark(f"{title} {word}", colour)
            for word, colour, shape in zip(commonest, cycle(DISTINCT), cycle(_SHAPES))
        }


@dataclass(frozen=True)
class Plain:
    """One mark for every feature."""

    title: str
    colour: str = AMBER
    shape: Shape | None = None
    size: float | None = None

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend:
        """The legend, which is the same for any rows."""
        return Legend(self.title, (Mark(self.title, self.colour, self.shape, self.size),))


class Theme(Protocol):
    """A way to colour a layer. A study may define its own, where the legend depends on the rows."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        """The legend for a layer's rows; None if the theme does not apply to them."""


_CAUTION_MARKS = {"yes": Mark("Has a caution", AMBER, "triangle", BOLD), "no": Mark("Has no caution", BLUE)}
CAUTIONS = Categories(CAUTION, "Cautions", _CAUTION_MARKS, reading="filled")
Themes = Mapping[str, Sequence[Theme]]  # by layer; the first that fits is the one that the layer opens with


def numbers(cells: pd.Series) -> NDArray[np.float64]:
    """The cells as floats, with NaN for what is no number."""
    return np.asarray(pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan))


def _values(layer: str, frame: pd.DataFrame, column: str) -> NDArray[np.float64] | None:
    if column not in frame:
        return None
    values = numbers(frame[column])
    if layer.endswith("_series") and "layer" in frame:  # a tank's depth is no pressure, nor a pump's lift a head loss
        values = values[frame["layer"].isin(["junctions", "pipes"]).to_numpy()]
    return None if np.isnan(values).all() and (len(frame) or column != "diameter") else values


def _of_scale(theme: Graduated | Diverging, scale: Scale, units: Units | None) -> Legend:
    unit = scale.unit if theme.unit is None else theme.unit
    if isinstance(unit, Quantity):
        unit = units.label(unit) if units else ""
    return legend_of(theme.column, replace(scale, title=theme.title or scale.title, unit=unit))


def legend_of(column: str, scale: Scale) -> Legend:
    """The legend of a scale. Each label names the variable, since a legend in QGIS has no heading."""
    labels = [f"{scale.title} {label} {scale.unit}".strip() for label in scale.labels]
    marks = tuple(map(Mark, labels if scale.breaks else [scale.heading], scale.colours))
    return Legend(scale.title, marks, column, scale, other=Mark("No value", NO_VALUE))


def keys_of(cells: pd.Series, reading: Reading) -> pd.Series:
    """The category of each cell, as text; blank for none."""
    whole = cells.dtype.kind == "f" and bool((cells.dropna() % 1 == 0).all())  # as a GIS prints them
    words: pd.Series = (cells.astype("Int64") if whole else cells).astype("string")
    words = words.mask(words.fillna("") == "")
    if reading == "flag":
        return words.str.lower().map(dict.fromkeys(TRUE_WORDS, "yes") | dict.fromkeys(FALSE_WORDS, "no"))
    if reading == "filled":
        return words.notna().map({True: "yes", False: "no"})
    return words.str.upper() if reading == "upper" else words
