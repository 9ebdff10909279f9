"""What pyogrio does not offer, from the C interface of the GDAL that it has loaded.

That is domains, and adding fields and features to a geodatabase. This is the one place that reaches into pyogrio.
"""

import ctypes
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_int64, c_size_t, c_void_p
from functools import cache
from importlib.machinery import ExtensionFileLoader
from pathlib import Path
from typing import Any

import pyogrio
import shapely
from shapely.geometry.base import BaseGeometry

from epagis.formats.stores.changes import Change, NewFeature
from epagis.model.schema import Domain

_VECTOR, _UPDATE = 0x04, 0x01
_REAL, _STRING = 2, 4
_CODED = 0
_DUPLICATE = 1  # what both halves of a split feature get


class _CodedValue(ctypes.Structure):
    _fields_ = (("code", c_char_p), ("label", c_char_p))


_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "CPLGetLastErrorMsg": (c_char_p,),
    "GDALOpenEx": (c_void_p, c_char_p, c_int, c_void_p, c_void_p, c_void_p),
    "GDALGetDriverByName": (c_void_p, c_char_p),
    "GDALCreate": (c_void_p, c_void_p, c_char_p, c_int, c_int, c_int, c_int, c_void_p),
    "GDALClose": (c_int, c_void_p),
    "GDALDatasetGetLayerByName": (c_void_p, c_void_p, c_char_p),
    "GDALDatasetGetLayerCount": (c_int, c_void_p),
    "GDALDatasetGetLayer": (c_void_p, c_void_p, c_int),
    "GDALDatasetDeleteLayer": (c_int, c_void_p, c_int),
    "GDALDatasetGetFieldDomain": (c_void_p, c_void_p, c_char_p),
    "GDALDatasetAddFieldDomain": (c_bool, c_void_p, c_void_p, c_void_p),
    "GDALDatasetUpdateFieldDomain": (c_bool, c_void_p, c_void_p, c_void_p),
    "OGR_FldDomain_GetDomainType": (c_int, c_void_p),
    "OGR_FldDomain_GetFieldType": (c_int, c_void_p),
    "OGR_FldDomain_GetDescription": (c_char_p, c_void_p),
    "OGR_FldDomain_SetSplitPolicy": (None, c_void_p, c_int),
    "OGR_FldDomain_Destroy": (None, c_void_p),
    "OGR_CodedFldDomain_GetEnumeration": (POINTER(_CodedValue), c_void_p),
    "OGR_CodedFldDomain_Create": (c_void_p, c_char_p, c_char_p, c_int, c_int, POINTER(_CodedValue)),
    "OGR_Fld_Create": (c_void_p, c_char_p, c_int),
    "OGR_Fld_Destroy": (None, c_void_p),
    "OGR_Fld_GetType": (c_int, c_void_p),
    "OGR_FD_GetFieldDefn": (c_void_p, c_void_p, c_int),
    "OGR_L_GetName": (c_char_p, c_void_p),
    "OGR_L_GetLayerDefn": (c_void_p, c_void_p),
    "OGR_L_FindFieldIndex": (c_int, c_void_p, c_char_p, c_int),
    "OGR_L_CreateField": (c_int, c_void_p, c_void_p, c_int),
    "OGR_L_DeleteField": (c_int, c_void_p, c_int),
    "OGR_L_GetFeature": (c_void_p, c_void_p, c_int64),
    "OGR_L_SetFeature": (c_int, c_void_p, c_void_p),
    "OGR_L_CreateFeature": (c_int, c_void_p, c_void_p),
    "OGR_L_DeleteFeature": (c_int, c_void_p, c_int64),
    "OGR_L_SyncToDisk": (c_int, c_void_p),
    "OGR_F_Create": (c_void_p, c_void_p),
    "OGR_F_SetFID": (c_int, c_void_p, c_int64),
    "OGR_F_SetGeometryDirectly": (c_int, c_void_p, c_void_p),
    "OGR_F_SetFieldDouble": (None, c_void_p, c_int, c_double),
    "OGR_F_SetFieldString": (None, c_void_p, c_int, c_char_p),
    "OGR_F_SetFieldNull": (None, c_void_p, c_int),
    "OGR_F_UnsetField": (None, c_void_p, c_int),
    "OGR_F_Destroy": (None, c_void_p),
    "OGR_G_CreateFromWkbEx": (c_int, c_char_p, c_void_p, POINTER(c_void_p), c_size_t),
}


