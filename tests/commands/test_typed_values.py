"""Numbers, units and dates mean the same in options, price lists, loggers, recipes and tables of points."""

from datetime import date
from pathlib import Path

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import epagis
from epagis.cli import main
from epagis.model.amounts import read_option, read_option_or_column, read_seconds
from epagis.model.dates import as_dates
from epagis.model.units import Quantity, Units
from epagis.studies.field_data.measures import factor_to_model
from epagis.tasks.registry import all_tasks

VILLAGE = Path(__file__).parents[1] / "desktop" / "village.inp"
METRIC, US = Units("CMH", "METERS", "D-W"), Units("GPM", "PSI", "D-W")
HEAVY = Units("LPS", "METERS", "H-W", specific_gravity=1.25)


@pytest.fixture(scope="module")
def village():
    return epagis.read(VILLAGE, crs="EPSG:32633")


def test_every_number_of_a_task_says_what_it_measures():
    silent = [
        f"{task.name}: {parameter.name}"
        for task in all_tasks().values()
        for parameter in task.parameters.values()
        if parameter.kind in ("number", "number_or_text", "range") and parameter.about.quantity is None
    ]
    assert silent == [], 'Give each a quantity, or quantity="none".'


@pytest.mark.parametrize(
    "typed, quantity, units, value",
    [
        ("25 L/s", Quantity.FLOW, METRIC, 90),
        ("25 l s-1", Quantity.FLOW, METRIC, 90),
        ("1 500 gpm", Quantity.FLOW, METRIC, 1500 * 3.785411784 * 60 / 1000),
        ("1 cfs", Quantity.FLOW, US, 1728 / 231 * 60),
        ("1 bar", Quantity.PRESSURE, US, 14.5038),
        ("10 m", Quantity.PRESSURE, HEAVY, 10),
        ("10 mWS", Quantity.PRESSURE, HEAVY, 8),
        ("98.0665 kPa", Quantity.PRESSURE, HEAVY, 8),
        ('4"', Quantity.DIAMETER, METRIC, 101.6),
        ("1,5 m/s", Quantity.VELOCITY, US, 1.5 / 0.3048),
        ("2 m/km", Quantity.UNIT_HEADLOSS, US, 2),
        ("0.3048 mm", Quantity.ROUGHNESS, US, 1),
        ("-0.02/h", Quantity.BULK_COEFFICIENT, US, -0.48),
        ("1.500", Quantity.FLOW, US, 1.5),
        (7, Quantity.FLOW, US, 7),
    ],
)
def test_an_amount_in_the_models_units(typed, quantity, units, value):
    # EPANET's psi for a foot of water, 0.4333, is 0.05 % below the true one.
    assert read_option("x", typed, quantity, units) == pytest.approx(value, rel=6e-4)


@pytest.mark.parametrize(
    "typed, code", [("1,500 psi", "bad-number"), ("4 in", "bad-unit"), ("3 L/s", "bad-unit"), ("high", "bad-number")]
)
def test_a_wrong_amount_names_its_option(typed, code):
    with pytest.raises(epagis.DataError, match="`residual`") as raised:
        read_option("residual", typed, Quantity.PRESSURE, US)
    assert raised.value.code == code


def test_a_column_may_begin_with_a_digit_and_a_time_may_be_in_minutes():
    for name in ("2030", "2030_flow", "need"):
        assert read_option_or_column("required", name, Quantity.FLOW, US, ["2030"]) == name
    assert read_seconds("time_limit", "1,5 min") == 90


def test_loggers_and_options_know_the_same_units():
    assert factor_to_model("gpd", "flow", US) == pytest.approx(1 / 1440)
    assert factor_to_model("mH2O", "level", HEAVY) == pytest.approx(0.8)
    assert factor_to_model("psi", "head", US) is None


@pytest.mark.slow
def test_studies_give_the_same_for_an_amount_with_and_without_its_unit(village):
    bare = {"residual": 12.192, "minimum_pressure": 3.048, "required": 25, "maximum_velocity": 3.048}
    bare |= {"maximum_flow": 50, "lateral_length": 9.144, "lateral_diameter": 101.6}
    typed = {"residual": "40 ft", "minimum_pressure": "10 ft", "required": "90 m3/h", "maximum_velocity": "10 ft/s"}
    typed |= {"maximum_flow": "180 m3/h", "lateral_length": "30 ft", "lateral_diameter": "4 in"}
    pd.testing.assert_frame_equal(epagis.fire_flow(village, **typed), epagis.fire_flow(village, **bare))
    pd.testing.assert_frame_equal(
        epagis.outages(village, minimum_pressure="10 ft", required_pressure="150 ft"),
        epagis.outages(village, minimum_pressure=3.048, required_pressure=45.72),
    )
    assert epagis.compare(village, village, service_pressure="100 ft").service_pressure == pytest.approx(30.48)
    typed, bare = (
        epagis.simplify(village, diameter=d, maximum_change=p) for d, p in (("4 in", "1 ft"), (101.6, 0.3048))
    )
    assert typed.pipes["dc_id"].tolist() == bare.pipes["dc_id"].tolist()


