"""EPANET's hydraulics file, for the option HYDRAULICS SAVE or USE."""

from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from epagis.atomic import replacing
from epagis.errors import DataError
from epagis.simulation.chunks import Chunk, new_tables, row_layout, steps_per_chunk
from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.timeloop import STEP, Rows
from epagis_solver.jit import Array
from epagis_solver.model import Model

_MAGIC, _VERSION, _END = 516114521, 201, b"\x1a"
_HEADER = ("mark", "version", "nodes", "links", "reservoirs and tanks", "pumps", "valves", "seconds of duration")
_HEADER_BYTES = 4 * len(_HEADER)


def bare_name(name: str | None, suffix: str) -> str:
    """The last part of a path from any system, so that a model cannot choose the folder."""
    last = PureWindowsPath(name or "").name
    return last if last.strip(". ") and "\0" not in last else f"epagis{suffix}"


def _header(model: Model) -> Array:
    pumps = (model.machines["kind"] == LinkKind.PUMP).sum()
    counts = len(model.elevation), len(model.start), len(model.tanks), pumps, len(model.machines) - pumps
    return np.array([_MAGIC, _VERSION, *counts, model.options["duration"][0]]).astype(np.int32)


def _record(model: Model) -> np.dtype:
    nodes, links = (len(model.elevation),), (len(model.start),)
    arrays = [("outflow", nodes), ("head", nodes), ("flow", links), ("status", links), ("setting", links)]
    return np.dtype([("time", "i4"), *((name, "f4", shape) for name, shape in arrays), ("length", "i4")])


def is_hydraulics_file(path: Path) -> bool:
    return path.is_file() and np.fromfile(path, np.int32, 2).tolist() == [_MAGIC, _VERSION]


def saved(
    chunks: Generator[Chunk, None, None], model: Model, devices: Array, path: Path
) -> Generator[Chunk, None, None]:
    """The same chunks, written to `path` as they pass. The file appears only when the run is complete."""
    with closing(chunks), replacing(path) as draft, draft.open("wb") as file:
        file.write(_header(model).tobytes())
        for chunk in chunks:
            records, solutions = np.zeros(len(chunk.steps), _record(model)), chunk.solutions
            records["time"], records["length"] = chunk.steps["time"], chunk.steps["length"]
            records["outflow"], records["head"], records["flow"] = solutions.outflow, solutions.head, solutions.flow
            records["status"], records["setting"] = model.initial_statuses(), model.initial_settings()
            records["status"][:, devices], records["setting"][:, devices] = solutions.status, solutions.setting
            file.write(records.tobytes())
            yield chunk
        file.write(_END)


class SavedHydraulics:
    """Solutions read from a file in place of solved."""

    def __init__(self, model: Model, ids: Mapping[str, pd.Index], path: Path, *, on_disk: bool) -> None:
        self._model, self._ids, self._path, self._record = model, ids, path, _record(model)
        if not is_hydraulics_file(path):
            raise self._refusal("is not a hydraulics file" if path.is_file() else "does not exist")
        found = np.fromfile(path, np.int32, len(_HEADER))
        for what, theirs, ours in zip(_HEADER, found, _header(model), strict=False):
            if theirs != ours:
                raise self._refusal(f"has {theirs} {what}, where the model has {ours}")
        self.device_link = np.arange(len(model.start))
        self.tables = new_tables(model, row_layout(model, len(model.start)), on_disk)

    def chunks(self) -> Generator[Chunk, None, None]:
        options, size = self._model.options[0], steps_per_chunk(self._model)
        time, next_report, finished = 0, options["report_start"], False
        with self._path.open("rb") as file:
            file.seek(_HEADER_BYTES)
            while not finished:
                data = file.read(size * self._record.itemsize)
                records = np.frombuffer(data, self._record, len(data) // self._record.itemsize)
                ends = time + np.cumsum(records["length"])
                in_step = (records["time"] == ends - records["length"]).all() and (records["length"] >= 0).all()
                if len(records) == 0 or not in_step:
                    raise self._refusal("is cut short or damaged")
                time, finished = ends[-1], records["length"][-1] == 0
                self._check_continuity(records[0])
                steps = np.zeros(len(records), STEP)
                steps["time"], steps["length"] = records["time"], records["length"]
                for step in steps:
                    step["reported"] = next_report <= step["time"] <= options["duration"]
                    next_report += options["report_step"] * step["reported"]
                solutions = Rows(*(np.ascontiguousarray(records[name]) for name in Rows._fields))
                for table, rows in zip(self.tables.values(), solutions, strict=True):
                    space = table.space(steps["reported"].sum())
                    space[:] = rows[steps["reported"]]
                    table.keep(space)
                yield Chunk(steps, solutions)

    def interrupt(self) -> None:
        """A chunk is read at once, so there is nothing to hurry."""

    def _check_continuity(self, solution: Array) -> None:
        """The file holds no IDs. If its rows were in another order than the model's, flows would not add up."""
        model, flow = self._model, solution["flow"].astype(float)
        size = len(model.elevation)
        excess = np.bincount(model.end, flow, size) - np.bincount(model.start, flow, size) - solution["outflow"]
        shut = solution["status"] <= Status.CLOSED  # a closed link leaks in the equations, but is saved as still
        excess[model.start[shut]] = excess[model.end[shut]] = 0.0
        worst = np.abs(np.nan_to_num(excess, nan=np.inf)).argmax()
        if not abs(excess[worst]) <= 0.01 * np.abs(flow).max() + 1e-3:
            raise self._refusal(
                f"does not balance at node '{self._ids['nodes'][worst]}', so it is of another network or lists its "
                "features in another order than junctions, reservoirs, tanks, pipes, pumps, valves"
            )

    def _refusal(self, problem: str) -> DataError:
        return DataError(
            f"The option HYDRAULICS USE names '{self._path}', which {problem}. "
            "Save it again with HYDRAULICS SAVE, or remove the option."
        )
