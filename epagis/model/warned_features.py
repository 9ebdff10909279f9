"""Which feature each of a run's warnings is about."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.model.network import Network
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS

_KINDS_OF_LINKS = ("pump", "valve", "pipe", "link", "velocity", "target")  # how a link's warning kind begins


def warned_features(network: Network, warnings: pd.DataFrame) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    """The layer of each warning's `dc_id` and its row there, or None and -1.

    A node and a link may share an ID. The warning's `layer`, if it has one, or else its `kind`, tells which is meant.
    """
    layers, rows = np.full(len(warnings), None), np.full(len(warnings), -1)
    of_link = warnings["kind"].astype(str).str.startswith(_KINDS_OF_LINKS).to_numpy(bool)
    if "layer" in warnings:
        of_link = np.where(warnings["layer"].notna(), warnings["layer"].isin(LINK_LAYERS), of_link)
    for name in (*NODE_LAYERS, *LINK_LAYERS) if len(warnings) else ():
        ids = getattr(network, name)["dc_id"]
        first = np.flatnonzero(~ids.duplicated())
        found = pd.Index(ids.iloc[first]).get_indexer(pd.Index(warnings["dc_id"]))
        taken = (found >= 0) & ((of_link == (name in LINK_LAYERS)) | (rows < 0))
        layers[taken], rows[taken] = name, first[found[taken]]
    return layers, rows
