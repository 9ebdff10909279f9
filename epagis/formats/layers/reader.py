"""Read a set of layers into a Network, whether epagis or another program wrote them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from epagis.errors import DataError, option, some_of
from epagis.formats import peers
from epagis.formats.layers import control_tables, settings
from epagis.formats.layers.about import ABOUT_TABLE, About, read_about
from epagis.formats.layers.assembly import assembled
from epagis.formats.layers.common_crs import brought_to, in_one_crs
from epagis.formats.layers.roles import SERIES, find_layers
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.model.link_ends import Frames
from epagis.model.naming import recognised
from epagis.model.network import Network
from epagis.model.options import Options
from epagis.model.provenance import Origin, Provenance, StoredLayer
from epagis.model.schema import COLUMNS, COMPANIONS, LAYERS, SIDE_TABLES, Domain
from epagis.model.selection import selected
from epagis.model.units import Units

MOST_OTHER_FEATURES = 250_000  # a parcel map that shares the model's file should not slow every command
_FID = "epagis feature ID"  # a column, while the model is put together
_ESSENTIAL = {"demands": {"dc_id", "demand"}, "patterns": {"dc_id", "multiplier"}, "curves": {"dc_id", "dc_x", "dc_y"}}
_ESSENTIAL["labels"] = {"text", "geometry"}


def read_layers(
    path: Path,
    *,
    crs: CRS | None,
    units: str | None,
    headloss: str | None,
    encoding: str | None,
    layers: Mapping[str, str],
    day: pd.Timestamp | None,
    zone: int | str | None,
) -> Network:
    """See `read`. What was assumed is in the network's notes."""
    notes: list[str] = []
    with open_source(path, encoding=encoding) as source:
        about, found = read_about(source), find_layers(source, layers)
        stored = {role: source.read(layer) for role, layer in found.items()}
        stored, crs = in_one_crs(stored, found, crs, about.crs, notes)
        others = _other_layers(source, found, about, notes)
        peer = None if about.written_by else peers.recognise(stored)
        parts = _settings(stored, notes)
        _settle_units(parts["options"], units, headloss, peer, path, notes)
        parts["controls"], parts["rules"] = _controls(source, found, stored, notes)
        frames = {
            role: frame.assign(**{_FID: frame.index}) if role in LAYERS else frame for role, frame in stored.items()
        }
        if peer:
            options = parts["options"]
            model_units = Units(options.units, "", options.headloss, emitter_exponent=options.emitter_exponent)
            frames = peer.translate(frames, others, model_units, notes)
        as_named = COMPANIONS if about.written_by else ()
        frames |= {
            role: _renamed(f, role, source, found.get(role)) for role, f in frames.items() if role not in as_named
        }
    others |= _not_of_the_model(frames, stored, found, notes)
    _note_missing_fields(frames, found, notes)
    parts |= {table: frame.reset_index(drop=True) for table, frame in frames.items()}
    parts["other_layers"] = {name: brought_to(frame.reset_index(drop=True), crs) for name, frame in others.items()}
    provenance = Provenance(domains=_domains(source, found))
    assembly = assembled(parts | {"notes": notes, "provenance": provenance}, crs, day)
    network = Network(**assembly.parts, title=about.title or "", result_time=about.results_at, path=path)
    if day is not None or zone is not None:
        network = selected(network, day, zone, assembly.gone)
    origin = Origin(path.absolute(), encoding, _take_feature_ids(network, found, stored), about)
    network.provenance = replace(network.provenance, origin=origin)
    return network


