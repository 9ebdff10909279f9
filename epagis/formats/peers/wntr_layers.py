"""WNTR's layers. They are in base SI units whatever the model's were, and name patterns and curves but hold none."""

import pandas as pd

from epagis.errors import DataError, some_of
from epagis.formats.peers.common import SHARED_NAMES, Peer, renamed, text, with_plain_choices
from epagis.model.cells import as_number
from epagis.model.column_names import recognised
from epagis.model.conform import conform_column
from epagis.model.conversion import times_rounded
from epagis.model.link_ends import Frames
from epagis.model.schema import COLUMNS, LAYERS
from epagis.model.units import METRES_PER_FOOT, PSI_PER_FOOT, SETTING_QUANTITY, Quantity, Units

_NAMES = SHARED_NAMES | {
    "start_node_name": "node1",
    "end_node_name": "node2",
    "head_pattern_name": "pattern",
    "speed_pattern_name": "pattern",
    "vol_curve_name": "volume_curve",
    "pump_curve_name": "head_curve",
    "efficiency_curve_name": "efficiency_curve",
    "headloss_curve_name": "curve",
    "initial_setting": "setting",
}
_DAY, _US_GALLON, _CUBIC_FOOT = 86400, 3.785411784e-3, METRES_PER_FOOT**3
# WNTR's factors are exact, unlike EPANET's, so only these give back the numbers of the INP that it read.
_CUBIC_METRES_PER_SECOND = {
    "CFS": _CUBIC_FOOT,
    "GPM": _US_GALLON / 60,
    "MGD": 1e6 * _US_GALLON / _DAY,
    "IMGD": 4546.09 / _DAY,
    "AFD": 43560 * _CUBIC_FOOT / _DAY,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / _DAY,
    "CMH": 1 / 3600,
    "CMD": 1 / _DAY,
    "CMS": 1.0,
}
_WATTS_PER_HORSEPOWER = 745.699872
_JOULES_PER_KILOWATT_HOUR = 3.6e6
_WIDEST_MAIN = 3.5  # metres, for the median pipe


def _ratios(units: Units) -> dict[Quantity | None, float]:
    """How many of the model's units make one of WNTR's."""
    length = 1.0 if units.metric else 1 / METRES_PER_FOOT
    pressure = 1.0 if units.metric else PSI_PER_FOOT / METRES_PER_FOOT
    flow = 1 / _CUBIC_METRES_PER_SECOND[units.flow]
    return {
        Quantity.LENGTH: length,
        Quantity.DIAMETER: 1000.0 if units.metric else 12 * length,
        Quantity.VOLUME: length**3,
        Quantity.FLOW: flow,
        Quantity.PRESSURE: pressure,
        Quantity.POWER: 1e-3 if units.metric else 1 / _WATTS_PER_HORSEPOWER,
        Quantity.ROUGHNESS: 1000 * length if units.headloss == "D-W" else 1.0,
        Quantity.EMITTER: flow / pressure**0.5,
        Quantity.QUALITY: 1000.0,
        Quantity.BULK_COEFFICIENT: _DAY,
        Quantity.WALL_COEFFICIENT: _DAY * length,
    }


def _translate(stored: Frames, others: Frames, units: Units, notes: list[str]) -> Frames:
    frames = {role: renamed(frame, _NAMES) if role in LAYERS else frame for role, frame in stored.items()}
    if as_number(text(frames["pipes"], "diameter")).median() > _WIDEST_MAIN:
        raise DataError(
            "These layers have WNTR's fields, but their diameters cannot be in metres as WNTR's are. If they are in "
            "EPANET's units, rename the fields to those of the DC data model, or map them in a recipe for a build."
        )
    frames = with_plain_choices(frames, notes)
    if "setting" in (pumps := frames.get("pumps", pd.DataFrame())):
        speed = as_number(pumps["setting"]).fillna(as_number(text(pumps, "speed")))
        frames["pumps"] = pumps.drop(columns="setting").assign(speed=speed)
    for layer in (layer for layer in LAYERS if layer in frames):
        frames[layer] = _converted(frames[layer], layer, _ratios(units))
    if "patterns" not in frames:
        frames["patterns"] = _flat_patterns(frames, notes)
    return frames


def _converted(frame: pd.DataFrame, layer: str, ratios: dict[Quantity | None, float]) -> pd.DataFrame:
    frame = frame.rename(columns=recognised(frame.columns, layer))
    for name, column in COLUMNS[layer].items():
        ratio = _JOULES_PER_KILOWATT_HOUR if name == "energy_price" else ratios.get(column.quantity)
        if ratio and name in frame:
            frame[name] = times_rounded(conform_column(frame, layer, column), ratio)
    if layer == "valves" and "setting" in frame:
        kinds = text(frame, "type").str.upper()
        by_kind = kinds.map({kind: ratios[quantity] for kind, quantity in SETTING_QUANTITY.items()}).astype(float)
        setting = conform_column(
            frame.assign(setting=frame["setting"].mask(kinds == "GPV")), layer, COLUMNS[layer]["setting"]
        )
        frame["setting"] = times_rounded(setting, by_kind.fillna(1.0).to_numpy())
    return frame


def _flat_patterns(frames: Frames, notes: list[str]) -> pd.DataFrame:
    columns = [(layer, c.name) for layer in LAYERS for c in COLUMNS[layer].values() if c.refers_to == "patterns"]
    names = pd.concat([text(frames[layer], name) for layer, name in columns if layer in frames]).dropna().unique()
    if len(names):
        notes.append(
            f"WNTR's layers name the patterns {some_of(names)} but do not hold them, so each has the one multiplier 1. "
            "Fill them in, in a table called patterns."
        )
    return pd.DataFrame({"dc_id": names, "multiplier": 1.0})


WNTR = Peer(
    "WNTR",
    "their base SI units were converted to {units}. They hold no curves, controls, options or further demands.",
    _translate,
    units_if_none="LPS",
)
