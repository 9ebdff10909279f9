"""The share of the water that comes from each source."""
