"""Devices in files, edits, scenarios and builds."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest

import epagis
from epagis import Action, Control, EpagisWarning, Premise, Rule
from kit.devices import booster, reduced_zone, tank_zone
from kit.epanet_answers import epanet_answers
from kit.inp_files import saved
from kit.recipes import build
from kit.sketches import points
from kit.stores import in_sqlite
from kit.two_loops import SMALL, with_changes

FIXTURES = Path(__file__).parents[1] / "fixtures"


def switched_station():
    network = booster(demand=60, pumps=3)
    network.pipes["diameter"], network.pumps["pattern"] = 300.0, [None, None, "day"]
    network.controls = [Control(Action("PU1", "CLOSED"), "TIME", 1), Control(Action("PU1", "OPEN"), "ABOVE", 5, "R")]
    network.rules = [Rule("on", (Premise("SYSTEM", None, "TIME", ">=", 0),), (Action("PU2", "OPEN"),))]
    return network


def filled_from_the_top():
    network = tank_zone("")
    network.tanks = network.tanks.assign(inlet_link="A-T", inlet_level=6.0)
    return network


def far_prv():
    return epagis.convert_units(reduced_zone(target="C", target_pressure=25.0), "GPM")


@pytest.mark.parametrize("make", [switched_station, tank_zone, filled_from_the_top, far_prv])
def test_epanet_replays_the_run_and_the_file_gives_the_devices_back(make, tmp_path):
    network = make()
    with pytest.warns(EpagisWarning, match="this run only|top inlets"):
        epagis.write(network, path := tmp_path / "m.inp")
    ours, theirs = epagis.simulate(network), epanet_answers(path, tmp_path)
    for kind, name, within in (("nodes", "head", 0.01), ("links", "flow", 0.05)):
        table = getattr(ours, kind)[name]
        np.testing.assert_allclose(getattr(theirs, kind)[name][table.columns], table, atol=within)
    back = epagis.read(path)
    assert (back.controls, back.rules) == (network.controls, network.rules)
    for layer in ("junctions", "tanks", "pipes", "pumps", "valves"):
        given = pd.DataFrame(getattr(network, layer)).drop(columns="geometry").reset_index(drop=True)
        pd.testing.assert_frame_equal(pd.DataFrame(getattr(back, layer))[given.columns], given)


def test_a_model_that_cannot_be_run_is_written_with_a_warning(tmp_path):
    network = booster()
    network.pumps["target"] = "nowhere"
    with pytest.warns(EpagisWarning, match="EPANET will ignore the devices 'PU1'"):
        epagis.write(network, tmp_path / "m.inp")
    assert epagis.read(tmp_path / "m.inp").pumps["target"].tolist() == ["nowhere"]


@pytest.mark.parametrize("name", ["m.gpkg", "shapefiles"])
def test_layers_keep_devices_under_a_version_that_older_releases_refuse(name, tmp_path):
    epagis.write(network := booster(pumps=2), tmp_path / name)
    assert pyogrio.read_dataframe(tmp_path / name, layer="epagis_model").iloc[0, 0] == "3"
    fields = ["dc_id", "target", "target_pressure", "lead_pump"]
    pd.testing.assert_frame_equal(epagis.read(tmp_path / name).pumps[fields], network.pumps[fields])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These layers have no record:epagis.EpagisWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_in_an_older_model_a_field_with_a_new_name_stays_the_users(version, tmp_path):
    path = Path(shutil.copy(FIXTURES / f"format-{version}.gpkg", tmp_path))
    before = epagis.simulate(epagis.read(path), duration=0).nodes["head"]
    for name, kind, value in (("target", "TEXT", "'2031'"), ("target_flow", "REAL", 0.5)):
        in_sqlite(path, f"ALTER TABLE pumps ADD COLUMN {name} {kind} DEFAULT {value}")
    with pytest.warns(EpagisWarning, match="taken as your own"):
        epagis.tasks.run(path, in_place=True)
        old = epagis.read(path)
    assert set(gpd.read_file(path, layer="pumps")["target"]) == {"2031"}
    epagis.write(old, tmp_path / "new.gpkg")
    new = epagis.read(tmp_path / "new.gpkg")
    assert set(new.pumps["asset_target"]) == {"2031"} and set(new.pumps["asset_target_flow"]) == {0.5}
    pd.testing.assert_frame_equal(epagis.simulate(new, duration=0).nodes["head"], before)


def test_in_an_older_inp_file_too(tmp_path):
    text = SMALL.replace("[RESERVOIRS]", "[VALVES]\nV J1 J3 100 TCV 1\n[RESERVOIRS]").partition("[END]")[0]
    text += '\n[END]\n;epagis-1 columns valves {"target": "string"}\n;["V", "renew"]\n'
    with pytest.warns(EpagisWarning, match="your own"):
        valves = epagis.read(saved(tmp_path, text)).valves
    assert valves["asset_target"].tolist() == ["renew"] and valves["target"].isna().all()


def test_a_target_and_a_lead_pump_follow_new_ids(tmp_path):
    network = booster(pumps=2)
    network.junctions["dc_id"] = network.junctions["dc_id"].replace("C", "Hill")
    network.pumps["dc_id"] = ["Duty", "PU2"]
    with pytest.warns(EpagisWarning):
        epagis.write(network, tmp_path / "m.gpkg")
    pumps = epagis.read(tmp_path / "m.gpkg").pumps
    assert (pumps["target"][0], pumps["lead_pump"][1]) == ("Hill", "Duty")


def test_a_scenario_changes_a_target_and_takes_a_pump_out_of_service():
    changes = ("set", "pumps", "PU1", "target_pressure", "22"), ("out of service", "pumps", "PU1", None, None)
    results = epagis.simulate(epagis.apply_scenario(with_changes(booster(pumps=2), *changes), "s"))
    np.testing.assert_allclose(results.nodes["pressure"]["C"], 22, atol=0.01)
    assert not results.links["flow"]["PU1"].any()


def test_a_recipe_builds_a_device_and_converts_its_units():
    valves = {"source": points({"V": (50, 0)}), "dc_id": "dc_id", "type": "PRV"}
    network = build(
        reservoirs={"source": points({"R": (0, 0)}), "head": 80},
        junctions={"source": points({"Far": (100, 0)})},
        valves=valves | {"target": {"value": "Far"}, "target_pressure": "2 bar"},
    )
    np.testing.assert_allclose(epagis.simulate(network).nodes["pressure"]["Far"], 20.4, atol=0.03)
