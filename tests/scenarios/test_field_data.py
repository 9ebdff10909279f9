"""Field data in the forms that loggers and SCADA export, and the calendar that lines it up."""

from datetime import date, datetime, time, timedelta

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import epagis
from epagis.model.calendar import local_times
from epagis.studies.field_data.matched_samples import match
from kit.two_loops import edited, model

pytestmark = pytest.mark.filterwarnings("ignore:Left out .* of", "ignore:Times with no date")
WANTED = [
    ("J1", "pressure", 1.0, 40.5),
    ("J1", "pressure", 14.5, 41.25),
    ("Main", "flow", 1.0, 15.0),
    ("Main", "flow", 14.5, 12.5),
]
FORMS = {
    "long": "dc_id,hours,pressure,flow\nJ1,1,40.5,\nJ1,14.5,41.25,\nMain,1,,15\nMain,14.5,,12.5",
    "values": "Site,Time,Parameter,Value,Unit\nJ1,1:00,Pressure,40.5,m\nJ1,14:30,Pressure,4125,cm\n"
    "Main,1:00,Flow,54,m³/h\nMain,14:30,Flow,45,m3/h",
    "scada": "Tag;Timestamp;Value;Quality\nj1.Pressure;13.06.2025 01:00:00;40,5;Good\n"
    "J1.Pressure;13.06.2025 14:30:00;41,25;Good\n"
    "J1.Pressure;13.06.2025 15:00:00;0;Bad\n"
    "Main_Flow;13.06.2025 01:00:00;15;Good\nMain_Flow;13.06.2025 14:30:00;12,5;Good",
    "wide": "Exported by the logger\n\nDate,Time,J1 pressure (m),Main [l/min]\n6/13/2025,1:00 AM,40.5,900\n"
    "6/13/2025,2:30 PM,41.25,750\n6/13/2025,3:00 PM,-9999,ERR",
    "units row": "When\tJ1\tMain\n\tmH2O\tL/s\n13-Jun-25 01:00\t40.5\t15\n13-Jun-25 14:30\t41.25\t12.5",
    "offsets": "time,J1 (bar),Main\n2025-06-12T23:00:00Z,3.9696,15\n2025-06-13T13:30:00+01:00,4.0431,12.5",
    "minutes": "Elapsed (min),J1_pressure_psi,Main_flow_gpm\n60,57.574,237.75\n870,58.640,198.13",
    "serial": "Date,J1 pressure,Main flow\n45821.0416667,40.5,15\n45821.6041667,41.25,12.5",
    "serial apart": "Date,Time,J1 pressure (m),Main flow\n,,m,L/s\n45821,0.0416667,40.5,15\n45821,0.6041667,41.25,12.5",
    "epoch": "timestamp,J1 pressure,Main flow\n1749769200,40.5,15\n1749817800,41.25,12.5",
    "compact": "timestamp,J1 pressure,Main flow\n202506130100,40.5,15\n202506131430,41.25,12.5",
}  # fmt: skip


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    network = model(tmp_path_factory.mktemp("model"), edited(("[OPTIONS]", "[TIMES]\nDURATION 48\n[OPTIONS]")))
    network.times.start_date, network.times.time_zone = date(2025, 6, 13), "Europe/Berlin"
    return network


@pytest.fixture
def read(network, tmp_path):
    def read(data, name="data.csv", network=network, **given):
        if isinstance(data, str):
            (tmp_path / name).write_text(data, encoding="utf-8")
            data = tmp_path / name
        options = dict.fromkeys(["sites", "variable", "unit", "date_order", "time_zone", "encoding"]) | given
        return match(network, data, **options)

    return read


def assert_samples(data, wanted=WANTED):
    used = data.samples[data.samples["left_out"].isna()].sort_values(["site", "hours"])
    assert used[["site", "variable"]].to_numpy().tolist() == [list(row[:2]) for row in wanted]
    np.testing.assert_allclose(used[["hours", "observed"]], [row[2:] for row in wanted], atol=0.002)


def with_times(network, **times):
    network = network.copy()
    for name, value in times.items():
        setattr(network.times, name, value)
    return network


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read, form):
    assert_samples(read(FORMS[form]))


