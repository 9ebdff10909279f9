"""Read a set of layers into a Network, whether epagis or another program wrote them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pyproj import CRS

from epagis.errors import DataError, option, some_of
from epagis.formats import peers
from epagis.formats.layers import control_tables, settings
from epagis.formats.layers.about import ABOUT_TABLE, AboutRow, read_about
from epagis.formats.layers.common_crs import brought_to, in_one_crs
from epagis.formats.layers.missing_tables import missing_tables
from epagis.formats.layers.origins import stored_layers, stored_settings
from epagis.formats.layers.own_columns import set_own_columns_aside
from epagis.formats.layers.record_table import RECORD_TABLE, DamagedRecord, StoredBaseline
from epagis.formats.layers.roles import SERIES, find_layers
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.locations import Location
from epagis.model.assembly import assembled
from epagis.model.column_names import recognised
from epagis.model.controls import Control, Rule
from epagis.model.link_ends import Frames
from epagis.model.network import Network, network_of
from epagis.model.options import Options
from epagis.model.provenance import FEATURE_ID, Origin, Provenance
from epagis.model.result_inputs import settings_digest
from epagis.model.schema import COLUMNS, COMPANIONS, LAYERS, SIDE_TABLES, Domain
from epagis.model.selection import selected
from epagis.model.series_names import series_notes
from epagis.model.units import Units

MOST_OTHER_FEATURES = 250_000  # a parcel map that shares the model's file should not slow every command
_ESSENTIAL = {"demands": {"dc_id", "demand"}, "patterns": {"dc_id", "multiplier"}, "curves": {"dc_id", "dc_x", "dc_y"}}
_ESSENTIAL["labels"] = {"text", "geometry"}
_DAMAGED = (
    f"The table {RECORD_TABLE} is damaged, so your edits cannot be found, and the columns were taken as "
    "they are. Check the model for lines that do not end at their nodes."
)


def read_layers(
    path: Location,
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
        notes += missing_tables(source, about, found)
        stored = {role: source.read(layer) for role, layer in found.items()}
        stored, crs = in_one_crs(stored, found, crs, about.crs, notes)
        others = _other_layers(source, found, about, notes)
        peer = None if about.written_by else peers.recognise(stored)
        baseline = None if peer else _baseline(source, found["pipes"], notes)
        of_settings = {table: stored[table] for table in settings.TABLES if table in stored}
        parts = _settings(stored, notes)
        _settle_units(parts["options"], units, headloss, peer, path, notes)
        parts["controls"], parts["rules"] = _controls(source, found, stored, notes)
        frames = {
            role: frame.assign(**{FEATURE_ID: frame.index}) if role in LAYERS else frame
            for role, frame in stored.items()
        }
        if peer:
            options = parts["options"]
            model_units = Units(options.units, "", options.headloss, emitter_exponent=options.emitter_exponent)
            frames = peer.translate(frames, others, model_units, notes)
        set_own_columns_aside(frames, others, about, notes)
        as_named = COMPANIONS if about.written_by else ()
        frames |= {
            role: _renamed(f, role, source, found.get(role)) for role, f in frames.items() if role not in as_named
        }
        others |= _not_of_the_model(frames, stored, found, notes)
        _note_missing_fields(frames, found, notes)
        parts |= {table: frame.reset_index(drop=True) for table, frame in frames.items()}
        parts["other_layers"] = {name: brought_to(frame.reset_index(drop=True), crs) for name, frame in others.items()}
        # A record goes by the stored IDs and columns, so it needs layers that have IDs and need no translation.
        keeps_record = not peer and all("dc_id" in frames[layer] for layer in LAYERS if len(frames.get(layer, ())))
        provenance = Provenance(
            baseline=baseline if keeps_record else None,
            domains=_domains(source, found),
            result_inputs=about.results_of,
            as_read=source.as_read,
            read_from=path.absolute(),
        )
        try:
            assembly = assembled(parts | {"notes": notes, "provenance": provenance}, crs, day)
        except DamagedRecord:
            provenance = replace(provenance, baseline=None)
            assembly = assembled(parts | {"notes": [*notes, _DAMAGED], "provenance": provenance}, crs, day)
    file = path if isinstance(path, Path) else None
    network = whole = network_of(**assembly.parts, title=about.title or "", result_time=about.results_at, path=file)
    if day is not None or zone is not None:
        network = selected(network, day, zone, assembly.gone)
    network.notes += series_notes(vars(whole), provenance.baseline.references if provenance.baseline else {})
    by_name = {layer.name: layer for layer in source.layers if layer.name in others}
    edited = stored_layers(network, by_name | found, others | stored, assembly.draft)
    if (whole.options, whole.report) != (parts["options"], parts["report"]):
        edited |= stored_settings(whole, found, {table: f for table, f in of_settings.items() if table not in stored})
    lines = whole.other_layers.get("customer_lines")
    origin = Origin(
        path.absolute(),
        encoding,
        edited,
        about,
        assembly.whole if keeps_record else None,
        None if whole.controls == parts["controls"] else whole.controls,
        None if whole.rules == parts["rules"] else whole.rules,
        {} if lines is None or lines is parts["other_layers"].get("customer_lines") else {"customer_lines": lines},
        settings_digest(network),
        unrecorded=provenance.baseline is None,
        ends_meet=bool(baseline and provenance.baseline and baseline.ends_meet and not assembly.draft),
        has_passed_on_ids=assembly.draft is not None and assembly.draft.has_passed_on_ids,
    )
    network.provenance = replace(network.provenance, origin=origin)
    return network


def _other_layers(source: Source, found: Mapping[str, LayerInfo], about: AboutRow, notes: list[str]) -> Frames:
    """A layer that a format made us split by kind of geometry is put together again."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for layer in source.layers:
        if layer in found.values() or layer.name.lower() in (*SERIES, ABOUT_TABLE, RECORD_TABLE):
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
    options: Options, units: str | None, headloss: str | None, peer: peers.Peer | None, path: Location, notes: list[str]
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
            f"{' '.join(lacking)}.",
            code=None if options.units else "no-units",
        )


def _controls(
    source: Source, found: Mapping[str, LayerInfo], stored: Frames, notes: list[str]
) -> tuple[list[Control], list[Rule]]:
    """Takes the tables that it has read out of `stored`."""
    texts, pipes = [], found["pipes"].file
    shapefile = pipes if isinstance(pipes, Path) and pipes != source.root else None
    for table in control_tables.TABLES:
        text = control_tables.text_of(stored[table], table) if table in stored else None
        if text is not None:
            del stored[table]
        if shapefile and (beside := control_tables.text_beside(shapefile, table, source.encoding)):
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


def _baseline(source: Source, pipes: LayerInfo, notes: list[str]) -> StoredBaseline | None:
    """The record of the layers as epagis last wrote them, if they have one."""
    if (layer := source.find(RECORD_TABLE)) is None:
        return None
    try:
        baseline = StoredBaseline(source, layer)
    except DamagedRecord:
        notes.append(_DAMAGED)
        return None
    name = baseline.pipes_layer
    is_of_another = any(each.name == name for each in source.layers if each != pipes) and name != pipes.name
    return None if is_of_another else baseline
