"""Water balances of made-up readings, whose leakage is known by hand."""

from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis.errors import DataError, UsageError
from kit.sketches import layer, points, sketch

DAYS = 14
CLOCK = pd.date_range("2024-05-06", periods=24 * DAYS, freq="h", name="time")
PATTERN = np.array([0.25] * 6 + [1.25] * 18)  # its mean is 1
USE = np.tile(PATTERN, DAYS)  # of one junction, in L/s
NODES = {"R": (0, 0), "A": (100, 0), "B": (1100, 0), "C": (1200, 0), "D": (2200, 0), "E": (2200, 500)}
LINKS = ["R-A", "A-B", "B-C", "C-D", "D-E", "A-E CLOSED"]


def town(nodes=NODES, links=LINKS, **drawn):
    network = sketch(nodes, links, **drawn)
    network.pipes["diameter"] = 1000.0  # so that the pressure is 50 m everywhere
    network.patterns = pd.DataFrame({"dc_id": "day", "multiplier": PATTERN})
    network.junctions["pattern"] = "day"
    network.times.start_date = date(2024, 5, 6)
    return network


def meters(west=1.0, east=2.0):
    """The west has A and B, and passes water on to C, D and E."""
    onward = 3 * USE + east
    return pd.DataFrame({"R-A (L/s)": 2 * USE + west + onward, "B-C (L/s)": onward}, CLOCK)


def noisy(flows):
    return flows + np.random.default_rng(1).normal(0, 0.01, flows.shape)


def column(answer, name, zone):
    days = answer.layers["days"]
    return days[name][days["zone"] == zone].to_numpy()


def messages(answer, code):
    return " ".join(answer.cautions["message"][answer.cautions["code"] == code])


def test_meters_and_a_closed_pipe_bound_the_districts():
    answer = epagis.water_balance(town(), meters())
    districts = answer.layers["districts"]
    assert districts[["dc_id", "rank"]].to_numpy().tolist() == [["B-C", 1], ["R-A", 2]]
    expected = {"leakage": [2, 1], "net_inflow": [5, 3], "night_flow": [2.75, 1.5], "night_use": [0.75, 0.5]}
    for name, values in (expected | {"mean_pressure": [50, 50]}).items():
        assert districts[name].tolist() == pytest.approx(values, abs=0.001)
    assert districts["leakage_per_km"][1] == pytest.approx(86.4 / 1.1, rel=0.001)
    pipes = answer.layers["district_pipes"].set_index("dc_id")["zone"]
    assert pipes[["R-A", "A-B", "B-C", "D-E"]].tolist() == ["R-A", "R-A", "B-C", "B-C"]
    assert districts["last_rise"].isna().all()
    assert answer.layers["meter_faults"].empty


def test_a_record_that_ends_at_midnight_lacks_no_night():
    assert "Left out" not in epagis.water_balance(town(), meters().iloc[:-23]).summary


def test_a_counters_totals_are_refused():
    totals = meters().assign(**{"B-C (L/s)": (3.6 * meters()["B-C (L/s)"]).cumsum() % 5000})
    with pytest.raises(DataError, match="'B-C' only rise"):
        epagis.water_balance(town(), totals)


@pytest.mark.parametrize("is_long", [False, True])
def test_pressures_in_bar_show_that_a_comma_before_three_digits_is_for_decimals(is_long, tmp_path):
    readings, path = meters().assign(**{"D (bar)": 4.905}), tmp_path / "loggers.csv"
    if is_long:
        readings = readings.melt(var_name="site", ignore_index=False)
        readings[["site", "unit"]] = readings["site"].str.extract(r"(.+) \((.+)\)").to_numpy()
    readings.to_csv(path, sep=";", decimal=",", float_format="%.3f")
    assert epagis.water_balance(town(), path).layers["districts"]["leakage"].tolist() == pytest.approx([2, 1], 0.001)


