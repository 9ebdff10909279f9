"""The settings of a model. Names follow the INP keywords, and values are in the model's units."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, PRESSURE_UNITS


def _option(meaning: str, *words: str, **default: Any) -> Any:
    """A field with its meaning, for the manual, and the words that it may take, for validation and the readers."""
    return field(metadata={"meaning": meaning} | ({"choices": words} if words else {}), **default)


@dataclass(kw_only=True, slots=True)
class Options:
    """The section [OPTIONS]. `units` and `headloss` have no default, since they decide what every number means."""

    units: str = _option("The flow units. They also choose between feet and metres for every other value", *FLOW_UNITS)
    headloss: str = _option(
        "The head loss formula, which decides what a roughness means: Hazen-Williams, Darcy-Weisbach or Chezy-Manning",
        *HEADLOSS_FORMULAS,
    )
    pressure_units: str | None = _option(
        "The unit of pressure. Blank means PSI, or METERS in a metric model", *PRESSURE_UNITS, default=None
    )
    specific_gravity: float = _option("The density of the water, relative to that at 4 °C", default=1.0)
    viscosity: float = _option(
        "The viscosity relative to water at 20 °C. A value up to 0.001 is taken as ft²/s or m²/s", default=1.0
    )
    pattern: str = _option(
        "The pattern of demands that name none. If there is no such pattern, they are constant", default="1"
    )
    demand_multiplier: float = _option("Multiplies every demand", default=1.0)
    demand_model: str = _option(
        "DDA meets every demand whatever the pressure. PDA lowers a demand where the pressure is low",
        "DDA",
        "PDA",
        default="DDA",
    )
    minimum_pressure: float = _option("With PDA, the pressure at which a demand stops", default=0.0)
    required_pressure: float | None = _option(
        "With PDA, the pressure at which a demand is met in full. Blank means the minimum + 0.1", default=None
    )
    pressure_exponent: float = _option(
        "With PDA, the power of the pressure that the demand follows between those two", default=0.5
    )
    emitter_exponent: float = _option("The power of the pressure that an emitter's flow follows", default=0.5)
    backflow_allowed: bool = _option("Whether an emitter draws water in when its pressure is negative", default=True)
    trials: int = _option("The most trials for one time step", default=200)
    accuracy: float = _option(
        "A step is balanced when the flows change by less than this share of their sum", default=0.001
    )
    head_error: float = _option(
        "A further test of balance: the largest error in any head loss. 0 means none", default=0.0
    )
    flow_change: float = _option("A further test of balance: the largest change in any flow. 0 means none", default=0.0)
    unbalanced: str = _option("What to do when a step does not balance", "STOP", "CONTINUE", default="STOP")
    extra_trials: int = _option("With CONTINUE, the further trials to make with the statuses held", default=0)
    check_frequency: int = _option("The trials between checks of pumps, check valves and links to tanks", default=2)
    max_check: int = _option("The trial after which those checks wait until the flows have balanced", default=10)
    damp_limit: float = _option(
        "The accuracy from which steps are damped and pressure valves are checked. 0 means no damping", default=0.0
    )
    htol: float = _option("The difference in head that changes a status, in feet in every model", default=0.0005)
    qtol: float = _option("The flow that changes a status, in cfs in every model", default=0.0001)
    rqtol: float = _option("The least slope of head loss against flow, in feet per cfs in every model", default=1e-7)
    quality: str = _option("The water quality analysis", "NONE", "CHEMICAL", "AGE", "TRACE", default="NONE")
    chemical_name: str = _option("The name of the chemical", default="Chemical")
    chemical_units: str = _option("The unit of its concentration: mg/L or ug/L", default="mg/L")
    trace_node: str | None = _option("With TRACE, the node whose water is followed", default=None)
    diffusivity: float = _option(
        "The diffusivity relative to chlorine. A value up to 0.0001 is taken as ft²/s or m²/s", default=1.0
    )
    tolerance: float = _option("Two parcels of water whose qualities differ by less than this are joined", default=0.01)
    hydraulics: str | None = _option(
        "Whether to use hydraulics that were saved before, or to save them", "USE", "SAVE", default=None
    )
    hydraulics_file: str | None = _option("The file for that", default=None)
    map_file: str | None = _option("EPANET's separate file of coordinates", default=None)


@dataclass(kw_only=True, slots=True)
class Times:
    """The section [TIMES], as it was given. A run may shorten a step to fit the other steps."""

    duration: timedelta = _option("The length of the run. 0 gives a snapshot", default=timedelta(0))
    hydraulic_step: timedelta = _option("The longest time between two solutions", default=timedelta(hours=1))
    quality_step: timedelta | None = _option(
        "The step of the water quality analysis. Blank means a tenth of the hydraulic step", default=None
    )
    rule_step: timedelta | None = _option(
        "How often rules are tested. Blank means a tenth of the hydraulic step", default=None
    )
    pattern_step: timedelta = _option("How long each multiplier of a pattern lasts", default=timedelta(hours=1))
    pattern_start: timedelta = _option("How far into the patterns the run starts", default=timedelta(0))
    report_step: timedelta = _option("The time between results", default=timedelta(hours=1))
    report_start: timedelta = _option("The time of the first results", default=timedelta(0))
    start_clocktime: timedelta = _option("The time of day at which the run starts", default=timedelta(0))
    statistic: str = _option(
        "What the result columns show in place of one time",
        "NONE",
        "AVERAGED",
        "MINIMUM",
        "MAXIMUM",
        "RANGE",
        default="NONE",
    )
    start_date: date | None = _option(
        "The day on which the run starts. It dates the results, and changes none of them", default=None
    )
    time_zone: str | None = _option("The time zone of that start, such as Europe/London or UTC+02:00", default=None)


@dataclass(kw_only=True, slots=True)
class Reactions:
    """The network-wide part of [REACTIONS]. Pipes and tanks override it in their own columns."""

    bulk_order: float = _option("The order of the reaction in the water of pipes", default=1.0)
    wall_order: float = _option("The order of the reaction at pipe walls: 0 or 1", default=1.0)
    tank_order: float = _option("The order of the reaction in tanks", default=1.0)
    global_bulk: float = _option(
        "The bulk coefficient, per day, of pipes and tanks that have none. It is negative for decay", default=0.0
    )
    global_wall: float = _option("The wall coefficient of pipes that have none. It is negative for decay", default=0.0)
    limiting_potential: float = _option("The concentration at which growth or decay stops. 0 means none", default=0.0)
    roughness_correlation: float = _option(
        "Derives each pipe's wall coefficient from its roughness. 0 means that it does not", default=0.0
    )


@dataclass(kw_only=True, slots=True)
class Energy:
    """The network-wide part of [ENERGY]. Pumps override it in their own columns."""

    efficiency: float = _option("The efficiency, in percent, of pumps that have no efficiency curve", default=75.0)
    price: float = _option("The price of a kWh, for pumps that have none", default=0.0)
    pattern: str | None = _option("The pattern of that price", default=None)
    demand_charge: float = _option("The charge for each kW of the highest power of all pumps together", default=0.0)


@dataclass(kw_only=True, slots=True)
class ReportField:
    """How the text report shows one variable. `shown=None` leaves it to EPANET's default."""

    shown: bool | None = None
    precision: int | None = None
    above: float | None = None
    below: float | None = None


