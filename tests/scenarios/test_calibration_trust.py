"""What a calibration says of its own values, on twins that EPANET solves."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import epagis
from kit.epanet_answers import epanet_answers
from kit.field_surveys import LOGGERS, NODES, ROUGHNESS, SURVEYS, as_logged, grid, model, pressures, trial

TRUE = {"DI": 115, "CI": 80, "AC": 110}


def survey(folder, change=lambda table: table, **twin):
    return as_logged(change(pressures(folder, roughness=TRUE, **twin)[LOGGERS]), np.random.default_rng(1))


def too_low(table):
    return table.assign(J00=table["J00"] - 2)


def ahead(table):
    return table.assign(J22=np.roll(table["J22"], 1))


def test_good_data_is_confirmed_within_narrow_intervals(tmp_path):
    answer = epagis.answers.calibrate(model(tmp_path), survey(tmp_path), roughness="tag")
    table = answer.layers["fitted_values"].set_index("group")
    assert answer.cautions.empty
    assert set(table["verdict"]) == {"determined"}
    assert table["low"].to_dict() == pytest.approx(TRUE, rel=0.04) == table["high"].to_dict()
    assert "total demand is right" in answer.summary["Assumed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "code", "place", "words"),
    [
        ({"change": too_low}, "logger-elevation", "J00", "2 m too low"),
        ({"change": ahead}, "logger-clock", "J22", "1 h ahead"),
        ({"shut": "H01"}, "shut-link", "H01", "shut"),
        ({"draws": {"J40": 1}}, "leak", "J40", "L/s may leak"),
    ],
)
def test_a_fault_is_named_at_its_feature_and_no_value_is_confirmed(tmp_path, fault, code, place, words):
    with pytest.warns(epagis.EpagisWarning, match="more than noise"):
        answer = epagis.answers.calibrate(model(tmp_path), survey(tmp_path, **fault), roughness="tag")
    found = answer.cautions.set_index("code").loc[code]
    assert (found["dc_id"], words in found["message"], found["geometry"].geom_type) == (place, True, "Point")
    assert not answer.layers["fitted_values"]["determined"].any()


@pytest.mark.slow
def test_clocks_that_are_all_wrong_are_named_in_any_units(tmp_path):
    data = survey(tmp_path, lambda table: table.apply(lambda column: np.roll(column, -1)))
    with pytest.warns(epagis.EpagisWarning, match="clocks of all loggers may be 1 h behind"):
        epagis.calibrate(epagis.convert_units(model(tmp_path), "GPM"), data, roughness="tag")


def test_several_faults_withhold_the_verdicts_too(tmp_path):
    data = survey(tmp_path, lambda table: table + np.array([3, -2, 1, -3, 2, 0, -1, 2.5]))
    with pytest.warns(epagis.EpagisWarning, match="more than noise"):
        assert not epagis.calibrate(model(tmp_path), data, roughness="tag").parameters["determined"].any()


@pytest.mark.slow
def test_offsets_and_clocks_are_fitted_and_leave_the_model_alone(tmp_path):
    network, data = epagis.convert_units(model(tmp_path), "GPM"), survey(tmp_path, lambda table: too_low(ahead(table)))
    fit = epagis.calibrate(network, data, roughness="tag", offsets=["J00"], clocks=["J22", "J44"])
    found = fit.parameters.set_index("group")["value"]
    assert found[list(TRUE)].to_dict() == pytest.approx(TRUE, rel=0.02)
    assert found[["J00", "J22", "J44"]].tolist() == pytest.approx([-2 * 1.4216, 1, 0], abs=0.1)  # psi, h and h
    assert fit.sites["rms_error"].max() < 0.2
    assert fit.network.junctions["elevation"].equals(network.junctions["elevation"])
    with pytest.raises(epagis.DataError, match="offset of 'J01'"):
        epagis.calibrate(network, data, offsets=["J01"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steady offsets", "demands by junction", "hydrant tests"])
@pytest.mark.filterwarnings("ignore:The errors are more than noise")
def test_the_intervals_hold_the_truth(tmp_path, name):
    assert pd.concat(trial(tmp_path, seed, **SURVEYS[name]) for seed in range(8))["holds"].mean() >= 0.85


def test_a_value_that_the_data_does_not_determine_is_not_written(tmp_path):
    network = model(tmp_path)
    network.pipes.loc[network.pipes["dc_id"] == "H43", "tag"] = "PVC"
    answer = epagis.answers.calibrate(network, survey(tmp_path), roughness="tag")
    assert answer.network.pipes.groupby("tag")["roughness"].mean().to_dict() == pytest.approx(
        TRUE | {"PVC": ROUGHNESS["AC"]}, rel=0.02
    )
    assert answer.network.pipes.set_index("dc_id")["roughness"]["H43"] == ROUGHNESS["AC"]
    assert "'roughness PVC'" in answer.cautions.set_index("code")["message"]["not-determined"]


def test_no_value_is_pushed_far_to_make_up_for_a_named_fault(tmp_path):
    network = model(tmp_path)
    network.pipes.loc[network.pipes["dc_id"].isin(["H43", "V34"]), "tag"] = "PVC"
    data = survey(tmp_path, lambda table: table.assign(J44=table["J44"] - 3))
    with pytest.warns(epagis.EpagisWarning, match="'J44' may read .* too low. Check its elevation, or fit the logger"):
        fit = epagis.calibrate(network, data, roughness="tag")
    row = fit.parameters.set_index("group").loc["PVC"]
    assert (row["verdict"], row["value"]) == ("not determined", ROUGHNESS["AC"])
    assert fit.network.pipes["roughness"].min() > 70


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fitted.inp", "fitted.gpkg"])
def test_a_model_with_unconfirmed_values_warns_until_they_are_confirmed(tmp_path, name):
    with pytest.warns(epagis.EpagisWarning, match="more than noise"):
        fit = epagis.calibrate(model(tmp_path), survey(tmp_path, too_low), roughness="tag")
    epagis.write(fit.network, tmp_path / name)
    stored = epagis.read(tmp_path / name)
    with pytest.warns(epagis.EpagisWarning, match="did not confirm: roughness of .*'CI'"):
        epagis.simulate(stored)
    with pytest.warns(epagis.EpagisWarning, match="did not confirm"):
        again = epagis.calibrate(stored, survey(tmp_path), roughness="tag").network
    assert again.title == model(tmp_path).title


@pytest.mark.slow
def test_a_saved_scenario_with_unconfirmed_values_warns_and_its_base_does_not(tmp_path):
    epagis.write(model(tmp_path), path := tmp_path / "model.gpkg")
    survey(tmp_path, too_low).to_csv(tmp_path / "loggers.csv", index=False)
    with pytest.warns(epagis.EpagisWarning, match="more than noise"):
        epagis.tasks.calibrate(path, tmp_path / "loggers.csv", roughness=["tag"], save_as="fit")
    stored = epagis.add_to_scenario(epagis.read(path), "later", growth=1.1, parent="fit")
    epagis.simulate(stored)
    for network in (epagis.apply_scenario(stored, "later"), epagis.adopt_scenario(stored, "fit")):
        with pytest.warns(epagis.EpagisWarning, match="did not confirm: roughness of .*'CI'"):
            epagis.simulate(network)


def test_a_control_that_switches_across_a_report_time_does_not_stall_the_fit(tmp_path):
    def with_tank(roughness):
        text = grid(roughness).replace("[PIPES]", "[TANKS]\nT 45 3 0 20 5\n[PIPES]\nRiser J22 T 100 200 130")
        controls = "[CONTROLS]\nLINK M CLOSED IF NODE T ABOVE 6\nLINK M OPEN IF NODE T BELOW 2\n"
        (path := tmp_path / "tank.inp").write_text(text.replace("[TAGS]", controls + "[TAGS]") + "\nT 900 900")
        return path

    true = epanet_answers(with_tank(TRUE), tmp_path).nodes["pressure"][LOGGERS].astype(float).reset_index(drop=True)
    data = as_logged(true, np.random.default_rng(1))
    with pytest.warns(epagis.EpagisWarning, match="blank"):
        fit = epagis.calibrate(epagis.read(with_tank(ROUGHNESS)), data, roughness="tag", hold_out=False)
    assert fit.parameters.set_index("group")["value"].to_dict() == pytest.approx(TRUE, rel=0.02)
    assert fit.parameters["determined"].all()


def test_two_faults_are_not_blamed_on_one(tmp_path):
    data = survey(tmp_path, lambda table: ahead(table).assign(J40=table["J40"] + 2), shut="H01")
    with pytest.warns(epagis.EpagisWarning, match="No single cause was found"):
        answer = epagis.answers.calibrate(model(tmp_path), data, roughness="tag")
    assert not {"shut-link", "leak", "logger-clock", "logger-elevation"} & set(answer.cautions["code"])


@pytest.mark.parametrize(
    "stated",
    [
        {},
        {"logger_accuracy": "2 cm"},
        {"logger_accuracy": "1 bar", "sites": pd.DataFrame({"site": NODES, "Accuracy (mbar)": 2})},
    ],
)
def test_precise_loggers_count_at_a_single_moment(tmp_path, stated):
    exact = pressures(tmp_path, roughness=TRUE, hours=0)
    data = as_logged(exact[NODES[:20]], np.random.default_rng(1), 0.02)
    fitted = epagis.calibrate(model(tmp_path, hours=0), data, roughness="tag", **stated).network
    unseen = pressures(tmp_path, roughness=fitted.pipes.groupby("tag")["roughness"].mean(), hours=0) - exact
    assert unseen[NODES[20:]].abs().max(axis=None) < 0.02


@pytest.mark.parametrize(
    "stated", [{"logger_accuracy": 0}, {"sites": pd.DataFrame({"site": ["J00"], "accuracy": ["2 L/s"]})}]
)
def test_an_accuracy_that_cannot_be_is_refused(tmp_path, stated):
    with pytest.raises(epagis.DataError, match="above 0"):
        epagis.calibrate(model(tmp_path), survey(tmp_path), **stated)


@pytest.mark.slow
def test_a_hydrant_test_starts_from_the_tank_level_of_its_hour(tmp_path):
    def with_tank(roughness, more=""):
        text = grid(roughness).replace("[PIPES]", "[TANKS]\nT 55 3 0 20 8\n[PIPES]\nRiser J44 T 100 150 130")
        (path := tmp_path / "tank.inp").write_text(text.replace("[TAGS]", more + "[TAGS]") + "\nT 1700 1700")
        return path

    pulse = f"pulse {'0 ' * 5} 1 0\n[DEMANDS]\nJ33 10 pulse\n"
    static, residual = (
        epanet_answers(with_tank(TRUE, more), tmp_path).nodes["pressure"]["J33"].iloc[5] for more in ("", pulse)
    )
    test = {"flow_hydrant": ["J33"], "time": "5:00", "flow": 10, "static": static, "residual": residual}
    assert epagis.calibrate(epagis.read(with_tank(TRUE)), pd.DataFrame(test)).sites["rms_error"].max() < 0.01
    network = epagis.read(with_tank({**TRUE, "CI": 100}))
    network.pipes["old"] = network.pipes["tag"].where(network.pipes["tag"] == "CI")
    with pytest.warns(epagis.EpagisWarning, match="blank"):
        fit = epagis.calibrate(network, pd.DataFrame(test), roughness="old", logger_accuracy="2 cm")
    assert fit.parameters["value"].item() == pytest.approx(80, rel=0.03)


@pytest.mark.slow
def test_the_run_of_the_fitted_model_is_judged_and_the_answer_is_written(tmp_path):
    network = model(tmp_path)
    network.junctions.loc[network.junctions["dc_id"] == "J43", "elevation"] = 35
    answer = epagis.answers.calibrate(network, survey(tmp_path), roughness="tag")
    assert epagis.simulate(network).warnings.empty
    assert "'J43'" in answer.cautions.set_index("code")["message"]["negative-pressure"]
    for name in ("fit.gpkg", "fit.html"):
        answer.write(tmp_path / name)
    assert len(gpd.read_file(tmp_path / "fit.gpkg", layer="sites")) == len(LOGGERS)
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Calibration of model.inp", "0:00 to 23:00", "negative pressure"))


def test_a_logger_with_no_elevation_on_a_pipe_to_a_reservoir_gets_a_caution(tmp_path):
    sites = pd.DataFrame(
        {"site": ["guessed", "surveyed"], "pipe": "M", "position": [0.4, 0.5], "elevation": [None, 12]}
    )
    data = pd.DataFrame({"site": sites["site"], "hours": 0, "pressure": 50.0})
    answer = epagis.answers.calibrate(model(tmp_path), data, sites=sites)
    assert ["'guessed'" in message for message in answer.cautions["message"]] == [True]