@cache
def library() -> ctypes.CDLL:
    # Linux and macOS find GDAL's symbols through any module that links to it. Windows needs the DLL itself.
    ours = [module for name, module in sys.modules.copy().items() if name.startswith("pyogrio.")]
    compiled = [module.__file__ for module in ours if isinstance(module.__loader__, ExtensionFileLoader)]
    bundled = sorted(Path(pyogrio.__file__).parent.parent.glob("pyogrio*libs/*gdal*"))
    for candidate in (*compiled, *bundled, "gdal.dll"):
        with suppress(OSError, AttributeError):
            found = ctypes.CDLL(str(candidate))
            for name, (result, *arguments) in _SIGNATURES.items():
                getattr(found, name).restype, getattr(found, name).argtypes = result, arguments
            return found
    raise OSError("the GDAL library that pyogrio uses was not found")


class _LiteralPath(type(Path())):  # type: ignore[misc]
    """A path that pyogrio is to hand to GDAL as it is."""


def literally(path: Path) -> Path:
    """A path for pyogrio, which reads one with no drive letter as a URL, and so would cut it at a `!` or a `;`."""
    if not {"!", ";"} & set(str(path)):
        return path
    _spare_literal_paths()
    return _LiteralPath(path)


@cache
def _spare_literal_paths() -> None:
    """pyogrio has no way to say so. Other callers' paths are treated as before."""
    for module in (sys.modules.get("pyogrio.util"), sys.modules.get("pyogrio.raw")):
        if usual := getattr(module, "vsi_path", None):
            vars(module)["vsi_path"] = lambda path, usual=usual: (
                str(path) if isinstance(path, _LiteralPath) else usual(path)
            )


def _require(succeeded: Any) -> Any:
    if not succeeded:
        raise OSError(library().CPLGetLastErrorMsg().decode(errors="replace") or "GDAL refused")
    return succeeded


@contextmanager
def _opened(path: Path, mode: int = 0) -> Iterator[int]:
    dataset = _require(library().GDALOpenEx(str(path).encode(), _VECTOR | mode, None, None, None))
    try:
        yield dataset
    finally:
        library().GDALClose(dataset)


@contextmanager
def _editing(path: Path, name: str) -> Iterator[int]:
    with _opened(path, _UPDATE) as dataset:
        layer = _require(library().GDALDatasetGetLayerByName(dataset, name.encode()))
        yield layer
        _require(library().OGR_L_SyncToDisk(layer) == 0)


def read_domain(path: Path, name: str) -> Domain | None:
    """The coded-value domain of that name; None for a domain of another kind."""
    gdal = library()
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


def add_domains(path: Path, domains: Collection[Domain], refreshed: Collection[str]) -> None:
    """Give a geodatabase, which need not exist yet, the domains that it lacks, and renew those in `refreshed`."""
    gdal = library()
    if not path.exists():
        driver = gdal.GDALGetDriverByName(b"OpenFileGDB")
        gdal.GDALClose(_require(gdal.GDALCreate(driver, str(path).encode(), 0, 0, 0, 0, None)))
    with _opened(path, _UPDATE) as dataset:
        for domain in domains:
            name, description = domain.name.encode(), domain.description.encode()
            is_there = gdal.GDALDatasetGetFieldDomain(dataset, name)
            if is_there and domain.name not in refreshed:
                continue
            pairs = [_CodedValue(code.encode(), label and label.encode()) for code, label in domain.labels.items()]
            values = (_CodedValue * (len(pairs) + 1))(*pairs)  # the blank last one ends the list
            made = _require(gdal.OGR_CodedFldDomain_Create(name, description, domain.field_type, 0, values))
            gdal.OGR_FldDomain_SetSplitPolicy(made, _DUPLICATE)
            stored = (gdal.GDALDatasetUpdateFieldDomain if is_there else gdal.GDALDatasetAddFieldDomain)(
                dataset, made, None
            )
            gdal.OGR_FldDomain_Destroy(made)
            _require(stored)


def drop_layer(path: Path, name: str) -> None:
    gdal = library()
    with _opened(path, _UPDATE) as dataset:
        count = gdal.GDALDatasetGetLayerCount(dataset)
        names = [gdal.OGR_L_GetName(gdal.GDALDatasetGetLayer(dataset, number)) for number in range(count)]
        _require(gdal.GDALDatasetDeleteLayer(dataset, names.index(name.encode())) == 0)


