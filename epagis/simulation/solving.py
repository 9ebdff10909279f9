"""The former name of `hydraulic_run`, until its last users have moved."""

from epagis.simulation.hydraulic_run import HydraulicRun as Solver  # noqa: F401
