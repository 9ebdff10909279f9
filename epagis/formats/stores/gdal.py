"""Two things that pyogrio does not offer, from the C interface of the GDAL that it has loaded.

They are coded-value domains, and changing some fields of a geodatabase layer without rewriting the rest of it.
"""

import ctypes
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio._ogr

from epagis.formats.stores.fitting import Fitted, Fitter, Table
from epagis.model.schema import Domain

_VECTOR, _UPDATE = 0x04, 0x01
_REAL, _STRING = 2, 4
_CODED = 0


class _CodedValue(ctypes.Structure):
    _fields_ = (("code", c_char_p), ("label", c_char_p))


_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "CPLGetLastErrorMsg": (c_char_p,),
    "GDALOpenEx": (c_void_p, c_char_p, c_int, c_void_p, c_void_p, c_void_p),
    "GDALClose": (c_int, c_void_p),
    "GDALDatasetGetLayerByName": (c_void_p, c_void_p, c_char_p),
    "GDALDatasetGetFieldDomain": (c_void_p, c_void_p, c_char_p),
    "GDALDatasetAddFieldDomain": (c_bool, c_void_p, c_void_p, c_void_p),
    "OGR_FldDomain_GetDomainType": (c_int, c_void_p),
    "OGR_FldDomain_GetFieldType": (c_int, c_void_p),
    "OGR_FldDomain_GetDescription": (c_char_p, c_void_p),
    "OGR_FldDomain_Destroy": (None, c_void_p),
    "OGR_CodedFldDomain_GetEnumeration": (POINTER(_CodedValue), c_void_p),
    "OGR_CodedFldDomain_Create": (c_void_p, c_char_p, c_char_p, c_int, c_int, POINTER(_CodedValue)),
    "OGR_Fld_Create": (c_void_p, c_char_p, c_int),
    "OGR_Fld_Destroy": (None, c_void_p),
    "OGR_Fld_GetType": (c_int, c_void_p),
    "OGR_FD_GetFieldDefn": (c_void_p, c_void_p, c_int),
    "OGR_L_GetLayerDefn": (c_void_p, c_void_p),
    "OGR_L_FindFieldIndex": (c_int, c_void_p, c_char_p, c_int),
    "OGR_L_CreateField": (c_int, c_void_p, c_void_p, c_int),
    "OGR_L_DeleteField": (c_int, c_void_p, c_int),
    "OGR_L_GetFeature": (c_void_p, c_void_p, c_int64),
    "OGR_L_SetFeature": (c_int, c_void_p, c_void_p),
    "OGR_L_SyncToDisk": (c_int, c_void_p),
    "OGR_F_SetFieldDouble": (None, c_void_p, c_int, c_double),
    "OGR_F_SetFieldString": (None, c_void_p, c_int, c_char_p),
    "OGR_F_SetFieldNull": (None, c_void_p, c_int),
    "OGR_F_Destroy": (None, c_void_p),
}


@cache
def _library() -> ctypes.CDLL:
    # Linux and macOS find GDAL's symbols through the module that links to it. Windows needs the DLL itself.
    bundled = sorted(Path(pyogrio.__file__).parent.parent.glob("pyogrio*libs/*gdal*.dll"))
    for candidate in (pyogrio._ogr.__file__, *bundled, "gdal.dll"):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(str(candidate))
            for name, (result, *arguments) in _SIGNATURES.items():
                getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
            return library
    raise OSError("the GDAL library that pyogrio uses was not found")


def _require(succeeded: Any) -> Any:
    if not succeeded:
        raise OSError(_library().CPLGetLastErrorMsg().decode(errors="replace") or "GDAL refused")
    return succeeded


@contextmanager
def _opened(path: Path, mode: int = 0) -> Iterator[int]:
    dataset = _require(_library().GDALOpenEx(str(path).encode(), _VECTOR | mode, None, None, None))
    try:
        yield dataset
    finally:
        _library().GDALClose(dataset)


