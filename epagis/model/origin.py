"""Moved to epagis.model.provenance."""

from epagis.model.provenance import Origin, StoredLayer  # noqa: F401
