"""Repairs of an open model."""
