"""Break rates against rates that are known, and plans against hand calculations and a search of every choice."""

import itertools
import json
import runpy

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import epagis
from kit import SAMPLE
from kit.sketches import lines, points, sketch

RATES = {"CI": 0.8, "DI": 0.2, "PE": 0.04}  # per km a year
PRICES = pd.DataFrame({"diameter": [100, 190, 300], "unit_cost": [80, 100, 200], "roughness": 140})
COSTS = {"repair_cost": 5000, "customer_hour_cost": 10}


def codes(answer):
    return set(answer.cautions["code"])


@pytest.fixture(scope="module")
def city():
    """Mains, their breaks from 2000 to 2019, and the true breaks a year of each main."""
    random, count = np.random.default_rng(3), 2000
    mains = pd.DataFrame({"dc_id": np.arange(count).astype(str), "length": random.uniform(20, 300, count)})
    mains = mains.assign(material=random.choice(list(RATES), count), diameter=150.0)
    mains["installation_date"] = random.integers(1920, 1995, count)
    true = mains["material"].map(RATES) * mains["length"] / 1000 * random.gamma(1, 1, count)
    ids = mains["dc_id"].repeat(random.poisson(20 * true)).to_numpy()
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(random.integers(7305, size=len(ids)), "D")
    return mains, pd.DataFrame({"dc_id": ids, "date": days}), true


@pytest.fixture(scope="module")
def fitted(city):
    return epagis.break_rates(*city[:2])


def test_the_fit_finds_the_rates_that_the_breaks_were_drawn_from(city, fitted):
    mains, breaks, true = city
    found = fitted.layers["pipes"]["breaks_per_year"]
    assert found.groupby(mains["material"]).sum().to_numpy() == pytest.approx(
        true.groupby(mains["material"]).sum(), 0.2
    )
    assert fitted.figures["shape"] == pytest.approx(1, 0.25)
    # With the true shape and class rates, Bayes' rule gives the best estimate that there is.
    usual = mains["material"].map(RATES) * mains["length"] / 1000
    best = usual * (1 + mains["dc_id"].map(breaks["dc_id"].value_counts()).fillna(0)) / (1 + 20 * usual)
    assert ((found - true) ** 2).sum() < 1.15 * ((best - true) ** 2).sum()


def test_the_test_is_of_a_fit_that_saw_no_later_break(city, fitted):
    mains, breaks, _ = city
    is_early = breaks["date"].dt.year < 2015
    pipes = epagis.break_rates(mains, breaks[is_early]).layers["pipes"]
    later = pipes["dc_id"].map(breaks["dc_id"][~is_early].value_counts()).fillna(0)
    for name, score in (("fitted", pipes["breaks_per_year"]), ("past_breaks", pipes["breaks_seen"])):
        order = (-score / pipes["length"]).argsort()
        worst = pipes["length"][order].cumsum() <= 0.1 * pipes["length"].sum()
        share = 100 * later[order][worst].sum() / later.sum()
        assert fitted.layers["ranking_test"][name][10] == pytest.approx(share, abs=0.7)
    assert fitted.layers["ranking_test"]["age"][50] == pytest.approx(50, abs=8)  # age plays no part in these rates


def test_other_names_and_units_give_the_same_rates(city, fitted, tmp_path):
    mains, breaks, _ = city
    theirs = pd.DataFrame({"OBJECTID": range(len(mains), 0, -1), "WMAINID": mains["dc_id"].astype(int)})
    theirs = theirs.assign(LENGTH_FT=mains["length"] / 0.3048, PIPE_SIZE='6"', MATL=mains["material"])
    theirs["YR_INSTALLED"] = mains["installation_date"]
    record = {"OBJECTID": range(len(breaks)), "EDIT_DATE": "2021-03-04", "Main ID": breaks["dc_id"].str.zfill(6)}
    pd.DataFrame(record | {"Failure date": breaks["date"].dt.strftime("%d-%b-%y")}).to_csv(tmp_path / "b.csv", sep=";")
    answer = epagis.break_rates(theirs, tmp_path / "b.csv")
    assert answer.layers["pipes"]["breaks_per_year"].to_numpy() == pytest.approx(
        fitted.layers["pipes"]["breaks_per_year"], 1e-3
    )
    assert answer.layers["pipes"][list(theirs)].equals(theirs)
    assert "short-years" in codes(answer)


