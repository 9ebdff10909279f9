"""Bring tables and changes into a store, all together, and keep what else it holds."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.atomic import as_write_error
from epagis.errors import DataError
from epagis.formats.sources import Source
from epagis.formats.stores import open_store
from epagis.formats.stores.arrow_tables import FIELDS_TABLE, TEXTS_TABLE, Fitted, Fitter, Table, geometry_type_of
from epagis.formats.stores.changes import Change
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.protocol import LayerInfo
from epagis.formats.stores.restored_frames import OF_THE_MODEL, StandIn
from epagis.locations import Location
from epagis.model.cells import as_text
from epagis.model.schema import LINK_LAYERS


@contextmanager
def open_target(location: Location) -> Iterator[Source]:
    """The store that is to be written, with the layers that it has so far."""
    with as_write_error(location):
        store = open_store(location, as_target=True)
    with closing(store):
        yield Source(store.location, store, None)


def commit(
    target: Source,
    tables: Sequence[Table],
    presenter: Presenter | None,
    *,
    changes: Mapping[LayerInfo, Change] | None = None,
    dropped: Collection[LayerInfo] = (),
    shown: Iterable[ShownLayer] = (),
    is_whole: bool = False,
) -> None:
    """Write `tables` in the place of their namesakes, make `changes`, and remove what is `dropped` and not written.

    The tables and the `shown` layers get styles, and a project too if together they are the whole of a map.
    """
    store, layers = target.store, list(shown)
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
                    if have_same_rows(frame := target.read(old), table.frame):  # it keeps its curves, types and IDs
                        fitter.reserve(old.name)
                        leaving.discard(old)
                        layers += [shown_layer(target, old, table.name, frame)] * target.came_with_a_model(old)
                        continue
            for fitted in fitter.fit(table, old.name if old and not table.is_users else None):
                if old := stored.get(fitted.name.casefold()):
                    fitted.fids = _kept_ids(target, old, fitted) if store.keeps_ids else None
                    leaving.discard(old)
                if table.is_users and (old is None or target.came_with_a_model(old)):
                    fitter.fields.append(StandIn(fitted.name, None, table.name, OF_THE_MODEL))
                transaction.write(fitted, old)
                layers.append(_as_shown(target, fitted))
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


def have_same_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """The same columns with the same values in the same order, though `other` may have been reprojected."""
    if len(one) != len(other) or set(one.columns) != set(other.columns):
        return False
    differing = [name for name in one.columns if not _are_identical(one[name], other[name])]
    return not differing or bool((_row_keys(one[differing], other) == _row_keys(other[differing], other)).all())


def _are_identical(one: pd.Series, other: pd.Series) -> bool:
    """A quick test, which fails for equal values of different types."""
    if one.dtype.name == other.dtype.name == "geometry":
        first, second = one.to_numpy(), other.to_numpy()
        return bool(
            (shapely.equals_identical(first, second) | (shapely.is_missing(first) & shapely.is_missing(second))).all()
        )
    return bool(one.reset_index(drop=True).equals(other.reset_index(drop=True)))


def _as_shown(target: Source, fitted: Fitted) -> ShownLayer:
    table = fitted.table
    frame = table.frame if table.sample is None else table.sample
    place = target.store.qgis_source(fitted.name, relative=True)
    return ShownLayer(
        fitted.name, table.role or table.name, frame, fitted.field_names, fitted.geometry_type, fitted.crs, *place
    )


def _kept_ids(target: Source, layer: LayerInfo, fitted: Fitted) -> np.ndarray | None:
    """The IDs that the features have in the layer that they replace, since the user's relations rest on those.

    A feature is known by its `dc_id` or, failing that, by its values. A new one never gets the ID of one that is gone.
    """
    new = fitted.table.frame
    if fitted.table.further_rows is not None or fitted.table.name.startswith("epagis_"):
        return None
    try:
        old = target.read(layer)
    except DataError:
        return None
    if not len(old):
        return None
    ids = [next((as_text(f[c]) for c in f.columns if str(c).lower() == "dc_id"), None) for f in (old, new)]
    if ids[0] is not None and ids[1] is not None:
        places = _numbered(ids[0].fillna("")).get_indexer(_numbered(ids[1].fillna("")))
    else:
        places = _numbered(pd.Series(_row_keys(old, new))).get_indexer(
            _numbered(pd.Series(_row_keys(new, old, own_crs=True)))
        )
        if len(old) == len(new):  # a row that has only been edited is still in its place
            edited = (places < 0) & ~np.isin(np.arange(len(old)), places)
            places[edited] = np.flatnonzero(edited)
    stored = old.index.to_numpy(np.int64)
    fids = np.asarray(np.where(places >= 0, stored[places], stored.max() + np.cumsum(places < 0)))
    # The order of the model's plain tables has a meaning, and their IDs give that order.
    return fids if fitted.shapes or fitted.table.is_users or (np.diff(fids) > 0).all() else None


def _numbered(keys: pd.Series) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([keys.to_numpy(), keys.groupby(keys.to_numpy()).cumcount().to_numpy()])


def _row_keys(frame: pd.DataFrame, other: pd.DataFrame, *, own_crs: bool = False) -> np.ndarray:
    """A hash of each row's values in the columns that `other` has too, and in the CRS of `other`."""
    crs = other.crs if isinstance(other, gpd.GeoDataFrame) else None
    if not own_crs and crs and isinstance(frame, gpd.GeoDataFrame) and frame.crs and frame.crs != crs:
        frame = frame.to_crs(crs)
    cells = {"": np.zeros(len(frame))}
    for name in sorted(set(frame.columns) & set(other.columns), key=str):
        values = frame[name]
        if values.dtype.name == "geometry":
            values = pd.Series(shapely.to_wkb(values.to_numpy()), dtype=object).map(bytes.hex, "ignore")
        cells[f"_{name}"] = values.astype(object).map(str, "ignore").where(values.notna(), "\x01").to_numpy(object)
    keys: np.ndarray = pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy()
    return keys
