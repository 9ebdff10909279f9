"""A design that one would build. The least cost comes from trying every design in EPANET."""

import itertools
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit

import epagis
from kit import SAMPLE
from kit.epanet_answers import epanet_answers
from kit.inp_files import epanet
from kit.sketches import ORIGIN, points

SIZES = pd.DataFrame({"diameter": [80.0, 100, 150, 200], "unit_cost": [70.0, 80, 105, 165], "roughness": 140.0})
QUICK = {"effort": 0.03}


def main_of(folder, lengths, demands, more="", diameters=(100,) * 9, roughness=120):
    """Pipes P1, P2... in a line, from the reservoir J0 at 60 m through junctions at 10 m."""
    numbers, places = range(1, len(lengths) + 1), np.cumsum([0, *lengths])
    lines = ["[JUNCTIONS]", *(f"J{n} 10 {demands[n - 1]}" for n in numbers), "[RESERVOIRS]", "J0 60", "[PIPES]"]
    lines += [f"P{n} J{n - 1} J{n} {lengths[n - 1]} {diameters[n - 1]} {roughness}" for n in numbers]
    lines += [
        "[COORDINATES]",
        *(f"J{n} {ORIGIN[0] + x} {ORIGIN[1]}" for n, x in enumerate(places)),
        "[OPTIONS]",
        "UNITS LPS",
        more,
        "[END]",
    ]
    (folder / "main.inp").write_text("\n".join(lines))
    return epagis.read(folder / "main.inp", crs=32633)


def least_cost(folder, choices, holds):
    """`choices` lists, for each main, its costs with the diameters and roughness of links. 0 closes a link."""
    with epanet(folder / "main.inp") as project:
        toolkit.setoption(project, toolkit.ACCURACY, 1e-6)
        toolkit.openH(project)
        for design in sorted(itertools.product(*choices), key=lambda each: sum(cost for cost, _ in each)):
            sizes = {name: size for _, links in design for name, size in links.items()}
            for name, (diameter, roughness) in sizes.items():
                link = toolkit.getlinkindex(project, name)
                toolkit.setlinkvalue(project, link, toolkit.INITSTATUS, bool(diameter))
                toolkit.setlinkvalue(project, link, toolkit.DIAMETER, diameter or 100)
                toolkit.setlinkvalue(project, link, toolkit.ROUGHNESS, roughness)
            toolkit.initH(project, 10)
            toolkit.runH(project)
            last = toolkit.getcount(project, toolkit.NODECOUNT) - 1
            speeds = [toolkit.getlinkvalue(project, toolkit.getlinkindex(project, n), toolkit.VELOCITY) for n in sizes]
            if holds(
                toolkit.getnodevalue(project, last, toolkit.PRESSURE), [d for d, _ in sizes.values()], max(speeds)
            ):
                return sum(cost for cost, _ in design)


def pressures(network, folder):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An INP file has no place")
        epagis.write(network, folder / "sized.inp")
    return epanet_answers(folder / "sized.inp", folder).nodes["pressure"]


def found(answer):
    return set(zip(answer.cautions["code"], answer.cautions["dc_id"].fillna(""), strict=True))


@pytest.mark.parametrize("rule", ["free", "taper", "street"])
def test_a_main_tapers_or_keeps_one_size(tmp_path, rule):
    lengths = [420, 600, 330, 95, 210]
    network = main_of(tmp_path, lengths, [0, 0, 0, 0, 13])
    network.pipes["street"] = ["High", "Mill", "high", None, "Mill"]
    choices = [[(n * c, {f"P{p}": (d, r)}) for d, c, r in SIZES.to_numpy()] for p, n in enumerate(lengths, 1)]
    obeys = {
        "free": lambda d: True,
        "taper": lambda d: d == sorted(d, reverse=True),
        "street": lambda d: d[0] == d[2] and d[1] == d[4],
    }
    given = {"taper": rule == "taper", "group_by": "street" if rule == "street" else None}
    answer = epagis.answers.size_pipes(network, SIZES, minimum_pressure=20, **given, **QUICK)
    assert answer.figures["cost"] == least_cost(tmp_path, choices, lambda p, d, _: p >= 20 and obeys[rule](d))
    sizes = answer.network.pipes["diameter"]
    assert found(answer) == {("widening", f"P{row + 1}") for row in np.flatnonzero(sizes.diff() > 0)}
    assert bool(found(answer)) == (rule != "taper")


