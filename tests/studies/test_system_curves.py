"""System curves, against Hazen-Williams by hand and against EPANET's ordinary run."""

import numpy as np
import pytest

import epagis
from kit.epanet_answers import epanet_answers
from kit.hillside import loss
from kit.qgis_village import VILLAGE

STATION = """
[JUNCTIONS]
Out 0 0
Town 0 10 day
[RESERVOIRS]
Well 10
[TANKS]
Tower 40 2 0 8 10 0
[PIPES]
Rising Out Town 1000 200 120
Riser Town Tower 500 200 120
[PUMPS]
P1 Well Out HEAD duty
P2 Well Out HEAD duty
P3 Well Out HEAD duty
[STATUS]
P2 CLOSED
P3 CLOSED
[CURVES]
duty 20 40
best 0 0
best 12 70
best 20 80
best 40 50
[ENERGY]
PUMP P1 EFFIC best
PUMP P2 EFFIC best
PUMP P3 EFFIC best
[PATTERNS]
day 1 2 0.5
[TIMES]
DURATION 2
[OPTIONS]
UNITS LPS
"""


def model(folder, *changes):
    text = STATION
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "station.inp").write_text(text)
    return epagis.read(folder / "station.inp")


def by_hand(flow, level=42, demand=10):
    return level - 10 + loss(flow, 1000) + np.sign(flow - demand) * loss(np.abs(flow - demand), 500)


@pytest.mark.parametrize("demands", ["DDA", "PDA"])
def test_the_curve_and_its_band_are_the_lift_and_the_losses(tmp_path, demands):
    network, flows = model(tmp_path, ("UNITS LPS", f"UNITS LPS\nDEMAND MODEL {demands}")), np.array([0, 15, 40.0])
    levels = epanet_answers(tmp_path / "station.inp", tmp_path).nodes["head"]["Tower"]
    curve = epagis.system_curve(network, "P1", flows=flows, at=0).layers["system_curve"]
    over_the_run = np.array([by_hand(flows, *each) for each in zip(levels, (10, 20, 5), strict=True)])
    assert curve["head"].to_numpy() == pytest.approx(by_hand(flows), abs=0.02)
    assert curve["head_min"].to_numpy() == pytest.approx(over_the_run.min(axis=0), abs=0.02)
    assert curve["head_max"].to_numpy() == pytest.approx(over_the_run.max(axis=0), abs=0.02)


def test_one_two_and_three_pumps_work_where_epanet_has_them(tmp_path):
    answer = epagis.system_curve(model(tmp_path), "P2", station=True, at=0)
    assert answer.figures["pumps"] == ["P1", "P2", "P3"]
    assert set(answer.layers["system_curve"]["pumps_running"]) == {3}
    for count, opened in enumerate(([], ["P2"], ["P2", "P3"]), 1):
        model(tmp_path, *((f"{name} CLOSED", "") for name in opened))
        flow = epanet_answers(tmp_path / "station.inp", tmp_path).links["flow"]["P1"].iloc[0]
        points = answer.layers["operating_points"].query("pumps_running == @count")
        assert points["flow"].tolist() == pytest.approx([flow] * count, abs=0.02)
        assert points["head"].tolist() == pytest.approx([by_hand(count * flow)] * count, abs=0.03)
        assert points["efficiency"].iloc[0] == pytest.approx(np.interp(flow, [12, 20, 40], [70, 80, 50]), abs=0.1)
        pumps = answer.layers["pump_curves"].query("pumps_running == @count")
        assert np.interp(count * flow, pumps["flow"], pumps["head"]) == pytest.approx(by_hand(count * flow), abs=0.05)
    answer.write(tmp_path / "station.html")
    assert "Efficiency (%)" in (tmp_path / "station.html").read_text()


def test_a_pump_far_from_its_best_flow_or_too_weak_is_told(tmp_path):
    for height, code in ((57, "off-best-flow"), (90, "no-flow")):
        answer = epagis.system_curve(model(tmp_path, ("Tower 40", f"Tower {height}")), "P1", flows=[0], at=0)
        assert answer.cautions.query("dc_id == 'P1'")["code"].tolist() == [code]


