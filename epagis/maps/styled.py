"""A stored layer with all that decides how a GIS shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.formats.stores.presentation import ShownLayer
from epagis.maps.catalogue import layer_title
from epagis.maps.forms import Field
from epagis.maps.qgis.layer import Layer
from epagis.maps.themes import Legend


@dataclass(frozen=True)
class Clock:
    """The first and last times of a series, and the step between its frames."""

    first: pd.Timestamp
    last: pd.Timestamp
    seconds: int


@dataclass(frozen=True)
class Styled:
    """A stored layer or table, with its legends and its form."""

    shown: ShownLayer
    form: Sequence[Field]
    legends: Sequence[Legend] = ()
    drawn: Layer | None = None  # None for a plain table

    def stored(self, column: str) -> str:
        """The field that holds a column."""
        return self.shown.field_names.get(column, column)

    @property
    def title(self) -> str:
        """The name in a legend. A layer that the user named keeps that name."""
        shown = self.shown
        return layer_title(shown.role) if shown.name.lower() == shown.role else shown.name

    @property
    def clock(self) -> Clock | None:
        """None for a layer that is no series."""
        frame = self.shown.frame
        if frame.empty or not (
            self.drawn and self.drawn.is_series and self.drawn.has("time") and self.drawn.has("hours")
        ):
            return None
        steps, times = np.diff(np.unique(frame["hours"])), pd.to_datetime(frame["time"])
        return Clock(times.min(), times.max(), round(3600 * float(steps.min())) if len(steps) else 0)
