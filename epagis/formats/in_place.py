"""Put results and inferred edits on the user's own features, and leave everything else as it was."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from epagis.errors import EpagisError, option, quietly, some_of, warn
from epagis.formats.commit import commit, shown_layer
from epagis.formats.gate import retried, without_results
from epagis.formats.layers.edits import stored_edits
from epagis.formats.layers.missing_tables import listing, listing_after_a_run
from epagis.formats.layers.point_links import point_results
from epagis.formats.layers.record_table import RECORD_TABLE, record_table
from epagis.formats.layers.roles import MODEL_TABLES, SERIES
from epagis.formats.layers.writer import layer_table
from epagis.formats.series import series_tables
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.formats.stores import kind_of
from epagis.formats.stores.arrow_tables import Table
from epagis.formats.stores.changes import COPY_OF, Change, Edits, FieldValues, NewFeature
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.shapes import like_the_layer
from epagis.model.baseline import Baseline
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import recognised, result_names, short_names
from epagis.model.equality import same_tables
from epagis.model.network import Network, layers_of
from epagis.model.provenance import Origin, StoredLayer
from epagis.model.schema import LAYERS, POINT_LAYERS, TIED_LAYERS

if TYPE_CHECKING:
    from epagis.simulation.results import Results


class _Unfit(Exception):
    """A field of the user's cannot hold what an edit would put in it."""


def check_in_place(network: Network) -> None:
    """Refuse a model whose results cannot go back to where it was read from."""
    with _opened(network):
        pass


@retried
def write_in_place(network: Network, presenter: Presenter | None, series: Results | None) -> None:
    """See `outputs.write_in_place`."""
    with _opened(network) as (source, origin):
        edits, tables = stored_edits(network)
        tables[0].frame["tables"] = pd.array([listing_after_a_run(origin, network)], TEXT)
        with quietly():  # the reader has given its warnings
            stored = {**_with_results(source, network, origin), **origin.layers}
            found = {role: _Layer(source, role, layer) for role, layer in stored.items()}
            shown = list(_other_tables(source, found))
        for layer in found.values():
            layer.refuse_if_edited(at_all=bool(edits))
        try:
            changes = {role: found[role].change_for(each, network) for role, each in edits.items()}
        except _Unfit as error:
            message = f"The results were stored, but not what was inferred from the drawing. {error}"
            warn(message)
            changes, tables = {}, tables[:1]  # only the time of the results
        for role in found:
            found[role].add_results(changes.setdefault(role, Change()), network, edits.get(role))
        if series is not None:
            tables += series_tables(series, network)
        elif any(map(source.find, SERIES)):
            message = (
                f"The series in '{origin.path.name}' are of an earlier run. To refresh them, use {option('series')}."
            )
            warn(message)
        by_layer = {found[role].info: change for role, change in changes.items() if change}
        shown = [layer.shown() for layer in found.values()] + shown
        commit(source, tables, presenter, network.provenance.as_read, changes=by_layer, shown=shown, is_whole=True)


@retried
def write_changes(
    network: Network, cells: Mapping[str, pd.DataFrame], whole: Mapping[str, pd.DataFrame], presenter: Presenter | None
) -> None:
    """See `outputs.write_changes`."""
    with _opened(network) as (source, origin):
        edits, tables = stored_edits(network)
        listed = listing_after_a_run(origin, network)
        if listed is not None:
            listed = listing([*(set(listed.split()) - {*whole}), *(name for name in whole if len(whole[name]))])
        about = replace(origin.about, version=origin.about.version_after_a_run, tables=listed)
        tables = [about.table(), *(table for table in tables[1:] if table.name not in whole)]
        if (origin.baseline or source.find(RECORD_TABLE)) and (record := _record_with(network, origin, whole)):
            tables = [*(table for table in tables if table.name != RECORD_TABLE), record]
        with quietly():
            found = {role: _Layer(source, role, layer) for role, layer in origin.layers.items()}
            shown = [each for each in _other_tables(source, found) if each.name.lower() not in whole]
        for layer in found.values():
            layer.refuse_if_edited(at_all=True)
        for role, frame in whole.items():
            tables.append(layer_table(role, frame))
            if role in found:
                tables[-1].role, tables[-1].name = role, found.pop(role).info.name
        for role in cells:
            edits[role] = found[role].with_cells(edits.get(role), cells[role])
        try:
            changes = {
                found[role].info: found[role].change_for(edits[role], network) for role in edits if role in found
            }
        except _Unfit as error:
            raise EpagisError(f"Nothing was changed. {error}") from None
        shown = [layer.shown() for layer in found.values()] + shown
        commit(source, tables, presenter, network.provenance.as_read, changes=changes, shown=shown, is_whole=True)


