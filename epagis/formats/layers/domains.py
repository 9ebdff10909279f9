"""The field domains of the schema's columns, which QGIS and ArcGIS show as drop-down lists."""

import pandas as pd

from epagis.model.schema import Column, Domain, known_columns

DOMAIN_PREFIX = "epagis_"
_STRING = 4  # GDAL's number for the type
_LABELS = {
    "CV": "Check valve (CV)",
    "PRV": "Pressure reducing (PRV)",
    "PSV": "Pressure sustaining (PSV)",
    "PBV": "Pressure breaker (PBV)",
    "FCV": "Flow control (FCV)",
    "TCV": "Throttle control (TCV)",
    "GPV": "General purpose (GPV)",
    "PCV": "Positional control (PCV)",
    "SOV": "Shut-off (SOV)",
    "ACTIVE": "Follows its setting",
    "CONCEN": "Concentration of the inflow",
    "MASS": "Mass booster",
    "FLOWPACED": "Flow-paced booster",
    "SETPOINT": "Set-point booster",
    "MIXED": "Fully mixed",
    "2COMP": "Two compartments",
    "FIFO": "First in, first out",
    "LIFO": "Last in, first out",
}


def choice_labels(column: Column) -> dict[str, str]:
    """Each word that a column may hold, with its meaning."""
    return {word: _LABELS.get(word, word.capitalize()) for word in column.choices}


def schema_domains(layer: str, frame: pd.DataFrame) -> dict[str, Domain]:
    """A domain for each column of fixed choices, unless the frame holds other values there."""
    return {
        name: Domain(f"{DOMAIN_PREFIX}{layer}_{name}", choice_labels(column), column.meaning, _STRING)
        for name, column in known_columns(layer).items()
        if column.choices and name in frame and holds_choices(frame[name], column)
    }


def holds_choices(cells: pd.Series, column: Column) -> bool:
    """Whether the cells are text, and each is blank or one of the column's choices."""
    return cells.dtype.kind in "OU" and bool(cells.dropna().isin(column.choices).all())
