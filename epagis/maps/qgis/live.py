"""Styles for the QGIS plugin's dock, which colours the model's own layers by any variable at any time."""

from collections.abc import Mapping

import numpy as np

from epagis.errors import DataError, some_of
from epagis.maps.catalogue import legends_for
from epagis.maps.qgis import qml
from epagis.maps.qgis.layer import Layer
from epagis.maps.qgis.styles import backward_links, symbology
from epagis.maps.scales import scale_for
from epagis.maps.themes import legend_of, numbers
from epagis.maps.titles import describe, with_unit
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX, STATISTICS

_OFFERED = {
    "junctions": "result_pressure result_head result_demand result_quality result_pressure_min result_pressure_max "
    "result_quality_max result_leakage elevation demand",
    "pipes": "result_velocity result_flow result_unit_headloss result_headloss result_quality result_velocity_max "
    "result_unit_headloss_max diameter roughness",
}


def variables(network: Network, layer: str) -> list[tuple[str, str]]:
    """The columns that can colour a layer, each with its title and unit. The network has its results attached."""
    frame, units = getattr(network, layer), units_of(network)
    usable = (name for name in _OFFERED.get(layer, "").split() if name in frame and frame[name].notna().any())
    return [
        (name, with_unit(*describe(layer, name, units))) for name in usable if units.quality or "quality" not in name
    ]


def run_style(
    network: Network,
    layer: str,
    variable: str | None,
    expressions: Mapping[str, str] | None = None,
    field_names: Mapping[str, str] | None = None,
) -> str:
    """The QML of a layer's symbols, with class breaks that serve every time of the run.

    `variable` is a result or a column; None, or a layer with a symbol of its own, gives the layer's usual style.
    `expressions` take the place of the fields of some columns, and `field_names` give the stored names of others.
    """
    frame, units = getattr(network, layer), units_of(network)
    drawn = Layer(layer, frame, field_names or {}, backward_links(network, layer), expressions or {}, units)
    if variable is None or layer not in _OFFERED:
        legend = legends_for(layer, frame, units)[0]
    elif column := next((name for name in (PREFIX + variable, variable) if name in frame), None):
        spread = [name for name in (column, *(f"{column}_{ending}" for ending in STATISTICS)) if name in frame]
        values = np.concatenate([numbers(frame[name]) for name in spread])
        legend = legend_of(column, scale_for(layer, column, values, units))
    else:
        offered = some_of([name for name, _ in variables(network, layer)], 20)
        raise DataError(f"The {layer} have no numbers for '{variable}'. Choose from {offered}.")
    return qml.document(qml.style(symbology(drawn, legend)))
