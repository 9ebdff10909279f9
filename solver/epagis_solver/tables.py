"""The former name of `patterns`, until its last users have moved."""

from epagis_solver.curves import CURVE, interpolate, segment_at  # noqa: F401
from epagis_solver.patterns import Patterns, select_period  # noqa: F401
