"""The units of a model, and their factors to the engine's feet, cubic feet and seconds."""

from dataclasses import dataclass
from enum import StrEnum

METRES_PER_FOOT = 0.3048
LITRES_PER_CUBIC_FOOT = 28.317
PSI_PER_FOOT = 0.4333
KILOWATTS_PER_HORSEPOWER = 0.7457
_STILL = 1e-5  # ft³/s, under 0.02 L/min

# EPANET's rounded factors, not the exact ones, so that both programs give the same numbers.
# The order of both tables is that of the codes in EPANET's output file.
FLOW_UNITS = {
    "CFS": (1.0, "ft³/s"),
    "GPM": (448.831, "gpm"),
    "MGD": (0.64632, "Mgal/d"),
    "IMGD": (0.5382, "Imp. Mgal/d"),
    "AFD": (1.9837, "acre-ft/d"),
    "LPS": (28.317, "L/s"),
    "LPM": (1699.0, "L/min"),
    "MLD": (2.4466, "ML/d"),
    "CMH": (101.94, "m³/h"),
    "CMD": (2446.6, "m³/d"),
    "CMS": (0.028317, "m³/s"),
}
PRESSURE_UNITS = {
    "PSI": (PSI_PER_FOOT, "psi"),
    "KPA": (PSI_PER_FOOT * 6.895, "kPa"),
    "METERS": (METRES_PER_FOOT, "m"),
    "BAR": (PSI_PER_FOOT * 0.068948, "bar"),
    "FEET": (1.0, "ft"),
}
METRIC_FLOW_UNITS = frozenset({"LPS", "LPM", "MLD", "CMH", "CMD", "CMS"})
HEADLOSS_FORMULAS = ("H-W", "D-W", "C-M")


class Quantity(StrEnum):
    """What a number measures."""

    LENGTH = "length"
    DIAMETER = "diameter"
    VOLUME = "volume"
    VELOCITY = "velocity"
    FLOW = "flow"
    PRESSURE = "pressure"
    POWER = "power"
    ROUGHNESS = "roughness"
    UNIT_HEADLOSS = "unit head loss"
    EMITTER = "emitter coefficient"
    LEAK_AREA = "leak area"
    LEAK_EXPANSION = "leak expansion"
    QUALITY = "quality"
    REACTION_RATE = "reaction rate"
    BULK_COEFFICIENT = "bulk coefficient"
    WALL_COEFFICIENT = "wall coefficient"


SETTING_QUANTITY = {"PRV": Quantity.PRESSURE, "PSV": Quantity.PRESSURE, "PBV": Quantity.PRESSURE, "FCV": Quantity.FLOW}


@dataclass(frozen=True)
class Units:
    """Everything that decides what a model's numbers mean."""

    flow: str
    pressure: str
    headloss: str
    specific_gravity: float = 1.0
    emitter_exponent: float = 0.5
    quality: str = ""
    wall_order: float = 1.0

    @property
    def metric(self) -> bool:
        return self.flow in METRIC_FLOW_UNITS

    @property
    def pressure_per_length(self) -> float:
        """The pressure under one unit of head."""
        return self.factor(Quantity.PRESSURE) / self.factor(Quantity.LENGTH)

    def factor(self, quantity: Quantity) -> float:
        """How many of the model's units make one of the engine's."""
        return self._describe(quantity)[0]

    def label(self, quantity: Quantity | None) -> str:
        """The unit as a legend shows it; empty for a pure number."""
        return "" if quantity is None else self._describe(quantity)[1]

    def _describe(self, quantity: Quantity) -> tuple[float, str]:
        length, length_label = (METRES_PER_FOOT, "m") if self.metric else (1.0, "ft")
        flow, flow_label = FLOW_UNITS[self.flow]
        match quantity:
            case Quantity.LENGTH:
                return length, length_label
            case Quantity.DIAMETER:
                return (1000 * length, "mm") if self.metric else (12.0, "in")
            case Quantity.VOLUME:
                return length**3, f"{length_label}³"
            case Quantity.VELOCITY:
                return length, f"{length_label}/s"
            case Quantity.FLOW:
                return flow, flow_label
            case Quantity.PRESSURE:
                per_foot, label = PRESSURE_UNITS[self.pressure]
                return per_foot * (1.0 if self.pressure in ("METERS", "FEET") else self.specific_gravity), label
            case Quantity.POWER:
                return (KILOWATTS_PER_HORSEPOWER, "kW") if self.metric else (1.0, "hp")
            case Quantity.ROUGHNESS:
                return (1000 * length, "mm" if self.metric else "0.001 ft") if self.headloss == "D-W" else (1.0, "")
            case Quantity.UNIT_HEADLOSS:
                return 1000.0, "m/km" if self.metric else "ft/1000 ft"
            case Quantity.EMITTER:
                # Emitters ignore the PRESSURE option.
                per_foot, label = (length, "m") if self.metric else (PSI_PER_FOOT * self.specific_gravity, "psi")
                return flow / per_foot**self.emitter_exponent, f"{flow_label} at 1 {label}"
            case Quantity.LEAK_AREA:
                return 1 / length, f"mm² per 100 {length_label}"
            case Quantity.LEAK_EXPANSION:
                return 1 / length, f"mm² per m of head per 100 {length_label}"
            case Quantity.QUALITY:
                return 1.0, self.quality
            case Quantity.REACTION_RATE:
                return 86400.0, f"{self.quality}/d"
            case Quantity.BULK_COEFFICIENT:
                return 86400.0, "1/d"
            case Quantity.WALL_COEFFICIENT if self.wall_order == 0:
                return 86400 / length**2, f"mass/{length_label}²/d"
            case _:
                return 86400 * length, f"{length_label}/d"


def still_flow(units: Units | None) -> float:
    """The largest flow that is only the solver's rounding, and so has no direction."""
    return _STILL * (units.factor(Quantity.FLOW) if units else 1)
