"""EPANET's binary output file, as written by versions 2.00.12 to 2.3."""

import os
from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epagis.errors import DataError
from epagis.formats.text import decode_names
from epagis.model.result_schema import ENERGY_VARIABLES, STATUS_NAMES
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS
from epagis.simulation.results import Results, Run, time_index, warning_table
from epagis.simulation.store import Rows

_MAGIC, _VERSION = 516114521, 20012
_LARGEST_IN_MEMORY = 2**28  # bytes; a larger file is mapped, and must then stay as it is while its results are in use
_COUNTS = ("magic", "version", "nodes", "sources", "links", "pumps", "valves")
_SETTINGS = ("quality", "trace_node", "flow_units", "pressure_units", "statistic", "start", "step", "duration")
_HEADER = np.dtype([*((name, "<i4") for name in _COUNTS + _SETTINGS), ("titles_and_names", "V824")])
_PUMP = np.dtype([("link", "<i4"), *((name, "<f4") for name in ENERGY_VARIABLES)])
_FOOTER = np.dtype([("mass_rates", "<f4", 4), ("periods", "<i4"), ("warning", "<i4"), ("magic", "<i4")])
_VARIABLES = {
    "nodes": ("demand", "head", "pressure", "quality"),
    "links": ("flow", "velocity", "unit_headloss", "quality", "status", "setting", "reaction_rate", "friction_factor"),
}
_STATISTICS = (None, "AVERAGED", "MINIMUM", "MAXIMUM", "RANGE")
_CODES: dict[str, Sized] = {"flow_units": FLOW_UNITS, "pressure_units": PRESSURE_UNITS, "statistic": _STATISTICS}
_PUMP_TYPE = 2  # pipes, with a check valve or without, come before it
_OPEN = STATUS_NAMES.index("OPEN")
_WARNINGS = {
    1: ("unbalanced", "the flows did not balance in the trials allowed"),
    2: ("unstable", "the flows balanced only once the status of the links was held fixed"),
    3: ("cut-off", "nodes with demand were cut off from every source"),
    4: ("pump", "a pump could not deliver enough flow or head"),
    5: ("valve-setting", "a valve could not deliver its flow or pressure"),
    6: ("negative-pressure", "junctions with demand had negative pressure"),
}


def read_results(path: str | os.PathLike[str], *, encoding: str | None = None) -> Results:
    """The results in EPANET's binary output file, to look at or to attach to the same model's layers.

    Parameters
    ----------
    path
        The file, often `.out` or `.bin`, of a finished run of EPANET 2.00.12 or later.
    encoding
        That of the IDs, as for `read`. By default UTF-8 if they can be, and otherwise Windows-1252.

    Raises
    ------
    DataError
        The file is missing, is not EPANET's output, or is from a run that did not finish.

    Examples
    --------
    EPANET writes the file, here through the package `owa-epanet`:

    >>> from epanet import toolkit
    >>> project = toolkit.createproject()
    >>> _ = toolkit.runproject(project, "town.inp", "epanet.rpt", "town.out", None)
    >>> _ = toolkit.deleteproject(project)
    >>> solved = epagis.read_results("town.out").attach(epagis.read("town.inp"), at="8:00")
    >>> solved.result_time
    '8:00'
    """
    data = _load(Path(path))
    header, footer, body = _parts(data, path)
    ids = decode_names([*body["node_ids"], *body["link_ids"]], encoding, path)
    node_ids, link_ids = (pd.Index(part, name="dc_id") for part in (ids[: header["nodes"]], ids[header["nodes"] :]))
    statistic = _STATISTICS[header["statistic"]]
    periods = data[_HEADER.itemsize + body.itemsize : -_FOOTER.itemsize].view("<f4")
    run = Run(
        source=_Periods(periods.reshape(footer["periods"], _period_width(header)), body, statistic),
        ids={"nodes": node_ids, "links": link_ids},
        has_quality=bool(header["quality"]),
        statistic=statistic,
        units=(list(FLOW_UNITS)[header["flow_units"]], list(PRESSURE_UNITS)[header["pressure_units"]]),
        energy=partial(_energy, body, link_ids),
        warnings=_warnings(int(footer["warning"])),
    )
    return Results(run, time_index(int(header["start"]) + int(header["step"]) * np.arange(footer["periods"])))


def _load(path: Path) -> NDArray[np.uint8]:
    try:
        size = path.stat().st_size
        return np.memmap(path, np.uint8, "r") if size > _LARGEST_IN_MEMORY else np.fromfile(path, np.uint8, size)
    except OSError as error:
        raise DataError(f"Cannot read '{path}': {error.strerror or error}.") from error


