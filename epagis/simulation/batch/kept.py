"""Which results a batch keeps, and the arrays that hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from epagis.errors import DataError, some_of
from epagis.model.units import Quantity, Units
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.prepared import Prepared
from epagis.simulation.translation.links import setting_units
from epagis_solver.batch.output import Output, Table, Trouble
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE

NODE_VARIABLES = ("demand", "head", "pressure")
LINK_VARIABLES = ("flow", "velocity", "headloss", "unit_headloss", "status", "setting")
HEADLOSSES = {"headloss", "unit_headloss"}


@dataclass(frozen=True)
class Wanted:
    """The variables that the caller asked for, and the places of the nodes and links in the engine's model."""

    variables: frozenset[str]
    nodes: Array
    links: Array


def wanted_of(
    prepared: Prepared, variables: Iterable[str] | None, nodes: Iterable[str] | None, links: Iterable[str] | None
) -> Wanted:
    known = NODE_VARIABLES + LINK_VARIABLES
    names = frozenset(known if variables is None else [variables] if isinstance(variables, str) else variables)
    if unknown := names.difference(known):
        raise DataError(f"A batch has no variable {some_of(sorted(unknown))}. Choose from {', '.join(known)}.")
    places = []
    for kind, given in (("nodes", nodes), ("links", links)):
        ids = prepared.ids[kind]
        places.append(np.arange(len(ids)) if given is None else ids.get_indexer(as_ids(given)))
        if (places[-1] < 0).any():
            raise DataError(f"The model has no {kind} called {some_of(as_ids(given)[places[-1] < 0])}.")
    return Wanted(names, *places)


class Layout:
    """The tables that the engine writes, and whose values they hold. The other variables derive from them."""

    def __init__(self, wanted: Wanted, model: Model, units: Units, numbering: Numbering, time_count: int) -> None:
        def needed(places: Array, *variables: str) -> Array:
            return places if wanted.variables.intersection(variables) else places[:0]

        self.time_count, links = time_count, wanted.links
        pressures, lossy = needed(wanted.nodes, "head", "pressure"), needed(links, *HEADLOSSES)
        unlisted, is_device = np.zeros(len(model.elevation), bool), np.zeros(len(model.start), bool)
        unlisted[model.start[lossy]] = unlisted[model.end[lossy]] = is_device[numbering.device_link] = True
        unlisted[pressures], devices = False, links[is_device[links]]
        self.places = {
            "pressure": np.append(pressures, np.flatnonzero(unlisted)),
            "outflow": needed(wanted.nodes, "demand"),
            "flow": needed(links, "flow"),
            "velocity": needed(links, "velocity"),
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
    troubles: Array  # these two come from the lanes; see `Output`
    solved: Array
    failures: dict[int, str] = field(default_factory=dict)
    reached: dict[int, int] = field(default_factory=dict)  # how many report times each failed case has
    warnings: dict[int, list[tuple[str, str | None, str]]] = field(default_factory=dict)

    def put(self, first: int, part: "Answers") -> None:
        cases = slice(first, first + len(part.solved))
        for name, table in self.tables.items():
            table[:, :, cases] = part.tables[name]
        self.troubles[cases], self.solved[cases] = part.troubles, part.solved
        self.failures |= {first + case: message for case, message in part.failures.items()}
        self.reached |= {first + case: count for case, count in part.reached.items()}
        self.warnings |= {first + case: found for case, found in part.warnings.items()}
