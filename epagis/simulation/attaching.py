"""The former name of `result_columns`, until its last users have moved."""

from epagis.simulation.result_columns import attach, choose_moment, moment_among, rounded  # noqa: F401
