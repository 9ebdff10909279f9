import csv
import tracemalloc

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.formats import series
from epagis.formats.series import write_results_csv
from epagis.outputs import write_layers
from kit.sketches import CRS, points, sketch
from kit.stored_layers import FIXTURES, files_of


@pytest.fixture(scope="module")
def run():
    network = epagis.read(FIXTURES / "every-section.inp", crs=CRS)
    return network, epagis.simulate(network, quality=False)


@pytest.mark.parametrize("name", ["m.gpkg", "m", "m.gdb"])
def test_series_hold_every_feature_at_every_time(run, tmp_path, monkeypatch, name):
    network, results = run
    monkeypatch.setattr(series, "_ROWS_AT_ONCE", 10)
    epagis.write(network, tmp_path / name, series=results)
    for kind, variable, features in (("node", "pressure", network.nodes()), ("link", "flow", network.links())):
        rows = gpd.read_file(tmp_path / name, layer=f"{kind}_series").rename(columns=str.lower)
        column = next(field for field in rows if field in (f"result_{variable}", f"result_{variable[:3]}"))
        wanted = getattr(results, f"{kind}s")[variable]
        table = rows.pivot(index="hours", columns="dc_id", values=column)
        np.testing.assert_allclose(table[wanted.columns], wanted, rtol=1e-6, atol=1e-12)
        times = pd.to_datetime(rows["time"].drop_duplicates()).dt.strftime("%F %H:%M").tolist()
        assert times == [f"2000-01-01 {hour:02d}:00" for hour in (7, 8, 9, 10)]
        np.testing.assert_allclose(rows.bounds[-len(features) :], features.bounds, rtol=0, atol=1e-6)
    assert not epagis.read(tmp_path / name).other_layers


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "_ROWS_AT_ONCE", 5000)
    places = {"R": (0, 0)} | {f"J{i}": (i + 1, 0) for i in range(100)}
    network = sketch(places, [f"{a}-{b}" for a, b in zip(places, list(places)[1:], strict=False)])

    def peak(hours):
        results = epagis.simulate(network, duration=hours)
        tracemalloc.start()
        for table in series.series_tables(results, network):
            assert len(table.frame) + sum(map(len, table.further_rows)) >= 100 * hours
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(1500) < 1.5 * peak(150)


def test_ctrl_c_while_the_series_are_written_leaves_no_file(run, tmp_path, monkeypatch):
    def interrupted(self, drawn):
        yield self.rows(slice(0, 1), drawn=drawn)
        raise KeyboardInterrupt

    monkeypatch.setattr(series._Series, "blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        epagis.write(run[0], tmp_path / "m.gpkg", series=run[1])
    assert files_of(tmp_path) == {}


def test_results_as_a_plain_table(run, tmp_path):
    network, results = run
    write_results_csv(results, network, tmp_path / "r.csv", at="2:00")
    table = pd.read_csv(tmp_path / "r.csv", keep_default_na=False, na_values=[""], dtype={"dc_id": str})
    table = table.set_index(["layer", "dc_id"])
    assert (len(table), set(table["result_time"])) == (16, {"2:00"})
    assert table.loc[("junctions", "007"), "result_head"] == pytest.approx(results.nodes["head"]["007"].iloc[2])
    assert table.loc[("pumps", "PU"), "result_flow_max"] == pytest.approx(results.links["flow"]["PU"].max())

    write_results_csv(results, network, tmp_path / "s.csv", series=True)
    rows = pd.read_csv(tmp_path / "s.csv")
    assert rows.loc[rows["dc_id"] == "P1", "result_flow"].tolist() == pytest.approx(
        results.links["flow"]["P1"].tolist()
    )
    assert len(rows) == 4 * 16


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "@SUM(A1)", "+A1", "-A1", "-1.5", "a=b", "żółć"]
    frame = points(dict.fromkeys(texts, (0, 0)), **{"=head": -2.0})
    write_layers({"findings": frame}, tmp_path / "f.csv")
    with (tmp_path / "f.csv").open(encoding="utf-8-sig", newline="") as file:
        head, *rows = csv.reader(file)
    assert head == ["dc_id", "'=head", "x", "y"]
    assert [row[0] for row in rows] == ["'=1+1", "'@SUM(A1)", "'+A1", "'-A1", "-1.5", "a=b", "żółć"]
    assert rows[0][1:] == ["-2.0", "500000.0", "5000000.0"]
