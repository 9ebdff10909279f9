"""What leaks and emitters lose at each junction. A run's results count it in with the demand."""

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.prepared import Prepared
from epagis_solver.codes import OutletKind


def leakage_at(prepared: Prepared, heads: Array) -> Array:
    """By node, from the heads of one moment, both in the model's units. A node that is cut off loses nothing."""
    model, units = prepared.model, prepared.units
    outlets = model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND]
    pressure = np.nan_to_num(heads[outlets["node"]] / units.factor(Quantity.LENGTH) - outlets["datum"])
    flows_back = (outlets["kind"] == OutletKind.EMITTER) & model.options["backflow"][0]
    flow = (np.abs(pressure) / outlets["scale"]) ** (1 / outlets["exponent"]) * np.where(
        pressure > 0, 1, -1 * flows_back
    )
    return np.asarray(np.bincount(outlets["node"], flow, len(heads)) * units.factor(Quantity.FLOW))
