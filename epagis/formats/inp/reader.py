"""Read an INP file into a Network."""

import os
import warnings
from pathlib import Path

import geopandas as gpd
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.errors import DataError, EpagisWarning
from epagis.formats.inp import read_attributes, read_elements, read_map, read_settings
from epagis.formats.inp.control_text import read_controls, read_rules
from epagis.formats.inp.scanning import Source
from epagis.formats.text import read_text_and_doubt
from epagis.model.network import Network
from epagis.model.options import Backdrop


def read_inp(path: str | os.PathLike[str], *, crs: object = None, encoding: str | None = None) -> Network:
    """Read an EPANET input file."""
    path = Path(path)
    notes: list[str] = []
    source = _open(path, encoding, notes)
    options = read_settings.read_options(source.rows("OPTIONS"))
    sources = [source]
    if options.map_file and (found := read_map.find_map_file(path, options.map_file)):
        sources.insert(0, _open(found, encoding, notes))
    made_curves: read_elements.Curves = {}
    nodes, links = read_elements.read_nodes(source), read_elements.read_links(source, made_curves)
    read_attributes.read_attributes(source, nodes, links)
    demands = read_attributes.read_demands(source, nodes, options)
    reactions = read_attributes.read_reaction_section(source, nodes, links)
    energy = read_attributes.read_energy_section(source, links)
    shapes = read_map.read_geometry(sources, nodes, links)
    try:
        crs = None if crs is None else CRS.from_user_input(crs)
    except CRSError:
        raise DataError(f"'{crs}' is not a coordinate reference system. Give one such as EPSG:32633.") from None
    layers = {
        name: gpd.GeoDataFrame(table.frame(), geometry=gpd.array.GeometryArray(shapes[name], crs))
        for name, table in {**nodes.tables, **links.tables}.items()
    }
    network = Network(
        options=options,
        **layers,
        demands=demands.frame(),
        patterns=read_elements.read_patterns(source).frame(),
        curves=read_elements.read_curves(source, made_curves).frame(),
        labels=read_map.read_labels(source),
        controls=list(read_controls(source).values()),
        rules=list(read_rules(source).values()),
        times=read_settings.read_times(source),
        reactions=reactions,
        energy=energy,
        report=read_settings.read_report(source),
        backdrop=read_settings.read_backdrop(source, Backdrop()),
        title="\n".join(line.strip() for line in source.lines.take(source.span("TITLE")).to_pylist()).strip(),
        path=path,
    )
    if faults := source.faults():
        raise DataError(f"Cannot read '{path}'. Correct these lines:", [faults[line] for line in sorted(faults)])
    network.notes = notes + source.notes()
    for note in network.notes:
        warnings.warn(note, EpagisWarning, stacklevel=3)
    return network


def _open(path: Path, encoding: str | None, notes: list[str]) -> Source:
    text, doubt = read_text_and_doubt(path, encoding)
    notes += [doubt] if doubt else []
    return Source(text, path.name)
