"""A model while a scenario's changes are made to it, with the changes that did not fit."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epagis.model.network import Network


@dataclass
class Variant:
    """A model with a scenario applied. Rows of changes are indexed by their row number in the stored table, from 1."""

    network: Network
    misfits: list[str] = field(default_factory=list)  # changes that cannot be made
    doubts: list[str] = field(default_factory=list)  # changes that were made, but may not do what was meant
    out_of_service: set[str] = field(default_factory=set)  # links

    def refuse(self, rows: pd.DataFrame, problem: str) -> None:
        self.misfits += _sentences(rows, problem)

    def doubt(self, rows: pd.DataFrame, problem: str) -> None:
        self.doubts += _sentences(rows, problem)

    def unless(self, rows: pd.DataFrame, faulty: Any, problem: str) -> pd.DataFrame:
        """The rows that are not `faulty`. The others are refused."""
        refused: pd.Series[bool] = pd.Series(faulty, rows.index, bool)
        self.refuse(rows[refused], problem)
        return rows[~refused]

    def repeats(self, rows: pd.DataFrame) -> None:
        self.doubt(rows, "it has no effect, because the model has this value already")

    def overrides(self, rows: pd.DataFrame) -> None:
        self.doubt(rows, "the base has another value than when this was saved, and the scenario's value replaces it")


def _sentences(rows: pd.DataFrame, problem: str) -> list[str]:
    """One for each feature, though it may have a row for each of its values."""
    sentences = []
    for number, row in rows.drop_duplicates(["action", "layer", "dc_id"]).iterrows() if len(rows) else ():
        name = None if pd.isna(row["dc_id"]) else f"'{row['dc_id']}'"
        what = " ".join(str(word) for word in (row["action"], row["layer"], name, row["field"]) if pd.notna(word))
        sentences.append(f"Row {number} ({what}): {problem}.")
    return sentences
