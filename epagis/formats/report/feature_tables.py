"""The report's tables of nodes, links and pump energy. They have EPANET's layout, for scripts that read it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.inp.keywords import SHOWN_FIELDS
from epagis.model.columns import Columns
from epagis.model.network import units_of
from epagis.model.options import ReportField
from epagis.model.result_schema import STATUS_NAMES
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS
from epagis.model.units import Quantity
from epagis.simulation.results import Results, feature_ids, has_quality
from epagis.simulation.variables import Values

_MOST_DECIMALS = 12
_NARROWEST, _NARROWEST_ID = 10, 15
_STATES = np.array([name.partition(":")[0].lower() for name in STATUS_NAMES])
# By its keyword in [REPORT]: the variable, and what it measures.
_FIELDS: dict[str, dict[str, tuple[str, Quantity | None]]] = {
    "nodes": {
        "ELEVATION": ("elevation", Quantity.LENGTH),
        "DEMAND": ("demand", Quantity.FLOW),
        "HEAD": ("head", Quantity.LENGTH),
        "PRESSURE": ("pressure", Quantity.PRESSURE),
        "QUALITY": ("quality", Quantity.QUALITY),
    },
    "links": {
        "LENGTH": ("length", Quantity.LENGTH),
        "DIAMETER": ("diameter", Quantity.DIAMETER),
        "FLOW": ("flow", Quantity.FLOW),
        "VELOCITY": ("velocity", Quantity.VELOCITY),
        "HEADLOSS": ("unit_headloss", Quantity.UNIT_HEADLOSS),
        "STATE": ("status", None),
        "SETTING": ("setting", None),
        "REACTION": ("reaction_rate", Quantity.REACTION_RATE),
        "F-FACTOR": ("friction_factor", None),
    },
}
# The variables that the model gives, and the column of each layer that holds them.
_GIVEN = {
    "elevation": {"junctions": "elevation", "reservoirs": "head", "tanks": "elevation"},
    "length": {"pipes": "length"},
    "diameter": {"pipes": "diameter", "valves": "diameter"},
}


@dataclass(frozen=True)
class _Column:
    variable: str
    title: str
    unit: str
    decimals: int

    @property
    def width(self) -> int:
        return max(_NARROWEST, self.decimals + 7, len(self.title) + 1, len(self.unit) + 1)

    def cells(self, values: Values) -> list[str]:
        """A number too long for its column pushes the others along, but never touches them."""
        if self.variable == "status":
            return [word.rjust(self.width) for word in _STATES[values.astype(int)].tolist()]
        form, blank = f" %{self.width - 1}.{self.decimals}f", "-".rjust(self.width)
        numbers = np.where(np.abs(values) < 0.5 / 10**self.decimals, 0, values)  # no -0.00
        return [form % number if number == number else blank for number in numbers.tolist()]


class FeatureTable:
    """The nodes or the links that [REPORT] selects, with the variables and the limits that it gives them.

    Attributes
    ----------
    unknown
        The IDs that [REPORT] lists and the model lacks.
    variables
        The results that `rows` needs.
    """

    def __init__(self, model: Columns, results: Results, kind: str) -> None:
        report = model.network.report
        ids = pd.Index(model.text(kind, "dc_id").to_pylist(), dtype=str)
        everything = getattr(report, f"all_{kind}")
        listed = pd.Index([] if everything else map(str, getattr(report, kind)), dtype=str)
        self.kind, self.unknown = kind, list(listed.difference(ids))
        chosen = np.flatnonzero(ids.isin(listed) | everything)
        self._positions = feature_ids(results, kind).get_indexer(ids[chosen])
        if (self._positions < 0).any():
            missing = some_of(ids[chosen][self._positions < 0])
            raise DataError(f"The results hold nothing for the {kind} {missing}. Solve this network again.")

        fields = {
            word: report.fields.get(word, ReportField())
            for word in _FIELDS[kind]
            if word not in ("QUALITY", "REACTION") or has_quality(results)
        }
        self._columns = [
            _column(model, kind, word, field)
            for word, field in fields.items()
            if (word in SHOWN_FIELDS if field.shown is None else field.shown)
        ]
        self._limits = {
            _FIELDS[kind][word][0]: field
            for word, field in fields.items()
            if (field.above, field.below) != (None, None)
        }
        needed = dict.fromkeys([*(column.variable for column in self._columns), *self._limits])
        self.variables = [name for name in needed if name not in _GIVEN]
        self._given = {name: _given(model, kind, name)[chosen] for name in needed if name in _GIVEN}
        self._id_width = max(_NARROWEST_ID, max(map(len, ids[chosen]), default=0))
        self._ids = ids[chosen].str.ljust(self._id_width).to_numpy(object)
        self._nouns = _nouns(model, kind)[chosen]

    def __bool__(self) -> bool:
        return bool(len(self._positions) and self._columns)

    def heading(self) -> list[str]:
        return _heading(self.kind[:-1].capitalize().ljust(self._id_width), self._columns)

    def rows(self, results: Mapping[str, Values]) -> Iterator[str]:
        """The lines for one time, from the values of `variables` for every feature of the results."""
        values = self._given | {name: results[name][self._positions] for name in self.variables}
        kept = np.ones(len(self._positions), bool)
        for name, field in self._limits.items():
            if field.above is not None:
                kept &= values[name] >= field.above
            if field.below is not None:
                kept &= ~(values[name] > field.below)  # a node that is cut off is below any limit
        cells = [column.cells(values[column.variable][kept]) for column in self._columns]
        return map("".join, zip(self._ids[kept], *cells, self._nouns[kept], strict=True))


def _column(model: Columns, kind: str, word: str, field: ReportField) -> _Column:
    variable, quantity = _FIELDS[kind][word]
    options = model.network.options
    title = word.title()
    if word == "QUALITY":
        title = options.chemical_name if options.quality == "CHEMICAL" else options.quality.title()
    unit = units_of(model.network).label(quantity).replace("1000 ft", "kft")
    decimals = (3 if word == "F-FACTOR" else 2) if field.precision is None else field.precision
    return _Column(variable, title, unit, min(max(decimals, 0), _MOST_DECIMALS))


def _given(model: Columns, kind: str, variable: str) -> Values:
    values = np.zeros(model.size(kind))
    for layer, column in _GIVEN[variable].items():
        values[model.rows(layer)] = model.number(layer, column)
    return values


def _nouns(model: Columns, kind: str) -> Values:
    """What follows the numbers of each feature that is no junction or pipe."""
    nouns = np.full(model.size(kind), "", object)
    for layer in (NODE_LAYERS if kind == "nodes" else LINK_LAYERS)[1:]:
        names = model.text(layer, "type").to_pylist() if layer == "valves" else [layer[:-1].capitalize()]
        nouns[model.rows(layer)] = [f"  {name}" for name in names]
    return nouns


def _heading(noun: str, columns: Sequence[_Column]) -> list[str]:
    titles = " " * len(noun) + "".join(column.title.rjust(column.width) for column in columns)
    units = noun + "".join(column.unit.rjust(column.width) for column in columns)
    return ["-" * len(titles), titles, units, "-" * len(titles)]


def energy_table(energy: pd.DataFrame, metric: bool) -> tuple[list[str], list[str]]:
    """The heading and the rows of the pumps' energy use."""
    columns = [
        _Column("utilization", "Usage", "%", 2),
        _Column("efficiency", "Effic.", "%", 2),
        _Column("kwh_per_volume", "Energy", "kWh/m³" if metric else "kWh/Mgal", 2),
        _Column("mean_kw", "Mean", "kW", 2),
        _Column("peak_kw", "Peak", "kW", 2),
        _Column("daily_cost", "Cost", "/day", 2),
    ]
    width = max(_NARROWEST_ID, *map(len, energy.index))
    heading = _heading("Pump".ljust(width), columns)
    cells = [column.cells(energy[column.variable].to_numpy()) for column in columns]
    rows = list(map("".join, zip(energy.index.str.ljust(width), *cells, strict=True)))
    charge = energy.attrs.get("demand_charge", 0.0)
    totals = {"Demand Charge:": charge, "Total Cost:": charge + energy["daily_cost"].sum()}
    rule = heading[0]
    return heading, [*rows, rule, *(f"{name} {cost:9.2f}".rjust(len(rule)) for name, cost in totals.items())]