@pytest.mark.slow
def test_a_spur_that_only_a_fire_draws_on_tapers_too(tmp_path):
    network = main_of(tmp_path, [210, 95, 330, 600, 420], [0] * 5)
    sized = epagis.size_pipes(network, SIZES, fire_flows={"J5": 13}, fire_pressure=20, taper=True, **QUICK)
    assert sized.pipes["diameter"].is_monotonic_decreasing and sized.pipes["diameter"].nunique() > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "old", "smooth", "limits"),
    [("H-W", 70, 140, (20, 9)), ("H-W", 70, 140, (40, 9)), ("H-W", 70, 140, (20, 1.0)), ("D-W", 5, 0.05, (36, 9))],
)
def test_each_existing_main_is_left_relined_replaced_or_twinned(tmp_path, formula, old, smooth, limits):
    lengths, bores = [900, 700, 500], [150, 100, 100]
    twins = "".join(f"T{n} J{n - 1} J{n} {length} 100 {smooth}\n" for n, length in enumerate(lengths, 1))
    network = main_of(tmp_path, lengths, [8, 6, 6], f"HEADLOSS {formula}", bores, old)
    main_of(tmp_path, lengths, [8, 6, 6], f"HEADLOSS {formula}\n[PIPES]\n{twins}", bores, old)
    sizes, relined = SIZES.assign(roughness=smooth), {100: 30, 150: 45}
    choices = []
    for n, (length, bore) in enumerate(zip(lengths, bores, strict=True), 1):
        main, twin, none = f"P{n}", f"T{n}", (0, smooth)
        choices.append(
            [(0, {main: (bore, old), twin: none}), (relined[bore] * length, {main: (bore, smooth), twin: none})]
        )
        for d, cost, r in sizes.to_numpy():
            choices[-1] += [
                (cost * length, {main: (d, r), twin: none}),
                (cost * length, {main: (bore, old), twin: (d, r)}),
            ]
    relining = pd.DataFrame({"diameter": relined.keys(), "unit_cost": relined.values(), "roughness": smooth})
    given = {"minimum_pressure": limits[0], "maximum_velocity": limits[1], "relining": relining, "twins": True}
    answer = epagis.answers.size_pipes(network, sizes, **given, **QUICK)
    least = least_cost(tmp_path, choices, lambda p, _, v: p >= limits[0] and v <= limits[1])
    assert answer.figures["cost"] == answer.layers["bill_of_quantities"]["cost"].sum() == least
    answer.write(tmp_path / "sized.inp")
    assert epanet_answers(tmp_path / "sized.inp", tmp_path).nodes["pressure"]["J3"].iloc[0] >= limits[0]


@pytest.mark.parametrize("nothing", [0, 0.0001])
def test_a_new_pipe_may_be_left_out(tmp_path, nothing):
    drawn = "[PIPES]\nD1 J0 J1 1000 0.0001 120\nD2 J1 J2 1000 0.0001 120\nD3 J0 J3 3000 0.0001 120"
    network = main_of(tmp_path, [1000] * 3, [5, 5, 10], drawn, [250, 100, 200])
    sizes = pd.concat([SIZES, pd.DataFrame({"diameter": [nothing], "unit_cost": 0, "roughness": 140})])
    lengths = {"D1": 1000, "D2": 1000, "D3": 3000}
    choices = [[(n * c, {p: (round(d), r)}) for d, c, r in sizes.to_numpy()] for p, n in lengths.items()]
    answer = epagis.answers.size_pipes(network, sizes, pipes=lengths, minimum_pressure=20, **QUICK)
    assert answer.figures["cost"] == least_cost(tmp_path, choices, lambda p, *_: p >= 20)
    assert answer.network.pipes["size_action"][3:].tolist() == ["lay nothing", "new", "lay nothing"]
    assert answer.network.pipes["status"][3:].tolist() == ["CLOSED", "OPEN", "CLOSED"]


