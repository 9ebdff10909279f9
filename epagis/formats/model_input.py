"""Read a model from whatever a path holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

from epagis.errors import DataError, warn
from epagis.formats.gate import digest_of
from epagis.formats.stores import kind_of
from epagis.locations import AnyLocation, as_location
from epagis.model.as_read import AsRead
from epagis.model.measure import as_crs
from epagis.model.network import Network
from epagis.model.selection import as_day, selected
from epagis.model.unit_words import known_word
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS


def read(
    path: AnyLocation,
    *,
    crs: object = None,
    units: str | None = None,
    headloss: str | None = None,
    encoding: str | None = None,
    layers: Mapping[str, str] | None = None,
    as_of: str | date | None = None,
    zone: int | None = None,
) -> Network:
    """Read a model. One with faulty values or topology loads, so that `check` can show them.

    Whatever had to be assumed is raised as an `EpagisWarning`, and kept in the network's `notes`. So is a
    table that the model once had and now lacks, and a drawing that disagrees with the columns.

    Parameters
    ----------
    path
        An INP file, a GeoPackage, a File Geodatabase, GeoParquet, GeoJSON, a folder or zip of layers, or a PostGIS
        address such as ``"postgresql://user@host/database?schema=town"``.
    crs
        The coordinate reference system, for a model or for layers that state none.
    units, headloss
        The flow units (``"LPS"``, ``"GPM"``, ...) and the head loss formula (``"H-W"``, ``"D-W"``, ``"C-M"``), for
        layers that state none.
    encoding
        The code page of text that is not UTF-8, such as ``"cp1250"``.
    layers
        The names of layers that are not called as the model calls them, such as ``{"pipes": "Mains"}``.
    as_of
        Take only what is in service on this date, by `installation_date` and `abandon_date`.
    zone
        Take only this zone, by `bitcode_zone`. The first is 1.

    Raises
    ------
    DataError
        If the path does not exist, cannot be read, or holds no model, or if its units are neither stated nor given.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> net.options.units
    'LPS'
    """
    place, day = as_location(path), None if as_of is None else as_day(as_of)
    units = None if units is None else known_word(units, FLOW_UNITS, "a unit of flow")
    headloss = None if headloss is None else known_word(headloss, HEADLOSS_FORMULAS, "a head loss formula")
    if isinstance(place, Path) and _is_inp(place):
        as_read = AsRead(digest=digest_of(place))
        network = _read_inp(place, crs, units, headloss, encoding, layers)
        network.provenance = replace(network.provenance, as_read=as_read)
        told = len(network.notes)
        if day is not None or zone is not None:
            network = selected(network, day, zone)
    else:
        from epagis.formats.layers.reader import read_layers
        from epagis.topology.checks.disagreements import disagreements

        given = None if crs is None else as_crs(crs)
        network = read_layers(
            place, crs=given, units=units, headloss=headloss, encoding=encoding, layers=layers or {}, day=day, zone=zone
        )
        network.notes += disagreements(network)
        told = 0
    for note in network.notes[told:]:
        warn(note)
    return network


def _is_inp(path: Path) -> bool:
    """Any file but those of the GIS formats: the INP reader says best what is wrong with a stray one."""
    suffix = path.suffix.lower()
    return suffix == ".inp" or (kind_of(path) == "other" and suffix != ".sqlite" and os.path.isfile(path))  # noqa: PTH113 (never raises)


def _read_inp(
    path: Path, crs: object, units: str | None, headloss: str | None, encoding: str | None, layers: object
) -> Network:
    from epagis.formats.inp import read_inp

    if layers:
        raise DataError(f"'{path}' is an INP file, which has no layers to name.")
    network = read_inp(path, crs=crs, encoding=encoding)
    for given, stated in ((units, network.options.units), (headloss, network.options.headloss)):
        if given not in (None, stated):
            raise DataError(f"'{path}' is a model for {stated}, not {given}. To change its units, convert it.")
    return network
