"""A model that a study has changed must not show the results of the one that it came from."""

import copy

import pandas as pd

from epagis.model.network import Network
from epagis.model.result_schema import PREFIX
from epagis.model.schema import LAYERS, TIED_LAYERS


def without_results(network: Network) -> Network:
    """A network with layers of its own, which shares its other parts with this one."""
    bare, others = copy.copy(network), network.other_layers
    for layer in LAYERS:
        setattr(bare, layer, inputs_of(getattr(network, layer)))
    bare.other_layers = others | {name: inputs_of(others[name]) for name in TIED_LAYERS if name in others}
    bare.result_time = None
    return bare


def inputs_of(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy of a layer without its result columns."""
    results = [name for name in frame.columns.tolist() if str(name).startswith(PREFIX)]
    return frame.drop(columns=results) if results else frame.copy()
