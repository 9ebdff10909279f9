"""Flows and heads, by the global gradient method."""
