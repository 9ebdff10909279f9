"""Faults of the options, times, reactions and energy settings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import Field, fields
from datetime import timedelta
from functools import cache
from numbers import Real
from typing import Any

from epagis.model.calendar import DATE_FORM, ZONE_FORM, parse_date, parse_zone
from epagis.model.columns import UNKNOWN, Columns
from epagis.model.validation.fault import Finding

MOST_TRIALS = 100_000
_POSITIVE = (1e-30, 1e30, "a number above 0")
_NOT_NEGATIVE = (0.0, 1e30, "0 or more")
_ANY = (-1e30, 1e30, "a finite number")
_EXPONENT = (1e-3, 1e3, "a number from 0.001 to 1000")
_RANGES = {
    **dict.fromkeys(
        ["specific_gravity", "viscosity", "demand_multiplier", "accuracy", "rqtol", "efficiency"], _POSITIVE
    ),
    **dict.fromkeys(["minimum_pressure", "required_pressure", "head_error", "flow_change"], _NOT_NEGATIVE),
    **dict.fromkeys(["htol", "qtol", "diffusivity", "tolerance"], _NOT_NEGATIVE),
    "emitter_exponent": _EXPONENT,
    **dict.fromkeys(["trials", "check_frequency"], (1, MOST_TRIALS, f"a number from 1 to {MOST_TRIALS}")),
    **dict.fromkeys(["extra_trials", "max_check"], (0, MOST_TRIALS, f"a number from 0 to {MOST_TRIALS}")),
}
_LEAST_PRESSURE_RANGE = 0.1


def setting_faults(columns: Columns) -> Iterator[Finding]:
    """The `dc_id` of each fault is the name of its setting."""
    network = columns.network
    sound = True
    for group in ("options", "times", "reactions", "energy"):
        settings = getattr(network, group)
        for name, may_be_none, holds, wanted in _expectations(settings.__class__):
            value = getattr(settings, name)
            if not (may_be_none if value is None else holds(value)):
                sound = False
                yield _fault(group, name, f"is {value!r}. It must be {wanted}.")
    if not sound:
        return
    options = network.options
    if options.demand_model == "PDA" and options.required_pressure is not None:
        gap = options.required_pressure - options.minimum_pressure
        if gap < _LEAST_PRESSURE_RANGE and not math.isclose(gap, _LEAST_PRESSURE_RANGE):
            yield _fault("options", "required_pressure", f"must be at least {_LEAST_PRESSURE_RANGE} above the minimum.")
    if options.demand_model == "PDA" and not _EXPONENT[0] <= options.pressure_exponent <= _EXPONENT[1]:
        yield _fault("options", "pressure_exponent", f"is {options.pressure_exponent}. It must be {_EXPONENT[2]}.")
    if options.quality == "TRACE" and columns.position("nodes", options.trace_node) < 0:
        problem = f"is '{options.trace_node}', but there is no such node. Name one."
        yield _fault("options", "trace_node", problem)._replace(missing=options.trace_node)
    if network.reactions.wall_order not in (0, 1):
        yield _fault("reactions", "wall_order", f"is {network.reactions.wall_order}. It must be 0 or 1.")
    if columns.position("patterns", network.energy.pattern) == UNKNOWN:
        yield _fault("energy", "pattern", f"is '{network.energy.pattern}', but there is no such pattern. Add it.")


@cache
def _expectations(group: Any) -> list[tuple[str, bool, Callable[[Any], bool], str]]:
    """For each setting that has limits: its name, whether it may be None, a test of its value, and what is wanted."""
    return [(field.name, field.default is None, *test) for field in fields(group) if (test := _test_of(field))]


def _test_of(field: Field[Any]) -> tuple[Callable[[Any], bool], str] | None:
    if choices := field.metadata.get("choices"):
        return choices.__contains__, f"one of {', '.join(choices)}"
    if field.name == "start_date":
        return lambda value: parse_date(value) is not None, DATE_FORM
    if field.name == "time_zone":
        return lambda value: parse_zone(value) is not None, ZONE_FORM
    if field.type in (timedelta, timedelta | None):
        return lambda value: isinstance(value, timedelta) and value.days >= 0, "a timedelta of 0 or more"
    if field.type in (float, int, float | None):
        least, most, wanted = _RANGES.get(field.name, _ANY)
        return lambda value: isinstance(value, (float, int, Real)) and least <= float(value) <= most, wanted
    return None


def _fault(group: str, name: str, problem: str) -> Finding:
    return Finding("bad-option", group, None, name, f"The setting '{group}.{name}' {problem}")
