"""Moved to epagis.model.schema."""

from epagis.model.schema import POINT_LAYERS  # noqa: F401
