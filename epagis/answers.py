"""The studies whose functions of the same name give a frame, a model or a class of their own, as an `Answer`.

Each takes the arguments of its namesake in `epagis`. A study that is not listed here gives an `Answer` itself.
"""

from typing import TYPE_CHECKING

from epagis.lazy import lazy_names

if TYPE_CHECKING:
    from epagis.studies.calibration.answer import calibrate as calibrate
    from epagis.studies.comparison.answer import compare as compare
    from epagis.studies.fire.answer import fire_flow as fire_flow
    from epagis.studies.fire.answer import hydrant_curves as hydrant_curves
    from epagis.studies.outage.answer import outages as outages
    from epagis.studies.outage.answer import valve_failures as valve_failures
    from epagis.studies.scenario_runs.answer import run_scenarios as run_scenarios
    from epagis.studies.simplification.answer import simplify as simplify
    from epagis.studies.sizing.answer import size_pipes as size_pipes
else:
    __all__, __getattr__ = lazy_names(__name__)
