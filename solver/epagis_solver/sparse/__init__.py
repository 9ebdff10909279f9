"""The sparse linear system of a Newton trial."""
