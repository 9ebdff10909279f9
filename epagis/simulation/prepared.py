"""From the user's network to a model that the engine can be trusted with."""

import copy
from dataclasses import dataclass, replace
from datetime import timedelta

import pandas as pd

from epagis.errors import UsageError, option, warn
from epagis.model.cells import TEXT
from epagis.model.clock import as_timedelta
from epagis.model.columns import Columns, from_text
from epagis.model.network import Network, settled, units_of
from epagis.model.options import Options
from epagis.model.pipe_valves import with_valves_as_pipes
from epagis.model.schema import PIPE_VALVES
from epagis.model.simplified import TRAVEL_TIMES, is_simplified
from epagis.model.unconfirmed import unconfirmed_warning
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
    given: Network  # before any other duration or analysis was asked for

    def structure(self, model: Model | None = None) -> Structure:
        """The order of elimination of its model, or of one that was made from it.

        It is found again only if more than sizes, roughness, levels and the like have changed since the last run.
        """
        model = model or self.model
        key, memory = structure_key(model), self.columns.text_memory
        known: tuple[list[bytes], Structure] | None = memory.get(Structure)
        if known is None or known[0] != key:
            known = memory[Structure] = key, find_structure(model)
        return known[1]


def prepare(
    network: Network, *, duration: str | float | timedelta | None = None, quality: bool | str = True
) -> Prepared:
    """Raises `DataError` for a faulty model, and `SimulationError` for one that has a part with no source."""
    network = copy.copy(given := settled(network))
    if duration is not None:
        network.times = replace(network.times, duration=as_timedelta(duration, "duration"))
    if (options := _with_analysis(network.options, quality)) is not network.options:
        _warn_of_initial_quality(network, options)
        network.options = options
    if network.options.quality != "NONE" and is_simplified(network):
        warn(TRAVEL_TIMES)
        network.notes = [*network.notes, TRAVEL_TIMES]
    if doubt := unconfirmed_warning(network.title):
        warn(doubt)
        network.notes = [*network.notes, doubt]
    columns = Columns(network)
    refuse_faults(columns)
    if columns.is_one_of("valves", "type", *PIPE_VALVES).any():
        columns = Columns(with_valves_as_pipes(network))
    ids = {kind: _index(columns, kind).view() for kind in ("nodes", "links")}
    model = engine_model(columns)
    if "has no islands" not in columns.text_memory:
        refuse_islands(model, ids)
        columns.text_memory["has no islands"] = True
    return Prepared(columns, model, ids, units_of(network), given)


def _with_analysis(options: Options, quality: bool | str) -> Options:
    """The options with the quality analysis that was asked for. True leaves the model's own."""
    if not isinstance(quality, str):
        return options if quality else replace(options, quality="NONE")
    kind, _, node = (part.strip() for part in quality.partition(":"))
    if (kind.upper(), bool(node)) not in (("AGE", False), ("CHEMICAL", False), ("NONE", False), ("TRACE", True)):
        raise UsageError(
            f"{option('quality')} must be age, chemical, none, or trace: and a node's ID, not '{quality}'."
        )
    return replace(options, quality=kind.upper(), trace_node=node or options.trace_node)


def _warn_of_initial_quality(network: Network, options: Options) -> None:
    unit = {"AGE": "ages in hours", "TRACE": "percentages in the tanks"}.get(options.quality)
    is_new = options.quality != network.options.quality
    if unit and is_new and (Columns(network).number("nodes", "initial_quality") > 0).any():
        note = f"As in EPANET, the model's initial qualities now count as {unit}."
        warn(note)
        network.notes = [*network.notes, note]


@from_text
def _index(columns: Columns, kind: str) -> pd.Index:
    index: pd.Index = pd.Index(pd.array(columns.ids(kind), TEXT), name="dc_id")
    return index