def test_a_model_in_feet_gives_the_same_curve(tmp_path):
    network = epagis.convert_units(model(tmp_path), "GPM")
    curve = epagis.system_curve(network, "P1", flows=["30 L/s"], at=0).layers["system_curve"]
    assert curve["head"][0] * 0.3048 == pytest.approx(by_hand(30), abs=0.02)


def test_no_curve_exists_without_storage_until_demands_depend_on_pressure(tmp_path):
    network = epagis.read(VILLAGE)
    answer = epagis.system_curve(network, "Pump", at=1)
    assert answer.layers["system_curve"].empty
    assert answer.cautions["code"].tolist() == ["no-system-curve"]
    assert answer.layers["operating_points"]["flow"].tolist() == pytest.approx([16], abs=0.01)
    answer.write(tmp_path / "none.png")

    text = VILLAGE.read_text().replace("UNITS LPS", "UNITS LPS\nDEMAND MODEL PDA\nREQUIRED PRESSURE 60")
    (tmp_path / "driven.inp").write_text(text)
    run = epanet_answers(tmp_path / "driven.inp", tmp_path)
    flows = [run.links["flow"]["Pump"].iloc[1], 30]
    answer = epagis.system_curve(epagis.read(tmp_path / "driven.inp"), "Pump", flows=flows, at=1)
    heads = answer.layers["system_curve"]["head"].tolist()
    assert heads == pytest.approx([run.nodes["head"]["Works"].iloc[1] - 10, np.nan], abs=0.05, nan_ok=True)
    assert "curve-ends" in answer.cautions["code"].tolist()


def test_a_full_tank_takes_nothing(tmp_path):
    answer = epagis.system_curve(model(tmp_path, ("40 2 0 8", "40 8 0 8")), "P1", flows=[5, 30], at=0)
    assert answer.layers["system_curve"]["head"].tolist() == pytest.approx(
        [by_hand(5, 48), np.nan], abs=0.02, nan_ok=True
    )
    assert "curve-ends" in answer.cautions["code"].tolist()


@pytest.mark.parametrize(
    ("arguments", "message"), [({"pump": "P9"}, "no pump 'P9'"), ({"pump": "P1", "flows": [-1]}, "below 0")]
)
def test_mistakes_are_named(tmp_path, arguments, message):
    with pytest.raises(epagis.DataError, match=message):
        epagis.system_curve(model(tmp_path), **arguments)


def test_a_pump_that_holds_a_flow_is_shown_at_its_top_speed_and_keeps_its_curve(tmp_path):
    network = model(tmp_path)
    full_speed = epanet_answers(tmp_path / "station.inp", tmp_path).links["flow"]["P1"].iloc[0]
    network.pumps.loc[0, ["target_flow", "maximum_speed"]] = 15.0, 1.0
    answer = epagis.system_curve(network, "P1", flows=[15], at=0)
    assert answer.layers["system_curve"]["head"][0] == pytest.approx(by_hand(15), abs=0.02)
    assert answer.layers["run_points"][["flow", "head"]].iloc[0].tolist() == pytest.approx([15, by_hand(15)], abs=0.02)
    assert answer.layers["operating_points"]["flow"][0] == pytest.approx(full_speed, abs=0.02)
    assert "top-speed" in answer.cautions["code"].tolist()


def test_a_pump_lifts_to_a_top_inlet(tmp_path):
    network = model(tmp_path, ("P1 Well Out", "P1 Well Tower"))
    network.tanks.loc[0, ["inlet_link", "inlet_level"]] = "P1", 8.0
    layers = epagis.system_curve(network, "P1", flows=[10], at=0).layers
    heads = [layers[name]["head"].iloc[0] for name in ("system_curve", "operating_points", "run_points")]
    assert heads == pytest.approx([38] * 3, abs=0.01)
