"""Leaks that EPANET makes in a town in US units, whose true pipes and demands are off the model's."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit as en

import epagis

pytestmark = pytest.mark.slow
SIDE, SPACING, DAYS, START = 8, 600, 18, pd.Timestamp("2025-03-03")
LOGGERS = ["J0_7", "J1_3", "J2_1", "J3_6", "J4_3", "J5_0", "J6_6", "J7_2", "J7_7"]
USE = [0.4, 0.3, 0.3, 0.3, 0.4, 0.7, 1.3, 1.7, 1.5, 1.2, 1.1, 1.1, 1.2, 1.1, 1, 1, 1.2, 1.5, 1.7, 1.5, 1.2, 1, 0.8, 0.5]
SAMPLE = Path(__file__).parents[2] / "sample_data"


def grid_town(path):
    """A grid behind a PRV, from which a pump fills the tank of one more customer."""
    cells = [(x, y) for x in range(SIDE) for y in range(SIDE)]
    pipes = [(f"E{x}_{y}", f"J{x}_{y}", f"J{x + 1}_{y}", 8 if y == 0 else 4) for x, y in cells if x < SIDE - 1]
    pipes += [(f"N{x}_{y}", f"J{x}_{y}", f"J{x}_{y + 1}", 6 if x % 3 == 0 else 4) for x, y in cells if y < SIDE - 1]
    pipes += [("Inlet", "R", "A", 12), ("Hill", "T", "H", 6)]
    places = {f"J{x}_{y}": (x, y) for x, y in cells} | {"R": (-2, 0), "A": (-1, 0), "T": (8, 4), "H": (9, 4)}
    sections = {
        "JUNCTIONS": [f"J{x}_{y} {100 + 2 * x + y} 6 use" for x, y in cells] + ["A 100 0", "H 250 40 use"],
        "RESERVOIRS": ["R 350"],
        "TANKS": ["T 350 8 0 16 30 0"],
        "PIPES": [f"{name} {first} {second} {SPACING} {size} 110" for name, first, second, size in pipes],
        "PUMPS": ["Lift J7_4 T HEAD lift"],
        "VALVES": ["Reducer A J0_0 10 PRV 75"],
        "CURVES": ["lift 90 100"],
        "CONTROLS": ["LINK Lift OPEN IF NODE T BELOW 6", "LINK Lift CLOSED IF NODE T ABOVE 10"],
        "PATTERNS": [f"use {factor}" for factor in USE],
        "TIMES": ["DURATION 24:00", "HYDRAULIC TIMESTEP 0:15", "REPORT TIMESTEP 0:15"],
        "OPTIONS": ["UNITS GPM", "ACCURACY 0.0001"],
        "COORDINATES": [f"{name} {SPACING * x} {SPACING * y}" for name, (x, y) in places.items()],
    }
    path.write_text("".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items()))
    return path


def logged(path, leaks, seed=0, loggers=LOGGERS, meters=("Inlet", "Lift"), tanks=("T",), days=DAYS):
    """Hourly means from EPANET, and the leaks' flows. A leak is a junction's emitter coefficient, by day."""
    random, project, rows = np.random.default_rng(seed), en.createproject(), []
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
        if en.getlinktype(project, link) == en.PIPE:
            for code in (en.DIAMETER, en.ROUGHNESS):
                en.setlinkvalue(project, link, code, en.getlinkvalue(project, link, code) * random.uniform(0.9, 1.1))
    junctions = range(1, en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT) + 1)
    demands = np.array([en.getbasedemand(project, node, 1) * random.uniform(0.9, 1.1) for node in junctions])
    nodes = {name: en.getnodeindex(project, name) for name in [*loggers, *tanks, *leaks]}
    for code, seconds in ((en.DURATION, 86400 * days - 900), (en.REPORTSTEP, 900), (en.HYDSTEP, 900)):
        en.settimeparam(project, code, seconds)
    en.openH(project)
    en.initH(project, 0)
    now, day_factors = 0, random.normal(1, 0.05, days)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            if now % 3600 == 0:
                drawn = demands * day_factors[now // 86400] * random.normal(1, 0.1, len(demands))
                for node, demand in zip(junctions, drawn, strict=True):
                    en.setbasedemand(project, node, 1, demand)
                for name, coefficient in leaks.items():
                    en.setnodevalue(project, nodes[name], en.EMITTER, coefficient(now / 86400))
            if en.runH(project) % 900 == 0:
                row = {f"{name} pressure (psi)": en.getnodevalue(project, nodes[name], en.PRESSURE) for name in loggers}
                for name in tanks:
                    head, bottom = (en.getnodevalue(project, nodes[name], code) for code in (en.HEAD, en.ELEVATION))
                    row[f"{name} level (ft)"] = head - bottom
                for name in meters:
                    row[f"{name} flow (gpm)"] = en.getlinkvalue(project, en.getlinkindex(project, name), en.FLOW)
                for name in leaks:  # an emitter that is off keeps a stale flow
                    is_on = en.getnodevalue(project, nodes[name], en.EMITTER) > 0
                    row[name] = en.getnodevalue(project, nodes[name], en.EMITTERFLOW) if is_on else 0.0
                rows.append(row)
            if (step := en.nextH(project)) <= 0:
                break
            now += step
    en.deleteproject(project)
    hourly = pd.DataFrame(rows, pd.date_range(START, periods=len(rows), freq="15min", name="time")).resample("h").mean()
    readings = hourly.drop(columns=list(leaks))
    return (readings + random.normal(0, 0.02, readings.shape) * (readings != 0)).round(2), hourly[list(leaks)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return grid_town(tmp_path_factory.mktemp("leaks") / "grid.inp")


@pytest.fixture(scope="module")
def town(path):
    network = epagis.read(path)
    network.times.start_date = START.date()
    return network


def searched_junctions(town, answer, leak):
    areas = answer.layers["search_areas"]
    pipes = town.pipes[town.pipes["dc_id"].isin(areas["dc_id"][areas["leak"] == leak])]
    return {*pipes["node1"], *pipes["node2"]}


def test_a_burst_and_a_growing_leak_that_overlap_are_told_apart(path, town, tmp_path):
    leaks = {"J2_6": lambda day: 4.0 * (4.25 <= day < 11.5), "J6_2": lambda day: 4 * np.clip((day - 7) / 8, 0, 1) ** 2}
    readings, flows = logged(path, leaks)
    answer = epagis.find_leaks(town, readings)
    burst, growing = answer.layers["leaks"].itertuples()
    assert (burst.onset, burst.status, growing.onset, growing.status) == ("sudden", "ended", "growing", "running")
    assert burst.earliest_start <= START + pd.Timedelta(days=4.25) <= burst.start < START + pd.Timedelta(days=4.6)
    assert abs(burst.end - START - pd.Timedelta(days=11.5)) < pd.Timedelta(hours=5)
    assert START + pd.Timedelta(days=7) < growing.start < START + pd.Timedelta(days=13)
    assert burst.flow == pytest.approx(flows["J2_6"].resample("D").mean().max(), rel=0.15)
    for leak, junction in ((burst, "J2_6"), (growing, "J6_2")):
        assert abs(leak.flow - flows[junction].resample("D").mean().max()) < leak.flow_margin < leak.flow / 3
        cubic_feet = flows[junction].sum() * 60 / 7.48052
        assert leak.lost == pytest.approx(cubic_feet, rel=leak.flow_margin / leak.flow)
        assert junction in searched_junctions(town, answer, leak.dc_id)
        assert leak.search_length == SPACING * leak.search_pipes < 0.2 * town.pipes["length"].sum()
    advice = answer.layers["further_loggers"]
    assert not advice["dc_id"].isin(LOGGERS).any()
    assert (np.diff([100, *advice["search_left"]]) < 0).all()
    answer.write(tmp_path / "leaks.html")
    assert (tmp_path / "leaks.html").read_text(encoding="utf-8").count("<img") == 4


def test_lost_water_stops_at_the_last_reading(path, town):
    readings, flows = logged(path, {"J2_6": lambda day: 4.0 * (day >= 5)}, days=8)
    leaks = epagis.find_leaks(town, readings.iloc[:-23]).layers["leaks"]
    assert leaks["lost"].sum() == pytest.approx(flows["J2_6"].iloc[:-23].sum() * 60 / 7.48052, rel=0.15)


def test_faults_of_loggers_are_told_and_are_no_leaks(path, town, tmp_path):
    readings = logged(path, {}, seed=1)[0]
    readings.loc[START + pd.Timedelta(days=9) :, "J4_3 pressure (psi)"] -= 1
    readings["J7_2 pressure (psi)"] += 10
    readings["Inlet flow (gpm)"] *= -1
    readings.iloc[50:60, readings.columns.get_loc("T level (ft)")] = np.nan
    readings.iloc[100:300, 0] = np.nan
    answer = epagis.find_leaks(town, readings, loggers=0)
    assert answer.layers["leaks"].empty
    told = answer.cautions.set_index("code")["message"]
    assert set(told.index) == {"logger-changed", "logger-offset", "meter-reversed", "gaps"}
    assert "'J4_3'" in told["logger-changed"]
    assert "2025-03-1" in told["logger-changed"]
    assert "'J7_2' reads +2" in told["logger-offset"]
    assert "10 hours" in told["gaps"]
    answer.write(tmp_path / "none.gpkg")


def test_a_leak_from_before_the_record_takes_its_repair(path, town):
    readings, flows = logged(path, {"J3_4": lambda day: 5.0 * (day < 10.4)}, seed=2)
    repairs = pd.DataFrame({"pipe": ["N3_4", "E0_6"], "repaired": ["2025-03-13", "2025-03-08"]})
    answer = epagis.find_leaks(town, readings, repairs=repairs, loggers=0)
    (leak,) = answer.layers["leaks"].itertuples()
    assert (leak.pipe, leak.onset, leak.status) == ("N3_4", "older", "repaired")
    assert leak.flow == pytest.approx(flows["J3_4"][:240].mean(), rel=0.15)
    assert answer.cautions.set_index("code").loc["repair-not-seen", "dc_id"] == "E0_6"
    answer = epagis.find_leaks(town, readings.drop(columns="Lift flow (gpm)"), repairs=repairs, loggers=0)
    assert answer.layers["leaks"][["pipe", "onset"]].to_numpy().tolist() == [["N3_4", "older"]]
    assert "'Lift'" in answer.cautions.set_index("code").loc["not-logged", "message"]


def test_it_works_with_a_part_cut_off_a_tank_with_no_logger_and_pressure_driven_demand(path, town):
    odd = path.with_name("odd.inp")
    odd.write_text(
        path.read_text() + "[STATUS]\nE6_7 CLOSED\nN7_6 CLOSED\n[OPTIONS]\nDEMAND MODEL PDA\nREQUIRED PRESSURE 20\n"
    )
    readings, flows = logged(odd, {"J4_5": lambda day: 6.0 * (day >= 5)}, seed=4, tanks=(), days=9)
    network = epagis.read(odd)
    network.times.start_date = START.date()
    answer = epagis.find_leaks(network, readings, loggers=0)
    (leak,) = answer.layers["leaks"].itertuples()
    assert "J4_5" in searched_junctions(town, answer, leak.dc_id)
    assert abs(leak.flow - flows["J4_5"][-72:].mean()) < leak.flow_margin
    assert set(answer.cautions["code"]) == {"not-used", "not-logged", "demands-met"}
    assert answer.layers["logger_reach"].set_index("dc_id")["least_leak"].isna()["E6_7"]


def test_one_logger_cannot_place_a_leak_and_says_so(path, town):
    readings = logged(path, {"J5_5": lambda day: 12.0 * (day >= 6)}, seed=3, loggers=["J7_7"], days=12)[0]
    answer = epagis.find_leaks(town, readings, loggers=0)
    assert "cannot tell" in answer.layers["leaks"]["caution"].item()


@pytest.mark.parametrize(
    ("hours", "column", "repairs", "words"),
    [
        (48, "J1_1 pressure (psi)", None, "at least 3 days"),
        (96, "Inlet flow (gpm)", None, "no pressure"),
        (96, "J1_1 pressure (psi)", {"pipe": ["Nowhere"], "repaired": ["2025-03-04"]}, "no pipe 'Nowhere'"),
        (96, "J1_1 pressure (psi)", {"pipe": ["E1_1"]}, "columns pipe and repaired"),
    ],
)
def test_what_cannot_serve_is_refused(town, hours, column, repairs, words):
    readings = pd.DataFrame({"time": pd.date_range(START, periods=hours, freq="h"), column: 60.0})
    with pytest.raises(epagis.DataError, match=words):
        epagis.find_leaks(town, readings, repairs=repairs and pd.DataFrame(repairs))


@pytest.mark.filterwarnings("ignore:The model has no start date")
def test_the_sample_towns_burst_is_found():
    """make_leak.py draws 4 L/s from the pipe P29, from 03:00 on 9 September."""
    town = epagis.read(SAMPLE / "town.inp")
    answer = epagis.find_leaks(town, SAMPLE / "leak_loggers.csv", sites=SAMPLE / "logger_sites.csv", loggers=0)
    (leak,) = answer.layers["leaks"].itertuples()
    assert leak.earliest_start <= pd.Timestamp("2025-09-09 03:00") <= leak.start < pd.Timestamp("2025-09-10")
    assert leak.flow == pytest.approx(4, rel=0.1)
    assert "P29" in answer.layers["search_areas"]["dc_id"].tolist()
