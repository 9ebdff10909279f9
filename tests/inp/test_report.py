"""The text report, against EPANET's own for the same results."""

import re

import numpy as np
import pytest

import epagis
from epagis.cli import main
from epagis.formats.report import write_report
from epagis.simulation import results as results_module
from kit.inp_files import EVERYTHING, NETWORKS, SMALL, epanet_output, saved

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from your edits")
PLAIN = re.sub(r"(?s)\[REPORT\].*?\n\n", "", EVERYTHING).removesuffix("[END]\n")
ALL = "NODES ALL\nLINKS ALL\n"
EVERY_VARIABLE = "\n".join(
    f"{v} YES" for v in ("ELEVATION", "LENGTH", "DIAMETER", "STATE", "SETTING", "REACTION", "F-FACTOR")
)


def reports(folder, model):
    """Our report of EPANET's results, and EPANET's."""
    path = saved(folder, model)
    return report_of(epagis.read(path), epagis.read_results(epanet_output(path)), folder), text_of(
        path.with_suffix(".rpt")
    )


def report_of(network, results, folder):
    write_report(network, results, folder / "ours.txt")
    return text_of(folder / "ours.txt")


def text_of(path):
    return path.read_text(encoding="utf-8")


def tables(report):
    """The rows of each table, as their fields by ID. A table may run over several pages."""
    found = {}
    for title, rows in re.findall(
        r"(?m)^  (.*(?:Results|Usage).*?):(?: \(continued\))?\n  -+\n.*\n.*\n  -+\n((?:  [^-\s].*\n)*)", report
    ):
        found.setdefault(title, {}).update({row.split()[0]: row.split()[1:] for row in rows.splitlines()})
    return found


def assert_same_tables(ours, theirs):
    """To the last digit shown, give or take one, since the two programs round at different points."""
    ours, theirs = tables(ours), tables(theirs)
    assert list(ours) == list(theirs) != []
    for title, rows in theirs.items():
        assert list(ours[title]) == list(rows), title
        for dc_id, cells in rows.items():
            for got, wanted in zip(ours[title][dc_id], cells, strict=True):
                if decimals := len(wanted.partition(".")[2]):
                    assert len(got.partition(".")[2]) == decimals
                    assert float(got) == pytest.approx(float(wanted), abs=1.1 / 10**decimals), (title, dc_id)
                else:
                    assert got == wanted, (title, dc_id)


@pytest.mark.parametrize(
    "choices",
    [
        ALL,
        ALL + EVERY_VARIABLE,
        "NODES T1 J2\nNODES J1\nLINKS PU1 V1\nHEAD NO\nPRESSURE PRECISION 4\nFLOW PRECISION 0\nENERGY YES",
        ALL + "PRESSURE BELOW 45\nELEVATION ABOVE 11\nFLOW ABOVE -3\nFLOW BELOW 20\nDIAMETER ABOVE 100",
    ],
)
def test_the_tables_are_epanets(tmp_path, choices):
    assert_same_tables(*reports(tmp_path, f"{PLAIN}[REPORT]\n{choices}"))


def test_a_snapshot_in_us_units_with_no_quality(tmp_path):
    ours, theirs = reports(tmp_path, f"{SMALL}UNITS GPM\n[REPORT]\n{ALL}")
    assert_same_tables(ours, theirs)
    assert re.search(r"Demand +Head +Pressure\n  Node +gpm +ft +psi\n", ours)


@pytest.mark.parametrize("statistic", ["AVERAGED", "MINIMUM", "MAXIMUM", "RANGE"])
def test_a_statistic_is_epanets_whether_we_or_it_reduce_the_times(tmp_path, statistic):
    model = f"{PLAIN}[REPORT]\n{ALL}STATE YES\n"
    series = epagis.read_results(epanet_output(saved(tmp_path, model, "series.inp")))
    ours, theirs = reports(tmp_path, f"{model}[TIMES]\nSTATISTIC {statistic}")
    assert_same_tables(ours, theirs)
    assert_same_tables(report_of(epagis.read(tmp_path / "model.inp"), series, tmp_path), theirs)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = saved(tmp_path_factory.mktemp("inp"), f"{PLAIN}[REPORT]\n{ALL}ENERGY YES")
    return epagis.read(path), epagis.read_results(epanet_output(path))


def test_the_size_of_a_block_changes_nothing(tmp_path, solved, monkeypatch):
    whole = report_of(*solved, tmp_path)
    monkeypatch.setattr(results_module, "_VALUES_PER_BLOCK", 1)
    assert report_of(*solved, tmp_path) == whole


def test_pages_have_their_size_and_lose_no_row(tmp_path, solved):
    network = solved[0].copy()
    network.report.page_size = 15
    paged = report_of(network, solved[1], tmp_path)
    pages = paged.split("\f")
    assert max(page.count("\n") for page in pages) == 15
    assert all(page.startswith(f"  Page {n}    Every section") for n, page in enumerate(pages[1:], 2))
    assert tables(paged) == tables(report_of(*solved, tmp_path))


def test_the_total_cost_is_the_pumps_and_the_demand_charge(tmp_path):
    ours, theirs = reports(tmp_path, f"{PLAIN}[REPORT]\nENERGY YES")
    totals = [re.findall(r"(?:Demand Charge|Total Cost): +(\S+)", report) for report in (ours, theirs)]
    np.testing.assert_allclose(*np.array(totals, float), atol=0.011)