def read_domain(path: Path, name: str) -> Domain | None:
    """The coded-value domain of that name; None for a domain of another kind."""
    gdal = _library()
    with _opened(path) as dataset:
        domain = gdal.GDALDatasetGetFieldDomain(dataset, name.encode())
        if not domain or gdal.OGR_FldDomain_GetDomainType(domain) != _CODED:
            return None
        labels = {}
        for value in gdal.OGR_CodedFldDomain_GetEnumeration(domain):
            if value.code is None:
                break
            labels[value.code.decode()] = value.label and value.label.decode()
        description = gdal.OGR_FldDomain_GetDescription(domain).decode()
        return Domain(name, labels, description, gdal.OGR_FldDomain_GetFieldType(domain))


def with_domains(tables: list[Table], fitter: Fitter, path: Path) -> Iterator[Fitted]:
    """The tables to write to `path`, which gets their domains after the first.

    A domain must be there before a field uses it, and a file cannot be made without a table.
    """
    for number, fitted in enumerate(fitter.fit_all(sorted(tables, key=lambda table: bool(table.domains)))):
        yield fitted
        if number == 0:
            _add_domains(path, [domain for table in tables for domain in table.domains.values()])


def _add_domains(path: Path, domains: Iterable[Domain]) -> None:
    if not (by_name := {domain.name: domain for domain in domains}):
        return
    gdal = _library()
    with _opened(path, _UPDATE) as dataset:
        for domain in by_name.values():
            pairs = [_CodedValue(code.encode(), label and label.encode()) for code, label in domain.labels.items()]
            values = (_CodedValue * (len(pairs) + 1))(*pairs)  # the blank last one ends the list
            name, description = domain.name.encode(), domain.description.encode()
            made = _require(gdal.OGR_CodedFldDomain_Create(name, description, domain.field_type, 0, values))
            added = gdal.GDALDatasetAddFieldDomain(dataset, made, None)
            gdal.OGR_FldDomain_Destroy(made)
            _require(added)


def set_fields(path: Path, name: str, columns: Mapping[str, pa.Array], fids: np.ndarray) -> None:
    """Fill the fields in `columns` for the features `fids` of a layer, adding those that it lacks."""
    gdal = _library()
    with _opened(path, _UPDATE) as dataset:
        layer = _require(gdal.GDALDatasetGetLayerByName(dataset, name.encode()))
        for field, values in columns.items():
            _provide_field(layer, field.encode(), _STRING if pa.types.is_large_string(values.type) else _REAL)
        places = [gdal.OGR_L_FindFieldIndex(layer, field.encode(), 1) for field in columns]
        for batch in pa.table([fids, *columns.values()], ["", *columns]).to_batches(10_000):
            for fid, *row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                _set_feature(layer, fid, zip(places, row, strict=True))
        _require(gdal.OGR_L_SyncToDisk(layer) == 0)


def _provide_field(layer: int, name: bytes, kind: int) -> None:
    gdal = _library()
    if (place := gdal.OGR_L_FindFieldIndex(layer, name, 1)) >= 0:
        if gdal.OGR_Fld_GetType(gdal.OGR_FD_GetFieldDefn(gdal.OGR_L_GetLayerDefn(layer), place)) == kind:
            return
        _require(gdal.OGR_L_DeleteField(layer, place) == 0)
    field = gdal.OGR_Fld_Create(name, kind)
    status = gdal.OGR_L_CreateField(layer, field, 0)
    gdal.OGR_Fld_Destroy(field)
    _require(status == 0)


def _set_feature(layer: int, fid: int, values: Iterable[tuple[int, float | str | None]]) -> None:
    gdal = _library()
    feature = _require(gdal.OGR_L_GetFeature(layer, fid))
    for place, value in values:
        if value is None:
            gdal.OGR_F_SetFieldNull(feature, place)
        elif isinstance(value, str):
            gdal.OGR_F_SetFieldString(feature, place, value.encode())
        else:
            gdal.OGR_F_SetFieldDouble(feature, place, value)
    status = gdal.OGR_L_SetFeature(layer, feature)
    gdal.OGR_F_Destroy(feature)
    _require(status == 0)