def _record_with(network: Network, origin: Origin, whole: Mapping[str, pd.DataFrame]) -> Table | None:
    """The record of the drawing with the new layers of points, so that a point drawn on one counts as an edit.

    Valves are left to the next reading, which must close their pipes.
    """
    points = {name: whole[name] for name in TIED_LAYERS if name in whole}
    points = {name: frame for name, frame in points.items() if name != "isolation_valves" or frame.empty}
    if not points or (baseline := origin.baseline or network.provenance.baseline) is None:
        return None
    later = Baseline.of(layers_of(network) | points).record
    record = baseline.record | {name: later[name] for name in points}
    return record_table(Baseline.from_record(record, baseline.references), origin.layers["pipes"].name)


def refuse_unless_updatable(source: Source) -> None:
    if not source.store.can_update:
        raise _not_in_place(source.path)


def _not_in_place(what: object) -> EpagisError:
    return EpagisError(
        "Only a GeoPackage, a geodatabase, PostGIS, or a folder of shapefiles or GeoParquet can be changed in place, "
        f"and '{what}' is none of these. Write them to a new file, such as results.gpkg."
    )


@contextmanager
def _opened(network: Network) -> Iterator[tuple[Source, Origin]]:
    if (origin := network.provenance.origin) is None:
        raise _not_in_place(network.path or "this network")
    with open_source(origin.path, encoding=origin.encoding) as opened:
        if kind_of(opened.path) == "zip":  # its layers are somewhere else each time that it is opened
            raise _not_in_place(origin.path)
        layers = [_layer_of(opened, stored) for stored in origin.layers.values()]
        source = opened.part_with(_layer_of(opened, origin.layers["pipes"]))
        if not source.store.can_update or not set(layers) <= set(source.layers):
            raise _not_in_place(origin.path)
        source.store.refuse_if_busy(
            [layer for role, layer in zip(origin.layers, layers, strict=True) if role in LAYERS]
        )
        yield source, origin


def _layer_of(source: Source, stored: StoredLayer) -> LayerInfo:
    layer = next((each for each in source.layers if (each.name, each.file) == (stored.name, stored.file)), None)
    if layer is None:
        raise _edited(stored)
    return layer


def _edited(stored: StoredLayer) -> EpagisError:
    message = f"The layer '{stored.name}' was edited during the run. Nothing was changed. Run it again."
    return EpagisError(message, code="changed-since-read")


def _with_results(source: Source, network: Network, origin: Origin) -> dict[str, StoredLayer]:
    """The other layers that have results, such as customers."""
    layers = {}
    for role in (role for role in TIED_LAYERS if role not in origin.layers):
        if "result_pressure" in network.other_layers.get(role, ()) and (layer := source.find(role)):
            frame = source.read(layer)
            layers[role] = StoredLayer(layer.name, layer.file, frame, frame.index.to_numpy(), None, None)
    return layers


def _other_tables(source: Source, found: Mapping[str, _Layer]) -> Iterator[ShownLayer]:
    """The rest of the model, for the project and for the lists in the forms."""
    changed = [layer.info for layer in found.values()]
    for layer in (layer for layer in source.layers if layer not in changed):
        role = layer.name.lower()
        if role in MODEL_TABLES and role not in (*SERIES, *found) and not role.startswith("epagis_"):
            names = recognised((frame := source.read(layer)).columns, role)
            fields = {names.get(column, column): field for column, field in source.stored_names[layer.name].items()}
            yield shown_layer(source, layer, role, frame.rename(columns=names), fields)
        elif source.came_with_a_model(layer):
            yield shown_layer(source, layer, source.original_name(layer), source.read(layer))