def hilltop(folder, more=""):
    """The main M fills a tank, which serves 10 L/s on average."""
    (folder / "hill.inp").write_text(
        "[JUNCTIONS]\nA 15 10 day\n[RESERVOIRS]\nR 70\n[TANKS]\nT 50 4 0 5 17 0\n"
        "[PIPES]\nM R T 2000 200 120\nP T A 500 200 120\n[PATTERNS]\nday 0.5 1.4 1.2 0.9\n"
        "[TIMES]\nDURATION 24\nPATTERN TIMESTEP 6\n[OPTIONS]\nUNITS LPS\n"
        f"[COORDINATES]\nR 0 0\nT 2000 0\nA 2500 0\n{more}\n[END]"
    )
    return epagis.read(folder / "hill.inp", crs=32633)


@pytest.mark.slow
def test_a_tank_refills_or_is_named(tmp_path):
    network, given = hilltop(tmp_path), {"pipes": ["M"], "minimum_pressure": 20, **QUICK}
    sized = epagis.size_pipes(network, SIZES, **given)
    assert sized.pipes["diameter"][0] == 150 and pressures(sized, tmp_path)["T"].iloc[-1] >= 4
    sized.pipes.loc[0, "diameter"] = 100
    assert pressures(sized, tmp_path)["T"].iloc[-1] < 3.8
    for sizes, at in ((SIZES, "peak"), (SIZES[:2], None)):
        assert found(epagis.answers.size_pipes(network, sizes, at=at, **given)) == {("tank-not-refilled", "T")}
    network.times.duration = timedelta(hours=12)
    with pytest.warns(epagis.EpagisWarning, match="shorter than a day"):
        epagis.size_pipes(network, SIZES, **given)


def test_a_tank_that_settles_to_a_lower_cycle_refills(tmp_path):
    town = epagis.read(SAMPLE / "town.inp")
    town.options.quality = "NONE"
    answer = epagis.answers.size_pipes(town, SIZES, pipes=town.pipes["dc_id"][-1:], limits_at="sized", **QUICK)
    first, _, before, last = pressures(answer.network, tmp_path)["Castle"].iloc[::24]
    assert last < first - 0.5 and last == pytest.approx(before, abs=0.02) and not found(answer)


def test_a_design_for_one_time_is_told_to_fail_at_another(tmp_path):
    network = main_of(tmp_path, [1000], [5], "[PATTERNS]\n1 1 3\n[TIMES]\nDURATION 1")
    answer = epagis.answers.size_pipes(network, SIZES, minimum_pressure=20, at=0, **QUICK)
    later = pressures(answer.network, tmp_path)["J1"].iloc[1]
    assert found(answer) == {("limit-in-run", "J1")} and "FAILS" in str(answer)
    assert f"it has {later:.2f} m at 1:00" in answer.layers["junctions"]["caution"][0]
    assert answer.layers["junctions"]["size_pressure"][0] == pytest.approx(later, abs=0.01)


