"""Which results a batch keeps, and the arrays that hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model import result_schema
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.translation.links import setting_units
from epagis_solver.batch.output import Output, Table, Trouble
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.records import NONE

_ONLY_OF_A_RUN = ("quality", "reaction_rate", "friction_factor", "leakage")
NODE_VARIABLES = tuple(name for name in result_schema.NODE_VARIABLES if name not in _ONLY_OF_A_RUN)
LINK_VARIABLES = tuple(name for name in result_schema.LINK_VARIABLES if name not in _ONLY_OF_A_RUN)
HEADLOSSES = {"headloss", "unit_headloss"}
NO_ROWS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Wanted:
    """The variables that the caller asked for, and the rows of the nodes and links in the base case."""

    variables: frozenset[str]
    nodes: Array  # those of the `points` come last
    links: Array
    inlets: Array  # of each link: the piece whose flow is kept
    ends: Array  # by end and link
    points: Array
    ids: Mapping[str, pd.Index] = field(default_factory=dict)  # the columns of a Batch's tables

    @classmethod
    def of(cls, base: BaseCase, variables: Iterable[str], nodes: Array = NO_ROWS, links: Array = NO_ROWS) -> "Wanted":
        return cls(frozenset(variables), nodes, links, links, np.array([base.start[links], base.end[links]]), NO_ROWS)


def wanted_of(base: BaseCase, variables: Iterable[str] | None, **ids: Iterable[str] | None) -> Wanted:
    """From the IDs of `nodes`, `links` and `points`. A pipe that points have cut counts as a whole."""
    known, own = NODE_VARIABLES + LINK_VARIABLES, base.prepared
    names = frozenset(known if variables is None else [variables] if isinstance(variables, str) else variables)
    if unknown := names.difference(known):
        raise DataError(f"A batch has no variable {some_of(sorted(unknown))}. Choose from {', '.join(known)}.")
    rows, labels = {}, {}
    for kind, given in ids.items():
        every = base.points.ids if kind == "points" else own.ids[kind]
        rows[kind] = np.arange(len(every)) if given is None else every.get_indexer(as_ids(given))
        if given is not None and (rows[kind] < 0).any():
            raise DataError(f"The model has no {kind} called {some_of(as_ids(given)[rows[kind] < 0])}.")
        labels[kind] = every if given is None else every[rows[kind]]
    nodes, links, points = rows["nodes"], rows["links"], rows["points"]
    ends = np.array([own.model.start[links], own.model.end[links]], np.int64)
    if len(base.points.node) == 0:
        return Wanted(names, nodes, links, links, ends, points, labels)
    nodes, links = np.append(base.rows_of("nodes", nodes), base.points.node[points]), base.rows_of("links", links)
    inlet, (cut, first) = np.arange(base.link_count), np.unique(base.pieces.pipe, return_index=True)
    inlet[cut] = base.pieces.link[first]
    return Wanted(names, nodes, links, inlet[links], base.rows_of("nodes", ends), points, labels)


class Layout:
    """The tables that the engine writes, and whose values they hold. The other variables derive from them."""

    def __init__(self, wanted: Wanted, base: BaseCase, numbering: Numbering) -> None:
        def needed(places: Array, *variables: str) -> Array:
            return places if wanted.variables.intersection(variables) else places[:0]

        self.time_count, links, model, units = len(base.report_times), wanted.links, base.model, base.units
        pressures, lossy = needed(wanted.nodes, "head", "pressure"), needed(wanted.ends.ravel(), *HEADLOSSES)
        unlisted, is_device = np.zeros(len(model.elevation), bool), np.zeros(len(model.start), bool)
        unlisted[lossy] = is_device[numbering.device_link] = True
        unlisted[pressures], devices = False, links[is_device[links]]
        self.places = {
            "pressure": np.append(pressures, np.flatnonzero(unlisted)),
            "outflow": needed(wanted.nodes, "demand"),
            "flow": needed(wanted.inlets, "flow"),
            "velocity": needed(wanted.inlets, "velocity"),
            "status": needed(devices, "status", *HEADLOSSES),
            "setting": needed(devices, "setting"),
        }
        places, flow = self.places, units.factor(Quantity.FLOW)
        self.units = {
            "pressure": units.factor(Quantity.PRESSURE),
            "outflow": flow,
            "flow": flow,
            "velocity": units.factor(Quantity.VELOCITY),
            "status": 1.0,
            "setting": setting_units(model.link_kinds()[places["setting"]], units),
        }
        self._rows = {name: numbering.node[places[name]] for name in ("pressure", "outflow")}
        self._rows |= {name: numbering.link[places[name]] for name in ("flow", "velocity")}
        self._rows |= {name: np.searchsorted(numbering.device_link, places[name]) for name in ("status", "setting")}
        self._factors = {name: np.full(len(places[name]), unit, np.float32) for name, unit in self.units.items()}
        self._factors["flow"] *= numbering.sign[places["flow"]]

    def new_answers(self, count: int) -> "Answers":
        blocks = -(-count // LANES)
        sizes = [self.time_count * len(places) * blocks for places in self.places.values()]
        try:
            memory = vectors(sum(sizes), allocate=np.empty)  # in one piece, the system can give it large pages
        except MemoryError:
            raise DataError(
                f"The results of {count:,} cases would take {4 * LANES * sum(sizes) / 2**30:,.0f} GB. Keep fewer "
                "variables, nodes or links."
            ) from None
        tables = {
            name: piece.reshape(self.time_count, len(places), blocks * LANES)
            for (name, places), piece in zip(self.places.items(), np.split(memory, np.cumsum(sizes[:-1])), strict=True)
        }
        troubles = np.full((blocks * LANES, len(Trouble)), NONE, np.int32)
        return Answers(tables, troubles, np.zeros(blocks * LANES, bool))

    def output(self, answers: "Answers") -> Output:
        tables = {
            name: Table(self._rows[name].astype(np.int64), self._factors[name], values.reshape(-1, LANES))
            for name, values in answers.tables.items()
        }
        return Output(len(answers.solved) // LANES, troubles=answers.troubles, solved=answers.solved, **tables)


@dataclass
class Answers:
    """The number of cases is rounded up to whole blocks. What is in a dict comes from the ordinary engine."""

    tables: Mapping[str, Array]  # by time, feature and case, in the model's units
    troubles: Array  # from the lanes; see `Output`
    solved: Array  # it balanced at every step
    failures: dict[int, str] = field(default_factory=dict)
    reached: dict[int, int] = field(default_factory=dict)  # how many report times each failed case has
    warnings: dict[int, list[tuple[str, str | None, str]]] = field(default_factory=dict)

    def put(self, cases: range | Array, part: "Answers") -> None:
        """Take in the answers of some of the cases."""
        where, count = slice(cases.start, cases.stop) if isinstance(cases, range) else cases, len(cases)
        for name, table in self.tables.items():
            table[:, :, where] = part.tables[name][:, :, :count]
        self.troubles[where], self.solved[where] = part.troubles[:count], part.solved[:count]
        self.failures |= {int(cases[case]): message for case, message in part.failures.items()}
        self.reached |= {int(cases[case]): times for case, times in part.reached.items()}
        self.warnings |= {int(cases[case]): found for case, found in part.warnings.items()}
