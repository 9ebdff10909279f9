"""Contours of pressure or head."""
