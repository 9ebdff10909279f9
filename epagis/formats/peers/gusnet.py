"""Gusnet's layers. They are in EPANET's units, name no end nodes, and hold patterns and curves in their cells."""

import re

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.peers.common import SHARED_NAMES, Peer, renamed, text, with_plain_choices
from epagis.model.assembly import numbered, tidied
from epagis.model.assembly.dc_text import split_numbers
from epagis.model.cells import as_number
from epagis.model.link_ends import Frames, with_end_nodes
from epagis.model.schema import COLUMNS, LAYERS
from epagis.model.units import Units

_SETTINGS = {"pressure_setting": ("PRV", "PSV", "PBV"), "flow_setting": ("FCV",), "throttle_setting": ("TCV",)}
_NAMES = SHARED_NAMES | {
    "head_pattern": "pattern",
    "speed_pattern": "pattern",
    "tank_diameter": "diameter",
    "vol_curve": "volume_curve",
    "pump_curve": "head_curve",
    "headloss_curve": "curve",
    "valve_status": "status",
    **{name: name for name in ("efficiency_curve", "energy_pattern", *_SETTINGS)},
}
_REACH = 0.1  # of a line's length
_NARROWEST_MAIN = 0.9  # inches or millimetres, for the median pipe
_PAIR = re.compile(r"[(\[]\s*([^\s,()\[\]]+)\s*,\s*([^\s,()\[\]]+)\s*[)\]]")


def _translate(stored: Frames, others: Frames, units: Units, notes: list[str]) -> Frames:
    frames = with_plain_choices({layer: renamed(stored[layer], _NAMES) for layer in LAYERS if layer in stored}, notes)
    if as_number(text(frames["pipes"], "diameter")).median() < _NARROWEST_MAIN:
        raise DataError(
            "These layers have Gusnet's fields, but their diameters seem to be in metres, as WNTR's are. "
            "If they are WNTR's, keep the fields start_node_name and end_node_name of the pipes."
        )
    if "valves" in frames:
        valves, kinds = frames["valves"], text(frames["valves"], "type").str.upper()
        setting = text(valves, "setting")
        for field, used_by in _SETTINGS.items():
            setting = setting.mask(kinds.isin(used_by), text(valves, field))
        valves = valves.assign(setting=setting, curve=text(valves, "curve").where(kinds == "GPV"))
        frames["valves"] = valves.drop(columns=list(_SETTINGS), errors="ignore")
    frames |= {table: _gathered(frames, table) for table in ("patterns", "curves")}
    frames = {table: frame.assign(dc_id=text(frame, "dc_id")) for table, frame in frames.items()}
    frames = numbered(tidied(frames, notes, stored["pipes"].crs), list(LAYERS))
    return with_end_nodes(frames, notes, _REACH) | {role: f for role, f in stored.items() if role not in frames}


def _gathered(frames: Frames, table: str) -> pd.DataFrame:
    """The patterns or curves in the layers' cells, each once. The cells are given their names."""
    names: dict[tuple[tuple[float, ...], ...], str] = {}
    for layer in (layer for layer in LAYERS if layer in frames):
        for column in (c.name for c in COLUMNS[layer].values() if c.refers_to == table and c.name in frames[layer]):
            cells, named = text(frames[layer], column), {}
            for cell in cells.dropna().unique():
                rows = _numbers(cell, table)
                if rows is None:
                    wanted = (
                        "numbers with spaces between" if table == "patterns" else "points such as (0, 50), (10, 40)"
                    )
                    owners = some_of(text(frames[layer], "dc_id")[cells == cell].fillna("unnamed"))
                    raise DataError(f"The {column} of the {layer} {owners} is '{cell}'. It must be {wanted}.")
                named[cell] = names.setdefault(rows, f"{table[:-1]}{len(names) + 1}")
            frames[layer] = frames[layer].assign(**{column: cells.map(named)})
    columns = ["dc_id", "multiplier"] if table == "patterns" else ["dc_id", "dc_x", "dc_y"]
    return pd.DataFrame([(name, *row) for rows, name in names.items() for row in rows], columns=columns)


def _numbers(cell: str, table: str) -> tuple[tuple[float, ...], ...] | None:
    if table == "curves" and _PAIR.sub("", cell).strip("[](),; \n"):
        return None
    words = np.array([[word] for word in split_numbers(cell)] if table == "patterns" else _PAIR.findall(cell), object)
    values = as_number(pd.Series(words.ravel())).to_numpy().reshape(words.shape)
    return None if np.isnan(values).any() or not values.size else tuple(map(tuple, values.tolist()))


GUSNET = Peer("Gusnet", "their numbers were taken to be in EPANET's units for {units}, not in WNTR's SI.", _translate)