@dataclass(kw_only=True, slots=True)
class Report:
    """The section [REPORT]. `fields` is keyed by the variable's keyword, such as `PRESSURE` or `F-FACTOR`."""

    page_size: int = _option("The lines on a page of the text report. 0 means no pages", default=0)
    file: str | None = _option("The name of a report to write with each run", default=None)
    status: str = _option(
        "Whether the report lists changes of status. FULL adds every trial", "NO", "YES", "FULL", default="NO"
    )
    summary: bool = _option("Whether it begins with a summary of the model", default=True)
    messages: bool = _option("Whether it lists the warnings", default=True)
    energy: bool = _option("Whether it has a table of the pumps' energy", default=False)
    all_nodes: bool = _option("Whether it has tables of all the nodes", default=False)
    all_links: bool = _option("Whether it has tables of all the links", default=False)
    nodes: list[str] = _option("The nodes to list, if not all", default_factory=list)
    links: list[str] = _option("The links to list, if not all", default_factory=list)
    fields: dict[str, ReportField] = _option(
        "Which variables to list, with their decimals and limits", default_factory=dict
    )


@dataclass(kw_only=True, slots=True)
class Backdrop:
    """The section [BACKDROP], which only EPANET's own window uses."""

    dimensions: tuple[float, float, float, float] | None = _option(
        "The corners of EPANET's map: left, bottom, right and top", default=None
    )
    units: str | None = _option("The unit of the map's coordinates", default=None)
    file: str | None = _option("The picture behind EPANET's map", default=None)
    offset: tuple[float, float] | None = _option("Where that picture lies", default=None)
