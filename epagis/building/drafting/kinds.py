"""Split a layer that holds several kinds of asset, and leave out the rows that are not in service."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.schemas import ROLES, Kind, KnownLayer
from epagis.building.drafting.vocabulary import means, says
from epagis.building.reading.filters import sql_list, sql_name
from epagis.model.schema import CONTROL_VALVES

_VALVES = ("isolation_valves", "valves")
_FEWEST_CUSTOMERS = 20  # fewer "meters" among other assets are flow meters


@dataclass(frozen=True)
class Use:
    """Some rows of a layer in one role, and the SQL conditions that choose them, each with its reason."""

    role: str
    fields: Fields
    conditions: tuple[tuple[str, str], ...] = ()
    type: str | None = None  # of control valves
    doubt: str | None = None  # why the role is no more than likely

    def doubts(self, chosen: Collection[object]) -> list[str]:
        """What was judged by values alone: its role, or some of the chosen fields."""
        found = self.fields.found
        if self.doubt or found.schema:
            return [self.doubt] if self.doubt else []
        judged = [(name, meaning) for meaning, names in found.meanings.items() for name in names if name in chosen]
        return [f"{name} was taken for the {meaning} by its values alone." for name, meaning in judged]

    def only(self, names: list[str], chosen: np.ndarray, reason: str) -> "Use":
        """With the chosen rows, which these fields tell from the others."""
        return self._with(chosen, _condition(self.fields, names, chosen), reason)

    def without(self, names: list[str], chosen: np.ndarray, reason: str) -> "Use":
        """With the other rows, and so with any value that the GIS gains later."""
        return self._with(~chosen, f"NOT ({_condition(self.fields, names, chosen)})", reason)

    def _with(self, kept: np.ndarray, condition: str, reason: str) -> "Use":
        found = self.fields.found
        chosen = found.rows.frame.index.isin(self.fields.rows.frame.index[kept])
        return replace(self, fields=Fields(found, chosen), conditions=(*self.conditions, (condition, reason)))


def plural(role: str | None) -> str:
    return {"valves": "control valves", "demands": "customers"}.get(str(role), str(role).replace("_", " "))


def _condition(fields: Fields, names: list[str], chosen: np.ndarray) -> str:
    """SQL for the chosen rows, in as few of the fields as tell them apart. No blank makes it unknown."""
    table = pd.DataFrame({name: fields.text(name).fillna("") for name in names}).assign(**{"": chosen})
    table = table.drop_duplicates()
    for name in sorted(names, key=lambda name: -table[name].nunique()):
        fewer = table.drop(columns=name).drop_duplicates()
        table = fewer if fewer.shape[1] > 1 and not fewer.iloc[:, :-1].duplicated().any() else table
    *leading, last = table.columns[:-1]

    def test(name: str, values: list[str]) -> str:
        column, listed = sql_name(name), sql_list(sorted(filter(None, values)))
        if "" in values:
            return f"({column} IS NULL OR {column} IN {listed})" if any(values) else f"{column} IS NULL"
        return f"{column} IS NOT NULL AND {column} IN {listed}"

    groups: dict[tuple[str, ...], list[str]] = {}
    for *key, value, _ in table[table[""]].itertuples(index=False):
        groups.setdefault(tuple(key), []).append(value)
    tests = [
        " AND ".join([*(test(name, [value]) for name, value in zip(leading, key, strict=True)), test(last, values)])
        for key, values in sorted(groups.items())
    ]
    return tests[0] if len(tests) == 1 else "(" + " OR ".join(f"({each})" for each in tests) + ")"


def parts_of(whole: Use, known: KnownLayer | None) -> Iterator[Use]:
    """The uses of a layer, by its schema or else by the words in its fields."""
    fields = whole.fields
    if known:
        parts = _split(replace(whole, type=known.kind.type), *known.sort(fields))
    elif fields.dimension == 1 or whole.doubt:
        parts = iter([whole])
    else:
        parts = _split(whole, *_sort_assets(whole))
    for part in parts:
        yield from (
            _valve_parts(part) if part.role in _VALVES and not part.type and not part.fields.dimension else [part]
        )


def _valve_parts(use: Use) -> Iterator[Use]:
    """Only a valve that shuts a main is an isolation valve."""
    for name in _kind_fields(use.fields, lambda value: _valve_kind(value) or says(words.SHUT_OFF_VALVES, value)):
        rows = _rows_by_kind(use.fields, name, _valve_kind)
        *others, use = _split(use, [name], {kind: its for kind, its in rows.items() if kind != Kind(use.role)})
        yield from others
    yield use


def _split(use: Use, names: list[str], rows: dict[Kind, np.ndarray]) -> Iterator[Use]:
    """A use for each kind, and last the use of the other rows. What is left out is noted on the layer."""
    gone, left_out = np.zeros(len(use.fields.shapes), bool), use.fields.found.left_out
    for kind, chosen in rows.items():
        if kind.leave_out:
            left_out[kind.leave_out] += int(chosen.sum())
        elif kind != Kind(use.role, type=use.type):
            part = use if chosen.all() else use.only(names, chosen, f"takes the {plural(kind.role)}")
            yield replace(part, role=str(kind.role), type=kind.type)
        else:
            continue
        # A valve or a hydrant in a layer of nodes is a junction too, with its elevation.
        gone |= chosen & (use.role != "junctions" or kind.role in ("tanks", "reservoirs"))
    what = [kind.leave_out or plural(kind.role) for kind, its in rows.items() if (its & gone).any()]
    rest = use.without(names, gone, f"leaves out the {', '.join(dict.fromkeys(what))}") if what else use
    if rows and use.role not in ROLES and len(rest.fields.shapes):
        values = rest.fields.rows.frame[names].astype("string").bfill(axis="columns").iloc[:, 0].fillna("blank")
        use.fields.found.unknown_kinds.update(values)
    yield rest


def _sort_assets(use: Use) -> tuple[list[str], dict[Kind, np.ndarray]]:
    """By the field that names the most kinds of asset."""
    if use.role not in ("structures", "points", "junctions", "hydrants", *_VALVES):
        return [], {}
    wanted = ("hydrants", *_VALVES) if use.role in ("hydrants", *_VALVES) else ROLES
    best: tuple[list[str], dict[Kind, np.ndarray]] = [], {}
    for name in _kind_fields(use.fields, _asset_kind):
        rows = {
            kind: its
            for kind, its in _rows_by_kind(use.fields, name, _asset_kind).items()
            if kind.role in wanted or kind.leave_out
            if kind.role != "demands" or its.sum() >= _FEWEST_CUSTOMERS
        }
        roles = {kind.role for kind in rows} - {None}
        if len(roles) >= (1 if use.role in ("structures", "junctions") else 2) and len(rows) > len(best[1]):
            best = [name], rows
    return best


def _kind_fields(fields: Fields, is_known: Callable[[str], object]) -> list[str]:
    """The fields that are named for holding kinds, or whose values are mostly known kinds."""
    return [
        name
        for name in fields.kinds
        if says(words.KINDS, name)
        or (not says(words.NOT_CODES, name) and fields.share(name, fields.values_that(name, is_known)) >= 0.5)
    ]


def _rows_by_kind(fields: Fields, name: str, kind_of: Callable[[str], Kind | None]) -> dict[Kind, np.ndarray]:
    values: dict[Kind, list[str]] = {}
    for value in sorted(fields.text(name).dropna().unique()):
        if kind := kind_of(value):
            values.setdefault(kind, []).append(value)
    return {kind: fields.text(name).isin(its).to_numpy() for kind, its in values.items()}


def _valve_kind(value: str) -> Kind | None:
    if what := words.no_main_valve(value):
        return Kind(leave_out=what)
    if says(words.SUSTAINERS, value):
        return Kind("valves", type="PSV")
    return Kind("valves") if value.upper() in CONTROL_VALVES or says(words.REDUCERS, value) else None


def _asset_kind(value: str) -> Kind | None:
    if means(words.FITTINGS, re.sub(r"(?i)\b(dn)?\d\S*", "", value)):
        return None
    role = "tanks" if "réservoir" in value.lower() else words.role_in(value)
    kind = _valve_kind(value)
    if kind and (role in (None, *_VALVES) or says(words.VALVES, value)):
        return kind
    return Kind(role) if role in ROLES else None


def in_service(use: Use) -> Use:
    if use.role not in ROLES or use.role == "elevations":
        return use
    before = len(use.fields.shapes)
    for name, values in Fields(use.fields.found).idle_values().items():
        if (idle := use.fields.text(name).isin(values).to_numpy()).any():
            other = any(means(words.NOT_DRINKING_WATER, value) for value in values)
            use = use.without([name], idle, f"leaves out {'other utilities' if other else 'what is not in service'}")
    if dated := use.fields.removal_field():
        kept = use.fields.text(dated).isna().to_numpy()
        use = use.only([dated], kept, "leaves out what has a date of removal")
    use.fields.found.left_out["not in service"] += before - len(use.fields.shapes)
    return use