def test_a_valve_that_a_control_opens_is_no_boundary():
    network = town()
    network.pipes["status"] = None
    assert len(epagis.water_balance(network, meters()).layers["districts"]) == 1
    network = town()
    network.controls = [epagis.Control(epagis.Action("A-E", "OPEN"), "TIME", 500)]
    answer = epagis.water_balance(network, meters())
    assert answer.layers["districts"]["leakage"].tolist() == pytest.approx([3], abs=0.001)
    assert "'B-C'" in messages(answer, "meter-not-used")


def test_a_closed_isolation_valve_is_a_boundary():
    network = town(links=[link.removesuffix(" CLOSED") for link in LINKS])
    network.other_layers["isolation_valves"] = points({"V": (1150, 250)}, status="CLOSED")
    with pytest.warns(epagis.EpagisWarning, match="closed pipe 'A-E'"):
        assert epagis.water_balance(network, meters()).layers["districts"]["dc_id"].tolist() == ["B-C", "R-A"]


def test_a_pump_that_fills_a_tank_at_night_is_no_leak():
    network = town({"R": (0, 0), "A": (100, 0), "T": (500, 0)}, ["R-A", "A-T"])
    inflow = np.tile([0, 0, 0] + [6.0] * 10 + [0] * 11, DAYS)  # a mean of 2.5
    edges = 2 + np.r_[0, np.cumsum(inflow - USE - 1.5)] * 3.6 / (np.pi * 25)
    readings = pd.DataFrame({"R-A (L/s)": inflow, "T level (m)": (edges[1:] + edges[:-1]) / 2}, CLOCK)
    answer = epagis.water_balance(network, readings, leakage_exponent=0)
    assert column(answer, "leakage", "T") == pytest.approx(1.5, rel=1e-4)  # EPANET rounds its units
    assert "tanks" in messages(answer, "storage-large")
    assert column(answer, "net_inflow", "T")[1:-1] == pytest.approx(2.5, rel=1e-4)
    answer = epagis.water_balance(network, readings[["R-A (L/s)"]])
    assert answer.layers["days"]["leakage"].isna().all()
    assert "'T'" in messages(answer, "not-logged")


@pytest.mark.parametrize("exponent", [0.5, 1.5])
def test_leakage_follows_the_logged_pressure(exponent):
    pressure = np.where(USE < 1, 65.0, 45.0)  # a mean of 50, as in the model
    leak = 2 * (pressure / 50) ** exponent
    readings = meters(east=leak).assign(**{"D pressure (m)": pressure})
    answer = epagis.water_balance(town(), readings, leakage_exponent=exponent)
    assert column(answer, "leakage", "B-C") == pytest.approx(leak.mean(), rel=0.001)


def test_a_customers_meter_replaces_the_models_demand():
    answer = epagis.water_balance(town(), meters(east=2 + 7).assign(**{"D demand (L/s)": USE + 7}))
    assert column(answer, "leakage", "B-C") == pytest.approx(2, abs=0.001)


def test_a_burst_is_a_rise_and_a_weekend_is_none():
    day = np.arange(len(CLOCK)) // 24
    answer = epagis.water_balance(town(), noisy(meters(1 + (CLOCK.day_of_week >= 5) * (day < 7), 2 + 3 * (day >= 10))))
    rises = answer.layers["days"].dropna(subset="rise")
    assert rises[["zone", "date"]].to_numpy().tolist() == [["B-C", pd.Timestamp("2024-05-16")]]
    assert answer.layers["districts"].loc[0, ["leakage", "rise"]].tolist() == pytest.approx([5, 3], abs=0.03)


def test_a_rise_that_is_smaller_than_the_swing_of_the_week():
    clock = pd.date_range("2024-05-06", periods=24 * 56, freq="h", name="time")
    flow = 10 + np.array([0, 4, 1, 5, 0, 3, 6])[clock.day_of_week] + 2.0 * (clock >= "2024-06-05")
    days = epagis.water_balance(None, noisy(pd.DataFrame({"North (L/s)": flow}, clock))).layers["days"]
    rises = days.dropna(subset="rise")
    assert rises["date"].tolist() == [pd.Timestamp("2024-06-05")]
    assert rises["rise"].tolist() == pytest.approx([2], abs=0.05)


