"""What has to change in the layers that a network was read from, for them to hold the edits that were inferred."""

from dataclasses import replace

import pandas as pd

from epagis.formats.stores.changes import COPY_OF, Edits
from epagis.formats.stores.fitting import Table
from epagis.model.network import Network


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
    return edits, [replace(origin.about, results_at=network.result_time).table()]
