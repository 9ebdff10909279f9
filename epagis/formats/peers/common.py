"""What reading any other program's layers takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.model.cells import TEXT, as_text
from epagis.model.conform import FLAG_WORDS
from epagis.model.link_ends import Frames
from epagis.model.units import Units

# The names that WNTR and Gusnet share, for any layer that has them.
SHARED_NAMES = {
    "name": "dc_id",
    "base_demand": "demand",
    "demand_pattern": "pattern",
    "base_head": "head",
    "init_level": "initial_level",
    "min_level": "minimum_level",
    "max_level": "maximum_level",
    "min_vol": "minimum_volume",
    "bulk_coeff": "bulk_coefficient",
    "wall_coeff": "wall_coefficient",
    "initial_status": "status",
    "base_speed": "speed",
    "valve_type": "type",
    **{name: name for name in ("emitter_coefficient", "initial_quality", "check_valve", "pump_type")},
}


@dataclass(frozen=True)
class Peer:
    name: str
    remark: str  # how its numbers are read; may hold {units}
    translate: Callable[[Frames, Frames, Units, list[str]], Frames]  # from its tables and its other layers
    units_if_none: str = ""


def fields_of(frame: pd.DataFrame) -> dict[str, str]:
    """A layer's fields, by their names as a shapefile would cut them, in lower case."""
    return {str(field).lower()[:10]: field for field in reversed(frame.columns)}


def renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Fields are found by their whole names or as cut to 10 letters, in any letter case."""
    fields = {str(field).lower(): field for field in frame.columns}
    found: dict[str, str] = {}
    for theirs, ours in names.items():
        field = fields.get(theirs.lower()) or fields.get(theirs.lower()[:10])
        if field and ours not in found.values() and (field == ours or ours not in frame):
            found[field] = ours
    return frame.rename(columns=found)


def text(frame: pd.DataFrame, column: str) -> pd.Series:
    return as_text(frame[column]) if column in frame else pd.Series(np.nan, frame.index, TEXT)


def with_plain_choices(frames: Frames, notes: list[str]) -> Frames:
    """Fold `check_valve` into the status, and keep of a pump's curve and power the one that `pump_type` chooses."""
    frames, pipes = dict(frames), frames["pipes"]
    if "check_valve" in pipes:
        checked = text(pipes, "check_valve").str.upper().map(FLAG_WORDS).eq(True)
        status = text(pipes, "status")
        frames["pipes"] = pipes.drop(columns="check_valve").assign(
            status=status.mask(checked & (status.str.upper() != "CLOSED"), "CV")
        )
    if "pump_type" in (pumps := frames.get("pumps", pd.DataFrame())):
        kind = text(pumps, "pump_type").str.upper()
        unused = {"power": kind == "HEAD", "head_curve": kind == "POWER"}
        pumps = pumps.assign(**{name: pumps[name].mask(rows) for name, rows in unused.items() if name in pumps})
        frames["pumps"] = pumps.drop(columns="pump_type")
    for layer, frame in frames.items():
        own = [field for cut, field in fields_of(frame).items() if cut in ("minimum_pr", "required_p", "pressure_e")]
        if layer == "junctions" and frame[own].notna().any(axis=None):
            notes.append(f"The junctions' own {', '.join(own)} have no effect: EPANET sets these for the whole model.")
    return frames
