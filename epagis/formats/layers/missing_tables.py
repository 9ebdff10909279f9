"""Warnings of the tables that a stored model once had, and that an export or a deletion has left out."""

from collections.abc import Collection, Iterable

from epagis.formats.layers import control_tables, settings
from epagis.formats.layers.about import About
from epagis.formats.sources import Source
from epagis.formats.stores.restored_frames import OF_THE_MODEL
from epagis.model import scenario_tables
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


def missing_tables(source: Source, about: About, roles: Collection[str]) -> list[str]:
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
