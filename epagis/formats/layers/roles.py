"""Which of a source's layers is which part of the model."""

import re
from collections.abc import Mapping

from epagis.errors import SPELLING, DataError, option, some_of
from epagis.formats.layers import about, settings
from epagis.formats.layers.record_table import RECORD_TABLE
from epagis.formats.sources import LayerInfo, Source
from epagis.model.column_names import plain
from epagis.model.schema import COMPANIONS, LAYERS, NODE_LAYERS, SIDE_TABLES

SERIES = ("node_series", "link_series")
_PARTS = (*LAYERS, *SIDE_TABLES, "controls", "rules", *settings.TABLES)
MODEL_TABLES = (*_PARTS, about.ABOUT_TABLE, RECORD_TABLE, *SERIES)
_ROLES = (*_PARTS, *COMPANIONS)
_PREFIXED = re.compile(r"(.*[-_. ])(pipe|junction)s?", re.IGNORECASE)


def find_layers(source: Source, named: Mapping[str, str]) -> dict[str, LayerInfo]:
    """The layer for each role: the one that the user names, or else the one that is called so."""
    found = {}
    for role, name in named.items():
        if not (known := next((r for r in _ROLES if plain(role) in (plain(r), plain(r)[:-1])), None)):
            raise DataError(f"'{role}' is no layer of a model. Choose from {', '.join(_ROLES)}.")
        found[known] = source.require(name)
    prefix = _prefix(source, found)
    for role in (role for role in _ROLES if role not in found):
        names = [f"{start}{end}" for start in (prefix, "", "epanet") for end in (role, role.removesuffix("s"))]
        free = [layer for layer in source.layers if layer not in found.values() and not _was_renamed(source, layer)]
        for name in map(plain, names):
            if matches := [layer for layer in free if plain(layer.name.removeprefix("main.")) == name]:
                if len(places := [source.place(layer) for layer in matches]) > 1:
                    raise DataError(
                        f"'{source.path}' has more than one layer for the {role}: {some_of(places)}. "
                        f"Name one, as in {_naming(role, places[0])}."
                    )
                found[role] = matches[0]
                break
    if "pipes" not in found or not found.keys() & set(NODE_LAYERS):
        lacking = "junctions" if "pipes" in found else "pipes"
        remedy = f"Name it, as in {_naming(lacking, 'NAME')}, or build a model from raw asset layers."
        if source.path.suffix.lower() in (".shp", ".dbf"):
            remedy = "Give the folder that holds all the model's shapefiles."
        raise DataError(f"'{source.path}' has no layer of {lacking}. Its layers are: {source.listing()}. {remedy}")
    return found


def _naming(role: str, layer: str) -> str:
    """How the caller would name a layer: Python takes a dict, and the other fronts take ROLE=NAME."""
    return option("layers", f"{role}={layer}" if SPELLING.get() else {role: layer})


def _was_renamed(source: Source, layer: LayerInfo) -> bool:
    return source.original_name(layer) != layer.name


def _prefix(source: Source, found: Mapping[str, LayerInfo]) -> str:
    """What comes before each layer's name, as in `north_pipes`."""
    if named := [match[1] for layer in found.values() if (match := _PREFIXED.fullmatch(layer.name))]:
        return plain(named[0])
    if any(plain(layer.name).removesuffix("s") in ("pipe", "junction") for layer in source.layers):
        return ""
    ending = "junction" if "pipes" in found else "pipe"
    matches = [_PREFIXED.fullmatch(layer.name) for layer in source.layers]
    prefixes = {plain(match[1]): match[0] for match in matches if match and match[2].lower() == ending}
    if len(prefixes) > 1:
        raise DataError(
            f"'{source.path}' holds several models: {some_of(prefixes.values())}. "
            f"Choose one, as in {_naming(ending + 's', min(prefixes.values()))}."
        )
    return "".join(prefixes)
