"""Every result variable, derived on demand from the few that the engine stores."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.model.units import Quantity, Units
from epagis.simulation.leakage import has_leaks, node_leakage
from epagis.simulation.store import Rows, Table
from epagis.simulation.translation.links import setting_units
from epagis_solver import records as r
from epagis_solver.codes import LinkKind, Status
from epagis_solver.model import Model
from epagis_solver.parts import highest_connected

Values = NDArray[Any]
_FRICTION_CONSTANT = 39.725  # 2g · (π/4)², in feet


class Source(Protocol):
    """Values by report time and feature, for `kind` "nodes" or "links"."""

    def values(self, kind: str, variable: str, rows: Rows) -> Values: ...

    def cut_off(self, kind: str, rows: Rows) -> NDArray[np.bool_] | None:
        """Which nodes, or open links, have no path to a source; None if all have one."""


class Tables(Mapping[str, pd.DataFrame]):
    """The tables of the nodes, links or points, which are made when first asked for."""

    def __init__(self, kind: str, names: Iterable[str], make: Callable[[str], pd.DataFrame]) -> None:
        self._kind, self._names, self._make = kind, list(names), make
        self._made: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            choice = f"Choose from {', '.join(self._names)}." if self._names else "None of theirs was kept."
            raise KeyError(f"{name!r} is no result of the {self._kind}. {choice}")
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<Tables of {self._kind}: {', '.join(self._names)}>"


def head_losses(drop: Values, kinds: Values, status: Values) -> Values:
    """Turn drops in head into losses: unsigned, but negative across a running pump, and 0 across a closed link."""
    np.abs(drop, out=drop, where=kinds != LinkKind.PUMP)
    drop[status <= Status.CLOSED] = 0.0
    return drop


def loss_units(model: Model, units: Units, variable: str) -> Values:
    """By link, the `headloss` or `unit_headloss` of one foot. That of a pump or valve is never per length."""
    factor = np.full(len(model.start), units.factor(Quantity.LENGTH), np.float32)
    if variable == "unit_headloss":
        factor[: model.pipe_count] = units.factor(Quantity.UNIT_HEADLOSS) / model.length
    return factor


def initial_settings(model: Model, units: Units) -> Values:
    """By link: a pipe's roughness, a pump's speed, and a valve's setting, or 0 if it is held open or closed."""
    own = model.initial_settings()
    settings = np.where(own == r.NO_SETTING, 0, own) * setting_units(model.link_kinds(), units)
    settings[: model.pipe_count] *= units.factor(Quantity.ROUGHNESS)
    return np.asarray(settings, np.float32)


@dataclass(frozen=True)
class EngineSource:
    """The engine's tables, in feet and cfs, as the model's variables in its own units."""

    model: Model
    units: Units
    tables: Mapping[str, Table]
    device_link: Values
    ever_cut_off: bool

    @property
    def has_leaks(self) -> bool:
        return has_leaks(self.model)

    def values(self, kind: str, variable: str, rows: Rows) -> Values:
        if variable in ("quality", "reaction_rate"):
            return self._quality(kind, variable, rows)
        with np.errstate(all="ignore"):  # absurd input can overflow single precision
            values = getattr(self, f"_{variable}")(rows)
        return np.asarray(values if variable == "status" else values.astype(np.float32, copy=False))

    def cut_off(self, kind: str, rows: Rows) -> NDArray[np.bool_] | None:
        if not self.ever_cut_off:
            return None
        model, is_open = self.model, self._status(rows) > Status.CLOSED
        packed = np.packbits(is_open[:, self.device_link], axis=1)
        _, examples, state = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        node_count = len(model.elevation)
        highest = [highest_connected(node_count, model.start[row], model.end[row]) for row in is_open[examples]]
        nodes = (np.reshape(highest, (-1, node_count)) < model.junction_count)[state.ravel()]
        return nodes if kind == "nodes" else nodes[:, model.start] & is_open

    def _quality(self, kind: str, variable: str, rows: Rows) -> Values:
        name = "reaction_rate" if variable == "reaction_rate" else f"{kind[:-1]}_quality"
        if name in self.tables:
            return self.tables[name][rows]
        width = len(self.model.elevation if kind == "nodes" else self.model.start)
        return np.zeros((len(self.tables["status"][rows]), width), np.float32)

    def _demand(self, rows: Rows) -> Values:
        return np.asarray(self.tables["outflow"][rows] * self.units.factor(Quantity.FLOW))

    def _leakage(self, rows: Rows) -> Values:
        return np.asarray(node_leakage(self.model, self.tables["head"][rows]) * self.units.factor(Quantity.FLOW))

    def _head(self, rows: Rows) -> Values:
        return np.asarray(self.tables["head"][rows] * self.units.factor(Quantity.LENGTH))

    def _pressure(self, rows: Rows) -> Values:
        # Both in single precision, so that a node at rest on its own head has exactly no pressure.
        return np.asarray(
            (self.tables["head"][rows] - self.model.elevation.astype(np.float32)) * self.units.factor(Quantity.PRESSURE)
        )

    def _flow(self, rows: Rows) -> Values:
        return np.asarray(self.tables["flow"][rows] * self.units.factor(Quantity.FLOW))

    def _velocity(self, rows: Rows) -> Values:
        per_flow = self.units.factor(Quantity.VELOCITY) / (np.pi / 4 * self.model.diameter**2)
        return np.asarray(np.abs(self.tables["flow"][rows]) * per_flow.astype(np.float32))

    def _headloss(self, rows: Rows) -> Values:
        return self._loss_in_feet(rows) * loss_units(self.model, self.units, "headloss")

    def _unit_headloss(self, rows: Rows) -> Values:
        return self._loss_in_feet(rows) * loss_units(self.model, self.units, "unit_headloss")

    def _friction_factor(self, rows: Rows) -> Values:
        model, flow = self.model, self.tables["flow"][rows]
        shape = np.zeros(len(model.start), np.float32)
        shape[: model.pipe_count] = _FRICTION_CONSTANT * model.diameter[: model.pipe_count] ** 5 / model.length
        loss = np.abs(self._loss_in_feet(rows))
        return np.asarray(np.divide(loss * shape, flow**2, out=np.zeros_like(flow), where=np.abs(flow) > r.TINY))

    def _loss_in_feet(self, rows: Rows) -> Values:
        head = self.tables["head"][rows]
        drop = head.take(self.model.start, axis=1) - head.take(self.model.end, axis=1)
        return head_losses(drop, self.model.link_kinds(), self._status(rows))

    def _status(self, rows: Rows) -> Values:
        devices = self.tables["status"][rows]
        status = np.tile(self.model.initial_statuses(), (len(devices), 1))
        status[:, self.device_link] = devices
        return status

    def _setting(self, rows: Rows) -> Values:
        is_machine = self.device_link >= self.model.pipe_count
        links, stored = self.device_link[is_machine], self.tables["setting"][rows][:, is_machine]
        setting = np.tile(initial_settings(self.model, self.units), (len(stored), 1))
        per_unit = setting_units(self.model.link_kinds()[links], self.units)
        setting[:, links] = np.where(stored == np.float32(r.NO_SETTING), 0, stored) * per_unit
        return setting