@pytest.mark.parametrize(("layer", "needs", "code"), [("customers", 20, "low-pressure"), ("high_points", 0, "vacuum")])
def test_customers_and_high_points_are_judged_where_they_stand(tmp_path, layer, needs, code):
    network = main_of(tmp_path, [1000], [5])
    places = points({"low": (300, 1), "hill": (500, 1), "slope": (700, 1), "peak": (900, 1)})
    network.other_layers[layer] = places.assign(elevation=np.array([12, 56, 40, 61]) - needs)
    answer = epagis.answers.size_pipes(network, SIZES, minimum_pressure=20, **QUICK)
    # The whole pipe loses 14.2 m at 80 mm and 4.8 m at 100 mm. The hill, half-way along, can spare 4 m.
    assert answer.network.pipes["diameter"].tolist() == [100]
    assert 60 - (50 - pressures(answer.network, tmp_path)["J1"].iloc[0]) / 2 >= 56
    assert found(answer) == {(code, "peak")} and answer.cautions.geometry.x.tolist() == [places.geometry.x.iloc[3]]


def test_a_fire_with_low_tanks_or_a_pump_out(tmp_path):
    network = hilltop(tmp_path, "[PUMPS]\nBoost T A HEAD 1\n[CURVES]\n1 20 5")
    given = {"pipes": ["P"], "minimum_pressure": 20, "at": "peak", **QUICK}

    def size(**more):
        return epagis.answers.size_pipes(network, SIZES, **given, **more).network.pipes["diameter"][1]

    # With the pump out, 500 m carry 14 + 16 L/s, and lose 9.2 m at 150 mm and 2.3 m at 200 mm. The tank is 35 m above
    # the junction when it is empty, and has over 4 m of water at the peak.
    fire = {"fire_flows": {"A": 16}, "fire_pressure": 28}
    assert [size(**fire), size(**fire, pumps_out=["Boost"])] == [80, 150]
    assert size(**fire, pumps_out=["Boost"], tank_level="minimum") == 200
    cases = pd.DataFrame({"hydrant": "A", "Fire flow": 16, "tank_level": ["0%", None], "pumps_out": [None, "Boost"]})
    assert size(cases=cases, fire_pressure=28) == 150
    assert size(cases=pd.DataFrame({"pumps_out": ["Boost"], "demand_factor": 30 / 14, "minimum_pressure": 33})) == 200
    with pytest.raises(epagis.DataError, match=r"design case '1'.*together"):
        size(cases=cases.drop(columns="hydrant"))


@pytest.mark.slow
def test_the_task_keeps_twins_in_the_model_and_the_scenario(tmp_path):
    network = main_of(tmp_path, [900, 700, 300], [0, 20, 1], diameters=[250, 100, 100])
    network.pipes["tag"] = [None, None, "planned"]
    epagis.write(network, stored := tmp_path / "model.gpkg")
    SIZES.to_csv(prices := tmp_path / "prices.csv", index=False)
    given = {"twins": True, "new": {"tag": "planned"}, "save_as": "plan", "map": tmp_path / "plan.html"}
    outcome = epagis.tasks.size(stored, prices, tmp_path / "sized.gpkg", minimum_pressure=20, **given, **QUICK)
    written = epagis.read(tmp_path / "sized.gpkg")
    assert written.pipes["size_action"].tolist() == ["leave", "leave", "new", "twin"]
    assert outcome.data["cost"] == 70 * (700 + 300) and "Lay a twin" in given["map"].read_text(encoding="utf-8")
    for each in (written, epagis.apply_scenario(epagis.read(stored), "plan")):
        assert each.pipes["diameter"].tolist() == [250, 100, 80, 80] and len(each.junctions) == 3
        assert pressures(each, tmp_path)[["J2", "J3"]].min(axis=None) >= 20