def _parts(data: NDArray[np.uint8], path: object) -> tuple[Any, Any, Any]:
    """The header, the footer and the description of the network, once they are known to fit the file."""
    magic, version = data[:8].view("<i4") if len(data) >= 8 else (0, 0)
    if magic != _MAGIC:
        raise DataError(f"'{path}' is not EPANET's binary output. That is the third file named when EPANET is run.")
    if version < _VERSION:
        raise DataError(f"'{path}' is a hydraulics file, or from before EPANET 2.00.12. Give a newer run's output.")
    damaged = DataError(f"'{path}' is cut short or damaged, as when EPANET does not finish. Run EPANET again.")
    if len(data) < _HEADER.itemsize + _FOOTER.itemsize:
        raise damaged
    header, footer = data[: _HEADER.itemsize].view(_HEADER)[0], data[-_FOOTER.itemsize :].view(_FOOTER)[0]
    nodes, sources, links, pumps = (int(header[count]) for count in ("nodes", "sources", "links", "pumps"))
    body_size = 36 * nodes + 8 * sources + 52 * links + _PUMP.itemsize * pumps + 4
    size = _HEADER.itemsize + body_size + 4 * _period_width(header) * int(footer["periods"]) + _FOOTER.itemsize
    if (
        footer["magic"] != _MAGIC
        or size != len(data)
        or min(nodes - 1, links - 1, sources, pumps, footer["periods"], header["start"], header["step"] - 1) < 0
        or not all(0 <= header[code] < len(meanings) for code, meanings in _CODES.items())
    ):
        raise damaged
    layout = [
        *(("node_ids", "S32", (nodes,)), ("link_ids", "S32", (links,))),
        *(("ends", "<i4", (2, links)), ("types", "<i4", (links,))),
        *(("sources", "<i4", (sources,)), ("areas", "<f4", (sources,)), ("elevations", "<f4", (nodes,))),
        *(("lengths", "<f4", (links,)), ("diameters", "<f4", (links,))),
        *(("pumps", _PUMP, (pumps,)), ("demand_charge", "<f4")),
    ]
    body = np.array(data[_HEADER.itemsize :][:body_size]).view(layout)[0]
    for numbers, most in ((body["ends"], nodes), (body["sources"], nodes), (body["pumps"]["link"], links)):
        if ((numbers < 1) | (numbers > most)).any():
            raise damaged
    return header, footer, body


def _period_width(header: Any) -> int:
    return sum(len(names) * int(header[kind]) for kind, names in _VARIABLES.items())


@dataclass(frozen=True)
class _Periods:
    """The file's results: a row for each report time, holding one variable after another."""

    table: NDArray[np.float32]
    body: Any
    statistic: str | None

    def values(self, kind: str, variable: str, rows: Rows) -> NDArray[Any]:
        if variable == "headloss":
            lengths = np.where(self.body["types"] < _PUMP_TYPE, self.body["lengths"] / 1000, 1)
            return np.asarray(self.values(kind, "unit_headloss", rows) * lengths)
        nodes, width = len(self.body["node_ids"]), len(self.body[f"{kind[:-1]}_ids"])
        first = (kind == "links") * len(_VARIABLES["nodes"]) * nodes + _VARIABLES[kind].index(variable) * width
        values = np.array(self.table[rows, first : first + width])
        if variable == "status":
            return np.nan_to_num(values).clip(0, len(STATUS_NAMES) - 1).astype(np.int8)
        return values

    def cut_off(self, kind: str, rows: Rows) -> NDArray[np.bool_] | None:
        if self.statistic:
            return None
        is_open = self.values("links", "status", rows) >= _OPEN
        _, examples, state = np.unique(np.packbits(is_open, axis=1), axis=0, return_index=True, return_inverse=True)
        nodes = np.array([self._unfed(row) for row in is_open[examples]], bool)
        if not nodes.any():
            return None
        nodes = nodes[state.ravel()]
        return nodes if kind == "nodes" else nodes[:, self.body["ends"][0] - 1] & is_open

    def _unfed(self, is_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
        count = len(self.body["node_ids"])
        graph = coo_array((np.ones(is_open.sum()), tuple(self.body["ends"][:, is_open] - 1)), (count, count))
        part = connected_components(graph, directed=False)[1]
        return ~np.isin(part, part[self.body["sources"] - 1])


def _energy(body: Any, link_ids: pd.Index) -> pd.DataFrame:
    pumps = body["pumps"]
    table = pd.DataFrame({name: pumps[name].astype(float) for name in ENERGY_VARIABLES}, link_ids[pumps["link"] - 1])
    table.attrs["demand_charge"] = float(body["demand_charge"])
    return table


def _warnings(code: int) -> Callable[[], pd.DataFrame]:
    if code not in _WARNINGS:
        return warning_table
    kind, trouble = _WARNINGS[code]
    message = f"EPANET's last warning was that {trouble}. Its report says where and when."
    return partial(warning_table, [(None, kind, None, message)])
