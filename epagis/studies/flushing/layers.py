"""The layers of a flushing plan."""

from enum import StrEnum

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, GREEN, INK, NO_VALUE, PINK, RED, SKY, VIOLET, WARM
from epagis.maps.themes import CAUTIONS, Categories, Graduated, Mark, Plain
from epagis.model.units import Quantity

FIX, FORBID = "fix", "forbid"
SHUT, KEEP_SHUT = "shut", "already shut"
SEPARATOR = "; "  # between the IDs in one cell


class Reason(StrEnum):
    """Why a main is not cleaned. Where its runs fail for several, the last of these is told."""

    TOO_WIDE = "too wide"
    NO_WATER = "closed or cut off"
    NO_HYDRANT = "no hydrant"
    UNBALANCED = "did not converge"
    NO_VALVES = "no valves to direct the flow"
    HYDRANT = "too little pressure at the hydrant"
    CUSTOMERS = "too little pressure for customers"
    NO_CLEAN_WATER = "no clean water"
    FORBIDDEN = "its step is forbidden"


_COLOURS = (NO_VALUE, INK, AMBER, WARM[-1], VIOLET, PINK, RED, WARM[-2], GREEN)
_REASONS = {
    reason.value: Mark(reason.value.capitalize(), colour) for reason, colour in zip(Reason, _COLOURS, strict=True)
}
_ACTIONS = {SHUT: Mark("Shut for this step", RED), KEEP_SHUT: Mark("Still shut from the step before", AMBER)}
_STEP = {"step": Heading("Step")}
_PART = {"start": Heading("From (share of the pipe)"), "stop": Heading("To (share of the pipe)")}
_LENGTH, _VELOCITY = Heading("Length", Quantity.LENGTH), Heading("Least velocity", Quantity.VELOCITY)

LAYERS = {
    "steps": LayerStyle(
        themes=[Plain("Hydrant to open", INK), Graduated("step"), Graduated("flow"), Graduated("minutes"), CAUTIONS],
        columns=_STEP
        | {
            "hydrant": Heading("Hydrant"),
            "flow": Heading("Flow", Quantity.FLOW),
            "minutes": Heading("Minutes"),
            "outlets": Heading("Outlets to open"),
            "volume": Heading("Water used", Quantity.VOLUME),
            "length": Heading("Length cleaned", Quantity.LENGTH),
            "velocity": _VELOCITY,
            "hydrant_pressure": Heading("Pressure at the hydrant", Quantity.PRESSURE),
            "lowest_pressure": Heading("Lowest customer's pressure", Quantity.PRESSURE),
            "customers": Heading("Customers affected"),
            "mains": Heading("Mains of the run, in order"),
            "valves": Heading("Valves that are shut"),
            "to_shut": Heading("Valves to shut first"),
            "to_open": Heading("Valves to open afterwards"),
            "decision": Heading("Decision (fix or forbid)"),
        },
        symbol=Symbol("pentagon", 1.4, 3.2, label="step"),
        title="Flushing steps",
        feature="Step",
        hides="hydrants",
        on_top=True,
    ),
    "not_cleaned": LayerStyle(
        themes=[Categories("reason", "Not cleaned", _REASONS)],
        columns=_PART | {"reason": Heading("Reason"), "length": _LENGTH},
        title="Mains not cleaned",
        feature="Pipe",
        lines=True,
    ),
    "flushed_mains": LayerStyle(
        themes=[Plain("Flushed mains", SKY), Graduated("step"), Graduated("velocity")],
        columns=_STEP | _PART | {"length": _LENGTH, "velocity": _VELOCITY},
        feature="Pipe",
        lines=True,
    ),
    "step_valves": LayerStyle(
        themes=[Categories("action", "Valves", _ACTIONS)],
        columns=_STEP | {"action": Heading("Before the step"), "open_after": Heading("Open it after the step")},
        symbol=Symbol("diamond", 1.0, 2.4),
        title="Valves of the steps",
        feature="Valve",
        hides="isolation_valves",
    ),
    "step_pipes": LayerStyle(columns=_STEP | {"role": Heading("Role")}, title="Pipes of the steps"),
    "step_customers": LayerStyle(
        columns=_STEP | {"effect": Heading("Effect"), "pressure": Heading("Pressure", Quantity.PRESSURE)},
        title="Customers affected",
    ),
}
