"""Pressure management: the settings and the places of PRVs that lower the mean pressure most."""
