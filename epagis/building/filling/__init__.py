"""Lengths, elevations, demands and customers for the connected layers."""
