"""The bytes of a .shp and its .shx, to change some points or lines and copy the others as they are."""

import struct
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from epagis.formats.stores.changes import Change

_HEADER = 100
_POINT, _LINE, _MULTIPOINT = 1, 3, 8  # 10 more with Z, and 20 more with M alone
_NO_MEASURE = -1e39


def copy_changed(shapes: Path, index: Path | None, target: Path, target_index: Path, change: Change) -> None:
    data = shapes.read_bytes()
    header = bytearray(data[:_HEADER])
    (kind,) = struct.unpack_from("<i", header, 32)
    records = _records(data, index)
    new = change.shapes | {len(records) + number: each.shape for number, each in enumerate(change.added)}
    if drawn := [shape for shape in new.values() if shape is not None and not shape.is_empty]:
        boxes = np.array([shapely.total_bounds(drawn), *([struct.unpack_from("<4d", header, 36)] if records else [])])
        struct.pack_into("<4d", header, 36, *boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0))
    records += [b""] * len(change.added)
    for fid, shape in new.items():
        records[fid] = _encoded(shape, kind)
    removed = set(change.removed)
    body, entries = bytearray(), bytearray()
    for number, record in enumerate((each for fid, each in enumerate(records) if fid not in removed), 1):
        entries += struct.pack(">II", (_HEADER + len(body)) // 2, len(record) // 2)  # sizes count pairs of bytes
        body += struct.pack(">II", number, len(record) // 2) + record
    for path, content in ((target, body), (target_index, entries)):
        struct.pack_into(">I", header, 24, (_HEADER + len(content)) // 2)
        path.write_bytes(header + content)


def _records(data: bytes, index: Path | None) -> list[bytes]:
    """Only the index tells their order in a file that has been edited."""
    if index is not None:
        entries = 2 * np.frombuffer(index.read_bytes(), ">u4", offset=_HEADER).reshape(-1, 2).astype(np.int64)
        return [data[start + 8 : start + 8 + size] for start, size in entries.tolist()]
    records, at = [], _HEADER
    while at + 8 <= len(data):
        size = 2 * struct.unpack_from(">I", data, at + 4)[0]
        records.append(data[at + 8 : at + 8 + size])
        at += 8 + size
    return records


def _encoded(shape: BaseGeometry | None, kind: int) -> bytes:
    if shape is None or shape.is_empty:
        return struct.pack("<i", 0)
    points = np.nan_to_num(shapely.get_coordinates(shape, include_z=True)).astype("<f8")
    measures = np.full(len(points), _NO_MEASURE, "<f8")
    extras = [[], [points[:, 2], measures], [measures]][kind // 10]
    if kind % 10 == _POINT and len(points) == 1:
        return struct.pack(f"<i{2 + len(extras)}d", kind, *points[0, :2], *(each[0] for each in extras))
    if kind % 10 == _LINE and shapely.get_dimensions(shape) == 1:
        sizes = shapely.get_num_coordinates(shapely.get_parts(shape))
        counts = [len(sizes), len(points), *(np.cumsum(sizes) - sizes)]
    elif kind % 10 == _MULTIPOINT and shapely.get_dimensions(shape) == 0:
        counts = [len(points)]
    else:
        raise OSError(f"a {shape.geom_type} does not fit the layer")
    start: bytes = struct.pack(f"<i4d{len(counts)}i", kind, *shape.bounds, *counts) + points[:, :2].tobytes()
    return start + b"".join(struct.pack("<2d", each.min(), each.max()) + each.tobytes() for each in extras)
