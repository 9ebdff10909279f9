import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Transformer

import epagis
from epagis import steps
from kit.recipes import all_demands, build, recipe, repairs
from kit.sketches import CRS, ORIGIN, layer, lines, points

STREET = {"A": [(0, 0), (100, 0)], "B": [(100, 0), (400, 0)]}


def slope(x, y):
    return 200 + 0.05 * x - 0.02 * y


def write_slope(path, crs=CRS, cell=10.0, factor=1.0, hole=None, nodata=None, size=120):
    """A plane, which interpolation must give back exactly. East of 350 m, the cells hold `hole`."""
    x, y = Transformer.from_crs(CRS, crs, always_xy=True).transform(*ORIGIN)
    transform = rasterio.Affine(cell, 0, x - 20.3 * cell, 0, -cell, y + 20.7 * cell)
    columns, rows = np.meshgrid(np.arange(size) + 0.5, np.arange(size) + 0.5)
    east, north = Transformer.from_crs(crs, CRS, always_xy=True).transform(
        transform.c + cell * columns, transform.f - cell * rows
    )
    heights = slope(east - ORIGIN[0], north - ORIGIN[1]) * factor
    heights = heights if hole is None else np.where(east - ORIGIN[0] > 350, hole, heights)
    with rasterio.open(path, "w", "GTiff", size, size, 1, crs, transform, "float32", nodata) as raster:
        raster.write(heights.astype("float32"), 1)
    return path


@pytest.mark.parametrize(("crs", "cell", "unit", "factor"), [(CRS, 10, "m", 1), ("EPSG:4326", 1e-4, "ft", 1 / 0.3048)])
def test_a_raster_in_any_crs_and_unit(tmp_path, crs, cell, unit, factor):
    source = {"source": write_slope(tmp_path / "dem.tif", crs, cell, factor), "unit": unit, "offset": "-1 m"}
    assert build(STREET, elevations=source).junctions["elevation"].tolist() == pytest.approx([199, 204, 219], abs=2e-3)


