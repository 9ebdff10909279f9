"""What leaks and emitters lose. As in EPANET, a run's `demand` includes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.translation.nodes import leak_laws
from epagis_solver.codes import OutletKind

if TYPE_CHECKING:
    from epagis.simulation.prepared import Prepared
    from epagis_solver.model import Model


def has_leaks(model: Model) -> bool:
    """Whether it has a leak or an emitter."""
    return bool(len(model.outlets) and (model.outlets["kind"] != OutletKind.PRESSURE_DEMAND).any())


def node_leakage(model: Model, heads: Array, *, emitters_only: bool = False) -> Array:
    """In cfs, from heads in feet. The last axis of both is the nodes. A node that is cut off loses nothing."""
    kinds = model.outlets["kind"]
    outlets = model.outlets[kinds == OutletKind.EMITTER if emitters_only else kinds != OutletKind.PRESSURE_DEMAND]
    pressure = np.nan_to_num(heads[..., outlets["node"]] - outlets["datum"])
    flows_back = (outlets["kind"] == OutletKind.EMITTER) & model.options["backflow"][0]
    flow = (np.abs(pressure) / outlets["scale"]) ** (1 / outlets["exponent"]) * np.where(
        pressure > 0, 1, -1 * flows_back
    )
    count = heads.shape[-1]
    rows = [np.bincount(outlets["node"], moment, count) for moment in np.atleast_2d(flow)]
    return np.reshape(rows, heads.shape)


def leakage_at(prepared: Prepared, heads: Array, *, emitters_only: bool = False) -> Array:
    """The same in the model's units."""
    units = prepared.units
    flows = node_leakage(prepared.model, heads / units.factor(Quantity.LENGTH), emitters_only=emitters_only)
    return np.asarray(flows * units.factor(Quantity.FLOW))


def pipe_leakage(prepared: Prepared, pressure: Array) -> Array:
    """The mean flow of each pipe's leaks, from pressures by time and node. Both are in the model's units."""
    (pipes, ends, laws), units = leak_laws(prepared.columns), prepared.units
    feet = np.nan_to_num(pressure).clip(0) / units.factor(Quantity.PRESSURE)
    flows = np.zeros(prepared.model.pipe_count)
    for power, coefficients in laws.items():
        flows[pipes] += (coefficients * (feet**power).mean(axis=0)[ends]).sum(axis=0)
    return flows * units.factor(Quantity.FLOW)
