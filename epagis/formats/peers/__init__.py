"""Layers that other programs keep a model in."""

from epagis.formats.peers.common import Peer, fields_of
from epagis.formats.peers.gusnet import GUSNET
from epagis.formats.peers.qgisred import QGISRED
from epagis.formats.peers.wntr_layers import WNTR
from epagis.model.link_ends import Frames
from epagis.model.schema import LAYERS

__all__ = ["Peer", "recognise"]


def recognise(frames: Frames) -> Peer | None:
    """Whose layers these are, by the fields that only that program has. None for the DC data model's."""
    fields = {name for layer in LAYERS if layer in frames for name in fields_of(frames[layer])}
    if "dc_id" in fields_of(frames["pipes"]):
        return None
    if fields & {"roughcoeff", "basedem", "totalhead", "inilevel"}:
        return QGISRED
    if fields & {"tank_diame", "valve_stat"}:
        return GUSNET
    if not fields & {"base_head", "init_level"}:  # any user might call a field base_demand or start_node
        return None
    return WNTR if "start_node" in fields_of(frames["pipes"]) else GUSNET
