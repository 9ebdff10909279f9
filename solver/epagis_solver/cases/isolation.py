"""The network with some links shut off."""

import numpy as np

from epagis_solver import records as r
from epagis_solver.cases.base import Base, solve_demands
from epagis_solver.compiling import Array
from epagis_solver.hydraulics.system import Numbering, System


def solve_without(system: System, numbering: Numbering, base: Base, shut: Array, dry: Array) -> bool:
    """Solve with the `shut` links closed for good, and no demand at the `dry` nodes. Says whether it balanced.

    Both are masks in the model's numbering, and every link must be a device.
    """
    devices, flow, nodes = system.devices, system.links.flow, system.nodes
    devices.view(np.uint8)[:] = base.devices.view(np.uint8)  # as bytes, since NumPy copies records field by field
    flow[:], system.outlets["flow"], nodes.demand[:] = base.flow, base.outlet_flow, nodes.base_demand
    nodes.demand[numbering.node[dry]] = 0.0
    system.outlets["flow"][
        (nodes.demand[system.outlets["node"]] == 0) & (system.outlets["kind"] == r.PRESSURE_DEMAND)
    ] = 0
    links = np.flatnonzero(shut)
    devices["status"][links], devices["setting"][links], flow[links] = r.CLOSED, r.NO_SETTING, 0.0
    devices["kind"][links] = np.where(devices["kind"][links] == r.CHECK_VALVE, r.PIPE, devices["kind"][links])
    controls = system.pressure_controls
    return solve_demands(system._replace(pressure_controls=controls[~shut[controls["link"]]]))


def unmet_demand(system: System, numbering: Numbering) -> Array:
    """By node, in the model's numbering: the pressure-driven demand that is not delivered."""
    outlets = system.outlets[system.outlets["kind"] == r.PRESSURE_DEMAND]
    unmet = np.zeros(len(numbering.node))
    unmet[outlets["node"]] = np.clip(outlets["reference"] - outlets["flow"], 0.0, np.maximum(outlets["reference"], 0.0))
    return unmet[numbering.node]
