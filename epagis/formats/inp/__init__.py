"""EPANET's input file."""

from epagis.formats.inp.reader import read_inp
from epagis.formats.inp.writer import write_inp

__all__ = ["read_inp", "write_inp"]
