"""The settings of a model. Names follow the INP keywords, and values are in the model's units."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, PRESSURE_UNITS


def _choice(*words: str, **default: Any) -> Any:
    """A field that takes one of a few words; validation and the readers find them in its metadata."""
    return field(metadata={"choices": words}, **default)


@dataclass(kw_only=True, slots=True)
class Options:
    """[OPTIONS]. `units` and `headloss` have no default, since they decide what every number means."""

    units: str = _choice(*FLOW_UNITS)
    headloss: str = _choice(*HEADLOSS_FORMULAS)
    pressure_units: str | None = _choice(*PRESSURE_UNITS, default=None)  # None: PSI, or METERS in a metric model
    specific_gravity: float = 1.0
    viscosity: float = 1.0  # relative above 1e-3, otherwise ft²/s or m²/s
    pattern: str = "1"
    demand_multiplier: float = 1.0
    demand_model: str = _choice("DDA", "PDA", default="DDA")
    minimum_pressure: float = 0.0
    required_pressure: float | None = None  # None: the minimum + 0.1
    pressure_exponent: float = 0.5
    emitter_exponent: float = 0.5
    backflow_allowed: bool = True
    trials: int = 200
    accuracy: float = 0.001
    head_error: float = 0.0
    flow_change: float = 0.0
    unbalanced: str = _choice("STOP", "CONTINUE", default="STOP")
    extra_trials: int = 0  # the n of UNBALANCED CONTINUE n
    check_frequency: int = 2
    max_check: int = 10
    damp_limit: float = 0.0
    htol: float = 0.0005  # these three are in feet and cfs whatever the model's units
    qtol: float = 0.0001
    rqtol: float = 1e-7
    quality: str = _choice("NONE", "CHEMICAL", "AGE", "TRACE", default="NONE")
    chemical_name: str = "Chemical"
    chemical_units: str = "mg/L"
    trace_node: str | None = None
    diffusivity: float = 1.0  # relative above 1e-4, otherwise ft²/s or m²/s
    tolerance: float = 0.01
    hydraulics: str | None = _choice("USE", "SAVE", default=None)
    hydraulics_file: str | None = None
    map_file: str | None = None


@dataclass(kw_only=True, slots=True)
class Times:
    """[TIMES], as the user gave them; the steps are capped against each other only when a run starts."""

    duration: timedelta = timedelta(0)
    hydraulic_step: timedelta = timedelta(hours=1)
    quality_step: timedelta | None = None  # None: a tenth of the hydraulic step
    rule_step: timedelta | None = None  # likewise
    pattern_step: timedelta = timedelta(hours=1)
    pattern_start: timedelta = timedelta(0)
    report_step: timedelta = timedelta(hours=1)
    report_start: timedelta = timedelta(0)
    start_clocktime: timedelta = timedelta(0)
    statistic: str = _choice("NONE", "AVERAGED", "MINIMUM", "MAXIMUM", "RANGE", default="NONE")
    start_date: date | None = None  # the day of `start_clocktime`; it dates the results and changes none of them
    time_zone: str | None = None  # such as Europe/London or UTC+02:00


@dataclass(kw_only=True, slots=True)
class Reactions:
    """The network-wide part of [REACTIONS]. Pipes and tanks override it in their own columns."""

    bulk_order: float = 1.0
    wall_order: float = 1.0
    tank_order: float = 1.0
    global_bulk: float = 0.0
    global_wall: float = 0.0
    limiting_potential: float = 0.0
    roughness_correlation: float = 0.0


@dataclass(kw_only=True, slots=True)
class Energy:
    """The network-wide part of [ENERGY]. Pumps override it in their own columns."""

    efficiency: float = 75.0
    price: float = 0.0
    pattern: str | None = None
    demand_charge: float = 0.0


@dataclass(kw_only=True, slots=True)
class ReportField:
    """How the text report shows one variable. `shown=None` leaves it to EPANET's default."""

    shown: bool | None = None
    precision: int | None = None
    above: float | None = None
    below: float | None = None


@dataclass(kw_only=True, slots=True)
class Report:
    """[REPORT]. `fields` is keyed by the variable's keyword, such as `PRESSURE` or `F-FACTOR`."""

    page_size: int = 0
    file: str | None = None
    status: str = _choice("NO", "YES", "FULL", default="NO")
    summary: bool = True
    messages: bool = True
    energy: bool = False
    all_nodes: bool = False
    all_links: bool = False
    nodes: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    fields: dict[str, ReportField] = field(default_factory=dict)


@dataclass(kw_only=True, slots=True)
class Backdrop:
    """[BACKDROP], kept for EPANET's own window."""

    dimensions: tuple[float, float, float, float] | None = None
    units: str | None = None
    file: str | None = None
    offset: tuple[float, float] | None = None