@pytest.mark.parametrize(
    "lacking", [["material"], ["installation_date"], ["material", "diameter", "installation_date"]]
)
def test_missing_attributes_do_not_stop_the_fit(city, lacking):
    mains, breaks, true = city
    holed = mains.assign(**{name: mains[name].mask(mains.index % 3 == 0) for name in [*lacking, "length"]})
    for table, code in ((mains.drop(columns=lacking), "no-attribute"), (holed, "missing-attribute")):
        answer = epagis.break_rates(table, breaks)
        assert answer.layers["pipes"]["breaks_per_year"].sum(skipna=False) == pytest.approx(true.sum(), 0.15)
        assert code in codes(answer)


def test_a_very_short_main_with_one_break_does_not_lead(city):
    mains, breaks, _ = city
    stub = mains.head(1).assign(dc_id="stub", length=0.3, material="DI")
    answer = epagis.break_rates(pd.concat([mains, stub]), pd.concat([breaks, breaks.head(1).assign(dc_id="stub")]))
    assert answer.layers["pipes"]["break_rank"].iloc[-1] > 200


def test_a_column_that_gives_the_answer_away_is_told(city, fitted):
    mains, breaks, _ = city
    last = mains["dc_id"].map(breaks.groupby("dc_id")["date"].max())
    mains = mains.assign(grade=(2020 - last.dt.year).fillna(30) * mains["length"], soil=mains.index % 4)
    answer = epagis.break_rates(mains, breaks)
    (told,) = answer.cautions["message"][answer.cautions["code"] == "gives-answer-away"]
    assert "'grade'" in told
    assert answer.layers["pipes"]["breaks_per_year"].equals(fitted.layers["pipes"]["breaks_per_year"])
    assert "gives-answer-away" in codes(epagis.break_rates(mains, breaks, factors=["grade"]))


def test_a_further_factor_is_fitted(city):
    mains, breaks, _ = city
    answer = epagis.break_rates(
        mains.assign(material=None, soil=mains["material"].map({"CI": "x", "DI": "y", "PE": "z"})),
        breaks,
        factors=["SOIL"],
    )
    unbroken = answer.layers["pipes"].query("breaks_seen == 0").groupby("soil")["break_rate"].mean()
    assert unbroken["x"] > 4 * unbroken["z"]


