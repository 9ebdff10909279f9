"""The former name of `source`, until its last users have moved."""

from epagis.formats.inp.source import Source  # noqa: F401
