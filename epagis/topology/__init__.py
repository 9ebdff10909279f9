"""The network as a graph: checks, traces and valve segments."""
