"""What has to change in the layers that a network was read from, for them to hold the edits that were inferred."""

import copy
from dataclasses import replace

import pandas as pd

from epagis.errors import EpagisError
from epagis.formats.layers.control_tables import TABLES
from epagis.formats.layers.record_table import record_table
from epagis.formats.layers.writer import layer_table, operation_tables
from epagis.formats.stores.arrow_tables import Table
from epagis.formats.stores.changes import COPY_OF, Edits
from epagis.model.network import Network
from epagis.model.provenance import Origin


def stored_edits(network: Network) -> tuple[dict[str, Edits], list[Table]]:
    """The changes to each layer, by role, and our own tables, which replace their namesakes."""
    origin = network.provenance.origin
    assert origin is not None
    edits = {}
    for role, layer in origin.layers.items():
        added = layer.added
        if added is not None:
            added = added.assign(**{COPY_OF: pd.array(list(layer.added_like), "Int64")})
        if layer.changed or added is not None or len(layer.removed):
            edits[role] = Edits(layer.changed, added, layer.removed)
    return edits, _own_tables(network, origin)


def refuse_if_renumbered(network: Network) -> None:
    """Scenario tables cannot be stored alone while IDs have passed on, or the next read would rename them again."""
    if (origin := network.provenance.origin) and origin.has_passed_on_ids:
        raise EpagisError(
            f"IDs were swapped or renumbered in '{origin.path.name}' since its last run. Run the model in place first, "
            "so that all its tables use the new IDs."
        )


def _own_tables(network: Network, origin: Origin) -> list[Table]:
    # A run may override the duration or the quality analysis. Its results are still those of the stored layers.
    inputs = network.provenance.result_inputs
    inputs = inputs and f"{inputs.rpartition(' ')[0]} {origin.settings}"
    version = origin.about.version_after_a_run
    about = replace(origin.about, version=version, results_at=network.result_time, results_of=inputs)
    tables = [about.table(), *(layer_table(name, frame) for name, frame in origin.redrawn.items())]
    if origin.baseline is not None:
        tables.append(record_table(origin.baseline, origin.layers["pipes"].name))
    if origin.controls is not None or origin.rules is not None:
        whole = copy.copy(network)
        whole.controls = list(network.controls if origin.controls is None else origin.controls)
        whole.rules = list(network.rules if origin.rules is None else origin.rules)
        changed = [name for name in TABLES if getattr(origin, name) is not None]
        tables += [table for table in operation_tables(whole) if table.name in changed]
    return tables
