"""The results of a batch of cases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epagis.model.units import Quantity, Units
from epagis.simulation.batch.changes import Column
from epagis.simulation.batch.kept import LINK_VARIABLES, NODE_VARIABLES, Answers, Layout, Wanted
from epagis.simulation.translation.links import setting_units
from epagis_solver.batch.output import Trouble
from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING, NONE

_MESSAGES = {
    Trouble.CUT_OFF: ("cut-off", "Junction '{}' is cut off from every source by closed links."),
    Trouble.NEGATIVE_PRESSURE: ("negative-pressure", "Junction '{}' has negative pressure."),
    Trouble.EMITTER_INFLOW: ("emitter-inflow", "The emitter at junction '{}' draws water into the network."),
    Trouble.WATER_BALANCE: ("water-balance", "Tank '{}' gave water while it was empty, or took it while it was full."),
    Trouble.PUMP_HEAD: ("pump-head", "Pump '{}' cannot deliver the head needed."),
    Trouble.PUMP_FLOW: ("pump-flow", "Pump '{}' runs beyond its curve."),
    Trouble.VALVE_SETTING: ("valve-setting", "Valve '{}' cannot deliver its setting."),
}


@dataclass(frozen=True)
class Variables:
    """Each variable by time, feature and case, derived on demand from what the engine wrote."""

    model: Model
    units: Units
    wanted: Wanted
    layout: Layout
    answers: Answers
    count: int
    reservoir_heads: Column | None

    def _stored(self, name: str) -> Array:
        return self.answers.tables[name][:, :, : self.count]

    def demand(self) -> Array:
        return self._stored("outflow")

    def flow(self) -> Array:
        return self._stored("flow")

    def velocity(self) -> Array:
        return self._stored("velocity")

    def pressure(self) -> Array:
        """It is stored above the model's elevations, and a reservoir's elevation is its head."""
        nodes = self.wanted.nodes
        pressure = self._stored("pressure")[:, : len(nodes)]
        if self.reservoir_heads is not None and np.isin(self.reservoir_heads.places, nodes).any():
            pressure, (places, heads) = pressure.copy(), self.reservoir_heads
            for place, head in zip(places, heads.T / self.units.factor(Quantity.LENGTH), strict=True):
                rise = (head - self.model.elevation[place]).astype(np.float32)
                pressure[:, nodes == place] -= rise * np.float32(self.units.factor(Quantity.PRESSURE))
        return pressure

    def head(self) -> Array:
        return self._head_in_feet(self.wanted.nodes) * self.units.factor(Quantity.LENGTH)

    def _head_in_feet(self, nodes: Array) -> Array:
        row = np.zeros(len(self.model.elevation), np.int64)
        row[self.layout.places["pressure"]] = np.arange(len(self.layout.places["pressure"]))
        pressure = self._stored("pressure")[:, row[nodes]].astype(float)
        return np.asarray(pressure / self.units.factor(Quantity.PRESSURE) + self.model.elevation[nodes, None])

    def headloss(self) -> Array:
        return (self._loss_in_feet() * self.units.factor(Quantity.LENGTH)).astype(np.float32)

    def unit_headloss(self) -> Array:
        factor = np.full(len(self.model.start), self.units.factor(Quantity.LENGTH))
        factor[: self.model.pipe_count] = self.units.factor(Quantity.UNIT_HEADLOSS) / self.model.length
        return np.asarray(self._loss_in_feet() * factor[self.wanted.links, None], np.float32)

    def _loss_in_feet(self) -> Array:
        """Unsigned, but negative across a running pump, and 0 across a closed link."""
        model, links = self.model, self.wanted.links
        loss = self._head_in_feet(model.start[links]) - self._head_in_feet(model.end[links])
        np.abs(loss, out=loss, where=model.link_kinds()[links, None] != LinkKind.PUMP)
        loss[self.status() <= Status.CLOSED] = 0.0
        return loss

    def status(self) -> Array:
        return self._of_all_links("status", self.model.initial_statuses())

    def setting(self) -> Array:
        kinds, own = self.model.link_kinds(), self.model.initial_settings()
        settings = self._of_all_links("setting", np.where(own == NO_SETTING, 0, own) * setting_units(kinds, self.units))
        settings[:, kinds[self.wanted.links] <= LinkKind.PIPE] = np.nan
        return settings

    def _of_all_links(self, name: str, own: Array) -> Array:
        """Only devices are stored. The other links stay as the model has them."""
        stored, links = self._stored(name), self.wanted.links
        values = np.empty((len(stored), len(links), self.count), np.float32)
        values[:] = own[links, None]
        values[:, np.isin(links, self.layout.places[name])] = stored
        for case, reached in self.answers.reached.items():
            values[reached:, :, case] = np.nan
        return values


class _Tables(Mapping[str, pd.DataFrame]):
    """Tables that are made when first asked for."""

    def __init__(self, kind: str, variables: Variables, ids: pd.Index, cases: pd.Index, times: pd.Index) -> None:
        self._kind, self._variables, self._ids, self._levels = kind, variables, ids, [cases, times]
        known = NODE_VARIABLES if kind == "nodes" else LINK_VARIABLES
        self._names = [name for name in known if name in variables.wanted.variables]
        self._made: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            kept = ", ".join(self._names) or "nothing"
            raise KeyError(f"This batch has no {name!r} for the {self._kind}. It has kept {kept}.")
        if name not in self._made:
            values, places = getattr(self._variables, name)(), getattr(self._variables.wanted, self._kind)
            by_feature = values.transpose(1, 2, 0).reshape(len(places), len(self._rows))  # a snapshot's is not copied
            self._made[name] = pd.DataFrame(by_feature.T, self._rows, self._ids[places], copy=False)
        return self._made[name]

    @cached_property
    def _rows(self) -> pd.MultiIndex:
        levels: list[Any] = self._levels
        cases, times = map(len, levels)
        codes: list[Any] = [np.repeat(np.arange(cases), times), np.tile(np.arange(times), cases)]
        return pd.MultiIndex(levels, codes, names=["case", "time"], verify_integrity=False)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<Tables of {self._kind}: {', '.join(self._names)}>"


class Batch:
    """What `Solver.run` gives. Values are in the model's units.

    Attributes
    ----------
    cases : pandas.Index
        The rows of the tables that were given.
    times : pandas.TimedeltaIndex
        The report times.
    nodes : Mapping[str, pandas.DataFrame]
        `demand`, `head` and `pressure`. Each has a row for each case and time, and a column for each `dc_id`.
    links : Mapping[str, pandas.DataFrame]
        `flow`, `velocity`, `headloss`, `unit_headloss`, `status` and `setting`, as in `Results`. A pipe has no setting.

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
        self,
        _variables: Variables,
        _cases: pd.Index,
        _times: pd.TimedeltaIndex,
        _ids: Mapping[str, pd.Index],
        _numbering: Numbering,
    ) -> None:
        self._variables, self._ids, self._numbering = _variables, _ids, _numbering
        self.cases, self.times = _cases.rename("case"), _times
        self.nodes: Mapping[str, pd.DataFrame] = _Tables("nodes", _variables, _ids["nodes"], self.cases, _times)
        self.links: Mapping[str, pd.DataFrame] = _Tables("links", _variables, _ids["links"], self.cases, _times)

    @cached_property
    def failures(self) -> pd.Series:
        """Why each case that could not be solved stopped. From that time on, its results are NaN."""
        failures = self._variables.answers.failures
        order = sorted(failures)
        return pd.Series([failures[case] for case in order], self.cases[order], dtype=str, name="message")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """`case`, `kind`, `dc_id` and `message`: one example of each kind of trouble that a case has."""
        answers, numbering = self._variables.answers, self._numbering
        nodes, devices = self._ids["nodes"][np.argsort(numbering.node)], self._ids["links"][numbering.device_link]
        alone = [(case, *found) for case, troubles in answers.warnings.items() for found in troubles]
        parts = [pd.DataFrame(alone, columns=["case", "kind", "dc_id", "message"])]
        for trouble, (kind, message) in _MESSAGES.items():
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
