"""What a calibration may adjust.

The search moves a position for each unknown, which is 0 at the starting value and on a scale where the model responds
about evenly.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.errors import DataError, counted, option, some_of, warn
from epagis.model.amounts import Amount, read_option
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import asset_ids, plain
from epagis.model.network import Network, units_of
from epagis.model.places import places_on_pipes
from epagis.model.schema import TIED_LAYERS
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.studies.calibration.loss_solver import VALVE_LOSSES
from epagis.studies.field_data.measures import HEIGHTS, QUANTITIES

Floats: TypeAlias = NDArray[np.float64]
Kind: TypeAlias = Literal["roughness", "demand", "valve", "bulk", "wall", "offset", "clock"]
Grouping: TypeAlias = str | Sequence[str] | bool | None
Choice: TypeAlias = bool | str | Sequence[str] | None  # all, none, or some by name
Range: TypeAlias = tuple[Amount, Amount] | Mapping[Any, tuple[Amount, Amount]] | pd.DataFrame | None

ALL = "all"
DECAYS = ("bulk", "wall")
CORRECTIONS = ("offset", "clock")  # of a logger, and not of the model
SHUT = 1e9  # a loss coefficient that lets next to nothing through
_LOSS_SCALE = 30.0  # about the loss coefficient of a short main, below which a valve's loss acts in proportion
_ROUGHNESS_RANGES = {"H-W": (30.0, 160.0), "D-W": (0.001 / 304.8, 30 / 304.8), "C-M": (0.007, 0.04)}  # D-W in feet
_GREATEST_CORRECTIONS = {"offset": 50.0, "clock": 12.0}  # metres and hours
_DEMAND_RANGE = (0.5, 2.0)
# How far a position is likely to be from 0 before any data is seen, and the step that gives its sensitivity.
_SPREADS = {"roughness": 0.3, "demand": 0.2, "valve": 2.0, "bulk": 2.0, "wall": 2.0, "offset": 2.0, "clock": 1.0}
_STEPS = {"roughness": 0.005, "demand": 0.005, "valve": 0.02, "bulk": 0.05, "wall": 0.05, "offset": 0.05, "clock": 0.05}
_SAND_GRAIN_LEVERAGE = 6  # head loss follows a D-W roughness this many times more weakly than a H-W one


@dataclass(frozen=True)
class Unknown:
    """One number, which sets the cells `ids` of the column `key`. `starts` are what those cells hold now."""

    kind: Kind
    group: str
    key: str
    ids: Sequence[str]
    starts: Floats
    start: float
    least: float
    most: float
    scale: float = 1.0
    leverage: float = 1.0
    unit: str = ""

    @property
    def spread(self) -> float:
        return _SPREADS[self.kind] * self.leverage

    @property
    def step(self) -> float:
        return _STEPS[self.kind] * self.leverage

    @property
    def bounds(self) -> tuple[float, float]:
        return self._position(self.least), self._position(self.most)

    def value(self, position: Any) -> Any:
        return _value(position, self.start, self.scale, self.kind)

    def _position(self, value: float) -> float:
        if self.kind in CORRECTIONS:
            return value / self.scale
        if self.kind in DECAYS:
            return float(np.arcsinh(value / self.scale) - np.arcsinh(self.start / self.scale))
        return float(np.log((value + self.scale) / (self.start + self.scale)))


def _value(position: Any, start: Any, scale: Any, kind: Kind) -> Any:
    """A decay is a sinh of its position, so that it can pass through 0. Most others grow exponentially."""
    if kind in CORRECTIONS:
        return scale * position
    if kind in DECAYS:
        return scale * np.sinh(position + np.arcsinh(start / scale))
    return (start + scale) * np.exp(position) - scale


class FittedCells:
    """The cells of one column that unknowns set. The members of a group keep their proportions, within the range."""

    def __init__(self, unknowns: Sequence[Unknown], key: str) -> None:
        numbers = [number for number, unknown in enumerate(unknowns) if unknown.key == key]
        own = [unknowns[number] for number in numbers]
        counts = [len(unknown.ids) for unknown in own]
        self.ids = pd.Index([dc_id for unknown in own for dc_id in unknown.ids], dtype=TEXT)
        self.owners = np.repeat(numbers, counts)
        self._kind = own[0].kind
        self._start, self._scale, self._least, self._most = np.repeat(
            [(unknown.start, unknown.scale, unknown.least, unknown.most) for unknown in own], counts, axis=0
        ).T
        self.starts = np.concatenate([unknown.starts for unknown in own])
        self._shares = np.divide(self.starts, self._start, out=np.ones(len(self.ids)), where=self._start != 0)

    def at(self, positions: Floats) -> Floats:
        """From a position for each unknown to a value for each cell, for one case or for rows of them."""
        own = positions[..., self.owners]
        values = np.where(own == 0, self.starts, _value(own, self._start, self._scale, self._kind) * self._shares)
        return np.clip(values, self._least, self._most)


def cells_of(unknowns: Sequence[Unknown]) -> dict[str, FittedCells]:
    return {key: FittedCells(unknowns, key) for key in dict.fromkeys(unknown.key for unknown in unknowns)}


def roughness_unknowns(network: Network, grouping: Grouping, limits: Range) -> Iterator[Unknown]:
    units, pipes = units_of(network), network.pipes
    least, most = np.array(_ROUGHNESS_RANGES[units.headloss]) * units.factor(Quantity.ROUGHNESS)
    leverage = _SAND_GRAIN_LEVERAGE if units.headloss == "D-W" else 1
    unit = units.label(Quantity.ROUGHNESS)
    groups = _groups(pipes, "pipes", grouping, "roughness")
    ranges = _ranges(limits, groups, "roughness_range", Quantity.ROUGHNESS, units)
    for name, rows in groups.items():
        starts = rows["roughness"].to_numpy(float)
        start = float(np.average(starts, weights=rows["length"]))
        low, high = ranges.get(name, (min(least, starts.min()), max(most, starts.max())))
        ids = rows["dc_id"].tolist()
        yield Unknown("roughness", name, "pipes.roughness", ids, starts, start, low, high, 0.0, leverage, unit)


def demand_unknowns(network: Network, grouping: Grouping, limits: Range) -> Iterator[Unknown]:
    """A factor on every demand of a junction."""
    junctions, further = network.junctions, network.demands
    draws = (junctions["demand"] != 0) | junctions["dc_id"].isin(further["dc_id"][further["demand"] != 0])
    groups = _groups(junctions[draws], "junctions", grouping, "demand")
    ranges = _ranges(limits, groups, "demand_range", None, units_of(network))
    for name, rows in groups.items():
        ids, bounds = rows["dc_id"].tolist(), ranges.get(name, _DEMAND_RANGE)
        yield Unknown("demand", name, "junctions.demand_factor", ids, np.ones(len(ids)), 1.0, *bounds, scale=0)


def loss_cells(network: Network) -> dict[str, tuple[str, str, float]]:
    """For each pipe and valve that the model holds open: the column of its loss, its ID, and the loss."""
    valves, pipes = network.valves, network.pipes[network.pipes["status"] != "CLOSED"]
    operated = {control.action.link for control in network.controls}
    operated |= {action.link for rule in network.rules for action in (*rule.actions, *rule.else_actions)}
    throttles = (valves["type"] == "TCV") & (valves["status"] == "ACTIVE")
    stays_open = (valves["status"] == "OPEN") | (valves["type"].isin(["SOV", "CV"]) & (valves["status"] != "CLOSED"))
    free = valves[(throttles | (stays_open & (valves["type"] != "GPV"))) & ~valves["dc_id"].isin(operated)]
    cells = {
        dc_id: ("valves.setting", dc_id, setting) if by_setting else ("valves.minor_loss", dc_id, loss)
        for dc_id, by_setting, setting, loss in zip(
            free["dc_id"], throttles[free.index], free["setting"], free["minor_loss"], strict=True
        )
    }
    losses = zip(pipes["dc_id"].tolist(), pipes["minor_loss"].tolist(), strict=True)
    return cells | {dc_id: ("pipes.minor_loss", dc_id, loss) for dc_id, loss in losses}


def valve_unknowns(network: Network, chosen: Choice) -> Iterator[Unknown]:
    """The loss of each valve that the model holds open. That of an isolation valve lies on its pipe."""
    if chosen is False or chosen is None:
        return
    links = loss_cells(network)
    cells = {name: cell for name, cell in links.items() if cell[0] in VALVE_LOSSES}
    for name, pipe in _isolation_valves(network).items():
        if pipe in links:
            cells.setdefault(name, links[pipe])
    if chosen is not True:
        names, cells = _names(chosen), links | cells
        if lacking := [name for name in names if name not in cells]:
            raise DataError(
                f"Cannot fit the loss of {some_of(lacking)}. Name valves or pipes that the model holds open."
            )
        cells = {name: cells[name] for name in names}
    if not cells:
        raise DataError(
            "The model has no open valves whose loss could be fitted. Add its isolation valves, or name the pipes "
            "that may hold a shut one."
        )
    sharing: dict[tuple[str, str, float], list[str]] = {}
    for name, cell in cells.items():
        sharing.setdefault(cell, []).append(name)
    for (key, dc_id, start), names in sharing.items():
        ids, starts = [dc_id], np.array([start], float)
        yield Unknown("valve", " or ".join(names), key, ids, starts, start, 0.0, max(SHUT, 2 * start), _LOSS_SCALE)


def _isolation_valves(network: Network) -> dict[str, str]:
    """The pipe of each."""
    valves: Any = network.other_layers.get("isolation_valves")
    if valves is None or valves.empty:
        return {}
    rows = places_on_pipes(network, valves, TIED_LAYERS["isolation_valves"]).row
    return dict(zip(asset_ids(valves, "valve")[rows >= 0], network.pipes["dc_id"].iloc[rows[rows >= 0]], strict=True))


def decay_unknowns(network: Network, kind: Kind, grouping: Grouping, limits: Range) -> Iterator[Unknown]:
    """Coefficients have EPANET's sign: below 0 for decay."""
    groups = _groups(network.pipes, "pipes", grouping, kind)
    units, reactions = units_of(network), network.reactions
    if groups and network.options.quality != "CHEMICAL":
        raise DataError(f"Cannot fit {kind} decay, as the model has no chemical. Set its quality option to CHEMICAL.")
    if groups and kind == "wall" and reactions.roughness_correlation:
        raise DataError("Cannot fit wall decay while it follows from roughness. Set roughness_correlation to 0.")
    metres = units.factor(Quantity.LENGTH) / METRES_PER_FOOT
    scale = 0.1 if kind == "bulk" else 0.02 * metres if reactions.wall_order else 10 / metres**2
    quantity = Quantity.BULK_COEFFICIENT if kind == "bulk" else Quantity.WALL_COEFFICIENT
    ranges = _ranges(limits, groups, f"{kind}_range", quantity, units)
    for name, rows in groups.items():
        starts = rows[f"{kind}_coefficient"].fillna(getattr(reactions, f"global_{kind}")).to_numpy(float)
        start = float(starts[0] if np.ptp(starts) == 0 else np.average(starts, weights=rows["length"]))
        bounds = ranges.get(name, (min(-150 * scale, starts.min()), max(0.0, starts.max())))
        key, ids = f"pipes.{kind}_coefficient", rows["dc_id"].tolist()
        yield Unknown(kind, name, key, ids, starts, start, *bounds, scale, unit=units.label(quantity))


