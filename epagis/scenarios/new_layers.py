"""A scenario can add hydrants, valves or customers only to a layer that its base has."""

import copy

import pandas as pd

from epagis.model.network import Network
from epagis.scenarios.vocabulary import COMPANIONS


def layers_lacking(base: Network, edited: Network) -> dict[str, pd.DataFrame]:
    """Those that only the edited model has, with their fields and no features."""
    others = edited.other_layers
    return {name: others[name][:0] for name in COMPANIONS if name in others and name not in base.other_layers}


def with_layers(network: Network, layers: dict[str, pd.DataFrame]) -> Network:
    twin = copy.copy(network)
    twin.other_layers = network.other_layers | layers
    return twin