def test_years_before_the_record_and_the_rest_of_its_last_year_are_not_years_without_breaks(city):
    mains, breaks, true = city
    remembered = breaks.head(2).assign(date=pd.Timestamp("1996-05-01"))
    answer = epagis.break_rates(mains, pd.concat([remembered, breaks[breaks["date"] < "2019-02-01"]]))
    assert answer.conditions["years"].startswith("2000 to 2019, with")
    assert answer.figures["breaks_per_year"] == pytest.approx(true.sum(), 0.1)
    assert "thin-years" in codes(epagis.break_rates(mains, breaks, since=1990))


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "+proj=utm +zone=33 +datum=WGS84 +units=us-ft"])
def test_each_break_is_placed_or_left_out_for_its_reason(crs, tmp_path):
    drawn = {
        "A": [(0, 0), (100, 0)],
        "B": [(100, 0), (100, 100)],
        "old": [(101, 0), (101, 100)],
        "C": [(0, 0), (0, 99)],
    }
    mains = lines(drawn, crs, laid=[1950, 2010, 1930, 2015], abandon_date=[None, None, "2010-06-01", None])
    rows = [  # the place, the ID, the date, the kind, the status, and what should become of it
        ((50, 25), None, "3/4/2012", "Main", None, "A"),
        ((50, 0), "b", "3/4/2012", "Main", None, "B"),
        ((99, 50), None, "3/4/2005", "Main", None, "old"),
        ((102, 50), None, "3/4/2018", "Main", None, "B"),
        ((50, -35), None, "3/4/2012", "Main", None, "near no main"),
        ((1, 20), None, "3/4/2012", "Main", None, "older than its pipe"),
        ((1, 20), "C", "3/4/2015", "Main", None, "in the year its pipe was laid"),
        ((50, 0), "A", "3/4/2012", "Service line", None, "on a service or a fitting"),
        ((50, 0), "A", "3/4/2012", "Main", "Cancelled", "cancelled"),
        ((50, 0), "A", "last winter", "Main", None, "no date"),
        ((50, 0), "old", "3/4/2016", "Main", None, "on a main that is out of use"),
    ]
    places, ids, dates, kinds, statuses, wanted = zip(*rows, strict=True)
    breaks = points(dict(enumerate(places)), pipe_id=ids, reported=dates, type=kinds, status=statuses)
    answer = epagis.break_rates(mains, breaks.drop(columns="dc_id"))
    record = answer.layers["break_record"]
    assert record["left_out"].fillna(record["break_pipe"]).tolist() == list(wanted)
    assert answer.layers["pipes"]["breaks_seen"].tolist() == [1, 2, 1, 0]
    assert answer.layers["pipes"]["breaks_per_year"].isna().tolist() == [False, False, True, False]
    assert {"bad-date", "far-from-pipe"} <= codes(answer)
    answer.write(tmp_path / "out.gpkg")
    assert len(gpd.read_file(tmp_path / "out.gpkg", layer="break_record")) == len(rows)


def test_the_pieces_of_a_main_share_its_breaks():
    mains = pd.DataFrame({"dc_id": ["M", "M_2", "N"], "asset_id": ["M", "M", "N"], "length": [30, 90, 50]})
    answer = epagis.break_rates(mains, pd.DataFrame({"main": ["M", "M", "gone"], "year": 2020}))
    assert answer.layers["pipes"]["breaks_seen"].tolist() == [0.5, 1.5, 0]
    assert answer.figures["left_out"] == {"no main has its ID": 1}
    assert "not-tested" in codes(answer)


@pytest.mark.parametrize(
    ("breaks", "options", "told"),
    [
        ({"pipe": ["A"], "size": [3]}, {}, "date=COLUMN"),
        ({"pipe": ["Z"], "date": ["2020-01-01"]}, {}, "pipe=COLUMN"),
        ({"pipe": ["A"], "date": ["2020-01-01"]}, {"since": 2001, "until": 2002}, "1 outside the years"),
        ({"pipe": ["A"], "date": ["2020-01-01"]}, {"since": 2030}, "from 2030 to 2020"),
        ({"pipe": ["A"], "date": ["soon"]}, {"columns": {"date": "date"}}, "'soon' in row 0"),
        ({"pipe": ["A"], "date": ["2020-01-01"]}, {"columns": {"laid": "YR"}}, "no field 'YR'"),
    ],
)
def test_a_record_that_cannot_be_used_is_refused_with_the_remedy(breaks, options, told):
    with pytest.raises(epagis.DataError, match=told):
        epagis.break_rates(pd.DataFrame({"dc_id": ["A"], "length": [10]}), pd.DataFrame(breaks), **options)


