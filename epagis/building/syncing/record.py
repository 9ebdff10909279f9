"""The record of a build that travels with its model, so that a later sync can tell who changed what.

It is the plain table `epagis_build`. Each layer is in it as Parquet, in base 64, so that every format can hold it and
nobody takes it for a layer to edit.
"""

import base64
import binascii
import json
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.building.syncing.states import State, state_of
from epagis.errors import DataError
from epagis.model.cells import TEXT, as_text
from epagis.model.controls import Action, Control, Premise, Rule
from epagis.model.network import Network

TABLE = "epagis_build"
VERSION = 1
_ABOUT = "about"
_CELL = 30_000  # characters


def record_of(network: Network) -> pd.DataFrame:
    state = state_of(network)
    about = {
        "version": VERSION,
        "units": state.units,
        "crs": state.crs.to_wkt() if state.crs else None,
        "settings": [[*key, value] for key, value in state.settings.items()],
        "controls": [asdict(control) for control in state.controls],
        "rules": [asdict(rule) for rule in state.rules],
    }
    parts = {_ABOUT: json.dumps(about).encode()} | {n: _packed(f) for n, f in state.tables.items() if len(f)}
    rows = []
    for part, data in parts.items():
        text = base64.b64encode(data).decode()
        rows += [(part, number, text[at : at + _CELL]) for number, at in enumerate(range(0, len(text), _CELL))]
    return pd.DataFrame(rows, columns=["part", "sequence", "data"]).astype({"part": TEXT, "data": TEXT})


def last_build(network: Network) -> State | None:
    """What the last build or sync took from the GIS, if the model has a record of it."""
    if (table := network.other_layers.get(TABLE)) is None or table.empty:
        return None
    try:
        texts = table.sort_values("sequence").groupby("part")["data"].agg("".join)
        parts = {part: base64.b64decode(text, validate=True) for part, text in texts.items()}
        about = json.loads(parts.pop(_ABOUT))
        if about["version"] > VERSION:
            raise DataError("The model was built by a later epagis, whose record this one cannot read. Upgrade epagis.")
        crs = CRS(about["crs"]) if about["crs"] else None
        return State(
            {"demands": network.demands.iloc[:0]} | {str(name): _unpacked(data, crs) for name, data in parts.items()},
            {(table, name): value for table, name, value in about["settings"]},
            [Control(**each | {"action": Action(**each["action"])}) for each in about["controls"]],
            list(map(_rule, about["rules"])),
            (about["units"][0], about["units"][1]),
            crs,
        )
    except (
        KeyError,
        TypeError,
        ValueError,
        OSError,
        binascii.Error,
        pa.ArrowException,
        CRSError,
        shapely.errors.ShapelyError,
    ):
        raise DataError(
            f"The table {TABLE}, which records the last build, is damaged. Restore the model from a copy, or delete "
            "that table to go on without it."
        ) from None


def _packed(frame: pd.DataFrame) -> bytes:
    columns = {}
    for name, values in pd.DataFrame(frame).items():
        if values.dtype == "geometry":
            values = pd.Series(shapely.to_wkb(values.to_numpy()), dtype=object)
        elif values.dtype.kind not in "fiubM":
            values = as_text(values)
        columns[str(name)] = pa.Array.from_pandas(values, type=pa.large_binary() if name == "geometry" else None)
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink, compression="zstd", write_statistics=False, write_page_checksum=True)
    return bytes(sink.getvalue())


def _unpacked(data: bytes, crs: CRS | None) -> pd.DataFrame:
    table = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read()
    kinds = {pa.string(): TEXT, pa.large_string(): TEXT, pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    frame: pd.DataFrame = table.to_pandas(types_mapper=kinds.get)
    if "geometry" not in frame:
        return frame
    return gpd.GeoDataFrame(frame.drop(columns="geometry"), geometry=shapely.from_wkb(frame["geometry"]), crs=crs)


def _rule(parts: dict[str, Any]) -> Rule:
    for name, kind in (("premises", Premise), ("actions", Action), ("else_actions", Action)):
        parts[name] = tuple(kind(**each) for each in parts[name])
    return Rule(**parts)
