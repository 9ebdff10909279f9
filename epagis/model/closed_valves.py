"""The rule for a closed isolation valve: the pipe that it is on is closed, and no control opens it.

`edits/valves.py` brings a model into line with the rule.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.model.cells import as_text
from epagis.model.pipe_points import is_shut
from epagis.model.places import places_on_pipes
from epagis.model.references import Parts, controlled_links
from epagis.model.rows import is_among
from epagis.model.schema import TIED_LAYERS

VALVES = "isolation_valves"


class ClosedValves(NamedTuple):
    """The closed valves that are on a pipe."""

    row: np.ndarray  # of the valves
    pipe: np.ndarray  # a row of the pipes
    is_open: np.ndarray  # that pipe is not closed
    needs_piece: np.ndarray  # it is a check valve, or a control opens it, so the valve needs a piece for itself

    @classmethod
    def of(cls, parts: Parts) -> "ClosedValves":
        valves, pipes = parts["other_layers"].get(VALVES), parts["pipes"]
        if not isinstance(valves, pd.DataFrame) or not (shut := np.flatnonzero(is_shut(valves))).size:
            return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros(0, bool))
        pipe = places_on_pipes(SimpleNamespace(**parts), valves.iloc[shut], TIED_LAYERS[VALVES]).row
        shut, pipe = shut[pipe >= 0], pipe[pipe >= 0]
        ids, statuses = (as_text(pipes[name].iloc[pipe]) for name in ("dc_id", "status"))
        is_opened = is_among(ids, controlled_links(parts, opened=True))
        return cls(shut, pipe, (statuses != "CLOSED").to_numpy(), is_opened | (statuses == "CV").to_numpy())

    @property
    def let_water_pass(self) -> bool:
        return bool((self.is_open | self.needs_piece).any())
