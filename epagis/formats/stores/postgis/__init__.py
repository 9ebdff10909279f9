"""A schema in PostGIS. A store reads from one snapshot, and then writes in one transaction."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress

import psycopg
from psycopg.sql import Identifier

from epagis.atomic import SavedMeanwhile
from epagis.errors import DataError, EpagisError, some_of
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.postgis import features, layers, reader, styles
from epagis.formats.stores.postgis.catalogue import Relation, Session, reason_of
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.protocol import LayerInfo, Store, Stored, Transaction
from epagis.locations import Address, connect

_SYSTEM_COLUMNS = ("tableoid", "xmin", "xmax", "cmin", "cmax", "ctid", "oid")
LIMITS = Limits(name_bytes=63, layer_name_bytes=63, reserved=frozenset({"fid", "geom", "geometry", *_SYSTEM_COLUMNS}))
_REMEDIES = {  # by SQLSTATE
    "55P03": "Another program has locked a table. Save or discard the edits there, and try again.",
    "53100": "The server's disk is full. Tell the database's administrator.",
    "42501": "Ask the database's administrator for the right, or write to another schema.",
    "2BP01": "A view or another table depends on it. Write to another schema.",
    "0A000": "A view or another table depends on it. Write to another schema.",
}


class PostGIS(Store):
    location: Address
    limits, can_update, keeps_ids = LIMITS, True, True

    def __init__(self, location: Address, *, must_exist: bool) -> None:
        self.location, self._must_exist = location, must_exist
        self._opened: Session | None = None
        self._relations: dict[LayerInfo, Relation] = {}
        self._written: dict[str, Fitted] = {}
        self._stamps: dict[str, object] = {}

    @property
    def _session(self) -> Session:
        if self._opened is None:
            self._opened = Session(connect(self.location))
        self._opened.begin()
        return self._opened

    def layers(self) -> list[LayerInfo]:
        with self._reading(self.location):
            relations, schemas = self._session.relations(self.location.schema), self._session.schemas()
        if self._must_exist and self.location.schema not in schemas:
            raise DataError(
                f"'{self.location}' does not exist, or you may not use it. Name one of these schemas, as in "
                f"?schema=town: {some_of(schemas, 20)}."
            )
        return [self._listed(relation, relation.name) for relation in relations]

    def find_elsewhere(self, name: str) -> LayerInfo | None:
        schema, _, table = name.partition(".")
        with self._reading(name):
            found = [each for each in self._session.relations(schema) if each.name == table] if table else []
        return self._listed(found[0], name) if found else None

    def read(self, layer: LayerInfo) -> Stored:
        self.stamp(layer.name)
        with self._reading(layer.name):
            return Stored(reader.read(self._session, self._relations[layer]), {})

    def count(self, layer: LayerInfo) -> int:
        with self._reading(layer.name):
            return reader.count(self._session, self._relations[layer])

    def stamp(self, name: str) -> object:
        if name not in self._stamps:
            self._stamps[name] = None
            for table in (each for layer, each in self._relations.items() if layer.name == name and each.is_table):
                with suppress(DataError), self._reading(name):  # the user may have the right to some columns only
                    self._stamps[name] = self._session.stamp(table.sql)
        return self._stamps[name]

    def last_feature_id(self, layer: LayerInfo) -> int:
        with suppress(DataError), self._reading(layer.name):
            return layers.last_feature_id(self._session, self._relations[layer])
        return 0

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        with self._writing():
            for layer in layers:
                features.refuse_unfit(self._session, self._relations[layer])

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self._writing():
            session = self._session
            if session.postgis is None:
                raise EpagisError(
                    f"The database of '{self.location}' does not have PostGIS. Ask its administrator to run "
                    "CREATE EXTENSION postgis in it."
                )
            session.begin_writing()
            if self.location.schema not in session.schemas():
                session.run("CREATE SCHEMA {}", Identifier(self.location.schema))
            yield _Editor(session, self.location, self._relations, self._written, self._stamps)
            for name in self._written:
                self._stamps[name] = session.stamp(Identifier(self.location.schema, name))
        try:
            session.connection.commit()
        except psycopg.Error as error:
            outcome = (
                "It holds either all of the change or none of it"
                if session.connection.broken
                else "Nothing was changed"
            )
            raise EpagisError(f"Cannot finish writing '{self.location}': {reason_of(error)}. {outcome}.") from None

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        if name in self._written:
            return "postgres", styles.data_source(
                self.location, name, "fid", "geom" if self._written[name].shapes else None
            )
        known = [self._relations[layer] for layer in self._relations or self.layers() if layer.name == name]
        key, shapes = (",".join(known[0].key), known[0].shapes and known[0].shapes.name) if known else ("fid", "geom")
        return "postgres", styles.data_source(self.location, name, key, shapes or None)

    def close(self) -> None:
        if self._opened is not None:
            self._opened.connection.close()

    def _listed(self, relation: Relation, name: str) -> LayerInfo:
        layer = LayerInfo(name, self.location, relation.shapes is not None)
        self._relations[layer] = relation
        return layer

    @contextmanager
    def _reading(self, what: object) -> Iterator[None]:
        try:
            with self._session.connection.transaction():  # a savepoint: one refusal does not spoil the rest
                yield
        except psycopg.Error as error:
            lost = self._opened is not None and self._opened.connection.broken
            # A DataError about one layer may be passed over; a lost connection must not be.
            raise (EpagisError if lost else DataError)(f"Cannot read '{what}': {reason_of(error)}.") from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (psycopg.Error, OSError) as error:
            remedy = _REMEDIES.get(getattr(error, "sqlstate", None) or "", "")
            if self._opened is not None and self._opened.connection.broken:
                remedy = "The connection was lost. Try again."
            raise EpagisError(
                f"Cannot write '{self.location}': {reason_of(error)}. Nothing was changed. {remedy}".strip()
            ) from None


class _Editor(Transaction):
    def __init__(
        self,
        session: Session,
        address: Address,
        relations: dict[LayerInfo, Relation],
        written: dict[str, Fitted],
        stamps: dict[str, object],
    ) -> None:
        self._session, self._address, self._relations, self._written = session, address, relations, written
        self._stamps = stamps

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        layers.write(self._session, self._address.schema, table, self._locked(replaced) if replaced else None)
        self._written[table.name] = table

    def drop(self, layer: LayerInfo) -> None:
        self._session.run("DROP TABLE {}", self._locked(layer).sql)

    def update(self, layer: LayerInfo, change: Change) -> None:
        features.update(self._session, self._locked(layer), change)

    def present(self, presenter: Presenter, layers: Sequence[ShownLayer], *, are_all: bool) -> None:
        styles.present(self._session, self._address.schema, presenter, layers, with_project=are_all)

    def _locked(self, layer: LayerInfo) -> Relation:
        """The table, which others may from now on only read, and which is still as it was read."""
        table = self._relations[layer]
        if table.is_table:
            self._session.run("LOCK TABLE {} IN SHARE ROW EXCLUSIVE MODE", table.sql)
            if (stamp := self._stamps.pop(layer.name, None)) and stamp != self._session.stamp(table.sql):
                raise SavedMeanwhile(self._address)
        return table
