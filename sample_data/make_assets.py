"""Make the raw layers of Aldermoor from town.inp: what its utility would have in a GIS, faults and all.

    python sample_data/make_assets.py [FOLDER]

town.toml builds the model from them again. planted_faults.csv lists what was spoilt on purpose, and where.
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from assets_mains import INSIDE_DIAMETERS, draw_mains
from pyproj import Transformer
from town_ground import CRS, elevation

import epagis

SEED = 5
CUBIC_METRES_A_YEAR = 365 * 86.4  # in 1 L/s
CELL = 0.00015  # degrees


def make_assets(folder: Path) -> None:
    town, random = epagis.read(Path(__file__).with_name("town.inp")), np.random.default_rng(SEED)
    mains, faults = draw_mains(town, random)
    booster = town.pumps["dc_id"] == "Booster"
    layers = {
        "wMain": mains,
        "wSystemValve": _isolation_valves(town, random),
        "wHydrant": _hydrants(town),
        "wNetworkStructure": _structures(town),
        "wWellPump": _layer(town.pumps.geometry[~booster], NAME=town.pumps["dc_id"][~booster]),
        "wBooster": _layer(town.pumps.centroid[booster], NAME=["Booster"]),
        "wControlValve": _layer(town.valves.interpolate(-0.5), NAME=town.valves["dc_id"], DIAMETER=4, SETTING=32.0),
    }
    (folder / "assets.gpkg").unlink(missing_ok=True)
    for name, layer in layers.items():
        layer.to_file(folder / "assets.gpkg", layer=name, SPATIAL_INDEX="NO")
    tables = {"meters": _meters(town), "pipe_sizes": _catalogue(mains), "planted_faults": faults}
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    _write_ground(town, folder / "dem.tif")


def _layer(shapes: object, **columns: object) -> gpd.GeoDataFrame:
    columns = {
        name: np.asarray(values) if isinstance(values, pd.Series) else values for name, values in columns.items()
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.set_precision(np.asarray(shapes), 0.01), crs=CRS)


def _isolation_valves(town: epagis.Network, random: np.random.Generator) -> gpd.GeoDataFrame:
    """At each corner, a valve on every main but the widest. Those on the zone boundary are closed."""
    pipes = town.pipes
    ends = pd.concat([pipes.assign(node=pipes["node1"], along=3.0), pipes.assign(node=pipes["node2"], along=-3.0)])
    ends = ends.sort_values("diameter", ascending=False, kind="stable").reset_index(drop=True)
    at_corner = ends.groupby("node")["node"].transform("size") > 2
    open_valves = ends[at_corner & ends["node"].duplicated() & (ends["length"] > 10)].sort_values(["node", "dc_id"])
    shut = pipes[pipes["status"] == "CLOSED"]
    shapes = [*open_valves.interpolate(open_valves["along"]), *shut.interpolate(0.5, normalized=True)]
    is_open = np.arange(len(shapes)) < len(open_valves)
    return _layer(
        shapes,
        FACILITYID=[f"SV-{number + 1:03d}" for number in range(len(shapes))],
        CURROPEN=is_open.astype("int16"),
        OPERABLE=((random.random(len(shapes)) > 0.03) | ~is_open).astype("int16"),
    )


def _hydrants(town: epagis.Network) -> gpd.GeoDataFrame:
    pipes = town.pipes[(town.pipes["length"] > 60) & (town.pipes["status"] == "OPEN")][::4]
    shapes = pipes.offset_curve(3.0).interpolate(0.4, normalized=True)
    return _layer(shapes, FACILITYID=[f"HY-{number + 1:03d}" for number in range(len(shapes))])


def _structures(town: epagis.Network) -> gpd.GeoDataFrame:
    nodes = town.nodes().query("layer != 'junctions'")
    return _layer(
        nodes.geometry,
        NAME=nodes["dc_id"],
        STRUCTTYPE=nodes["layer"].map({"reservoirs": "Well field", "tanks": "Storage"}),
        HEAD=nodes["head"],
        FLOORELEV=nodes["elevation"],
        LEVEL=nodes["initial_level"],
        MINLEVEL=nodes["minimum_level"],
        MAXLEVEL=nodes["maximum_level"],
        DIAMETER=nodes["diameter"],
    )


def _meters(town: epagis.Network) -> pd.DataFrame:
    """A meter for each block and class of customer, placed so that each junction gets its demand back."""
    junctions = town.junctions.set_index("dc_id")
    devices = town.links().query("layer != 'pipes'")
    beside_device = {*devices["node1"], *devices["node2"]}
    pipes = town.pipes[
        (town.pipes["status"] == "OPEN") & ~town.pipes[["node1", "node2"]].isin(beside_device).any(axis=1)
    ]
    share = junctions["demand"] / pd.concat([pipes["node1"], pipes["node2"]]).value_counts()
    meters = []
    for pattern in ("homes", "shops"):
        of_class = share.where(junctions["pattern"] == pattern)
        first, second = (pipes[end].map(of_class).fillna(0) for end in ("node1", "node2"))
        used = first + second > 0
        shapes = pipes[used].interpolate((second / (first + second))[used], normalized=True)
        meters.append(pd.DataFrame({"shape": shapes, "class": pattern, "demand": (first + second)[used]}))
    alone = junctions.loc[junctions.index.intersection(share.index[share.isna()])]
    meters.append(pd.DataFrame({"shape": alone.geometry, "class": alone["pattern"], "demand": alone["demand"]}))
    large = town.demands.assign(shape=junctions.geometry[town.demands["dc_id"]].array)
    meters.append(large.rename(columns={"pattern": "class"})[["shape", "class", "demand"]])
    table = pd.concat(meters, ignore_index=True)
    x, y = shapely.get_coordinates(table["shape"].to_numpy()).round(2).T
    names, use = [f"{number + 1:05d}" for number in table.index], (table["demand"] * CUBIC_METRES_A_YEAR).round(1)
    return pd.DataFrame({"meter": names, "x": x, "y": y, "class": table["class"], "m3_per_year": use})


def _catalogue(mains: gpd.GeoDataFrame) -> pd.DataFrame:
    sizes = mains[["MATERIAL", "DIAMETER"]].dropna().drop_duplicates().sort_values(["MATERIAL", "DIAMETER"])
    sizes = sizes.set_axis(["material", "nominal_in"], axis=1)
    return sizes.assign(inside_mm=sizes["nominal_in"].map(INSIDE_DIAMETERS)).dropna()


def _write_ground(town: epagis.Network, path: Path) -> None:
    """In degrees, as public elevation models often are, and in whole centimetres to keep the file small."""
    west, south, east, north = town.junctions.to_crs(4326).total_bounds.round(3) + 0.002 * np.array([-1, -1, 1, 1])
    lon, lat = np.meshgrid(np.arange(west + CELL / 2, east, CELL), np.arange(north - CELL / 2, south, -CELL))
    heights = elevation(*Transformer.from_crs(4326, CRS, always_xy=True).transform(lon, lat))
    grid = {"height": len(lat), "width": lat.shape[1], "transform": rasterio.Affine(CELL, 0, west, 0, -CELL, north)}
    layout = {"count": 1, "dtype": "uint16", "nodata": 0, "compress": "deflate", "predictor": 2}
    with rasterio.open(path, "w", driver="GTiff", crs="EPSG:4326", **grid, **layout) as raster:
        raster.write((heights * 100).round().astype("uint16"), 1)
        raster.scales, raster.units = (0.01,), ("m",)


if __name__ == "__main__":
    make_assets(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
