"""The former name of `prepared`, until its last users have moved."""

from epagis.simulation.prepared import Prepared, prepare  # noqa: F401