@pytest.mark.parametrize(
    ("value", "hours", "reason"),
    [(np.nan, 1, "no reading"), (4.0, 30, "stuck at one value"), (0.0, 3, "reads zero"), (0.0, 40, "reads zero"),
     (5000.0, 1, "impossible value")],
)  # fmt: skip
def test_a_fault_is_told_and_blanks_both_districts(value, hours, reason):
    readings = noisy(meters())
    readings.iloc[50 : 50 + hours, 1] = value
    answer = epagis.water_balance(town(), readings)
    faults = answer.layers["meter_faults"][["site", "start", "hours", "reason"]]
    assert faults.to_numpy().tolist() == [["B-C", CLOCK[50], hours, reason]]
    for zone, leak in (("R-A", 1), ("B-C", 2)):
        leakage = column(answer, "leakage", zone)
        assert np.flatnonzero(np.isnan(leakage)).tolist() == ([2] if hours < 24 else [2, 3])
        assert leakage[np.isfinite(leakage)] == pytest.approx(leak, abs=0.03)
        assert reason in column(answer, "remark", zone)[2]
    assert answer.layers["districts"]["caution"].str.contains(reason).all()


def test_an_inlet_that_is_shut_is_no_failed_meter():
    network = town({"R": (0, 0), "A": (100, 0), "B": (200, 0), "R2": (300, 0)}, ["R-A", "A-B", "R2-B"])
    share = np.where(np.arange(len(CLOCK)) // 72 == 1, 0, 0.5)
    readings = pd.DataFrame({"R-A (L/s)": (2 * USE + 1) * share, "R2 flow (L/s)": (2 * USE + 1) * (1 - share)}, CLOCK)
    assert epagis.water_balance(network, readings).layers["days"]["leakage"].tolist() == pytest.approx(
        [1] * DAYS, 0.001
    )


def test_a_meter_on_a_pipe_that_is_drawn_against_the_flow():
    network = town(links=["R-A", "A-B", "C-B", "C-D", "D-E"])
    answer = epagis.water_balance(network, meters().rename(columns={"B-C (L/s)": "C-B (L/s)"}))
    assert answer.layers["districts"]["leakage"].tolist() == pytest.approx([2, 1], abs=0.001)
    assert "'C-B'" in messages(answer, "meter-reversed")


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
@pytest.mark.parametrize(("start", "hours", "way"), [("2021-03-26", 23, "forward"), ("2021-10-29", 25, "back")])
def test_the_clocks_change(start, hours, way, zone):
    clock = pd.date_range(start, periods=96 + hours, freq="h", tz="Europe/Rome").tz_localize(None)
    readings = pd.DataFrame({"time": clock, "North (m3/h)": 10 * PATTERN[clock.hour] + 4})
    table = pd.DataFrame({"district": ["Old town"], "meter": ["North"], "population": [1000]})
    answer = epagis.water_balance(None, readings, districts=table, time_zone=zone)
    assert column(answer, "hours", "Old town").tolist() == [24, 24, hours, 24, 24]
    assert column(answer, "leakage", "Old town") == pytest.approx(6.5 - 0.6)
    assert f"{way} on {clock[48]:%Y-%m-%d}" in messages(answer, "clock-change")


def outlines(*edges):
    boxes = [shapely.box(left, -50, right, 600) for left, right in edges]
    return layer(boxes, name=["West", "East"][: len(boxes)]).to_crs(4326)


def test_polygons_may_be_rough_and_in_another_crs():
    answer = epagis.water_balance(town(), meters(), districts=outlines((-50, 1250), (1250, 2300)))
    districts = answer.layers["districts"]
    assert districts["dc_id"].tolist() == ["East", "West"]
    assert districts["leakage"].tolist() == pytest.approx([2, 1], abs=0.001)
    assert "'C'" in messages(answer, "outside-polygon")
    whole = epagis.water_balance(town(), meters(), districts=outlines((-50, 2300))).layers["districts"]
    assert whole["leakage"].tolist() == pytest.approx([3], abs=0.001)


def test_polygons_with_an_unmetered_pipe_between_them_get_no_figure():
    answer = epagis.water_balance(town(), meters()[["R-A (L/s)"]], districts=outlines((50, 1150), (1150, 2300)))
    assert answer.layers["days"]["leakage"].isna().all()
    assert "'B-C'" in messages(answer, "not-metered")


@pytest.mark.parametrize(("units", "litres_a_second", "cubic_metres"), [("LPS", 1, 1), ("GPM", 15.8503, 35.3147)])
def test_the_iwa_balance_and_the_ili(units, litres_a_second, cubic_metres):
    facts = pd.DataFrame({"district": ["R-A"], "connections": [100], "service_length (km)": [2]})
    bills = pd.DataFrame({"district": ["R-A", "R-A", "B-C"], "billed (m3)": [1000, 500, 9]}).assign(
        start="2024-05-06", end=["2024-05-15", "2024-05-15", "2024-12-31"], **{"unbilled (m3)": 10, "apparent (m3)": 25}
    )
    network = epagis.convert_units(town(crs=4326), units)
    answer = epagis.water_balance(network, meters(), districts=facts, billed=bills)
    periods = answer.layers["iwa_balance"].set_index("zone")
    volumes = periods.loc["R-A", ["system_input", "non_revenue_water", "real_losses"]] / cubic_metres
    assert volumes.tolist() == pytest.approx([2592, 1092, 1022], rel=1e-4)  # 3 L/s for ten days
    unavoidable = (18 * 1.1 + 0.8 * 100 + 25 * 2) * 50 * 10 / 1000
    assert periods["ili"]["R-A"] == pytest.approx(1022 / unavoidable, rel=0.001)
    assert "100 connections" in messages(answer, "ili-limits")
    assert np.isnan(periods["system_input"]["B-C"])
    assert "only 14 of the 240 days" in messages(answer, "period-not-covered")
    assert column(answer, "leakage", "R-A") == pytest.approx(litres_a_second, rel=0.001)


def test_a_rate_for_each_customer_gives_the_night_use():
    network = town()
    network.other_layers["customers"] = points({"1": (300, 5), "2": (400, 5), "3": (2000, 5)})
    answer = epagis.water_balance(network, meters(), night_use="36 L/h")
    assert answer.layers["districts"]["leakage"].tolist() == pytest.approx([2.74, 1.48], abs=0.001)
    assert answer.cautions.query("code == 'night-use-doubtful'")["dc_id"].tolist() == ["B-C"]  # 55 % of its inflow


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"night": "23:00-04:00"}, "whole hours"),
        ({"night_use": 1.7}, "with its unit"),
        ({"night_use": "1.7 L/h"}, "no count"),
        ({"districts": pd.DataFrame({"district": ["North"]})}, "no districts 'North'"),
        ({"billed": pd.DataFrame({"district": ["R-A"], "billed": [-1]})}, "0 or more"),
        ({"billed": pd.DataFrame({"district": ["R-A"], "billed": [1], "month": ["2024-05"]})}, "start and end"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(DataError, match=words):
        epagis.water_balance(town(), meters(), **given)


@pytest.mark.slow
def test_the_task_writes_layers_and_a_page(tmp_path):
    epagis.write(town(), model := tmp_path / "town.gpkg")
    meters().to_csv(data := tmp_path / "meters.csv")
    outlines((50, 1150), (1150, 2300)).assign(name=["<West>", "East"]).to_file(drawn := tmp_path / "dma.gpkg")
    epagis.tasks.balance(data, out := tmp_path / "out.gpkg", model=model, districts=drawn, page=tmp_path / "page.html")
    assert gpd.read_file(out, layer="districts")["leakage"].tolist() == pytest.approx([2, 1], abs=0.001)
    assert "District &lt;West&gt;" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.raises(UsageError, match="model"):
        epagis.tasks.balance(data)
    alone = epagis.tasks.balance(data, tmp_path / "alone.csv", meters_only=True)
    assert [row["night_flow"] for row in alone.data["districts"]] == pytest.approx([4.25, 2.75])
