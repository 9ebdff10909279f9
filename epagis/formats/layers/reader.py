"""Read a set of layers into a Network."""

from collections.abc import Mapping
from pathlib import Path

from epagis.formats.inp.control_text import parse_controls, parse_rules
from epagis.formats.layers import settings
from epagis.formats.layers.about import read_about
from epagis.formats.layers.finding import COMPANIONS, MODEL_TABLES, find_layers
from epagis.formats.sources import open_source
from epagis.model.naming import recognised
from epagis.model.network import Network
from epagis.model.schema import LAYERS, SIDE_TABLES


def read_layers(path: Path, *, encoding: str | None, layers: Mapping[str, str]) -> Network:
    with open_source(path, encoding=encoding) as source:
        about = read_about(source)
        found = {role: layer for role, layer in find_layers(source, layers).items() if role not in COMPANIONS}
        frames = {role: source.read(layer).reset_index(drop=True) for role, layer in found.items()}
        others = {
            source.original_name(layer): source.read(layer).reset_index(drop=True)
            for layer in source.layers
            if layer not in found.values() and layer.name not in MODEL_TABLES
        }
    notes: list[str] = []
    cells = {name: settings.cells_of(frames[name]) or {} for name in settings.TABLES if name in frames}
    return Network(
        **{n: f.rename(columns=recognised(f.columns, n)) for n, f in frames.items() if n in (*LAYERS, *SIDE_TABLES)},
        **settings.from_cells(cells, notes),
        controls=parse_controls("\n".join(frames["controls"].iloc[:, 0])),
        rules=parse_rules("\n".join(frames["rules"].iloc[:, 0])),
        title=about.title or "",
        result_time=about.results_at,
        other_layers=others,
        notes=notes,
        path=path,
    )