def test_each_year_takes_the_best_set_of_jobs_that_are_left():
    random = np.random.default_rng(5)
    mains = pd.DataFrame({"dc_id": list("ABCDEFGHIJKL"), "length": random.uniform(50, 400, 12), "diameter": 200})
    breaks = pd.DataFrame({"dc_id": random.choice(mains["dc_id"], 80), "year": random.integers(2005, 2025, 80)})
    answer = epagis.plan_renewal(mains, breaks, PRICES, budget=[70_000, 50_000], repair_cost=5000)
    pipes = answer.layers["pipes"]
    cost, benefit = 100 * mains["length"], 5000 * (pipes["breaks_per_year"] - 0.02 * mains["length"] / 1000)
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    for year, budget in ((2025, 70_000), (2026, 50_000)):
        allowed = choices[choices @ cost.to_numpy() <= budget]
        best = allowed[(allowed @ benefit.to_numpy()).argmax()] == 1
        assert pipes["renewal_year"].eq(year).fillna(False).tolist() == best.tolist()
        assert answer.layers["renewal_years"].set_index("year")["risk_removed"][year] == pytest.approx(
            benefit[best].sum()
        )
        choices = choices[~choices[:, best].any(axis=1)]
    assert answer.layers["risk_curve"].iloc[-1].tolist() == pytest.approx([cost.sum(), benefit.sum()], abs=0.01)
    assert {"no-consequence", "not-grouped"} <= codes(answer)
    json.dumps(answer.figures)


def test_a_job_is_a_run_of_joined_mains_that_are_all_worth_renewing():
    drawn = {f"P{n}": [(50 * n, 0), (50 * n + 50, 0)] for n in range(12)} | {"far": [(0, 500), (200, 500)]}
    mains = lines(drawn, diameter=200, material=["CI"] * 4 + ["PE"] * 8 + ["CI"])
    breaks = pd.DataFrame(
        {"pipe": ["P0", "P1", "P2", "P3", *["far"] * 3] * 10, "year": np.repeat(range(2010, 2020), 7)}
    )
    jobs = epagis.plan_renewal(mains, breaks, PRICES, budget=21_000, years=2, setup_cost=500).layers["renewal_jobs"]
    assert jobs["pipe_ids"].tolist() == ["P0, P1, P2, P3", "far"]
    assert jobs["cost"].tolist() == pytest.approx([20_500, 20_500])
    assert jobs.length.tolist() == pytest.approx([200, 200])


def test_a_price_list_is_not_read_in_the_wrong_units(fork):
    mains, breaks = lines({"J-A": [(0, 0), (100, 0)]}, diameter=8), fork[1]
    in_inches = pd.DataFrame({"diameter": [6, 8], "unit_cost": [20, 30.48]})
    for prices, length in ((PRICES, 100), (in_inches, 328.08)):
        jobs = epagis.plan_renewal(mains, breaks, prices, budget=20_000).layers["renewal_jobs"]
        assert jobs[["length", "cost"]].iloc[0].tolist() == pytest.approx([length, 10_000])
    with pytest.raises(epagis.DataError, match="State its units"):
        epagis.plan_renewal(fork[0], breaks, in_inches, budget=20_000)


@pytest.fixture(scope="module")
def fork():
    """A trunk and two branches of 300 m that break alike. A has three homes, and B a clinic. C is shut off."""
    nodes = {"R": (0, 0), "J": (300, 0), "A": (300, 300), "B": (300, -300), "C": (600, 0)}
    network = sketch(nodes, ["R-J", "J-A", "J-B", "J-C CLOSED"])
    network.junctions.loc[network.junctions["dc_id"] == "C", "demand"] = 0
    homes = {"a": (302, 100), "b": (302, 150), "c": (302, 200), "clinic": (302, -150)}
    network.other_layers["customers"] = points(homes, need=[None, None, None, 20])
    return network, pd.DataFrame({"pipe": ["J-A", "J-B"] * 10, "year": np.repeat(range(2010, 2020), 2)})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The columns 'need':epagis.EpagisWarning")