def fires_in_epanet(network, folder, junction, flow):
    """By hour: the pressure at a junction when a fire starts there at that hour."""
    pressures(network, folder)
    left = []
    for hour in range(int(network.times.duration.total_seconds()) // 3600 + 1):
        with epanet(folder / "sized.inp") as project:
            node = toolkit.getnodeindex(project, junction)
            toolkit.addpattern(project, "steady")
            toolkit.adddemand(project, node, 0, "steady", "fire")
            toolkit.openH(project)
            toolkit.initH(project, 0)
            time = 0
            while time < hour * 3600:
                time = toolkit.runH(project) + toolkit.nextH(project)
            toolkit.setbasedemand(project, node, toolkit.getnumdemands(project, node), flow)
            toolkit.runH(project)
            left.append(toolkit.getnodevalue(project, node, toolkit.PRESSURE))
    return pd.Series(left)


@pytest.mark.slow
def test_a_fire_is_met_at_every_hour_or_fails_with_its_hour(tmp_path):
    network = hilltop(tmp_path)
    network.tanks["initial_level"], network.times.duration = 5.0, timedelta(hours=48)
    network.pipes.loc[0, "diameter"] = 125.0
    given = {"pipes": ["P"], "fire_flows": {"A": 16}, **QUICK}
    left = {}
    for diameter in (150, 200):
        network.pipes.loc[1, ["diameter", "roughness"]] = diameter, 140
        left[diameter] = fires_in_epanet(network, tmp_path, "A", 16)
    between = {diameter: round((each[6] + each.min()) / 2, 2) for diameter, each in left.items()}
    assert left[150][6] - left[150].min() > 0.2  # the tank is lower after the first peak

    timed = epagis.answers.size_pipes(network, SIZES, fire_pressure=between[150], at="peak", **given)
    assert timed.network.pipes["diameter"][1] == 150 and "At 6:00" in timed.conditions["design_case"]
    met = epagis.answers.size_pipes(network, SIZES, fire_pressure=between[150], **given)
    assert met.network.pipes["diameter"][1] == 200 and met.summary["Verdict"] == "every limit is met"
    assert met.layers["junctions"]["size_pressure"][0] == pytest.approx(left[200].min(), abs=0.01)
    hour = left[200].idxmin()
    level = pressures(met.network, tmp_path)["T"].iloc[hour]
    for words in (
        "fire flow 16 L/s",
        f"minimum pressure {between[150]:g}",
        f"Worst at {hour}:00",
        f"tank 'T' at {level:.2f} m",
    ):
        assert words in met.conditions["design_case"]

    failed = epagis.answers.size_pipes(network, SIZES, fire_pressure=between[200], **given)
    assert "FAILS" in failed.summary["Verdict"] and found(failed) == {("limit-in-run", "A")}
    assert f"{left[200].min():.2f} m at {hour}:00 during the fire" in failed.layers["junctions"]["caution"][0]


def test_a_fire_is_met_when_its_own_street_draws_most(tmp_path):
    more = "[PATTERNS]\ntown 3 1\nworks 0 1\n[DEMANDS]\nJ1 10 town\nJ2 8 works\n[TIMES]\nDURATION 1"
    network = main_of(tmp_path, [10, 1000], [0, 0], more, [300, 100])
    sized = epagis.size_pipes(network, SIZES, pipes=["P2"], fire_flows={"J2": 10}, **QUICK)
    assert sized.pipes["diameter"][1] == 150 and fires_in_epanet(sized, tmp_path, "J2", 10).min() >= 14
    sized.pipes.loc[1, "diameter"] = 100
    assert (fires_in_epanet(sized, tmp_path, "J2", 10) >= 14).tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [
        SIZES.rename(columns={"unit_cost": "unit_cost (€/m)"}),
        SIZES.assign(unit_cost="€" + SIZES["unit_cost"].astype(str)),
    ],
)
def test_a_map_has_the_fire_the_currency_and_the_sizes(tmp_path, sizes):
    answer = epagis.answers.size_pipes(main_of(tmp_path, [1000], [5]), sizes, fire_flows={"J1": 5}, **QUICK)
    answer.write(tmp_path / "plan.svg")
    drawn = (tmp_path / "plan.svg").read_text(encoding="utf-8")
    for words in ("80,000 €", "Cost (€)", "fire flow 5 L/s, minimum pressure 14 m"):
        assert words in drawn
    answer.write(tmp_path / "plan.html")
    assert "P1: 100 mm" in (tmp_path / "plan.html").read_text(encoding="utf-8")