@pytest.mark.filterwarnings("ignore:The sheet .* was not used")
def test_a_workbook_with_a_sheet_for_each_logger(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes by the field crew"])
    day = datetime(2025, 6, 13)
    for name, rows in {
        "J1": [("Date", "Time", "Pressure (m)", "Battery"), (day, time(1), 40.5, 3.6), (day, time(14, 30), 41.25, 3.6)],
        "Main": [("Time", "Flow"), (day + timedelta(hours=1), 15), (day + timedelta(hours=14.5), "12,5")],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "loggers.xlsx")
    with pytest.warns(epagis.EpagisWarning, match="'Battery' were not used"):
        assert_samples(read(tmp_path / "loggers.xlsx"))


def test_frames_as_pandas_holds_them(read):
    wide = pd.DataFrame({"J1": [40.5, 41.25]}, pd.to_timedelta([1, 14.5], "h"))
    flows = pd.DataFrame(
        {"dc_id": "Main", "flow": [15, 12.5], "time": pd.to_datetime(["2025-06-13 00:00", "2025-06-13 13:30"])}
    )
    flows["time"] = flows["time"].dt.tz_localize("Europe/London")
    assert_samples(read([wide, flows], variable="pressure"))


def test_epanets_calibration_file(read):
    text = ";Measured pressures\n;Location Time Value\nJ1  1   40.5\n    14:30  41.25 ;noon\n"
    assert_samples(read(text, "survey.dat", variable="pressure"), WANTED[:2])
    assert_samples(read(text, "pressure.dat"), WANTED[:2])
    with pytest.raises(epagis.DataError, match="line 5: J1 noon 4"):
        read(text + "J1 noon 4\n", "pressure.dat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,J1 pressure\n06/07/2025 01:00,40", "line 2: it is not clear whether the day or the month"),
        ("time,J1 pressure\n2025-06-13 01:00,40\n2025-06-31 01:00,40", "line 3: '2025-06-31 01:00' is not a time"),
        ("time,J1 pressure\n23:00,40\n00:00,41", "line 3: the times start again at midnight"),
        ("hours,J1\n1,40", "does not say what was measured at 'J1'"),
        ("hours,J1 (m)\n1,40", "does not say what was measured at 'J1'"),
        ("hours,J1 pressure (furlongs)\n1,40", "'furlongs' is not a known unit of pressure"),
        ("hours;Main flow\n1;1,250", "line 2: in the Main flow '1,250', the mark"),
        ("Messstelle,hours,pressure\nJ1,1,40", "which site it is of"),
        ("dc_id,pressure\nJ1,40", "no column of times"),
        ("dc_id,hours,colour\nJ1,1,red", "no column of measurements"),
        ("time,J1 pressure\n2024-06-13 01:00,40", "the run starts later"),
    ],
)
def test_what_is_in_doubt_gets_a_message(read, text, message):
    with pytest.raises(epagis.DataError, match=message):
        read(text)


def test_the_order_of_dates_can_be_given(read, network):
    network = with_times(network, start_date=date(2025, 6, 7))
    for text, order in (("06/07/2025", "month-first"), ("07/06/2025", "day-first")):
        assert_samples(read(f"time,J1 pressure\n{text} 01:00,40.5", network=network, date_order=order), WANTED[:1])


def test_no_sample_is_dropped_in_silence(read):
    rows = [
        "J1,1,40",
        "J1,2,",
        "J1,3,off",
        "J9,1,40",
        "East,1,40",
        "J1,49,40",
        "J1,-1,40",
        "J1,,40",
        ",1,40",
        "J1,48,40",
    ]
    with pytest.warns(epagis.EpagisWarning) as told:
        samples = read("\n".join(["site,hours,pressure", *rows])).samples
    assert samples["left_out"].notna().tolist() == [False, *[True] * 8, False]
    assert samples["left_out"].nunique() == 8
    assert sum("Left out 1 sample" in str(each.message) for each in told) == 7


def test_the_clocks_go_back(read, network):
    autumn = with_times(network, start_date=date(2025, 10, 26))
    text = "time,J1 pressure\n" + "\n".join(f"2025-10-26 0{hour}:00,40" for hour in (1, 2, 2, 3))
    assert read(text, network=autumn).samples["hours"].tolist() == [1, 2, 3, 4]
    assert read(text, network=autumn, time_zone="UTC").samples["hours"].tolist() == [3, 4, 4, 5]
    assert local_times(autumn.times, pd.to_timedelta([1, 2, 3, 4], "h")).hour.tolist() == [1, 2, 2, 3]
    with pytest.raises(epagis.DataError, match="skipped 2025-03-30 02:30"):
        read("time,J1 pressure\n2025-03-30 02:30,40", network=with_times(network, start_date=date(2025, 3, 30)))


def test_a_time_of_day_counts_from_the_start_clock_time(read, network):
    network = with_times(network, start_clocktime=timedelta(hours=6))
    assert read("time,J1 pressure\n7:00,40", network=network).samples["hours"].tolist() == [1]
    assert read("hours,J1 pressure\n7:00,40", network=network).samples["hours"].tolist() == [7]


def test_a_model_with_no_calendar_starts_on_the_first_day_of_the_data(read, network):
    plain = with_times(network, start_date=None, time_zone=None, start_clocktime=timedelta(hours=6))
    with pytest.warns(epagis.EpagisWarning, match="taken to start on 2025-06-13"):
        assert read("time,J1 pressure\n2025-06-13 07:00,40", network=plain).samples["hours"].tolist() == [1]


@pytest.mark.parametrize("name", ["m.inp", "m.gpkg", "m"])
def test_the_calendar_is_stored_and_dates_the_series(network, tmp_path, name):
    results = epagis.simulate(network, duration=1)
    epagis.write(network, tmp_path / name, series=None if name == "m.inp" else results)
    assert epagis.read(tmp_path / name).times == network.times
    if name == "m.gpkg":
        assert str(gpd.read_file(tmp_path / name, layer="node_series")["time"].max()).startswith("2025-06-13 01:00")


def test_a_wrong_time_zone_is_named(network):
    with pytest.raises(epagis.DataError, match=r"time_zone.*Europe/London"):
        epagis.simulate(with_times(network, time_zone="Mars/Olympus"))


def test_points_place_the_sites(read, network):
    points = shapely.points([(501000.3, 5000000), (501100, 5000004), (500500, 5000003), (505000, 5000000)])
    sites = gpd.GeoDataFrame(
        {"Name": [*"ABCD"], "elevation": [9.0, None, None, None]}, geometry=points, crs=network.crs
    )
    data = read("hours,A pressure,B pressure,C flow,D pressure\n1,1,2,3,4", sites=sites.to_crs(4326))
    assert [place.dc_id for place in data.places.values()] == ["J1", "East", "Main", None]
    assert data.places["B", "pressure"].position == pytest.approx(0.25, abs=1e-3)
    assert data.samples["elevation"][0] == 9
    assert "over 50 m" in data.samples["left_out"][3]
