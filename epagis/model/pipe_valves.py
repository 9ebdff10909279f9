"""Shut-off and check valves, which the DC data model keeps as valves and EPANET knows only as pipes."""

import copy

import numpy as np
import pandas as pd

from epagis.model.conform import conform
from epagis.model.network import Network, units_of
from epagis.model.schema import PIPE_VALVES
from epagis.model.units import METRES_PER_FOOT, Quantity

_LENGTH_FEET = 1 / METRES_PER_FOOT
_SMOOTH = {"H-W": 140.0, "D-W": 0.1 / 304.8, "C-M": 0.011}


def with_valves_as_pipes(network: Network) -> Network:
    """The network with each SOV and CV valve as a smooth pipe of 1 m, after the other pipes. Frames are shared."""
    valves = conform(network.valves, "valves")
    moved = valves["type"].isin(PIPE_VALVES)
    if not moved.any():
        return network
    units, short = units_of(network), valves[moved]
    pipes = short[["dc_id", "node1", "node2", "diameter", "minor_loss", "tag", "description", "geometry"]].assign(
        length=_LENGTH_FEET * units.factor(Quantity.LENGTH),
        roughness=_SMOOTH[units.headloss] * units.factor(Quantity.ROUGHNESS),
        status=np.select([short["status"] == "CLOSED", short["type"] == "CV"], ["CLOSED", "CV"], "OPEN"),
    )
    plain = copy.copy(network)
    plain.pipes = pd.concat([conform(network.pipes, "pipes"), conform(pipes, "pipes")], ignore_index=True)
    plain.valves = valves[~moved]
    return plain
