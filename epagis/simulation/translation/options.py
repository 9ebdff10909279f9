"""Options and time steps, as EPANET adjusts them when a run starts."""

from datetime import timedelta

import numpy as np

from epagis.errors import DataError
from epagis.model.clock import format_time
from epagis.model.network import Network
from epagis.model.units import HEADLOSS_FORMULAS, Quantity, Units
from epagis_solver.jit import Array
from epagis_solver.records import DAY, OPTIONS

_HOUR = 3600
_WATER_VISCOSITY = 1.1e-5  # ft²/s
_CHLORINE_DIFFUSIVITY = 1.3e-8
_MOST_STEPS = {"report": 2_000_000, "hydraulic": 5_000_000, "quality": 100_000_000, "rule": 100_000_000}


def engine_options(network: Network, units: Units) -> Array:
    options = network.options
    values = _time_steps(network) | {
        "formula": HEADLOSS_FORMULAS.index(options.headloss),
        "trials": options.trials,
        "extra_trials": options.extra_trials if options.unbalanced == "CONTINUE" else 0,
        "stop_unbalanced": options.unbalanced == "STOP",
        "accuracy": min(max(options.accuracy, 1e-5), 0.1),
        "head_error": options.head_error / units.factor(Quantity.LENGTH),
        "flow_change": options.flow_change / units.factor(Quantity.FLOW),
        "check_frequency": options.check_frequency,
        "max_check": options.max_check,
        "damp_limit": options.damp_limit,
        "head_tolerance": options.htol,
        "flow_tolerance": options.qtol,
        "least_slope": options.rqtol,
        "exact": False,
        "backflow": options.backflow_allowed,
        "pressure_driven": options.demand_model == "PDA",
        "specific_gravity": options.specific_gravity,
        "length_unit": units.factor(Quantity.LENGTH),
        "volume_unit": units.factor(Quantity.VOLUME),
        "log_detail": {"YES": 1, "FULL": 2}.get(network.report.status, 0),
    }
    return np.array([tuple(values[name] for name in OPTIONS.names or ())], OPTIONS)


def viscosity_of(network: Network, units: Units) -> float:
    """In ft²/s. The option is relative to water's unless it is very small."""
    value = network.options.viscosity
    return value * _WATER_VISCOSITY if value > 1e-3 else value / units.factor(Quantity.LENGTH) ** 2


def diffusivity_of(network: Network, units: Units) -> float:
    """In ft²/s. The option is relative to chlorine's unless it is very small."""
    value = network.options.diffusivity
    return value * _CHLORINE_DIFFUSIVITY if value > 1e-4 else value / units.factor(Quantity.LENGTH) ** 2


def _time_steps(network: Network) -> dict[str, float]:
    times = network.times
    duration, report_start = _seconds(times.duration), _seconds(times.report_start)
    pattern = _seconds(times.pattern_step) or _HOUR
    report = _seconds(times.report_step) or pattern
    hydraulic = min(_seconds(times.hydraulic_step) or _HOUR, pattern, report)
    quality, rule = (
        max(1, min(_seconds(step) or hydraulic // 10, hydraulic)) for step in (times.quality_step, times.rule_step)
    )
    in_use = {"report": report, "hydraulic": hydraulic}
    in_use |= {"quality": quality} if network.options.quality != "NONE" else {}
    in_use |= {"rule": rule} if network.rules else {}
    for name, step in in_use.items():
        if duration // step > _MOST_STEPS[name]:
            raise DataError(
                f"A duration of {format_time(duration)} takes {duration // step:,} {name} steps of {step} s, and the "
                f"limit is {_MOST_STEPS[name]:,}. Lengthen 'times.{name}_step', or shorten the duration."
            )
    return {
        "duration": duration,
        "hydraulic_step": hydraulic,
        "quality_step": quality,
        "rule_step": rule,
        "pattern_step": pattern,
        "pattern_start": _seconds(times.pattern_start),
        "report_step": report,
        "report_start": report_start if report_start <= duration else 0,
        "start_clocktime": _seconds(times.start_clocktime) % DAY,
    }


def _seconds(time: timedelta | None) -> int:
    return round(time.total_seconds()) if time else 0
