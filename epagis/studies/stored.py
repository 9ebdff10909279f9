"""What the output layers of a study say of themselves."""

import pandas as pd

from epagis.formats.sources import Source

_ABOUT = {"part", "name", "text"}


def about_tables(source: Source, study: str = "") -> list[pd.DataFrame]:
    """The `about_` table of each study in a store, or of the one that is named."""
    layers = [layer for layer in source.layers if source.original_name(layer).lower().startswith(f"about_{study}")]
    tables = [source.read(layer).rename(columns=str.lower) for layer in layers]
    return [table.fillna("") for table in tables if set(table.columns) >= _ABOUT]


def facts_of(about: pd.DataFrame, part: str) -> dict[str, str]:
    """The texts of one part of such a table by their names. The parts are `condition`, `summary` and `units`."""
    return dict(about[about["part"] == part][["name", "text"]].to_numpy())
