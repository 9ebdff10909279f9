"""Warnings of the tables that a stored model once had, and that an export or a deletion has left out."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import pandas as pd

from epagis.formats.layers import control_tables, settings
from epagis.formats.layers.about import AboutRow, read_about
from epagis.formats.sources import Source
from epagis.formats.stores.arrow_tables import Table
from epagis.formats.stores.restored_frames import OF_THE_MODEL
from epagis.model import scenario_tables
from epagis.model.network import Network
from epagis.model.provenance import Origin
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS, SIDE_TABLES, TIED_LAYERS

_CONSEQUENCES = {
    **{layer: f"the model has no {layer}, and the links that ended at them lead nowhere" for layer in NODE_LAYERS},
    **{layer: f"the model has no {layer}, and no water passes where they were" for layer in LINK_LAYERS},
    **{layer: f"the studies find no {layer.replace('_', ' ')}" for layer in TIED_LAYERS},
    **dict.fromkeys(scenario_tables.TABLES, "the model's scenarios are lost or incomplete"),
    "isolation_valves": "no isolation valve closes a pipe or bounds an outage",
    "demands": "each junction draws only its first demand",
    "patterns": "nothing follows a time pattern",
    "curves": "pumps, valves and tanks have no curves",
    "labels": "the map has no labels",
    "controls": "no control opens, closes or sets a link",
    "rules": "no rule opens, closes or sets a link",
    "options": "the options have their default values",
    "times": "the times have their default values, and a run is one snapshot",
    "report": "the report has its default settings",
    "loggers": "the studies find no loggers",
    "epagis_build": "a sync cannot tell your edits from the changes of the GIS",
}
# These are written even if they are empty, and were so before a model listed its tables.
_ALWAYS_WRITTEN = [
    name for name in (*LAYERS, *SIDE_TABLES, *control_tables.TABLES, *settings.TABLES) if name != "labels"
]


def listing(names: Iterable[str]) -> str:
    """The field `tables` of `epagis_model`, for a model in which these tables have rows."""
    return " ".join(sorted(_CONSEQUENCES.keys() & set(names)))


def listing_after_a_run(origin: Origin, network: Network) -> str | None:
    """The list, with the tables that were filled in a GIS. One that is missing stays on it, to be warned of again."""
    about: AboutRow = origin.about
    if about.tables is None and (about.written_by or origin.layers["pipes"].name.lower() != "pipes"):
        return None  # an older model has other evidence, and layers with other names may be one model of several
    parts = {name: getattr(network, name) for name in (*LAYERS, *SIDE_TABLES)} | network.other_layers
    stored = {name.lower() for name in network.provenance.as_read.layers} if network.provenance.as_read else set()
    parts |= {"controls": network.controls, "rules": network.rules}
    return listing([*(about.tables or "").split(), *(name for name in parts if name in stored and len(parts[name]))])


def with_new_listing(source: Source, tables: Mapping[str, pd.DataFrame], removed: Collection[str]) -> list[Table]:
    """The table `epagis_model`, if writing and removing these tables changes the list in it."""
    about = read_about(source)
    if about.tables is None:
        return []
    names = set(about.tables.split()) - {*tables, *removed}
    listed = listing([*names, *(name for name, frame in tables.items() if len(frame))])
    return [] if listed == about.tables else [replace(about, tables=listed).table()]


def missing_tables(source: Source, about: AboutRow, roles: Collection[str]) -> list[str]:
    """A note for each table that is gone. `roles` are the parts of the model that were found."""
    had = {row.name for row in source.record if row.type == OF_THE_MODEL} if about.tables is None else set()
    had |= set((about.tables or "").split())
    may_have_had = _ALWAYS_WRITTEN if about.written_by and about.tables is None else []
    present = {*roles, *(source.original_name(layer).lower() for layer in source.layers)}
    return [
        f"'{source.path.name}' once had the table '{name}', and has it no longer. "
        f"{'So' if name in had else 'If it had any rows, then'} {consequence}. Copy the table back from the original, "
        "or export the model again with all its tables. If you removed it on purpose, convert the model to a new file."
        for name, consequence in _CONSEQUENCES.items()
        if (name in had or name in may_have_had) and name not in present
    ]
