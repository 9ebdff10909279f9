"""What keeps a model out of an INP file, and what would be changed or left out on the way."""

import re
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from epagis.errors import some_of
from epagis.formats.inp.dialects import KEPT_TABLE
from epagis.formats.inp.extension_data import extra_columns
from epagis.formats.inp.layout import as_arrow, unfitting
from epagis.formats.inp.words import QUOTES
from epagis.formats.inp.write_elements import stacked
from epagis.model import scenario_tables
from epagis.model.network import Network
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS, LINK_LAYERS, NODE_LAYERS, SIDE_TABLES

LONGEST_ID = 31  # bytes
_ENDS_DATA = re.compile(r"[;\r\n\x00\x1a]")
_TABLES = (*LAYERS, "demands", "patterns", "curves")


def _named(network: Network) -> Iterator[tuple[str, pd.Series]]:
    """Every ID that the model defines, by what it names."""
    for table in (*LAYERS, "patterns", "curves"):
        yield table, getattr(network, table)["dc_id"].dropna().drop_duplicates()
    yield "rules", pd.Series([rule.name for rule in network.rules], dtype=network.pipes["dc_id"].dtype)


def overlong_ids(network: Network, encoding: str) -> list[str]:
    length = pc.binary_length if encoding == "utf-8" else pc.utf8_length
    return [
        f"{table}: the ID '{dc_id}' is longer than EPANET's {LONGEST_ID} bytes; shorten it"
        for table, ids in _named(network)
        for dc_id in ids[np.asarray(length(as_arrow(ids))) > LONGEST_ID]
    ]


def obstacles(network: Network) -> list[str]:
    """Values that have no form in an INP file, or that would come back as something else."""
    return [*_unfit_ids(network), *_unfit_values(network), *_unfit_settings(network)]


def _unfit_ids(network: Network) -> Iterator[str]:
    banned = {
        ";": "has a semicolon, which starts a comment",
        r"[\x00-\x08\x0a-\x1f]": "has a line break or a control character",
        rf"^[{QUOTES}\[]": "starts with a quotation mark or a square bracket",
        rf"[ \t].*[{QUOTES}]|[{QUOTES}].*[ \t]": "has both a space and a quotation mark",
    }
    for table, ids in _named(network):
        rules = banned | ({r"[ \t]": "has a space"} if table in ("patterns", "curves") else {})
        suspects = ids[ids.str.contains("|".join(rules))]
        for pattern, problem in rules.items() if len(suspects) else ():
            yield from (f"{table}: the ID {i!r} {problem}; rename it" for i in suspects[suspects.str.contains(pattern)])
    for noun, layers in (("nodes", NODE_LAYERS), ("links", LINK_LAYERS)):
        ids = stacked(network, layers, ["dc_id"])["dc_id"].dropna()
        yield from (f"{noun}: the ID '{i}' is used more than once; rename one" for i in ids[ids.duplicated()].unique())


def _unfit_values(network: Network) -> Iterator[str]:
    for table in _TABLES:
        frame = pd.DataFrame(getattr(network, table), copy=False)
        for name, column in COLUMNS[table].items():
            if column.asset or frame.empty:
                continue
            values, problems = frame[name], {}
            if column.required:
                problems["is blank"] = values.isna()
            if column.kind == "number":
                problems["is infinite"] = np.isinf(values)
            if column.choices:
                problems[f"is not one of {', '.join(column.choices)}"] = values.notna() & ~values.isin(column.choices)
            if column.refers_to and table != "labels" and not column.device:
                problems["has a semicolon or a line break"] = values.str.contains(_ENDS_DATA.pattern, na=False)
            if table == "valves" and name in ("setting", "curve"):
                general = frame["type"] == "GPV"
                needed = general if name == "curve" else ~general & (frame["status"] == "ACTIVE")
                needed = needed & frame["setting_curve"].isna() & frame["target_pressure"].isna()
                problems["is blank"] = values.isna() & needed
            for problem, faulty in problems.items():
                if faulty.any():
                    rows = frame.index[faulty] if name == "dc_id" else frame["dc_id"][faulty]
                    yield f"{table}: {name} {problem} in {'the rows ' if name == 'dc_id' else ''}{some_of(rows)}"


def _unfit_settings(network: Network) -> Iterator[str]:
    named: dict[str, list[Any]] = {
        "controls": [name for c in network.controls for name in (c.action.link, c.node)],
        "rules": [
            name
            for r in network.rules
            for name in (*(p.dc_id for p in r.premises), *(a.link for a in (*r.actions, *r.else_actions)))
        ],
        "labels": network.labels["anchor"].tolist(),
    }
    for group in ("options", "times", "energy", "report", "backdrop"):
        for field in fields(settings := getattr(network, group)):
            value, choices = getattr(settings, field.name), field.metadata.get("choices")
            named[f"{group}.{field.name}"] = value if isinstance(value, list) else [value]
            if choices and value not in (*choices, field.default):
                yield f"{group}.{field.name}: {value!r} is not one of {', '.join(choices)}"
    for place, values in named.items():
        unfit = (value for value in values if isinstance(value, str) and _ENDS_DATA.search(value))
        yield from (f"{place}: {value!r} has a semicolon or a line break; change it" for value in unfit)


def losses(network: Network) -> list[str]:
    """What the file will not hold, apart from columns of odd types."""
    unused = [name for name in scenario_tables.TABLES if not len(network.other_layers.get(name, ()))]
    lost = [f"the layer '{name}'" for name in network.other_layers if name not in (KEPT_TABLE, *unused)]
    if any(str(name).startswith(PREFIX) for layer in LAYERS for name in getattr(network, layer).columns):
        lost.append("the result columns")
    for table in SIDE_TABLES:
        if names := extra_columns(getattr(network, table), table):
            lost.append(f"the columns {some_of(names)} of the {table}")
    if any(getattr(network, layer).geometry.has_z.any() for layer in LAYERS):
        lost.append("the Z values of the geometry")
    if (network.labels.geometry.isna() | network.labels.geometry.is_empty).any():
        lost.append("the labels that have no place")
    return lost


def altered_texts(network: Network) -> Iterator[str]:
    """A sentence on each column of a side table whose text must change to fit on its line."""
    for table in ("demands", "patterns", "curves"):
        frame = getattr(network, table)
        for name, texts in unfitting(frame, table).items():
            ids = some_of(frame["dc_id"][texts.notna().to_numpy()].unique())
            yield f"In the {table}, the {name} of {ids} was shortened or put on one line, to fit an INP file."
