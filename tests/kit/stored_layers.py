"""Models and stored layers for the tests of the GIS formats."""

import warnings
from dataclasses import fields
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

import epagis
from kit import TESTS
from kit.sketches import CRS, lines, points

FIXTURES = TESTS / "fixtures"
FORMATS = ["model.gpkg", "model", "model.zip", "model.gdb", "model.geojson"]
TABLES = ("junctions", "reservoirs", "tanks", "pipes", "pumps", "valves", "demands", "patterns", "curves", "labels")
METRIC = {"units": "LPS", "headloss": "H-W"}


def every_section():
    """The model that the stored fixtures hold, with columns and layers of a user's. Do not change it."""
    network = epagis.read(FIXTURES / "every-section.inp", crs=CRS)
    network.pipes = network.pipes.assign(
        installation_date=pd.to_datetime(["1987-03-01", None, "2001-12-31", "1960-01-01", "2031-06-01"]),
        material=[1, 2, 2, 3, 1],
        inspection_remark_one=[" spaces at the ends ", "x" * 700, None, "ü" * 200, "two\nlines"],
        inspection_remark_two=[1e-300, 1e300, -1 / 3, None, 123456789012345.6],
        asset_number=pd.array([2**62, None, -5, 0, 1], "Int64"),
        lined=[True, False, True, True, False],
        fid=[9, 9, 9, 9, 9],
        Diameter=["8 in", "6 in", "8 in", "4 in", "4 in"],
    )
    network.junctions["seen at"] = pd.date_range("2020-05-17 08:15:30", periods=6, freq="7h")
    network.other_layers = {"hydrants": points({"H1": (50, 2)}, colour=["red"]), "prices": pd.DataFrame({"a": [1.5]})}
    network.result_time = "1:00"
    network.junctions["result_pressure_min"] = np.arange(6) + 0.5
    return network


def village():
    """Layers in the DC data model's names, with a point pump and a point valve. Pipes are 100 m, but for C."""
    drawn = {"A": [(0, 0), (100, 0)], "B": [(100, 0), (200, 0)], "C": [(200, 0), (200, 30), (240, 30)]}
    drawn["D"] = [(240, 30), (340, 30)]
    layers = {
        "reservoirs": points({"R": (0, 0)}, head=20.0),
        "junctions": points({"1": (200, 0), "2": (340, 30)}, elevation=[5.0, 2.5], demand=[1.5, 4.0]),
        "pumps": points({"PU": (100, 0)}, elevation=4.0, properties="POWER 2.5"),
        "valves": points({"V": (240, 30)}, elevation=3.0, diameter=100, type="PRV", setting="22.5", minorloss=0.0),
        "pipes": lines(drawn, node1=["R", "PU", "1", "V"], node2=["PU", "1", "V", "2"], diameter=150, roughness=120.0),
    }
    layers["pipes"]["length"] = [100.0, 100.0, 70.0, 100.0]
    return {name: frame.rename(columns=lambda c: c if c == "geometry" else c.upper()) for name, frame in layers.items()}


def store(layers, path):
    """Write layers as another program would, with no epagis involved."""
    path = Path(path)
    if not path.suffix:
        path.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        for name, frame in layers.items():
            if path.suffix:
                pyogrio.write_dataframe(
                    frame, path, layer=name, driver={".gpkg": "GPKG", ".gdb": "OpenFileGDB"}[path.suffix]
                )
            else:
                suffix = ".shp" if isinstance(frame, gpd.GeoDataFrame) else ".dbf"
                pyogrio.write_dataframe(frame, path / f"{name}{suffix}", driver="ESRI Shapefile")
    return path


def read_quietly(path, **options):
    with warnings.catch_warnings(action="ignore", category=epagis.EpagisWarning):
        return epagis.read(path, **options)


def by_id(frame, column):
    return dict(zip(frame["dc_id"], frame[column], strict=True))


def assert_same_frame(one, other, tolerance=0.0):
    assert set(one.columns) == set(other.columns)
    assert len(one) == len(other)
    for name in one.columns:
        if name == "geometry":
            a, b = one.geometry.to_numpy(), other.geometry.to_numpy()
            assert (shapely.equals_exact(a, b, tolerance) | (shapely.is_missing(a) & shapely.is_missing(b))).all()
        else:
            a, b = ([None if pd.isna(v) else v for v in frame[name].tolist()] for frame in (one, other))
            assert a == b, name


def assert_same_model(one, other, tolerance=0.0):
    for table in TABLES:
        assert_same_frame(getattr(one, table), getattr(other, table), tolerance)
    assert one.crs == other.crs
    assert one.other_layers.keys() == other.other_layers.keys()
    for name, frame in one.other_layers.items():
        assert_same_frame(frame, other.other_layers[name], tolerance)
    for part in (field.name for field in fields(one)):
        if part not in (*TABLES, "other_layers", "notes", "path", "provenance") and not part.startswith("_"):
            assert getattr(one, part) == getattr(other, part), part


def files_of(path):
    """The bytes of a file, or of every file in a folder."""
    path = Path(path)
    files = [path] if path.is_file() else [f for f in path.rglob("*") if f.is_file()]
    return {str(f.relative_to(path.parent)): f.read_bytes() for f in files if ".epagis-" not in str(f)}
