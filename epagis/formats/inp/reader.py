"""Read an INP file into a Network."""

import os
import re
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from epagis.errors import DataError, option, warn
from epagis.formats.inp import extension_data, read_attributes, read_elements, read_map, read_settings
from epagis.formats.inp.control_text import read_controls, read_rules
from epagis.formats.inp.places import LineNumbers
from epagis.formats.inp.replay import without_replay
from epagis.formats.inp.source import Source
from epagis.formats.text import read_text_and_doubt
from epagis.model.curve_uses import curve_uses, stated_kind
from epagis.model.measure import as_crs
from epagis.model.network import Network, network_of
from epagis.model.options import Backdrop


def read_inp(path: str | os.PathLike[str], *, crs: object = None, encoding: str | None = None) -> Network:
    """Read an EPANET input file, and the MAP file that it names.

    Faults of syntax are raised together. A model with faulty values or topology loads, so that it can be checked.
    """
    path = Path(path)
    notes: list[str] = []
    source = _open(path, encoding, notes)
    _refuse_other_files(source, path)
    _note_stray_text(source)
    _note_missing_units(source, notes)
    maps = _map_file(source, path, encoding, notes)
    network, lines = _read(source, maps, _crs(source, crs, path))
    if source.faults():
        _add_model_faults(source, network, lines)
        raise DataError(f"Cannot read '{path}'. Correct these lines:", source.faults())
    places = LineNumbers(path.name, network, lines)
    network.path, network.provenance = path, replace(network.provenance, places=places, read_from=path.absolute())
    network = extension_data.with_columns(network, source)
    network.notes = notes + [note for each in (source, *maps) for note in each.notes()]
    for note in network.notes:
        warn(note)
    return network


def _add_model_faults(source: Source, network: Network, lines: dict[str, np.ndarray]) -> None:
    """Add the faults that would stop a run, for the user to mend the file in one go."""
    from epagis.model.validation import find_faults  # it loads the engine, which a sound file has no need of

    if source.is_hopeless() or source.has_unknown_sections():  # what such a section defines would be called missing
        return
    for fault in find_faults(network):
        # A node may be alone only because the line of its link is faulty.
        if fault.row is not None and fault.layer in lines and fault.code != "lone-node":
            source.fault(lines[fault.layer][fault.row], fault.message.rstrip("."))


def _open(path: Path, encoding: str | None, notes: list[str]) -> Source:
    text, doubt = read_text_and_doubt(path, encoding)
    notes += [doubt] if doubt else []
    return Source(without_replay(text), path.name)


def _refuse_other_files(source: Source, path: Path) -> None:
    if any(line.fields[0].upper() == "FLOW_ROUTING" for line in source.rows("OPTIONS")):
        raise DataError(f"'{path}' is a SWMM model of a drainage network. epagis reads EPANET models.")
    if not source.has_sections():
        raise DataError(f"'{path}' is not an EPANET input file: it has no section such as [JUNCTIONS] or [PIPES].")


def _note_stray_text(source: Source) -> None:
    source.note(source.data_before_sections(), "ignored, as in EPANET, since it comes before the first section")
    source.note(source.headers_after_end(), "ignored, as in EPANET, since it comes after [END]")


def _note_missing_units(source: Source, notes: list[str]) -> None:
    """A file with no pipes is a recipe's template, which takes the recipe's units."""
    if not read_settings.states_units(source) and len(source.rows("PIPES")):
        notes.append(f"{source.name} has no UNITS option, so it is in GPM and feet, as in EPANET. Is it cut short?")


def _map_file(source: Source, path: Path, encoding: str | None, notes: list[str]) -> list[Source]:
    name = read_settings.read_options(source.rows("OPTIONS")).map_file
    if name and (found := read_map.find_map_file(path, name)):
        try:
            return [_open(found, encoding, notes)]
        except DataError as error:
            notes.append(f"The MAP file was left out. {error}")
    elif name and not len(source.span("COORDINATES")):
        notes.append(f"{source.name}: the MAP file '{name}' is not in the model's folder, so the model has no map.")
    return []


def _crs(source: Source, given: object, path: Path) -> CRS | None:
    stored = extension_data.read_crs(source)
    if given is None:
        return stored
    crs = as_crs(given)
    if stored is not None and not crs.equals(stored, ignore_axis_order=True):
        raise DataError(
            f"'{path}' says that it is in {stored.name}, not {crs.name}. "
            f"To reproject it, convert it with {option('to_crs')}. "
            "If the file is wrong, delete its lines that start with ';epagis-1 crs'."
        )
    return crs


def _read(source: Source, maps: list[Source], crs: CRS | None) -> tuple[Network, dict[str, np.ndarray]]:
    """The network, and the line of each row of its tables."""
    options = read_settings.read_options(source.rows("OPTIONS"))
    made_curves: read_elements.Curves = {}
    nodes = read_elements.read_nodes(source)
    links = read_elements.read_links(source, nodes, made_curves)
    read_attributes.read_attributes(source, nodes, links)
    reactions = read_attributes.read_reaction_section(source, nodes, links)
    energy = read_attributes.read_energy_section(source, links)
    tables = [
        *nodes.tables.values(),
        *links.tables.values(),
        read_attributes.read_demands(source, nodes, options),
        read_elements.read_patterns(source),
        read_elements.read_curves(source, made_curves),
    ]
    shapes = read_map.read_geometry([*maps, source], nodes, links)
    geometry = {layer: gpd.array.GeometryArray(values, crs) for layer, values in shapes.items()}
    controls, rules = read_controls(source), read_rules(source)
    frames: dict[str, Any] = {table.name: table.frame(geometry.get(table.name)) for table in tables}
    network = network_of(
        **frames,
        options=options,
        labels=read_map.read_labels(maps[0] if maps and not len(source.rows("LABELS")) else source, crs),
        controls=list(controls.values()),
        rules=list(rules.values()),
        times=extension_data.with_calendar(read_settings.read_times(source), source),
        reactions=reactions,
        energy=energy,
        report=read_settings.read_report(source),
        backdrop=reduce(read_settings.read_backdrop, [*maps, source], Backdrop()),
        title=_title(source),
        other_layers=extension_data.kept_tables(source),  # last, when every section has been read
    )
    network.curves["description"] = _without_evident_kinds(network)
    lines = {table.name: table.lines for table in tables}
    return network, lines | {"controls": np.array(list(controls)), "rules": np.array(list(rules))}


def _title(source: Source) -> str:
    lines = source.lines.take(source.span("TITLE")).to_pylist()
    return "\n".join(re.sub(r'^;(?="*\[)', "", line.strip()) for line in lines).strip()


def _without_evident_kinds(network: Network) -> pd.Series:
    """The descriptions of the curves, less a `PUMP:` or the like that only repeats how the curve is used."""
    curves = network.curves
    uses = curve_uses(network) if curves["description"].count() else {}
    texts = curves["description"].to_numpy(object, copy=True)
    firsts = np.flatnonzero(~curves["dc_id"].duplicated())
    for row, dc_id in zip(firsts, curves["dc_id"].iloc[firsts], strict=True):
        if dc_id in uses and stated_kind(texts[row]) == uses[dc_id][0]:
            texts[row] = texts[row].partition(":")[2].strip() or None
    return pd.Series(texts, dtype=curves["description"].dtype)
