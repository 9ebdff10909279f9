"""Write models and layers with their styles: here the formats are handed what the maps make."""

from pathlib import Path

from epagis.formats.in_place import check_in_place as check_in_place
from epagis.formats.in_place import write_in_place as write_in_place
from epagis.formats.writing import check_output as check_output
from epagis.formats.writing import write as write
from epagis.formats.writing import write_layers as write_layers
from epagis.locations import AnyLocation, as_location


def is_taken(location: AnyLocation) -> bool:
    """Does the location hold anything already?"""
    path = as_location(location)
    return isinstance(path, Path) and (any(path.iterdir()) if path.is_dir() else path.exists())