class _Layer:
    """One of the model's layers as it is stored now."""

    def __init__(self, source: Source, role: str, stored: StoredLayer) -> None:
        self.source, self.role, self.stored = source, role, stored
        self.info = _layer_of(source, stored)
        self.as_stored = source.read(self.info)
        free = [column for column in self.as_stored.columns if column not in source.recorded_columns(self.info)]
        names = {field: column for field, column in recognised(free, role).items() if column not in self.as_stored}
        self.features = self.as_stored.rename(columns=names)
        self.fields = {
            names.get(column, column): field for column, field in source.stored_names[self.info.name].items()
        }

    def refuse_if_edited(self, *, at_all: bool) -> None:
        """Results need only that each feature is still the same one. Inferred edits need that nothing has changed."""
        now, then, field = self.as_stored, self.stored.frame, self.stored.id_field
        if at_all:
            same = now.index.equals(then.index) and same_tables(without_results(now), without_results(then))
        else:
            same = bool(then.index.isin(now.index).all())
            if same and field is not None:
                same = field in now and as_text(now[field]).reindex(then.index).equals(as_text(then[field]))
        if not same:
            raise _edited(self.stored)

    def with_cells(self, edits: Edits | None, cells: pd.DataFrame) -> Edits:
        """The inferred edits, and then these cells, which are indexed by `dc_id`. A missing field is added."""
        values, added, removed = (list(edits.values), edits.added, edits.removed) if edits else ([], None, ())
        fids = pd.Series(self.stored.fids, as_text(pd.Series(self.stored.ids))).loc[lambda fids: ~fids.isin(removed)]
        rows = cells.index.get_indexer(fids.index)
        new_ids: Any = [] if added is None else added["dc_id"]
        if len(unstored := cells.index.difference(fids.index).difference(pd.Index(new_ids))):
            raise EpagisError(
                f"Nothing was changed: '{self.info.name}' has no feature of its own for {some_of(unstored)}. "
                "Write the model to a new file."
            )
        for name, column in cells.items():
            if name not in self.fields:
                is_short = self.source.store.limits.name_bytes <= 10
                self.fields[str(name)] = short_names(self.role)[str(name)] if is_short else str(name)
                self.features = self.features.assign(**{str(name): pd.Series(dtype=column.dtype)})
            ours = column.iloc[rows[rows >= 0]].set_axis(fids.to_numpy()[rows >= 0])
            earlier = [each[~each.index.isin(ours.index)] for each in values if each.name == name]
            values = [each for each in values if each.name != name]
            if parts := [each for each in (*earlier, ours) if len(each)]:
                values.append(pd.concat(parts))
            if added is not None:
                given = added["dc_id"].map(column)
                added = added.assign(**{str(name): given.where(added["dc_id"].isin(cells.index), added.get(name))})
        return Edits(values, added, removed)

    def change_for(self, edits: Edits, network: Network) -> Change:
        change = Change(removed=[int(fid) for fid in edits.removed])
        for values in edits.values:
            fids = values.index.to_numpy(np.int64)
            if values.name == "geometry":
                change.shapes |= zip(fids.tolist(), self._shapes(values, network), strict=True)
            elif values.name in self.fields:
                change.fields[self.fields[str(values.name)]] = FieldValues(fids, self._cells(values))
        if edits.added is not None and len(edits.added):
            added = edits.added
            columns = [
                c for c in added.columns if c in self.fields and c != "geometry" and c not in result_names(self.role)
            ]
            cells = {self.fields[c]: self._cells(added[c]) for c in columns if self.features[c].dtype.kind not in "mM"}
            for field, values in cells.items():
                change.fields.setdefault(field, FieldValues(np.array([], np.int64), values[:0]))
            shapes = self._shapes(added["geometry"], network) if "geometry" in added else [None] * len(added)
            copied: list[Any] = added[COPY_OF].tolist() if COPY_OF in added else [None] * len(added)
            for number, (shape, fid) in enumerate(zip(shapes, copied, strict=True)):
                row = {field: values[number].as_py() for field, values in cells.items()}
                change.added.append(NewFeature(shape, row, None if pd.isna(fid) else int(fid)))
        return change

    def add_results(self, change: Change, network: Network, edits: Edits | None) -> None:
        """A stored feature that is not in the network, such as one of another zone, gets blank results."""
        frame = getattr(network, self.role) if self.role in LAYERS else network.other_layers.get(self.role)
        if frame is None:
            return
        # Customers and the like have some of the results of junctions.
        known = result_names(self.role) or {n: short for n, short in result_names("junctions").items() if n in frame}
        if not known:
            return
        results = pd.DataFrame(frame[[name for name in known if name in frame]])
        is_drawn = self.role in POINT_LAYERS and "geometry" in self.features
        if is_drawn and (shapely.get_dimensions(self.features["geometry"].array) == 0).any():
            results = results.assign(**point_results(frame, network.junctions))
        ids = self.stored.ids if self.role in LAYERS else self.features.reindex(self.stored.fids).get("dc_id")
        if ids is not None and "dc_id" in frame and (self.role in LAYERS or as_text(frame["dc_id"]).is_unique):
            results, ids = results.set_axis(as_text(frame["dc_id"])), as_text(pd.Series(ids))
        else:  # the rows are in the order that they were read in
            results, ids = results.reset_index(drop=True), np.arange(len(self.stored.fids))
            if len(results) != len(ids):
                results = results[:0]
        results = results[~results.index.duplicated()]
        results = results.reindex(columns=[name for name in known if name in results or name in self.fields])
        kept = self.features.index.difference(list(change.removed), sort=False)
        by_feature = results.reindex(ids).set_axis(self.stored.fids).reindex(kept)
        of_added = results.reindex(edits.added["dc_id"] if change.added and edits and edits.added is not None else [])
        is_short = self.source.store.limits.name_bytes <= 10
        for name in results.columns:
            field = self.fields.setdefault(name, known[name] if is_short else name)
            change.fields[field] = FieldValues(kept.to_numpy(np.int64), _result_cells(by_feature[name]), is_ours=True)
            cells = _result_cells(of_added[name]).to_pylist() if change.added else []
            for new, value in zip(change.added, cells, strict=True):
                new.values[field] = value
        self.features = self.features.assign(**by_feature)

    def shown(self) -> ShownLayer:
        return shown_layer(self.source, self.info, self.role, self.features, self.fields)

    def _shapes(self, shapes: pd.Series, network: Network) -> list[BaseGeometry | None]:
        placed, crs = gpd.array.from_shapely(shapes.to_numpy(object), crs=network.crs), self.stored.frame.crs
        if crs and placed.crs and crs != placed.crs:
            placed = placed.to_crs(crs)
        layer = self.features["geometry"].to_numpy()
        return [like_the_layer(shape, layer) for shape in placed]

    def _cells(self, values: pd.Series) -> pa.Array:
        """The values in the type of their field."""
        column = str(values.name)
        kind = self.features[column].dtype.kind
        if kind not in "biuf":
            return pa.array(as_text(values).astype(object), pa.large_string(), from_pandas=True)
        try:
            numbers = pa.array(pd.to_numeric(values.astype(object)).to_numpy(float, na_value=np.nan), from_pandas=True)
            return numbers if kind == "f" else numbers.cast(pa.int64())
        except (ValueError, TypeError):
            held = "numbers" if kind == "f" else "whole numbers"
            raise _Unfit(
                f"The field '{self.fields[column]}' of '{self.info.name}' holds only {held}. Change its type, or write "
                "the model to a new file."
            ) from None


def _result_cells(values: pd.Series) -> pa.Array:
    if values.name == "result_status":
        return pa.array(as_text(values).astype(object), pa.large_string(), from_pandas=True)
    return pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True)
