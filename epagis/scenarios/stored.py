"""The scenario tables of a model, read with the leniency that hand-edited tables need."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from epagis.errors import DataError, some_of
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import plain
from epagis.model.network import Network, settled
from epagis.model.plane import in_crs_of
from epagis.model.scenario_tables import CHANGES, FIELDS, LINES, POINTS, SCENARIOS, TABLES
from epagis.scenarios.differences import Differences
from epagis.scenarios.vocabulary import AREAS, PARTS, SHAPE

_PART_NAMES = {plain(name): part for part in (*PARTS, AREAS) for name in (part, part.removesuffix("s"))}


@dataclass
class Stored:
    """Each table has our fields as text, and whatever else the user keeps in it. Rows count from 1."""

    tables: dict[str, Any]

    @classmethod
    def of(cls, network: Network) -> Stored:
        network = settled(network)
        found = {name.lower(): frame for name, frame in network.other_layers.items()}
        stored = cls({name: _tidied(found.get(name), name, network) for name in TABLES})
        names = stored.tables[SCENARIOS]["scenario"].dropna()
        if (twice := names.str.casefold().duplicated()).any():
            raise DataError(f"The table {SCENARIOS} has {some_of(names[twice])} twice. Rename or delete one row.")
        return stored

    @property
    def names(self) -> list[str]:
        return list(self.tables[SCENARIOS]["scenario"].dropna())

    def find(self, name: str) -> str | None:
        return next((each for each in self.names if each.casefold() == str(name).strip().casefold()), None)

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            known = f"Choose from {some_of(self.names, 20)}." if self.names else "It has no scenarios."
            raise DataError(f"The model has no scenario '{name}'. {known}")
        return found

    def rows(self, table: str, name: str) -> Any:
        return self.tables[table][self.belong(table, name)]

    def belong(self, table: str, name: str, field: str = "scenario") -> pd.Series:
        names: pd.Series[str] = self.tables[table][field]
        return names.str.casefold() == name.casefold()

    def lineage(self, name: str) -> list[str]:
        """A scenario after its ancestors, the eldest first."""
        line = [self.require(name)]
        while pd.notna(parent := self.rows(SCENARIOS, line[0])["parent"].iloc[0]):
            if (found := self.find(parent)) is None and parent.casefold() == "base":
                break
            if found is None or found in line:
                problem = "is not a scenario" if found is None else "descends from it"
                raise DataError(f"The parent of '{line[0]}' is '{parent}', which {problem}. Correct it in {SCENARIOS}.")
            line.insert(0, found)
        return line

    def strays(self) -> list[str]:
        """A sentence for each table with rows of no known scenario, as a slip in typing a name would leave."""
        known, sentences = [name.casefold() for name in self.names], []
        for table in TABLES[1:]:
            names = self.tables[table]["scenario"].fillna("")
            if len(lost := names[~names.str.casefold().isin(known)]):
                sentences.append(
                    f"Row {lost.index[0]} of {table} has no effect: {some_of(lost.unique())} is not in the table "
                    f"{SCENARIOS}. Add it there, or correct the name."
                )
        return sentences

    def drop(self, name: str, tables: tuple[str, ...] = TABLES) -> None:
        for table in tables:
            self.tables[table] = self.tables[table][~self.belong(table, name)]

    def add(self, table: str, name: str, rows: pd.DataFrame) -> None:
        if len(rows):
            rows = rows.assign(scenario=name, **{field: None for field in FIELDS[table][1:] if field not in rows})
            rows = rows.astype(dict.fromkeys(FIELDS[table], TEXT))
            self.tables[table] = pd.concat([self.tables[table], rows], ignore_index=True)

    def add_differences(self, name: str, found: Differences) -> None:
        is_line = shapely.get_dimensions(found.shapes.geometry.to_numpy()) == 1
        self.add(CHANGES, name, found.rows)
        self.add(POINTS, name, found.shapes[~is_line])
        self.add(LINES, name, found.shapes[is_line])

    def put_into(self, network: Network) -> Network:
        """A copy of the network with these tables. Empty ones are there too, for a user to add to."""
        twin = without_scenarios(settled(network)).copy()
        twin.other_layers |= {name: frame.reset_index(drop=True) for name, frame in self.tables.items()}
        return twin


def without_scenarios(network: Network) -> Network:
    """Frames are shared."""
    bare = copy.copy(network)
    bare.other_layers = {name: frame for name, frame in network.other_layers.items() if name.lower() not in TABLES}
    return bare


def _tidied(frame: Any, table: str, network: Network) -> Any:
    drawn = table not in (SCENARIOS, CHANGES)
    frame = pd.DataFrame(columns=["scenario"]) if frame is None else frame
    ours = {plain(field): field for field in FIELDS[table]}
    frame = frame.rename(columns=lambda field: ours.get(plain(field), field))
    if "scenario" not in frame:
        raise DataError(f"The model's table {table} has no field called scenario. Rename it if it is one of your own.")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame = frame.assign(
        **{field: as_text(frame.get(field, pd.Series(None, frame.index, TEXT))) for field in ours.values()}
    )
    if "layer" in ours:
        frame["layer"] = frame["layer"].map(lambda name: _PART_NAMES.get(plain(name), name), "ignore").astype(TEXT)
    if table == CHANGES:
        frame["action"] = frame["action"].str.lower().str.replace("[_-]", " ", regex=True)
    if not drawn:
        return frame[frame[list(FIELDS[table])].notna().any(axis=1)]
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        frame = gpd.GeoDataFrame(frame.assign(**{SHAPE: None}), geometry=SHAPE)
    return in_crs_of(frame, network.junctions)
