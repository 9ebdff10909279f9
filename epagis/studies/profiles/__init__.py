"""The hydraulic grade and the ground along a route."""
