"""A Network to solver arrays, and the solution back to tables and columns."""
