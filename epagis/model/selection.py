"""The part of a network that is in service on a date, or that belongs to a zone."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError, quietly, some_of
from epagis.model.cells import as_number, as_text, is_blank
from epagis.model.closed_valves import VALVES, ClosedValves
from epagis.model.column_names import recognised
from epagis.model.conform import with_rows
from epagis.model.controls import LINK_SUBJECTS, Rule
from epagis.model.dates import as_dates
from epagis.model.link_ends import TIPS, Frames, is_unjoined_point
from epagis.model.network import Network, as_given, settled
from epagis.model.pipe_points import is_shut
from epagis.model.rows import is_among
from epagis.model.schema import COMPANIONS, LAYERS, LINK_LAYERS, NODE_LAYERS

_DATES = ("installation_date", "abandon_date")
_OUT, _UNZONED, _IN = -1, 0, 1


def as_day(as_of: str | date) -> pd.Timestamp:
    day: pd.Timestamp = as_dates(pd.Series([str(as_of)]), "the date to solve for").iloc[0]
    if pd.isna(day):
        raise DataError(f"'{as_of}' is no date. Write it as 2024-12-31.")
    return pd.Timestamp(day.date())


def links_in_service(frames: Frames, day: pd.Timestamp) -> tuple[Frames, set[str]]:
    """Tidied layers less the links that are not in service, and the IDs of those that may have gone.

    This comes before points become links, so that a pipe and its successor do not both count as a valve's. Where a
    point is not in service, the pipes that meet there are joined by a junction.
    """
    frames, gone = dict(frames), set()
    for layer in LINK_LAYERS:
        links = frames[layer]
        present = _in_service(links, layer, day)
        frames[layer] = links[present]
        gone |= set(links["dc_id"][~present | is_unjoined_point(links)])  # a point may yet go with its pipes
        if layer != "pipes" and len(points := links[is_unjoined_point(links) & ~present]):
            points = points[~is_among(points["dc_id"], frames["junctions"]["dc_id"])].drop_duplicates("dc_id")
            joints = points.reindex(columns=["dc_id", "elevation", "geometry"])
            frames["junctions"] = with_rows(frames["junctions"], joints, "junctions")
            outlets = dict(zip(points["dc_id"] + "dn", points["dc_id"], strict=True))
            frames["pipes"] = frames["pipes"].assign(**{end: frames["pipes"][end].replace(outlets) for end in TIPS})
    return frames, gone


def selected(network: Network, day: pd.Timestamp | None, zone: int | str | None, gone: Collection[str] = ()) -> Network:
    """The features that qualify, and the controls that name no others. `gone` may be left out already."""
    network = network if day is None else _without_old_valves(settled(network), day)
    frames = {layer: getattr(network, layer) for layer in LAYERS}
    notes = list(network.notes)
    kept = {layer: np.ones(len(frame), bool) for layer, frame in frames.items()}
    if day is not None:
        if not any(column in frame for frame in frames.values() for column in _DATES):
            notes.append("No layer has an installation_date or an abandon_date, so the date leaves nothing out.")
        kept = {layer: _in_service(frame, layer, day) for layer, frame in frames.items()}
    if zone is not None:
        kept = {layer: kept[layer] & inside for layer, inside in _in_zone(frames, zone).items()}
    part = _whole_links(frames, kept, notes)
    conditions = (None if zone is None else f"in zone {zone}", None if day is None else f"in service on {day:%Y-%m-%d}")
    which = " and ".join(filter(None, conditions))
    if not any(len(part[layer]) for layer in LINK_LAYERS):
        raise DataError(f"No pipe, pump or valve is {which}. Check that against the layers.")
    absent_nodes = _ids(frames, NODE_LAYERS) - _ids(part, NODE_LAYERS)
    absent_links = (_ids(frames, LINK_LAYERS) | set(gone)) - _ids(part, LINK_LAYERS)
    absent_nodes |= {f"{link}dn" for link in gone} - _ids(part, NODE_LAYERS)
    result = copy.copy(network)
    for layer, frame in part.items():
        setattr(result, layer, frame.reset_index(drop=True))
    result.notes = notes
    whole = network.provenance.part
    result.provenance = replace(network.provenance, part=f"the part{f' of {whole}' if whole else ''} that is {which}")
    companions = {name: frame for name, frame in network.other_layers.items() if name in COMPANIONS}
    if len((closed := ClosedValves.of(vars(network))).row):  # one whose pipe is left out must not shut another
        valves, lost = companions[VALVES], is_among(network.pipes["dc_id"].iloc[closed.pipe], absent_links)
        companions[VALVES] = valves[~np.isin(np.arange(len(valves)), closed.row[lost])]
    result.other_layers = network.other_layers | {n: _companions(f, n, day, zone) for n, f in companions.items()}
    _forget(result, absent_nodes, absent_links)
    return as_given(result)


def _without_old_valves(network: Network, day: pd.Timestamp) -> Network:
    """A closed isolation valve that is not in service shuts nothing, just as if it had been deleted."""
    if (valves := network.other_layers.get(VALVES)) is None:
        return network
    present = _companions(valves, VALVES, day, None)
    if is_shut(present).sum() == is_shut(valves).sum():
        return network
    twin = copy.copy(network)
    twin.other_layers = network.other_layers | {VALVES: present}
    with quietly():
        twin = settled(twin)
    twin.notes = network.notes
    return twin


def _companions(frame: pd.DataFrame, name: str, day: pd.Timestamp | None, zone: int | str | None) -> pd.DataFrame:
    """The hydrants or isolation valves that their own dates and zones do not rule out."""
    known = frame.rename(columns=recognised(frame.columns, "junctions"))
    kept = np.ones(len(frame), bool) if day is None else _in_service(known, name, day)
    return frame[kept if zone is None else kept & (_zone_marks(known, name, int(zone)) != _OUT)]


def _in_service(frame: pd.DataFrame, layer: str, day: pd.Timestamp) -> np.ndarray:
    """From the day of installation until the day before it is abandoned. A blank sets no bound."""
    present = np.ones(len(frame), bool)
    for column in (column for column in _DATES if column in frame):
        dates = as_dates(frame[column], f"the {column} of the {layer}")
        present &= ~(dates > day if column == "installation_date" else dates <= day).to_numpy()
    return present


def _in_zone(frames: Frames, zone: int | str) -> dict[str, np.ndarray]:
    """A layer that has no codes, and a node that has none, go with their neighbours."""
    if not str(zone).strip().isdecimal() or int(zone) < 1:
        raise DataError(f"'{zone}' is no zone. Give its number: 1 for the first bit of the zone codes, and so on.")
    marks = {layer: _zone_marks(frame, layer, int(zone)) for layer, frame in frames.items()}
    if not any(mark.any() for mark in marks.values()):
        raise DataError("No feature has a zone. Fill in the column bitcode_zone (BITCODEZON in a shapefile).")
    outside = pd.concat([frames[layer]["dc_id"][marks[layer] == _OUT] for layer in NODE_LAYERS])
    inside = [frames[layer]["dc_id"][marks[layer] == _IN] for layer in NODE_LAYERS]
    reached = pd.concat(inside + [frames[layer][end][marks[layer] == _IN] for layer in LINK_LAYERS for end in TIPS])
    kept = {layer: marks[layer] != _OUT for layer in LAYERS}
    for layer in LINK_LAYERS:
        follows = _touches(frames[layer], reached) & ~_touches(frames[layer], outside)
        kept[layer] = (marks[layer] == _IN) | (kept[layer] & follows)
    joined = pd.concat([frames[layer][end][kept[layer]] for layer in LINK_LAYERS for end in TIPS])
    return kept | {n: (marks[n] == _IN) | (kept[n] & is_among(frames[n]["dc_id"], joined)) for n in NODE_LAYERS}


def _zone_marks(frame: pd.DataFrame, layer: str, zone: int) -> np.ndarray:
    if "bitcode_zone" not in frame:
        return np.full(len(frame), _UNZONED)
    codes = as_text(frame["bitcode_zone"]).mask(is_blank(frame["bitcode_zone"]))
    if not codes.str.contains("[1-9]").any():
        return np.full(len(frame), _UNZONED)
    if not (whole := codes.isna() | codes.str.fullmatch(r"\d+(\.0*)?")).all():
        raise DataError(
            f"The {layer} have the bitcode_zone {some_of(codes[~whole].unique())}, which is neither a whole number nor "
            "a string of 0 and 1. Correct it."
        )
    distinct = codes.dropna().unique()
    if frame["bitcode_zone"].dtype.kind not in "iuf" and all(set(code) <= set("01") for code in distinct):
        members = [code for code in distinct if code[zone - 1 : zone] == "1"]
    else:
        members = [code for code in distinct if int(code.partition(".")[0]) >> (zone - 1) & 1]
    return np.select([codes.isin(members), codes.isna() & (layer not in LINK_LAYERS)], [_IN, _UNZONED], _OUT)


def _whole_links(frames: Frames, kept: Mapping[str, np.ndarray], notes: list[str]) -> Frames:
    """Also leave out the links that have lost a node, and then the junctions that have no link."""
    part = {layer: frame[kept[layer]] for layer, frame in frames.items()}
    lost = _ids(frames, NODE_LAYERS) - _ids(part, NODE_LAYERS)
    for layer in LINK_LAYERS:
        if (loose := _touches(part[layer], lost)).any():
            notes.append(f"The {layer} {some_of(part[layer]['dc_id'][loose])} were left out with a node of theirs.")
            part[layer] = part[layer][~loose]
    junctions = part["junctions"]
    joined = is_among(junctions["dc_id"], pd.concat([part[layer][end] for layer in LINK_LAYERS for end in TIPS]))
    if len(customers := junctions["dc_id"][~joined & (as_number(junctions["demand"]) != 0)]):
        notes.append(
            f"The junctions {some_of(customers)} were left out with their demand, as none of their links is in."
        )
    return part | {"junctions": junctions[joined]}


def _touches(links: pd.DataFrame, nodes: Any) -> np.ndarray:
    return np.asarray(is_among(links["node1"], nodes) | is_among(links["node2"], nodes))


def _ids(frames: Frames, layers: tuple[str, ...]) -> set[str]:
    return {dc_id for layer in layers for dc_id in frames[layer]["dc_id"].tolist()}


def _forget(network: Network, nodes: set[str], links: set[str]) -> None:
    """Take out what refers to the nodes and links that are no longer there."""

    def pruned(rule: Rule) -> Rule | None:
        if any(p.dc_id in (links if p.subject in LINK_SUBJECTS else nodes) for p in rule.premises):
            return None
        then, otherwise = (tuple(a for a in acts if a.link not in links) for acts in (rule.actions, rule.else_actions))
        return replace(rule, actions=then, else_actions=otherwise) if then else None

    controls = [c for c in network.controls if c.action.link not in links and c.node not in nodes]
    rules = list(map(pruned, network.rules))
    if dropped := len(network.controls) - len(controls):
        network.notes.append(f"{dropped} of the controls name features that were left out, and were left out too.")
    if changed := [old.name for old, new in zip(network.rules, rules, strict=True) if old != new]:
        network.notes.append(
            f"The rules {some_of(changed)} name features that were left out, and were cut or left out."
        )
    network.controls, network.rules = controls, list(filter(None, rules))
    network.demands = network.demands[~is_among(network.demands["dc_id"], nodes)].reset_index(drop=True)
    anchors: Any = network.labels["anchor"]
    network.labels = network.labels.assign(anchor=anchors.mask(is_among(anchors, nodes)))
    network.report = replace(
        network.report,
        nodes=[node for node in network.report.nodes if node not in nodes],
        links=[link for link in network.report.links if link not in links],
    )
