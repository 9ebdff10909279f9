"""The variables that a run gives, and the columns that they become."""

from dataclasses import dataclass

from epagis.model.units import Quantity as Q

PREFIX = "result_"
STATISTICS = ("min", "max", "mean")

# EPANET's status codes, as `Results.links["status"]` holds them. `result_status` holds the words.
STATUS_NAMES = (
    "CLOSED: head too high",
    "CLOSED: temporarily",
    "CLOSED",
    "OPEN",
    "ACTIVE",
    "OPEN: flow too high",
    "OPEN: flow not met",
    "OPEN: pressure not met",
)


@dataclass(frozen=True)
class Variable:
    """One result. With `statistics`, its column is joined by `_min`, `_max` and `_mean` columns."""

    name: str
    title: str
    quantity: Q | None = None
    statistics: bool = True

    @property
    def column(self) -> str:
        return PREFIX + self.name


def _by_name(*variables: Variable) -> dict[str, Variable]:
    return {variable.name: variable for variable in variables}


NODE_VARIABLES = _by_name(
    Variable("demand", "Demand", Q.FLOW),
    Variable("head", "Head", Q.LENGTH),
    Variable("pressure", "Pressure", Q.PRESSURE),
    Variable("quality", "Quality", Q.QUALITY),
    Variable("leakage", "Leakage", Q.FLOW),  # a part of the demand; only a model with leaks or emitters has it
)
LINK_VARIABLES = _by_name(
    Variable("flow", "Flow", Q.FLOW),
    Variable("velocity", "Velocity", Q.VELOCITY),
    Variable("headloss", "Head loss", Q.LENGTH),
    Variable("unit_headloss", "Unit head loss", Q.UNIT_HEADLOSS),
    Variable("status", "Status", statistics=False),
    Variable("setting", "Setting", statistics=False),
    Variable("quality", "Quality", Q.QUALITY),
    Variable("reaction_rate", "Reaction rate", Q.REACTION_RATE, statistics=False),
    Variable("friction_factor", "Friction factor", statistics=False),
)
# The columns of `Results.energy`, which are also result columns of the pumps.
ENERGY_VARIABLES = _by_name(
    Variable("utilization", "Time running (%)", statistics=False),
    Variable("efficiency", "Mean efficiency (%)", statistics=False),
    Variable("kwh_per_volume", "Energy (kWh per m³ or Mgal)", statistics=False),
    Variable("mean_kw", "Mean power (kW)", statistics=False),
    Variable("peak_kw", "Peak power (kW)", statistics=False),
    Variable("daily_cost", "Cost per day", statistics=False),
)