def change_structure(path: Path, name: str, change: Change, unique: Collection[str]) -> None:
    """Do all of a change but set its cells. A copy of a feature does not get the `unique` fields."""
    gdal = library()
    with _editing(path, name) as layer, ExitStack() as stack:
        for field, cells in change.fields.items():
            if cells.is_ours:
                _provide_field(layer, field.encode(), _STRING if cells.is_text else _REAL)
        # All are fetched first: asked again for the feature that it read last, GDAL gives the one that it wrote last.
        reshaped = {fid: stack.enter_context(_feature(layer, fid)) for fid in change.shapes}
        copies = [stack.enter_context(_feature(layer, new.copy_of)) for new in change.added]
        for fid, shape in change.shapes.items():
            _set_shape(reshaped[fid], shape)
            _require(gdal.OGR_L_SetFeature(layer, reshaped[fid]) == 0)
        for feature, new in zip(copies, change.added, strict=True):
            _add_feature(layer, feature, new, unique)
        for fid in change.removed:
            _require(gdal.OGR_L_DeleteFeature(layer, int(fid)) == 0)


def reserve_feature_ids(path: Path, name: str, last: int) -> None:
    """Make a layer count on from `last`, by adding a feature with that ID and deleting it."""
    gdal = library()
    with _editing(path, name) as layer, _feature(layer, None) as feature:
        gdal.OGR_F_SetFID(feature, last)
        _require(gdal.OGR_L_CreateFeature(layer, feature) == 0)
        _require(gdal.OGR_L_DeleteFeature(layer, last) == 0)


def rebuild_indexes(path: Path, name: str, fid: int) -> None:
    """GDAL does so once a feature has changed. This feature loses its shape, so give it a copy of the geodatabase."""
    with _editing(path, name) as layer, _feature(layer, fid) as feature:
        _set_shape(feature, None)
        _require(library().OGR_L_SetFeature(layer, feature) == 0)


def _provide_field(layer: int, name: bytes, kind: int) -> None:
    gdal = library()
    if (place := gdal.OGR_L_FindFieldIndex(layer, name, 1)) >= 0:
        if gdal.OGR_Fld_GetType(gdal.OGR_FD_GetFieldDefn(gdal.OGR_L_GetLayerDefn(layer), place)) == kind:
            return
        _require(gdal.OGR_L_DeleteField(layer, place) == 0)
    field = gdal.OGR_Fld_Create(name, kind)
    status = gdal.OGR_L_CreateField(layer, field, 0)
    gdal.OGR_Fld_Destroy(field)
    _require(status == 0)


@contextmanager
def _feature(layer: int, fid: int | None) -> Iterator[int]:
    gdal = library()
    feature = gdal.OGR_F_Create(gdal.OGR_L_GetLayerDefn(layer)) if fid is None else gdal.OGR_L_GetFeature(layer, fid)
    try:
        yield _require(feature)
    finally:
        gdal.OGR_F_Destroy(feature)


def _add_feature(layer: int, feature: int, new: NewFeature, unique: Collection[str]) -> None:
    gdal = library()
    gdal.OGR_F_SetFID(feature, -1)
    _set_shape(feature, new.shape)
    for field in unique:
        gdal.OGR_F_UnsetField(feature, gdal.OGR_L_FindFieldIndex(layer, field.encode(), 1))
    for field, value in new.values.items():
        place = gdal.OGR_L_FindFieldIndex(layer, field.encode(), 1)
        if value is None:
            gdal.OGR_F_SetFieldNull(feature, place)
        elif isinstance(value, str):
            gdal.OGR_F_SetFieldString(feature, place, value.encode())
        else:
            gdal.OGR_F_SetFieldDouble(feature, place, value)
    _require(gdal.OGR_L_CreateFeature(layer, feature) == 0)


def _set_shape(feature: int, shape: BaseGeometry | None) -> None:
    geometry = c_void_p()
    if shape is not None:
        wkb = shapely.to_wkb(shape, flavor="iso")
        _require(library().OGR_G_CreateFromWkbEx(wkb, None, ctypes.byref(geometry), len(wkb)) == 0)
    library().OGR_F_SetGeometryDirectly(feature, geometry)
