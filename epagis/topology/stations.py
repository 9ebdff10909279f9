"""Pump stations: the pumps that work side by side."""

import numpy as np

from epagis.model.amounts import amount
from epagis.model.network import Network, units_of
from epagis.model.parts import label_parts
from epagis.model.units import Quantity
from epagis.topology.routes import Router

_REACH = "150 m"  # of pipe, between the suctions of two pumps and between their deliveries


def pump_stations(network: Network) -> list[list[str]]:
    """The IDs of the pumps of each station of a settled network. A pump that stands alone is a station."""
    router = Router(network)
    rows = np.flatnonzero(router.skeleton.links["layer"].eq("pumps").to_numpy() & router.skeleton.joined)
    if not len(rows):
        return []
    reach = amount(_REACH, Quantity.LENGTH, units_of(network))
    suctions, deliveries = (router.distances_from(nodes, reach) <= reach for nodes in router.skeleton.ends[rows].T)
    station = label_parts(len(rows), np.argwhere(suctions & deliveries))
    return [router.link_ids[rows[station == number]].tolist() for number in range(station.max() + 1)]
