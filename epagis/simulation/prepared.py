"""From the user's network to a model that the engine can be trusted with."""

import copy
from dataclasses import dataclass, replace
from datetime import timedelta

import pandas as pd

from epagis.model.cells import TEXT
from epagis.model.clock import as_timedelta
from epagis.model.columns import Columns, from_text
from epagis.model.network import Network, units_of
from epagis.model.pipe_valves import with_valves_as_pipes
from epagis.model.schema import PIPE_VALVES
from epagis.model.units import Units
from epagis.model.validation import refuse_faults
from epagis.simulation.translation import engine_model
from epagis.simulation.troubles import refuse_islands
from epagis_solver.hydraulics.setup import Structure, find_structure, structure_key
from epagis_solver.model import Model


@dataclass(frozen=True)
class Prepared:
    """`columns` and `ids` are in the engine model's order, in which shut-off and check valves follow the pipes."""

    columns: Columns
    model: Model
    ids: dict[str, pd.Index]
    units: Units

    def structure(self) -> Structure:
        """It is found again only if more than sizes, roughness, levels and the like have changed since the last run."""
        key, memory = structure_key(self.model), self.columns.text_memory
        old_key, structure = memory.get(Structure, (None, None))
        if key != old_key:
            memory[Structure] = key, (structure := find_structure(self.model))
        return structure


def prepare(network: Network, *, duration: str | float | timedelta | None = None, quality: bool = True) -> Prepared:
    """Raises `DataError` for a faulty model, and `SimulationError` for one that has a part with no source."""
    if not isinstance(network, Network):
        raise TypeError(f"Expected a Network, as epagis.read gives, not {type(network).__name__}.")
    network = copy.copy(network)
    if duration is not None:
        network.times = replace(network.times, duration=as_timedelta(duration, "duration"))
    if not quality:
        network.options = replace(network.options, quality="NONE")
    columns = Columns(network)
    refuse_faults(columns)
    if columns.is_one_of("valves", "type", *PIPE_VALVES).any():
        columns = Columns(with_valves_as_pipes(network))
    ids = {kind: _index(columns, kind).view() for kind in ("nodes", "links")}
    model = engine_model(columns)
    if "has no islands" not in columns.text_memory:
        refuse_islands(model, ids)
        columns.text_memory["has no islands"] = True
    return Prepared(columns, model, ids, units_of(network))


@from_text
def _index(columns: Columns, kind: str) -> pd.Index:
    return pd.Index(pd.array(columns.ids(kind), TEXT), name="dc_id")