def logger_unknowns(samples: pd.DataFrame, kind: Kind, chosen: Choice, units: Units) -> Iterator[Unknown]:
    """How much too high each logger of a height reads, or how far ahead each logger's clock is."""
    if not chosen:
        return
    logged = samples[samples["hydrant"].isna() & (samples["variable"] != "quality")]
    if kind == "offset":
        logged, wanted = logged[logged["variable"].isin(HEIGHTS)], "a pressure, a head or a level"
    else:
        logged, wanted = logged[logged.groupby("site")["hours"].transform("nunique") > 3], "four times or more"
    variables = logged.groupby("site", sort=False)["variable"].first()
    names = variables.index.tolist() if chosen is True or _names(chosen) == [ALL] else _names(chosen)
    if (lacking := [name for name in names if name not in variables]) or not names:
        raise DataError(f"Cannot fit the {kind} of {some_of(lacking) or 'any site'}. A site must have logged {wanted}.")
    for name in names:
        quantity = QUANTITIES[variables[name]]
        scale, unit = (
            (units.factor(quantity) / METRES_PER_FOOT, units.label(quantity)) if kind == "offset" else (1, "h")
        )
        most = _GREATEST_CORRECTIONS[kind] * scale
        yield Unknown(kind, name, f"sites.{kind}", [name], np.zeros(1), 0.0, -most, most, scale, unit=unit)


