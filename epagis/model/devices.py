"""The columns that make a device: a pump or valve that regulates itself, or a tank that fills from the top."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from epagis.model.column_names import field_text, recognised
from epagis.model.schema import COLUMNS, Column

DEVICE_COLUMNS: dict[str, dict[str, Column]] = {
    layer: {name: column for name, column in COLUMNS[layer].items() if column.device}
    for layer in ("pumps", "valves", "tanks")
}
# The columns that each kind of device needs.
DEVICE_FORMS = {
    "pumps": (("target", "target_pressure"), ("target_flow",), ("lead_pump",)),
    "valves": (
        ("target", "target_pressure"),
        ("target", "open_level", "shut_level"),
        ("setting_curve",),
        ("setting_pattern",),
    ),
    "tanks": (("inlet_link", "inlet_level"),),
}
_NAMING = [
    (layer, name, "nodes" if column.refers_to == "nodes" else "links")
    for layer, columns in DEVICE_COLUMNS.items()
    for name, column in columns.items()
    if column.refers_to in ("nodes", "links", "pumps")
]


def device_rows(frame: pd.DataFrame, layer: str) -> pd.Series:
    """Which features of a conformed layer are devices."""
    return frame[list({name for form in DEVICE_FORMS[layer] for name in form})].notna().any(axis=1)


def device_names(parts: Mapping[str, Any]) -> Iterator[tuple[str, str, str, pa.Array]]:
    """The layer, field, `id_group` and cells of each column in which a device names a feature."""
    for layer, field, group in _NAMING:
        frame = parts.get(layer)
        if isinstance(frame, pd.DataFrame) and len(frame) and frame.columns.is_unique:
            names = field_text(frame, field)
            if names.null_count < len(names):
                yield layer, field, group, names


def own_names(frame: pd.DataFrame, layer: str) -> dict[str, str]:
    """For a layer that has no devices: a new name for each column of the user's that would be taken for a device's."""
    names = {}
    for field, column in recognised(frame.columns, layer).items():
        if column in DEVICE_COLUMNS.get(layer, ()):
            names[field] = f"asset_{field}"  # as a build names such a column
            while names[field] in frame:
                names[field] = f"asset_{names[field]}"
    return names


def own_column_note(layer: str, field: str, name: str) -> str:
    return (
        f"The field '{field}' of the {layer} is taken as your own, and makes no device. It is called '{name}' in any "
        "copy of the model. To add devices, convert the model to a new file, and fill in the fields that this adds."
    )
