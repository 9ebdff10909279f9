"""The panel beside the map, with a module for each of its tabs."""