def test_the_customers_that_a_break_cuts_off_decide_between_mains_that_break_alike(fork):
    def plan(network=fork[0], prices=PRICES, **options):
        return epagis.plan_renewal(network, fork[1], prices, budget=30_001, years=1, **COSTS, **options)

    answer = plan()
    pipes = answer.layers["pipes"]
    assert pipes["break_customer_hours"].tolist() == [32, 24, 8, 0]
    assert pipes["risk"].to_numpy() == pytest.approx(pipes["breaks_per_year"] * [5320, 5240, 5080, 5000])
    assert answer.layers["renewal_jobs"]["pipe_ids"].tolist() == ["J-A"]
    assert answer.network.pipes[["diameter", "roughness"]].to_numpy().tolist() == [
        [200, 120],
        [190, 140],
        [200, 120],
        [200, 120],
    ]
    assert fork[0].pipes["diameter"].eq(200).all()
    assert plan(answer.network).layers["renewal_jobs"]["pipe_ids"].tolist() == ["J-B"]
    weighted = plan(weight="need", repair_duration="2:00").layers
    assert weighted["pipes"]["break_customer_hours"].tolist() == [46, 6, 40, 0]
    assert weighted["renewal_jobs"]["pipe_ids"].tolist() == ["J-B"]
    in_feet = plan(
        epagis.convert_units(fork[0], "GPM"), PRICES.set_axis(["diameter (mm)", "cost (EUR/m)", "roughness"], axis=1)
    )
    assert in_feet.figures["risk_removed"] == pytest.approx(answer.figures["risk_removed"], 1e-4)
    assert in_feet.layers["renewal_jobs"][["length", "cost"]].iloc[0].tolist() == pytest.approx([984.25, 30_000], 1e-4)


def test_without_customers_the_demand_counts_and_a_narrower_pipe_is_checked():
    network = sketch({"R": (0, 0), "J": (1000, 0)}, ["R-J"])
    network.junctions["demand"] = 80.0  # Hazen-Williams loses 35 m in the old pipe, and 45 m in the new one
    breaks = pd.DataFrame({"pipe": "R-J", "year": range(2010, 2020)})
    answer = epagis.plan_renewal(network, breaks, PRICES.assign(roughness=120), budget=1e6, **COSTS)
    assert answer.layers["pipes"]["break_customer_hours"][0] == pytest.approx(8 * 8000, 1e-3)
    assert answer.cautions.set_index("code")["dc_id"]["lower-pressure"] == "J"
    assert "over-budget" in codes(epagis.plan_renewal(network, breaks, PRICES, budget=10, **COSTS))


@pytest.mark.slow
def test_the_task_keeps_a_scenario_and_writes_its_report(fork, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    epagis.write(fork[0], "m.gpkg")
    fork[1].assign(caller="Mrs <b>Private").to_csv("breaks.csv")
    PRICES.to_csv("prices.csv", index=False)
    given = {"model": "m.gpkg", "prices": "prices.csv", "budget": "30,001", "years": 1}
    epagis.tasks.renewal("breaks.csv", "plan.gpkg", save_as="first", report="r.html", map="m.html", **given)
    assert epagis.apply_scenario(epagis.read("m.gpkg"), "first").pipes["diameter"].tolist() == [200, 190, 200, 200]
    epagis.tasks.renewal("breaks.csv", "next.gpkg", scenario="first", **given)
    assert gpd.read_file("next.gpkg", layer="renewal_jobs")["pipe_ids"].tolist() == ["J-B"]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "Past breaks alone" in page, "Private" in page) == (4, True, False)
    nothing = epagis.tasks.renewal("breaks.csv", "none.gpkg", report="none.html", **given | {"budget": 5})
    assert "No job" in nothing.summary


def test_the_sample_record_is_what_its_script_makes():
    made = runpy.run_path(str(SAMPLE / "make_breaks.py"))["make_breaks"](
        gpd.read_file(SAMPLE / "assets.gpkg", layer="wMain")
    )
    stored = pd.read_csv(SAMPLE / "breaks.csv")
    assert stored["note"].str.startswith("GENERATED").all()
    assert stored[["x", "y"]].to_numpy() == pytest.approx(made[["x", "y"]].to_numpy(), abs=0.2, nan_ok=True)