def _names(chosen: str | Sequence[str]) -> list[str]:
    return [chosen] if isinstance(chosen, str) else list(dict.fromkeys(map(str, chosen)))


def _groups(frame: pd.DataFrame, layer: str, grouping: Grouping, what: str) -> dict[str, pd.DataFrame]:
    """Features with a blank in a grouping column are in no group, and keep their values."""
    if grouping is None or grouping is False:
        return {}
    wanted = [ALL] if grouping is True else [grouping] if isinstance(grouping, str) else list(grouping)
    fields = {plain(name): name for name in frame.columns} | {name: name for name in frame.columns}
    columns = [fields.get(name, fields.get(plain(name))) for name in wanted]
    if columns == [None] and plain(wanted[0]) == ALL:
        groups = {ALL: frame} if len(frame) else {}
    elif None in columns:
        usable = [name for name in frame.columns if name != "geometry" and 1 < frame[name].nunique() <= 100]
        raise DataError(
            f"The {layer} have no column '{wanted[columns.index(None)]}' to group their {what} by. Choose '{ALL}' for "
            f"one group, or a column such as {some_of(usable, 8)}."
        )
    else:
        names = as_text(frame[columns[0]])
        for column in columns[1:]:
            names = names + " " + as_text(frame[column])
        groups = {str(name): rows for name, rows in frame.groupby(names)}
        groups = dict(sorted(groups.items(), key=lambda item: (len(item[0]) * item[0].isdigit(), item[0])))
        if groups and names.hasnans:
            blank = counted(int(names.isna().sum()), layer)
            message = f"The {what} of {blank} was not fitted, as they are blank in {some_of(columns)}."
            warn(message)
    if not groups:
        raise DataError(f"No {layer} have both a {what} to fit and a value in {some_of(wanted)}. Fill in the groups.")
    return groups


