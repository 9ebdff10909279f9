"""EPANET's input file."""

from epagis.formats.inp.reader import read_inp

__all__ = ["read_inp"]