def _other_layers(source: Source, found: Mapping[str, LayerInfo], about: About, notes: list[str]) -> Frames:
    """A layer that a format made us split by kind of geometry is put together again."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for layer in source.layers:
        if layer in found.values() or layer.name.lower() in (*SERIES, ABOUT_TABLE):
            continue
        try:
            if not about.written_by and source.count(layer) > MOST_OTHER_FEATURES:
                raise DataError(f"It has over {MOST_OTHER_FEATURES:,} features.")
            frame, name = source.read(layer), source.original_name(layer)
            parts.setdefault(source.place(layer) if name == layer.name and name in parts else name, []).append(frame)
        except DataError as error:
            notes.append(f"The layer '{layer.name}' is no part of the model, and was not read. {error}")
    return {name: pd.concat(frames) if len(frames) > 1 else frames[0] for name, frames in parts.items()}


def _settings(stored: Frames, notes: list[str]) -> dict[str, Any]:
    """Takes the tables that it has read out of `stored`."""
    cells: dict[str, dict[str, str]] = {}
    for table in (table for table in settings.TABLES if table in stored):
        if (found := settings.cells_of(stored[table], table)) is not None:
            cells |= {name: cells.get(name, {}) | more for name, more in found.items()}
            del stored[table]
    return settings.from_cells(cells, notes)


def _settle_units(
    options: Options, units: str | None, headloss: str | None, peer: peers.Peer | None, path: Path, notes: list[str]
) -> None:
    for name, given in (("units", units), ("headloss", headloss)):
        if given and getattr(options, name) not in ("", given):
            raise DataError(
                f"The options table of '{path}' has {name} {getattr(options, name)}, not {given}. Correct that table "
                "if it is wrong. To change the model's units, convert it."
            )
        setattr(options, name, getattr(options, name) or given or "")
    if peer:
        options.units = options.units or peer.units_if_none
        notes.append(f"These are {peer.name}'s layers: {peer.remark.format(units=options.units)}")
    lacking = {option("units", "LPS"): "flow units"} if not options.units else {}
    lacking |= {option("headloss", "H-W"): "head loss formula"} if not options.headloss else {}
    if lacking:
        whose = f"{peer.name}'s layers in '{path}'" if peer else f"The layers in '{path}'"
        raise DataError(
            f"{whose} do not state their {' or their '.join(lacking.values())}. Give what they were made for, as in "
            f"{' '.join(lacking)}."
        )


def _controls(source: Source, found: Mapping[str, LayerInfo], stored: Frames, notes: list[str]) -> tuple[list, list]:
    """Takes the tables that it has read out of `stored`."""
    texts, pipes = [], found["pipes"].file
    for table in control_tables.TABLES:
        text = control_tables.text_of(stored[table], table) if table in stored else None
        if text is not None:
            del stored[table]
        if pipes != source.root and (beside := control_tables.text_beside(pipes, table, source.encoding)):
            if text:
                notes.append(f"The {table} are those of the table '{found[table].name}'; {table}.txt was not used.")
            text = text or beside
        texts.append(text or "")
    return control_tables.parse(*texts)


def _renamed(frame: pd.DataFrame, role: str, source: Source, layer: LayerInfo | None) -> pd.DataFrame:
    true_names = source.recorded_columns(layer) if layer else set()
    if role in COMPANIONS:
        names = {f: c for f, c in recognised(frame.columns, "valves").items() if f.lower() == c in ("dc_id", "status")}
    else:
        names = recognised([field for field in frame.columns if field not in true_names], role)
    names = {field: column for field, column in names.items() if column not in frame and field not in true_names}
    return frame.rename(columns=names) if names else frame


def _not_of_the_model(frames: Frames, stored: Frames, found: Mapping[str, LayerInfo], notes: list[str]) -> Frames:
    """Takes out of `frames` the hydrants and the like, and what only has the name of one of the model's tables."""
    others = {}
    for role in [role for role in frames if role not in LAYERS]:
        if role in COMPANIONS:
            others[role] = frames.pop(role)
        elif (role not in SIDE_TABLES or not _ESSENTIAL[role] <= set(frames[role].columns)) and len(frames.pop(role)):
            others[found[role].name] = stored[role]
            notes.append(
                f"The table '{found[role].name}' has no effect on the model, as its fields "
                f"({some_of(stored[role].columns)}) are not those of the {role}."
            )
    return others


def _note_missing_fields(frames: Frames, found: Mapping[str, LayerInfo], notes: list[str]) -> None:
    for layer in (layer for layer in LAYERS if layer in frames and len(frames[layer])):
        needed = [name for name, column in COLUMNS[layer].items() if column.required]
        if missing := [n for n in needed if n not in (*frames[layer].columns, "dc_id", "node1", "node2", "length")]:
            notes.append(
                f"The layer '{found[layer].name}' has no field for {' or '.join(missing)}. Add or rename one, or map "
                "its own fields in a recipe, and build the model."
            )
    if len(junctions := frames.get("junctions", ())) and "demand" not in junctions and "demands" not in frames:
        notes.append(f"The layer '{found['junctions'].name}' has no field for demand, so its junctions draw no water.")


def _domains(source: Source, found: Mapping[str, LayerInfo]) -> dict[tuple[str, str], Domain]:
    roles = {layer.name: source.original_name(layer) for layer in source.layers}
    roles |= {layer.name: role for role, layer in found.items()}
    domains: dict[tuple[str, str], Domain] = {}
    for (name, field), domain in source.domains.items():
        column = recognised(source.stored_names[name], roles[name]).get(field, field)
        known = COLUMNS.get(roles[name], {}).get(column)
        if known is None or known.kind == "code":  # the model's own columns no longer hold the stored codes
            domains |= dict.fromkeys([(roles[name], field), (roles[name], column)], domain)
    return domains


def _take_feature_ids(network: Network, found: Mapping[str, LayerInfo], stored: Frames) -> dict[str, StoredLayer]:
    layers = {}
    for role in (role for role in LAYERS if role in found):
        frame = getattr(network, role)
        fids = frame.pop(_FID).to_numpy(float, na_value=np.nan)
        id_field = next((f for f, c in recognised(stored[role].columns, role).items() if c == "dc_id"), None)
        is_stored = ~np.isnan(fids)
        ids = frame["dc_id"].array[is_stored]
        layer = found[role]
        layers[role] = StoredLayer(
            layer.name, layer.file, stored[role], fids[is_stored].astype(np.int64), ids, id_field
        )
    return layers