def _ranges(
    limits: Range, groups: Mapping[str, Any], name: str, quantity: Quantity | None, units: Units
) -> dict[str, tuple[float, float]]:
    """A table has the group in its index or its first column, and the minimum and the maximum in its last two."""
    if limits is None or not groups:
        return {}
    if isinstance(limits, pd.DataFrame):
        table = limits.set_index(limits.columns[0]) if limits.shape[1] > 2 else limits
        limits = dict(zip(table.index, map(tuple, table.iloc[:, -2:].to_numpy()), strict=True))
    if isinstance(limits, Mapping):
        given = dict(zip(as_text(pd.Series(list(limits), dtype=object)), limits.values(), strict=True))
        if strangers := [group for group in given if group not in groups]:
            raise DataError(f"{option(name)} names {some_of(strangers)}, but the groups are {some_of(groups, 20)}.")
    else:
        given = dict.fromkeys(groups, limits)
    ranges, positive = {}, quantity not in (Quantity.BULK_COEFFICIENT, Quantity.WALL_COEFFICIENT)
    for group, pair in given.items():
        try:
            least, most = (float(read_option(name, end, quantity, units)) for end in pair)
        except (TypeError, ValueError):
            least = most = np.nan
        if not (-np.inf < least < most < np.inf and (least > 0 or not positive)):
            wanted = "two numbers above 0" if positive else "two numbers, such as -2 and 0"
            raise DataError(f"{option(name)} must be {wanted}, the lesser first, not {pair}.")
        if not positive and least >= 0:
            warn(f"{option(name)} allows only growth. Decay has a coefficient below 0.")
        ranges[group] = least, most
    return ranges


def with_positions(network: Network, unknowns: Sequence[Unknown], positions: Floats, digits: int = 15) -> Network:
    """A copy of the network with the unknowns at these positions, rounded to some significant digits."""
    network = network.copy()

    def rounded(values: Any) -> Floats:
        return np.array([float(f"{value:.{digits}g}") for value in values])

    for key, cells in cells_of(unknowns).items():
        layer, column = key.split(".")
        if layer == "sites":
            continue
        frame, values, first = getattr(network, layer), cells.at(positions), unknowns[cells.owners[0]]
        moved = pd.Series(values, cells.ids)[values != cells.starts]
        if first.kind == "demand":
            for table in (frame, network.demands):
                factors = moved.reindex(table["dc_id"]).to_numpy()
                table["demand"] = np.where(np.isnan(factors), table["demand"], rounded(table["demand"] * factors))
        elif first.kind in DECAYS and first.group == ALL and len(moved):
            # The global value changes, and the pipes that have their own follow in proportion.
            name, value = f"global_{first.kind}", float(first.value(positions[cells.owners[0]]))
            ratio, base = (value / first.start, 0.0) if first.start else (0.0, value)
            now = rounded([getattr(network.reactions, name) * ratio + base]).item()
            network.reactions = replace(network.reactions, **{name: now})
            frame[column] = rounded(frame[column] * ratio + base)
        else:
            new = moved.reindex(frame["dc_id"]).to_numpy()
            frame[column] = np.where(np.isnan(new), frame[column], rounded(new))
    return network
