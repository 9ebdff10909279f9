"""Moved to epagis.formats.layers.point_links."""

from epagis.formats.layers.point_links import point_results  # noqa: F401
