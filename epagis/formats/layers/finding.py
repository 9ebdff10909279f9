"""Moved to epagis.formats.layers.roles."""

from epagis.formats.layers.roles import MODEL_TABLES, SERIES  # noqa: F401