def test_the_summary_and_the_warnings_can_be_turned_off(tmp_path):
    model = SMALL + "[STATUS]\nP2 CLOSED\n[REPORT]\nNODES ALL\nPRESSURE BELOW 20\n"
    report, _ = reports(tmp_path, model)
    assert re.search(r"Junctions \.+ 2\n", report)
    assert "WARNING: " in report
    assert tables(report)["Node Results"] == {"J2": ["-"] * 3, "R1": ["-3.00", "60.00", "0.00", "Reservoir"]}
    quiet, _ = reports(tmp_path, model + "SUMMARY NO\nMESSAGES NO")
    assert "Junctions" not in quiet
    assert "WARNING" not in quiet


def test_a_listed_id_that_the_model_lacks_is_named(tmp_path, solved):
    network = solved[0].copy()
    network.report.all_nodes, network.report.nodes = False, ["J1", "J99"]
    with pytest.warns(epagis.EpagisWarning, match="'J99'"):
        assert list(tables(report_of(network, solved[1], tmp_path))["Node Results at 2:00:00 hrs"]) == ["J1"]


def test_the_results_of_another_model_are_refused(tmp_path, solved):
    network = solved[0].copy()
    network.pipes.loc[0, "dc_id"] = "New"
    with pytest.raises(epagis.DataError, match="nothing for the links 'New'"):
        write_report(network, solved[1], tmp_path / "ours.txt")
    assert not (tmp_path / "ours.txt").exists()


def solved_by_both(folder, status):
    """Our report of our own run, and EPANET's of its run. EPANET 2.3.5 misreads a metric POWER."""
    path = saved(folder, f"{PLAIN.replace('POWER 4.5', 'HEAD HC')}[REPORT]\n{ALL}ENERGY YES\nSTATUS {status}")
    network = epagis.read(path)
    epanet_output(path)
    return report_of(network, epagis.simulate(network), folder), text_of(path.with_suffix(".rpt"))


def test_the_status_report_tells_the_same_story_as_epanets(tmp_path):
    ours, theirs = solved_by_both(tmp_path, "YES")
    assert_same_tables(ours, theirs)
    for event in (
        r"(\S+): Balanced after (\d+) trials",
        r"(\S+): Tank (\S+) is (\w+) at (?:level )?([\d.]+)",
        r"(?m)^ +(?!0:00:00)(\S+): \w+ (\S+) changed from (\w+).* to (\w+)",
        r"(\S+): \w+ (\S+) .*by rule (\w+)",
    ):
        assert sorted(re.findall(event, ours)) == sorted(re.findall(event, theirs)) != []
    assert "4:30:00: Valve V1 is active at setting 25, by control 2" in ours
    assert "Mass Balance" in ours
    assert "Trial " not in ours


@pytest.mark.parametrize(
    "name",
    ["pda-full-partial-none", "leakage-fixed-and-expanding", "emitter-exponent", "controls-tank-level", "units-cfs"],
)
def test_the_flow_balance_is_epanets(tmp_path, name):
    model = (NETWORKS / f"{name}.inp").read_text(encoding="utf-8")
    path = saved(tmp_path, f"{model.partition('[END]')[0]}[REPORT]\nSTATUS YES\n")
    epanet_output(path)
    network = epagis.read(path)
    ours, theirs = (
        re.findall(r"[ .:] (-?\d+\.\d{3})\n", report.partition("Flow Balance")[2])[:8]
        for report in (report_of(network, epagis.simulate(network), tmp_path), text_of(path.with_suffix(".rpt")))
    )
    assert len(theirs) == 8
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), atol=0.0011)


def test_a_full_status_report_has_every_trial(tmp_path):
    ours, theirs = (
        re.findall(r"Trial +(\d+): relative flow change = (\S+)", r) for r in solved_by_both(tmp_path, "FULL")
    )
    assert len(theirs) > 100
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), rtol=1e-3, atol=2e-6)


def test_there_is_no_status_report_unless_it_is_asked_for(tmp_path):
    ours, _ = solved_by_both(tmp_path, "NO")
    assert "Balanced" not in ours
    assert "Mass Balance" not in ours


def test_the_command_writes_the_models_own_report_file_beside_its_output(tmp_path):
    path = saved(tmp_path, f"{SMALL}[REPORT]\n{ALL}FILE ../../elsewhere/north.rpt")
    (tmp_path / "out").mkdir()
    assert main(["run", str(path), "-o", str(tmp_path / "out" / "north.gpkg")]) == 0
    assert tables(text_of(tmp_path / "out" / "north.rpt"))["Link Results"]["P1"][0] == "3.00"


def test_a_run_that_fails_leaves_a_report_of_its_trials(tmp_path):
    path = saved(tmp_path, f"{SMALL}TRIALS 1\n[TIMES]\nDURATION 2\nREPORT START 1\n[REPORT]\n{ALL}STATUS FULL")
    assert main(["run", str(path), "--report", str(tmp_path / "failed.rpt")]) == 1
    assert re.search(r"Trial  1: .*\n(.*\n)*.*Unbalanced after", text_of(tmp_path / "failed.rpt"))
