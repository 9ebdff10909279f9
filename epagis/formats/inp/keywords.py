"""The keywords of the sections that hold settings, for the reader and the writer alike."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile


@dataclass(frozen=True)
class Keyword:
    """A setting that is a keyword and one value. The capitals of `spelling` are all that EPANET looks at."""

    spelling: str
    attribute: str
    always_written: bool = False

    @property
    def text(self) -> str:
        return self.spelling.upper()

    @property
    def length(self) -> int:
        return len(self.spelling.split())

    @cached_property
    def _stems(self) -> list[str]:
        return ["".join(takewhile(str.isupper, word)) for word in self.spelling.split()]

    def begins(self, fields: list[str]) -> bool:
        """Whether a line with these fields starts with this keyword."""
        return all(field.upper().startswith(stem) for stem, field in zip(self._stems, [*fields, ""], strict=False))


# Where one keyword begins another, the longer comes first.
OPTIONS = (
    Keyword("UNITs", "units", True),
    Keyword("HEADLoss", "headloss", True),
    Keyword("SPECific gravity", "specific_gravity", True),
    Keyword("VISCosity", "viscosity", True),
    Keyword("TRIALs", "trials", True),
    Keyword("ACCUracy", "accuracy", True),
    Keyword("HEADERROR", "head_error"),
    Keyword("FLOWCHANGE", "flow_change"),
    Keyword("CHECKFREQ", "check_frequency"),
    Keyword("MAXCHECK", "max_check"),
    Keyword("DAMPLIMIT", "damp_limit"),
    Keyword("HTOL", "htol"),
    Keyword("QTOL", "qtol"),
    Keyword("RQTOL", "rqtol"),
    Keyword("UNBAlanced", "unbalanced", True),
    Keyword("PATTern", "pattern", True),
    Keyword("DEMAND MODEL", "demand_model"),
    Keyword("DEMAND multiplier", "demand_multiplier", True),
    Keyword("MINImum pressure", "minimum_pressure"),
    Keyword("REQuired pressure", "required_pressure"),
    Keyword("PRESSURE EXPonent", "pressure_exponent"),
    Keyword("PRESSURE", "pressure_units"),
    Keyword("BACKflow ALLOWed", "backflow_allowed"),
    Keyword("EMITter exponent", "emitter_exponent", True),
    Keyword("QUALity", "quality", True),
    Keyword("DIFFusivity", "diffusivity", True),
    Keyword("TOLERance", "tolerance", True),
    Keyword("HYDRaulics", "hydraulics"),
    Keyword("MAP", "map_file"),
)
TIMES = (
    Keyword("DURAtion", "duration", True),
    Keyword("HYDRaulic timestep", "hydraulic_step", True),
    Keyword("QUALity timestep", "quality_step"),
    Keyword("RULE timestep", "rule_step"),
    Keyword("PATTern TIMEstep", "pattern_step", True),
    Keyword("PATTern STARt", "pattern_start", True),
    Keyword("REPOrt TIMEstep", "report_step", True),
    Keyword("REPOrt STARt", "report_start", True),
    Keyword("STARt clocktime", "start_clocktime", True),
    Keyword("STATistic", "statistic", True),
)
REACTIONS = (
    Keyword("ORDER BULK", "bulk_order", True),
    Keyword("ORDER WALL", "wall_order", True),
    Keyword("ORDER TANK", "tank_order", True),
    Keyword("GLOBal BULK", "global_bulk", True),
    Keyword("GLOBal WALL", "global_wall", True),
    Keyword("LIMITing potential", "limiting_potential"),
    Keyword("ROUGhness correlation", "roughness_correlation"),
)
ENERGY = (
    Keyword("GLOBal EFFIciency", "efficiency", True),
    Keyword("GLOBal PRICE", "price", True),
    Keyword("GLOBal PATTern", "pattern"),
    Keyword("DEMANd charge", "demand_charge", True),
)
REPORT = (
    Keyword("PAGEsize", "page_size"),
    Keyword("FILE", "file"),
    Keyword("STATUS", "status", True),
    Keyword("SUMMary", "summary", True),
    Keyword("MESSages", "messages"),
    Keyword("ENERgy", "energy"),
)
REPORT_FIELDS = (
    *("ELEVATION", "DEMAND", "HEADLOSS", "HEAD", "PRESSURE", "QUALITY", "LENGTH", "DIAMETER", "FLOW", "VELOCITY"),
    *("STATE", "SETTING", "REACTION", "F-FACTOR"),
)
SHOWN_FIELDS = ("DEMAND", "HEAD", "PRESSURE", "QUALITY", "FLOW", "VELOCITY", "HEADLOSS")  # unless [REPORT] says not
# The column that each keyword sets, on a line of [PUMPS], of [ENERGY] and of [REACTIONS].
PUMP_COLUMNS = {"HEAD": "head_curve", "POWER": "power", "SPEED": "speed", "PATTERN": "pattern"}
PUMP_ENERGY_COLUMNS = {"EFFICIENCY": "efficiency_curve", "PRICE": "energy_price", "PATTERN": "energy_pattern"}
REACTION_COLUMNS = {
    "BULK": ("pipes", "bulk_coefficient"),
    "WALL": ("pipes", "wall_coefficient"),
    "TANK": ("tanks", "bulk_coefficient"),
}
