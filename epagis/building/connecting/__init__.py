"""Drawn layers to nodes and links."""