def test_points_in_many_tiles_and_off_the_raster(tmp_path):
    xy = np.random.default_rng(0).random((500, 2)) * (1070, -1070)
    spots = layer(shapely.points([*xy, (-500, 0)]))
    heights = steps.elevations_from_raster(spots, write_slope(tmp_path / "dem.tif", cell=1, size=1100), unit="m")
    assert heights.tolist() == pytest.approx([*slope(*xy.T), np.nan], abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(("hole", "nodata"), [(0, 0), (-9999, None), (np.nan, None)])
def test_no_data_is_reported_and_never_becomes_a_height(tmp_path, hole, nodata):
    source = {"source": write_slope(tmp_path / "dem.tif", hole=hole, nodata=nodata), "unit": "m"}
    drawn = STREET | {"C": [(100, 0), (346, 50)]}
    with pytest.warns(epagis.EpagisWarning, match="No source gives an elevation"):
        network = epagis.build(recipe(drawn, elevations=source))
    assert network.junctions["elevation"].tolist() == pytest.approx([200, 205, 216.3, np.nan], abs=0.3, nan_ok=True)
    assert len(repairs(network, "no-elevation")) == 1
    assert build(drawn, elevations=[source, {"value": 7}]).junctions["elevation"].iloc[-1] == 7


def test_a_raster_must_have_a_unit(tmp_path):
    with pytest.raises(epagis.DataError, match='Add unit = "m"'):
        build(elevations={"source": write_slope(tmp_path / "dem.tif")})


def test_z_is_interpolated_at_a_tee_and_zero_is_no_height():
    drawn = lines({"A": [(0, 0, 100), (100, 0, 200)], "B": [(30, 0.2, 0), (30, 50, 0)]})
    heights = build(drawn, elevations=[{"z": True, "unit": "ft"}, {"value": -1}]).junctions["elevation"]
    assert heights.tolist() == pytest.approx([30.48, 39.624, -1, 60.96])


@pytest.mark.slow
def test_a_meter_is_shared_between_the_ends_of_its_pipe():
    meters = points({"m1": (25, 10), "m2": (300, -10)}, "EPSG:4326", USE=[4 * 86.4, 3 * 86.4], KIND=["home", "shop"])
    demands = {"source": meters, "demand": {"field": "USE", "unit": "m3/d"}, "category": "KIND"}
    network = build(STREET, demands=demands)
    assert all_demands(network) == pytest.approx({0: 3, 100: 2, 400: 2}, rel=1e-3)
    assert network.junctions["demand_category"].tolist() == ["home", "home", "shop"]
    assert network.demands["demand_category"].tolist() == ["shop"]
    assert all_demands(build(STREET, demands=demands | {"pipes": "dc_id = 'B'"})) == pytest.approx(
        {100: 5, 400: 2}, rel=1e-3
    )
    source = {"source": points({"R": (0, 0)}), "head": 50}
    assert all_demands(build(STREET, demands=demands, reservoirs=source)) == pytest.approx({100: 5, 400: 2}, rel=1e-3)


def test_a_table_of_demands_by_node_or_by_pipe():
    table = pd.DataFrame({"N": ["F", None, "gone"], "P": [None, "B", None], "Q": [1.0, 6.0, 9.0]})
    keys = {"demands": {"source": table, "node": "N", "pipe": "P", "demand": "Q"}}
    with pytest.warns(epagis.EpagisWarning, match="left out"):
        network = epagis.build(recipe(STREET, junctions={"source": points({"F": (200, 0)})}, **keys))
    assert all_demands(network) == pytest.approx({100: 1, 200: 4, 400: 2})


def test_bills_are_joined_to_meters_and_those_with_no_meter_are_named():
    bills = pd.DataFrame({"meter": ["007", "7", "8"], "use": [2.0, 3.0, 5.0]})
    demand = {"table": bills, "match": {"dc_id": "meter"}, "field": "use"}
    with pytest.warns(epagis.EpagisWarning, match="'8'. Their demand of 5"):
        network = epagis.build(
            recipe(STREET, demands={"source": points({"007": (0, 0), "7": (400, 0)}), "demand": demand})
        )
    assert all_demands(network) == {0: 2, 400: 3}


@pytest.mark.slow
def test_polygons_by_area_and_by_length_and_a_total_by_length():
    district = {"source": layer([shapely.box(0, -50, 300, 50)], Q=[6.0]), "demand": "Q"}
    assert all_demands(build(STREET, demands=district)) == pytest.approx({0: 1, 100: 4, 400: 1})
    assert all_demands(build(STREET, demands=district | {"by": "length"})) == pytest.approx({0: 1, 100: 3, 400: 2})
    assert all_demands(build(STREET, demands=district | {"total": "720 L/min"})) == pytest.approx(
        {0: 2, 100: 8, 400: 2}
    )
    leaks = build(STREET, demands={"total": "8 L/s", "category": "leaks", "pattern": "flat"}, patterns={"flat": [1]})
    assert all_demands(leaks) == pytest.approx({0: 1, 100: 4, 400: 3})
    assert set(leaks.junctions["pattern"]) == {"flat"}


@pytest.mark.slow
def test_meters_that_are_far_off_or_in_another_crs():
    demands = {"source": points({"near": (0, 5), "far": (400, 500)}, Q=[1.0, 2.0]), "demand": "Q"}
    with pytest.warns(epagis.EpagisWarning, match="'far'.*over 200 m"):
        assert all_demands(epagis.build(recipe(STREET, demands=demands))) == {0: 1, 400: 2}
    with pytest.warns(epagis.EpagisWarning, match="'far'.*left out"):
        assert all_demands(epagis.build(recipe(STREET, demands=demands | {"reach": 100}))) == {0: 1}
    with pytest.raises(epagis.DataError, match="km from the pipes"):
        build(STREET, demands={"source": pd.DataFrame({"x": [15.0], "y": [45.1], "Q": [1]}), "demand": "Q"})
