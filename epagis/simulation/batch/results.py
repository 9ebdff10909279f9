"""The results of a batch of cases."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import Column
from epagis.simulation.batch.kept import LINK_VARIABLES, NODE_VARIABLES, Answers, Layout, Wanted
from epagis.simulation.troubles import WARNINGS
from epagis.simulation.variables import Tables, head_losses, initial_settings, loss_units
from epagis_solver.batch.output import Trouble
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.records import NONE


@dataclass(frozen=True)
class BatchSource:
    """Each variable by time, feature and case, derived on demand from what the engine wrote."""

    base: BaseCase
    wanted: Wanted
    layout: Layout
    answers: Answers
    count: int
    reservoir_heads: Column | None
    roughness: Column | None
    roughness_table: pd.DataFrame | None  # while it lives, pandas copies the caller's table before any edit

    def values(self, kind: str, variable: str) -> Array:
        values: Array = getattr(self, f"_{variable}")()
        first_point = len(self.wanted.nodes) - len(self.wanted.points)
        if kind == "points" and variable == "pressure":
            return values[:, first_point:] - self.base.point_height[self.wanted.points, None].astype(np.float32)
        return values if kind == "links" else values[:, :first_point] if kind == "nodes" else values[:, first_point:]

    def _stored(self, name: str) -> Array:
        return self.answers.tables[name][:, :, : self.count]

    def _demand(self) -> Array:
        return self._stored("outflow")

    def _flow(self) -> Array:
        return self._stored("flow")

    def _velocity(self) -> Array:
        return self._stored("velocity")

    def _pressure(self) -> Array:
        """Pressure is stored above the model's elevations, and a reservoir's elevation is its head."""
        nodes, units = self.wanted.nodes, self.base.units
        pressure = self._stored("pressure")[:, : len(nodes)]
        if self.reservoir_heads is not None and np.isin(self.reservoir_heads.places, nodes).any():
            pressure, (places, heads) = pressure.copy(), self.reservoir_heads
            for place, head in zip(places, heads.T / units.factor(Quantity.LENGTH), strict=True):
                rise = (head - self.base.model.elevation[place]).astype(np.float32)
                pressure[:, nodes == place] -= rise * np.float32(units.factor(Quantity.PRESSURE))
        return pressure

    def _head(self) -> Array:
        return self._head_in_feet(self.wanted.nodes) * self.base.units.factor(Quantity.LENGTH)

    def _head_in_feet(self, nodes: Array) -> Array:
        row = np.zeros(self.base.node_count, np.int64)
        row[self.layout.places["pressure"]] = np.arange(len(self.layout.places["pressure"]))
        pressure = self._stored("pressure")[:, row[nodes]].astype(float)
        return np.asarray(pressure / self.base.units.factor(Quantity.PRESSURE) + self.base.model.elevation[nodes, None])

    def _headloss(self, variable: str = "headloss") -> Array:
        base, links, (start, end) = self.base, self.wanted.links, self.wanted.ends
        drop = self._head_in_feet(start) - self._head_in_feet(end)
        loss = head_losses(drop, base.model.link_kinds()[links, None], self._status())
        own, factor = base.prepared.model, np.zeros(base.link_count)
        factor[base.rows_of("links", np.arange(len(own.start)))] = loss_units(own, base.units, variable)
        return np.asarray(loss * factor[links, None], np.float32)

    def _unit_headloss(self) -> Array:
        return self._headloss("unit_headloss")

    def _status(self) -> Array:
        return self._until_failure(self._of_all_links("status", self.base.model.initial_statuses()))

    def _setting(self) -> Array:
        links, own = self.wanted.links, initial_settings(self.base.model, self.base.units)
        settings, is_pipe = self._of_all_links("setting", own), links < self.base.pipe_count
        settings[:, is_pipe] = own[links[is_pipe], None]
        if self.roughness is not None:
            columns = pd.Index(self.roughness.places).get_indexer(pd.Index(links))
            settings[:, columns >= 0] = self.roughness.values[:, columns[columns >= 0]].T
        return self._until_failure(settings)

    def _of_all_links(self, name: str, own: Array) -> Array:
        """Only devices are stored. The other links stay as the model has them."""
        stored, links = self._stored(name), self.wanted.links
        values = np.empty((len(stored), len(links), self.count), np.float32)
        values[:] = own[links, None]
        values[:, np.isin(links, self.layout.places[name])] = stored
        return values

    def _until_failure(self, values: Array) -> Array:
        for case, reached in self.answers.reached.items():
            values[reached:, :, case] = np.nan
        return values


def _table(source: BatchSource, kind: str, levels: list[Any], name: str) -> pd.DataFrame:
    (cases, times), ids = map(len, levels), source.wanted.ids[kind].view()
    codes: list[Any] = [np.repeat(np.arange(cases), times), np.tile(np.arange(times), cases)]
    rows = pd.MultiIndex(levels, codes, names=["case", "time"], verify_integrity=False)
    by_feature = source.values(kind, name).transpose(1, 2, 0).reshape(len(ids), len(rows))  # no copy of a snapshot's
    return pd.DataFrame(by_feature.T, rows, ids, copy=False)


class Batch:
    """The results of `Solver.run`. Values are in the model's units.

    Attributes
    ----------
    cases : pandas.Index
        The rows of the tables that were given.
    times : pandas.TimedeltaIndex
        The report times, from the start of the model's run.
    nodes : Mapping[str, pandas.DataFrame]
        `demand`, `head` and `pressure`. Each has a row for each case and time, and a column for each `dc_id`.
    links : Mapping[str, pandas.DataFrame]
        `flow`, `velocity`, `headloss`, `unit_headloss`, `status` and `setting`, as in `Results`. A pipe that has points
        on it has the flow and velocity at its `node1`.
    points : Mapping[str, pandas.DataFrame]
        `demand`, `head` and `pressure` at the solver's points.

    Examples
    --------
    >>> import pandas as pd
    >>> town = epagis.read("town.inp")
    >>> factors = pd.DataFrame({name: [1, 20] for name in town.junctions["dc_id"]}, index=["today", "absurd"])
    >>> batch = epagis.Solver(town, duration=0).run({"junctions.demand_factor": factors})
    >>> set(batch.warnings.query("kind == 'negative-pressure'")["case"])
    {'absurd'}
    """

    def __init__(
        self, _source: BatchSource, _cases: pd.Index, _times: pd.TimedeltaIndex, _numbering: Numbering
    ) -> None:
        self._source, self._numbering = _source, _numbering
        self.cases, self.times = _cases.rename("case"), _times
        self.nodes: Mapping[str, pd.DataFrame] = self._tables("nodes", NODE_VARIABLES)
        self.links: Mapping[str, pd.DataFrame] = self._tables("links", LINK_VARIABLES)
        self.points: Mapping[str, pd.DataFrame] = self._tables("points", NODE_VARIABLES)

    def _tables(self, kind: str, known: tuple[str, ...]) -> Tables:
        kept = [name for name in known if name in self._source.wanted.variables]
        return Tables(kind, kept, partial(_table, self._source, kind, [self.cases, self.times]))

    @cached_property
    def failures(self) -> pd.Series:
        """Why each case that could not be solved stopped. From that time on, its results are NaN."""
        failures = self._source.answers.failures
        order = sorted(failures)
        return pd.Series([failures[case] for case in order], self.cases[order], dtype=str, name="message")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """`case`, `kind`, `dc_id` and `message`: one example of each kind of trouble that a case has."""
        answers, numbering, ids = self._source.answers, self._numbering, self._source.base.ids
        nodes, devices = ids["nodes"][np.argsort(numbering.node)], ids["links"][numbering.device_link]
        alone = [(case, *found) for case, troubles in answers.warnings.items() for found in troubles]
        parts = [pd.DataFrame(alone, columns=["case", "kind", "dc_id", "message"])]
        for trouble in Trouble:
            kind = trouble.name.lower().replace("_", "-")
            message = f"{WARNINGS[kind]}."
            cases = np.flatnonzero(answers.troubles[: len(self.cases), trouble] != NONE)
            names = (nodes if trouble < Trouble.PUMP_HEAD else devices)[answers.troubles[cases, trouble]]
            parts.append(
                pd.DataFrame({"case": cases, "kind": kind, "dc_id": names, "message": names.map(message.format)})
            )
        table = pd.concat([part for part in parts if len(part)] or parts[:1])
        table = table.sort_values(["case", "kind"], ignore_index=True)
        return table.assign(case=self.cases[table["case"].to_numpy(int)])

    def __repr__(self) -> str:
        return f"<Batch: {len(self.cases)} cases, {len(self.times)} report times; {len(self.failures)} failed>"
