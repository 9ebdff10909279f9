"""The results of a run along a route."""

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values
from epagis.simulation.statuses import closed_links


def heads_along(results: Results, node_ids: pd.Index, link_ids: pd.Index) -> tuple[Array, Array]:
    """By time, the head at each node and whether each link is closed. What the run lacks is blank, and closed."""
    nodes = feature_ids(results, "nodes").get_indexer(node_ids)
    links = feature_ids(results, "links").get_indexer(link_ids)
    blocks = [(shown_values(b, "nodes")("head")[:, nodes], closed_links(b)[:, links]) for b in in_blocks(results)]
    heads, closed = (np.vstack(part) for part in zip(*blocks, strict=True))
    return np.where(nodes < 0, np.nan, heads.astype(float)), closed | (links < 0)
