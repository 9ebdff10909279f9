"""Bring tables and changes into a store, all together, and keep what else it holds."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

import geopandas as gpd
import pandas as pd

from epagis.atomic import as_write_error
from epagis.errors import DataError
from epagis.formats.feature_ids import keep_feature_ids
from epagis.formats.gate import Admitted, admit
from epagis.formats.sources import Source
from epagis.formats.stores import open_store
from epagis.formats.stores.arrow_tables import FIELDS_TABLE, TEXTS_TABLE, Fitted, Fitter, Table, geometry_type_of
from epagis.formats.stores.changes import Change
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.protocol import LayerInfo
from epagis.formats.stores.restored_frames import OF_THE_MODEL, StandIn
from epagis.locations import Location
from epagis.model.as_read import AsRead, LayerAsRead, snapshot
from epagis.model.equality import same_tables
from epagis.model.schema import LINK_LAYERS


@contextmanager
def open_target(location: Location, encoding: str | None = None) -> Iterator[Source]:
    """The store that is to be written, with the layers that it has so far."""
    with as_write_error(location):
        store = open_store(location, encoding=encoding, as_target=True)
    with closing(store):
        yield Source(store.location, store, encoding)


def commit(
    target: Source,
    tables: Sequence[Table],
    presenter: Presenter | None,
    as_read: AsRead | None,
    *,
    changes: Mapping[LayerInfo, Change] | None = None,
    dropped: Collection[LayerInfo] = (),
    shown: Iterable[ShownLayer] = (),
    is_whole: bool = False,
) -> None:
    """Write `tables` in the place of their namesakes, make `changes`, and remove what is `dropped` and not written.

    `as_read` is what was read from this store, if anything was. Only that may be replaced, and it is kept up to date.
    The tables and the `shown` layers get styles, and a project too if together they are the whole of a map.
    """
    tables, dropped, spared = admit(target, as_read, tables, dropped) if as_read else Admitted(tables, dropped)
    store, layers, written = target.store, list(shown), dict[str, LayerAsRead]()
    stored = {layer.name.casefold(): layer for layer in target.tables}
    names = {table.name for table in tables}
    leaving = {*dropped, *(layer for layer in target.layers if target.original_name(layer) in names)}
    ours = {table.name.casefold() for table in tables if not table.is_users}
    some_stay = any(layer.name.casefold() not in ours for layer in target.layers)
    fitter = Fitter(store.limits)
    fitter.resume(target.record, target.texts if some_stay else {})
    with store.transaction() as transaction:
        for layer, change in (changes or {}).items():
            transaction.update(layer, change)
        for table in tables:
            if (old := stored.get(table.name.casefold())) and table.is_users and fitter.is_free(table.name):
                with suppress(DataError):
                    if same_tables(frame := target.read_once(old), table.frame):  # it keeps its curves, types and IDs
                        fitter.reserve(old.name)
                        leaving.discard(old)
                        if target.came_with_a_model(old):
                            layers.append(shown_layer(target, old, table.name, frame))
                        continue
            for fitted in fitter.fit(table, old.name if old and not table.is_users else None):
                if old := stored.get(fitted.name.casefold()):
                    if store.keeps_ids:
                        keep_feature_ids(target, old, fitted)
                    leaving.discard(old)
                if table.is_users and (old is None or target.came_with_a_model(old)):
                    fitter.fields.append(StandIn(fitted.name, None, table.name, OF_THE_MODEL))
                transaction.write(fitted, old)
                layers.append(_as_shown(target, fitted))
                if as_read is not None and table.further_rows is None and fitted.name.casefold() not in spared:
                    written[fitted.name] = _as_written(target, fitted)
        for layer in leaving:
            transaction.drop(layer)
            fitter.forget(layer.name)
        if fitter.fields != target.record or fitter.stubs != {text: stub for stub, text in target.texts.items()}:
            records = {table.name: table for table in fitter.records()}
            for name in (FIELDS_TABLE, TEXTS_TABLE):
                if name in records:
                    transaction.write(Fitted(records[name], name, fitter), stored.get(name))
                elif name in stored:
                    transaction.drop(stored[name])
        if presenter is not None:
            transaction.present(presenter, list({layer.name: layer for layer in layers}.values()), are_all=is_whole)
    if as_read is not None:
        gone = {name.casefold() for name in (*written, *(layer.name for layer in leaving))}
        as_read.layers = {
            name: layer
            for name, layer in as_read.layers.items()
            if name.casefold() in spared or (store.can_update and name.casefold() not in gone)
        }
        as_read.layers |= {name: layer._replace(stamp=store.stamp(name)) for name, layer in written.items()}


def shown_layer(
    source: Source, layer: LayerInfo, role: str, frame: pd.DataFrame, fields: Mapping[str, str] | None = None
) -> ShownLayer:
    """A layer that has been read, for its styles."""
    drawn = isinstance(frame, gpd.GeoDataFrame)
    kind = (
        geometry_type_of(frame.geometry.to_numpy(), "LineString" if role in LINK_LAYERS else "Point") if drawn else None
    )
    names = {
        column: field for column, field in (fields or source.stored_names[layer.name]).items() if column != "geometry"
    }
    crs = frame.crs if isinstance(frame, gpd.GeoDataFrame) else None
    return ShownLayer(layer.name, role, frame, names, kind, crs, *source.store.qgis_source(layer.name, relative=True))


def _as_written(target: Source, fitted: Fitted) -> LayerAsRead:
    home, frame = target.store.location.absolute(), snapshot(fitted.table.frame)
    frame.index = pd.RangeIndex(len(frame)) if fitted.fids is None else pd.Index(fitted.fids)
    fields = fitted.field_names | ({fitted.shapes: "geometry"} if fitted.shapes else {})
    return LayerAsRead(home, home, None, frame, fields, is_written=True)


def _as_shown(target: Source, fitted: Fitted) -> ShownLayer:
    table = fitted.table
    frame = table.frame if table.sample is None else table.sample
    place = target.store.qgis_source(fitted.name, relative=True)
    return ShownLayer(
        fitted.name, table.role or table.name, frame, fitted.field_names, fitted.geometry_type, fitted.crs, *place
    )
