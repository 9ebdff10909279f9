"""How a layer is declared to the maps.

A study's `layers.py` holds `LAYERS`, a `LayerStyle` for each layer by its name. Under a name of the model's own, such
as `pipes`, it declares the columns and themes that the study adds to that layer.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from epagis.model.study_columns import Heading as Heading
from epagis.model.study_columns import study_columns as study_columns
from epagis.model.study_columns import study_layers as study_layers

if TYPE_CHECKING:
    import pandas as pd

    from epagis.maps.themes import Theme

Shape = Literal["circle", "square", "triangle", "diamond", "pentagon", "star"]
CAUTION = "caution"  # the column in which any layer of an answer has its cautions


@dataclass(frozen=True)
class Symbol:
    """How a layer's points are drawn, in millimetres. They shrink toward `smallest` where they would crowd.

    Points of no size show only their labels.
    """

    shape: Shape = "circle"
    smallest: float = 2.0
    largest: float = 4.2
    line_width: float = 1.1
    share: float = 0.25  # of the distance between the features
    label: str | None = None  # the column that names each feature on the map
    alert: str | None = None  # a column whose name is written beside each feature that has a value in it


@dataclass(frozen=True)
class LayerStyle:
    """All that the maps know of a layer."""

    themes: Sequence[Theme] = ()  # the first that fits the rows is the one that the layer opens with
    columns: Mapping[str, Heading] = field(default_factory=dict)
    symbol: Symbol = field(default_factory=Symbol)
    title: str | None = None  # by default, the layer's name in words
    feature: str | None = None  # what one feature is called; by default, the title without its "s"
    made_of: str | None = None  # the layer of the model whose features and columns it holds
    lines: bool = False  # whether it holds lines, for when it has no feature to tell by
    areas: bool = False  # it holds polygons, which are filled and drawn under the network
    on_top: bool = False  # it is drawn over other layers of points
    close_up: bool = False  # it tells of one place, so a map of it opens there
    hides: str | None = None  # a layer of the model that it would be confused with
    for_page: Callable[[pd.DataFrame], pd.DataFrame] | None = None  # takes out what must not be passed around
    outlasted_by_results: bool = False  # for the model's own layers: once the model is run, it opens with its results
