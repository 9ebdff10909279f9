"""Measurements from the field: read as they were exported, and matched to a model."""