@pytest.mark.slow
def test_a_command_takes_units_and_its_help_says_so(tmp_path, capsys):
    (tmp_path / "prices.csv").write_text("diameter,unit_cost\n80,8\n100,10\n150,20\n300,50\n")
    sizing = ["size", str(VILLAGE), str(tmp_path / "prices.csv"), "--effort", "0,02"]
    assert main([*sizing, "--minimum-pressure", "12.192", "--fire", "J2=2.5", "--fire-pressure", "3.048"]) == 0
    bare = capsys.readouterr().out
    assert main([*sizing, "--minimum-pressure", "40 ft", "--fire", "J2=9,0 m3/h", "--fire-pressure", "10 ft"]) == 0
    assert capsys.readouterr().out == bare
    assert main([*sizing, "--target-velocity", "1 bar"]) == 1
    assert "--target-velocity: 'bar' is not a unit of velocity" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["size", "--help"])
    assert "such as 1.5 bar" in " ".join(capsys.readouterr().out.split())


def test_a_setting_of_the_model_takes_a_unit(village, tmp_path):
    epagis.write(village, path := tmp_path / "village.gpkg")
    options = gpd.read_file(path, layer="options").assign(required_pressure="100 ft")
    gpd.GeoDataFrame(options).to_file(path, layer="options")
    assert epagis.read(path).options.required_pressure == pytest.approx(30.48)


def bill(text, tmp_path):
    (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
    rows = epagis.tasks.size(VILLAGE, tmp_path / "prices.csv", target_velocity=0.5).data["bill"]
    return sorted((row["diameter"], row["unit_cost"]) for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        "diameter;unit_cost\n101,6;180\n304,8;1.250",
        'diameter,unit_cost\n101.6,$180.00\n304.8,"$1,250.00"',
        "diameter (in);unit_cost\n4;180\n12;1 250",
        "diameter,cost (€/km)\n4 in,180000\n12 in,1250000",
    ],
)
def test_a_price_list_in_any_spelling(text, tmp_path):
    found = bill(text, tmp_path)
    assert [value for row in found for value in row] == pytest.approx([101.6, 180, 304.8, 1250])


@pytest.mark.parametrize("price", ["1.250", "1.255", "1,250"])
def test_a_price_that_may_be_in_thousands_is_refused(price, tmp_path):
    with pytest.raises(epagis.DataError, match=r"Line 4 .*no mark between thousands") as raised:
        bill(f"diameter;unit_cost\n100;180\n200;780\n300;{price}", tmp_path)
    assert raised.value.code == "doubtful-number"


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("looks", [("yyyy-mm-dd", "h:mm"), ("yyyy-mm-dd", "[h]:mm:ss"), ("General", "General")])
def test_a_workbooks_24_00_ends_its_day_in_both_date_systems(village, looks, epoch, tmp_path):
    book, day = openpyxl.Workbook(), (date(2025, 6, 2) - epoch.date()).days
    book.epoch = epoch
    book.active.append(["date", "time", "J1 pressure (m)"])
    for line, row in enumerate([(day, 23 / 24, 43), (day, 1, 43), (day + 1, 1 / 24, 43)], 2):
        book.active.append(row)
        for column, look in enumerate(looks, 1):
            book.active.cell(line, column).number_format = look
    book.save(tmp_path / "logger.xlsx")
    dated = village.copy()
    dated.times.start_date = date(2025, 6, 2)
    assert epagis.calibrate(dated, tmp_path / "logger.xlsx", duration=30).samples["hours"].tolist() == [23, 24, 25]


def test_dates_of_assets_may_be_far_off_or_counted():
    cells = pd.Series(["31.12.9999", "1.2.1880", "45444", "163123200000", "Feb 2024", "1999", None])
    days = ["9999-12-31", "1880-02-01", "2024-06-01", "1975-03-04", "2024-02-01", "1999-01-01", "NaT"]
    assert as_dates(cells, "it").to_numpy().astype("datetime64[D]").astype(str).tolist() == days
    for cell, code in (("30.02.2024", "bad-date"), ("13/2/03", "bad-date"), ("1/2/2003", "doubtful-date")):
        with pytest.raises(epagis.DataError) as raised:
            as_dates(pd.Series([cell]), "it")
        assert raised.value.code == code


def test_a_range_of_a_calibration_takes_units(village):
    rough = village.copy()
    rough.options.headloss, rough.pipes["roughness"] = "D-W", 1.0
    too_low = pd.DataFrame({"dc_id": ["J1"], "hours": [2], "pressure": [20.0]})
    fit = epagis.calibrate(rough, too_low, roughness="all", roughness_range=("0,01 mm", "0.05 in"))
    assert fit.parameters.loc[0, ["least", "most"]].tolist() == pytest.approx([0.01, 1.27])
