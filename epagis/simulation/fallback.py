"""The ordinary engine, for any case that the lanes cannot settle."""

import numpy as np

from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.moment import with_options
from epagis_solver.codes import Outcome
from epagis_solver.jit import Array
from epagis_solver.model import Model

BALANCED, UNBALANCED = "solved", "did not converge"  # as a study's `outcome` column has them
_SETTLED, _NEARLY_BALANCED = 1e-8, 0.01  # relative changes of flow


def solve_alone(model: Model, stop: Array) -> tuple[HydraulicRun, bool]:
    """The run of one case, and whether it balanced at every step. Another thread may set `stop[0]`.

    It is run as `simulate` would. If that does not balance, statuses may be following each other round, so it is run
    again with damping, and with statuses checked only near a balance.
    """
    plain = _run(model, stop)
    if _has_balanced(plain) or stop[0]:
        return plain, not stop[0]
    damped = _run(with_options(model, damp_limit=_NEARLY_BALANCED, max_check=0), stop)
    return (damped, True) if _has_balanced(damped) else (plain, False)


def _run(model: Model, stop: Array) -> HydraulicRun:
    run = HydraulicRun(model)
    for _ in run.chunks():
        if stop[0]:
            break
    return run


def _has_balanced(run: HydraulicRun) -> bool:
    # A pump of constant power that is shut in builds miles of head. The flows settle, but just past the demands.
    steps = np.concatenate(run.steps)
    unsettled = (steps["trials"] > run.model.options["trials"]) & (steps["error"] > _SETTLED)
    return bool(run.state["outcome"] == Outcome.FINISHED and not unsettled.any())
