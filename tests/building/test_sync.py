"""Sync: the modeller's work survives, the GIS's changes arrive, and a clash is settled by the stated rule."""

import os
import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
import shapely.ops

import epagis
from epagis import sync
from epagis.cli import main
from epagis.errors import warnings_to
from epagis.model.network import measured_pipes, settled
from epagis.model.schema import LAYERS
from kit.recipes import all_demands, recipe
from kit.sketches import ORIGIN, lines, points

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from your edits")
SEEDS = int(os.environ.get("EPAGIS_SEEDS", 2))
STREETS = {"A": [(0, 0), (300, 0)], "B": [(300, 0), (600, 0)], "C": [(300, 0), (300, 200)]}
SPUR = {"S": [(100, 0), (100, 80)]}


def town(drawn=STREETS, sizes=(), **keys):
    mains = lines(drawn, DN=[dict(sizes).get(name, 150) for name in drawn])
    works = {"source": points({"R": (0, 0)}), "head": 60}
    return recipe(mains, {"diameter": "DN"}, **{"reservoirs": works, "demands": {"total": 8}} | keys)


def by_id(frame, column):
    return frame.set_index("dc_id")[column].to_dict()


def put(frame, dc_id, **values):
    for column, value in values.items():
        frame.loc[frame["dc_id"] == dc_id, column] = value


def at(network, x, y):
    """The ID of the junction there."""
    found = network.junctions[network.junctions.distance(shapely.Point(ORIGIN[0] + x, ORIGIN[1] + y)) < 0.01]
    return found["dc_id"].item()


def along(network, asset, column):
    """A column of an asset's pieces, from west to east."""
    pieces = network.pipes[network.pipes["asset_id"] == asset]
    return pieces.iloc[np.argsort(pieces.centroid.x)][column].tolist()


def drawn_on(network, x, y, name, end):
    """The network with a junction at `end` and a pipe to it from the junction at x, y."""
    junction = points({f"{name}-end": end}, elevation=[10.0], demand=[1.0])
    pipe = lines(
        {name: [(x, y), end]}, node1=[at(network, x, y)], node2=[f"{name}-end"], diameter=[80.0], roughness=[140.0]
    )
    return replace(network, junctions=pd.concat([network.junctions, junction]), pipes=pd.concat([network.pipes, pipe]))


def split(network, dc_id, share, name):
    """As a GIS leaves it: two pieces with the same attributes, and a junction between them."""
    old = network.pipes[network.pipes["dc_id"] == dc_id]
    halves = [shapely.ops.substring(old.geometry.item(), *span, normalized=True) for span in ((0, share), (share, 1))]
    first, second = old.assign(geometry=halves[:1]), old.assign(geometry=halves[1:])
    junction = gpd.GeoDataFrame(
        {"dc_id": [name], "elevation": 10.0}, geometry=[shapely.Point(halves[1].coords[0])], crs=old.crs
    )
    pipes = pd.concat([network.pipes[network.pipes["dc_id"] != dc_id], first, second], ignore_index=True)
    return settled(replace(network, pipes=pipes, junctions=pd.concat([network.junctions, junction], ignore_index=True)))


def clashes(synced):
    found = synced.changes[synced.changes["change"] == "clash"]
    return set(zip(found["dc_id"], found["column"].fillna(""), strict=True))


def assert_sound(network):
    assert not set(epagis.check(network)["code"]) - {"closed-off"}


def assert_same(one, other):
    for name in (
        *LAYERS,
        "demands",
        "patterns",
        "curves",
        "hydrants",
        "isolation_valves",
        "customers",
        "customer_lines",
    ):
        frames = [
            getattr(each, name) if hasattr(each, name) else each.other_layers.get(name, pd.DataFrame())
            for each in (one, other)
        ]
        assert len(frames[0]) == len(frames[1]), name
        if len(frames[0]):
            first, second = (
                pd.DataFrame(frame).sort_values("dc_id", kind="stable").reset_index(drop=True) for frame in frames
            )
            if "geometry" in first:
                assert not (shapely.hausdorff_distance(first.pop("geometry"), second.pop("geometry")) > 1e-3).any(), (
                    name
                )
            pd.testing.assert_frame_equal(first, second, check_like=True, check_dtype=False, rtol=1e-8, obj=name)
    for name in ("controls", "rules", "options", "times", "title"):
        assert getattr(one, name) == getattr(other, name), name


@pytest.mark.slow
def test_both_sides_changes_hold():
    model = drawn_on(epagis.build(town()), 600, 0, "planned", (600, 90))
    model.pipes["roughness"], model.pipes["surveyed"] = 71.0, "yes"
    gis = town({name: xy for name, xy in STREETS.items() if name != "C"} | SPUR, {"B": 200})
    synced = sync(gis, model)
    pipes = synced.network.pipes
    assert by_id(pipes, "diameter") == {"A": 150, "A_2": 150, "B": 200, "S": 150, "planned": 80}
    assert by_id(pipes, "roughness") == {"A": 71, "A_2": 71, "B": 71, "S": 120, "planned": 71}
    assert pipes["dc_id"][pipes["surveyed"].isna()].tolist() == ["S"]
    assert sum(all_demands(synced.network).values()) == pytest.approx(8 + 1)
    assert ("C", "") in clashes(synced)
    assert_sound(synced.network)


@pytest.mark.slow
@pytest.mark.parametrize(("prefer", "expected"), [("model", 147), ("gis", 200)])
def test_a_clash_is_reported_and_settled_once(prefer, expected):
    model = epagis.build(town())
    put(model.pipes, "B", diameter=147)
    synced = sync(town(sizes={"B": 200}), model, prefer=prefer)
    assert by_id(synced.network.pipes, "diameter")["B"] == expected
    told = synced.changes.iloc[-1][["dc_id", "change", "column", "last_build", "gis", "model"]].tolist()
    assert told == ["B", "clash", "diameter", "150", "200", "147"]
    assert not clashes(sync(town(sizes={"B": 200}), synced.network))


def test_what_the_modeller_deleted_stays_deleted_though_the_gis_changes_it():
    model = epagis.build(town())
    model.junctions = model.junctions[model.junctions["dc_id"] != at(model, 300, 200)]
    model.pipes = model.pipes[model.pipes["dc_id"] != "C"]
    synced = sync(town(sizes={"C": 90}), model)
    assert set(synced.network.pipes["dc_id"]) == {"A", "B"}
    assert clashes(synced) == {("C", "")}
    assert_sound(synced.network)


@pytest.mark.slow
def test_edits_controls_and_scenarios_follow_a_piece_that_is_renumbered():
    before = town(STREETS | {"T": [(200, 0), (200, 50)]})
    model = epagis.build(before)
    put(model.pipes, "A_2", roughness=60, minor_loss=4)
    model.controls.append(epagis.Control(epagis.Action("A_2", "CLOSED"), "TIME", 2))
    variant = model.copy()
    put(variant.pipes, "A_2", diameter=300)
    model = epagis.save_scenario(model, "wider", variant)
    network = sync(town(STREETS | SPUR | {"T": [(200, 0), (200, 50)], "U": [(275, 0), (275, 50)]}), model).network
    assert along(network, "A", "dc_id") == ["A", "A_2", "A_3", "A_4"]
    assert along(network, "A", "roughness") == [120, 120, 60, 60]
    assert along(network, "A", "minor_loss") == pytest.approx([0, 0, 3, 1])
    assert network.controls[0].action.link == "A_3"
    assert along(epagis.apply_scenario(network, "wider"), "A", "diameter")[:3] == [150, 150, 300]


@pytest.mark.slow
def test_an_id_that_a_sync_makes_is_not_one_that_a_scenario_adds():
    model = epagis.build(town())
    model = epagis.save_scenario(model, "estate", drawn_on(model, 600, 0, "A_2", (700, 0)))
    for _ in range(2):
        model = sync(model, town(STREETS | SPUR)).network
        assert along(model, "A", "dc_id") == ["A", "A_2_2"]
    assert by_id(epagis.apply_scenario(model, "estate").pipes, "diameter")["A_2"] == 80


@pytest.mark.slow
def test_the_trace_node_and_the_loggers_follow_a_junction_that_moves():
    model = epagis.build(town())
    old = at(model, 600, 0)
    model.options.quality, model.options.trace_node = "TRACE", old
    model.other_layers["loggers"] = points({old: (600, 0)}, site="End")
    network = sync(model, town(STREETS | {"B": [(300, 0), (620, 0)]})).network
    assert old != at(network, 620, 0) == network.options.trace_node == network.other_layers["loggers"]["dc_id"].item()


@pytest.mark.slow
def test_a_change_in_the_gis_reaches_both_halves_of_a_pipe_that_the_modeller_split():
    synced = sync(town(sizes={"A": 250}), split(epagis.build(town()), "A", 0.5, "mine"))
    assert along(synced.network, "A", "diameter") == [250, 250]
    assert along(synced.network, "A", "length") == [150, 150]
    assert not clashes(synced)


@pytest.mark.slow
def test_both_sides_cuts_of_one_pipe_hold_and_no_valve_is_bypassed():
    model = split(epagis.build(town()), "A", 0.5, "mine")
    put(model.pipes, "A_2", roughness=90)
    valve = {"source": points({"V": (250, 0)}), "type": "PRV", "setting": 20}
    synced = sync(town(STREETS | SPUR, valves=valve), model)
    network = synced.network
    assert along(network, "A", "length") == pytest.approx([100, 50, 99.5, 49.5])
    assert along(network, "A", "roughness") == [120, 120, 90, 90]
    assert not clashes(synced)
    assert_sound(network)
    pressures = epagis.simulate(network).nodes["pressure"].iloc[0]
    assert pressures[network.valves["node2"][0]] == pytest.approx(20, abs=1e-3)
    assert pressures["mine"] > 45
    assert_same(sync(town(STREETS | SPUR, valves=valve), network).network, network)


@pytest.mark.slow
def test_a_valve_that_the_modeller_closed_closes_only_its_own_piece_when_the_gis_adds_a_tee():
    valves = {"source": points({"v": (250, 0)}), "status": "OPEN"}
    model = epagis.build(town(isolation_valves=valves))
    model.other_layers["isolation_valves"]["status"] = "CLOSED"
    network = sync(town(STREETS | SPUR, isolation_valves=valves), model).network
    assert along(network, "A", "status") == ["OPEN", "CLOSED"]
    assert network.other_layers["isolation_valves"][["pipe", "position"]].iloc[0].tolist() == ["A_2", 0.75]


@pytest.mark.slow
def test_a_tee_that_the_gis_loses_stays_for_the_modellers_pipe():
    model = drawn_on(epagis.build(town(STREETS | SPUR)), 100, 0, "planned", (100, -60))
    network = sync(town(), model).network
    assert along(network, "A", "length") == pytest.approx([100, 200])
    assert "S" not in set(network.pipes["dc_id"])
    assert sum(all_demands(network).values()) == pytest.approx(8 + 1)
    assert_sound(network)


@pytest.mark.slow
def test_a_junction_that_moves_keeps_its_edits_and_the_modellers_pipe():
    model = drawn_on(epagis.build(town()), 600, 0, "planned", (600, 90))
    put(model.junctions, at(model, 600, 0), elevation=14.5)
    network = sync(town(STREETS | {"B": [(300, 0), (600, -30)]}), model).network
    assert by_id(network.junctions, "elevation")[at(network, 600, -30)] == 14.5
    assert by_id(network.pipes, "length")["planned"] == pytest.approx(120)
    assert measured_pipes(network).all()
    assert_sound(network)


@pytest.mark.slow
def test_a_pipe_that_the_gis_reroutes_still_meets_the_modellers_junction():
    model = split(epagis.build(town()), "B", 0.5, "mine")
    network = sync(town(STREETS | {"B": [(300, 0), (450, 20), (600, 0)]}), model).network
    assert (network.pipes[["node1", "node2"]] == "mine").sum().tolist() == [1, 1]
    assert_sound(network)


@pytest.mark.slow
def test_a_measured_length_follows_the_line_that_the_gis_extends_and_a_typed_one_stays():
    drawn = STREETS | {"B": [(300, 0), (611.123456, 37)]}
    model = split(epagis.build(town(drawn)), "B", 0.3, "mine")
    put(model.pipes, "C", length=555)
    synced = sync(town(drawn | {"B": [(300, 0), (700, 47.6)], "C": [(300, 0), (300, 250)]}), model)
    assert sum(along(synced.network, "B", "length")) == pytest.approx(np.hypot(400, 47.6), abs=0.01)
    assert along(synced.network, "C", "length") == [555]
    assert not clashes(synced)


@pytest.mark.slow
def test_a_new_main_on_an_old_route_takes_no_edits_but_a_renamed_half_does():
    model = epagis.build(town())
    model.pipes["roughness"] = 71.0
    drawn = {"A": [(0, 0), (100, 0)], "A9": [(100, 0), (300, 0)], "new": STREETS["B"], "C": STREETS["C"]}
    pipes = sync(town(drawn, {"new": 200}), model).network.pipes
    assert by_id(pipes, "roughness") == {"A": 71, "A9": 71, "new": 120, "C": 71}


@pytest.mark.slow
def test_demands_merge_by_category_wherever_they_are_kept():
    def metered(**uses):
        meters = points(dict.fromkeys(uses, (600, 0)), q=list(uses.values()), kind=list(uses))
        return town(demands={"source": meters, "demand": "q", "category": "kind"}, patterns={"day": [1, 2]})

    model = epagis.build(metered(shops=2, works=3))
    put(model.junctions, at(model, 600, 0), demand=2.5)
    model.demands["pattern"] = "day"
    network = sync(metered(homes=1, shops=2, works=4), model).network
    rows = pd.concat([network.junctions, network.demands]).dropna(subset="demand_category").fillna({"pattern": ""})
    assert sorted(rows[["demand_category", "demand", "pattern"]].to_numpy().tolist()) == [
        ["homes", 1, ""],
        ["shops", 2.5, ""],
        ["works", 4, "day"],
    ]


@pytest.mark.slow
def test_options_patterns_and_controls_merge():
    first = {"patterns": {"day": [1, 2], "old": [1]}, "controls": "LINK B CLOSED AT TIME 2", "options": {"trials": 50}}
    model = epagis.build(town(**first))
    model.options.accuracy, model.title = 1e-5, "Mine"
    put(model.junctions, at(model, 600, 0), pattern="old")
    model.controls.append(epagis.Control(epagis.Action("C", "CLOSED"), "TIME", 5))
    network = sync(
        town(patterns={"day": [1, 3]}, controls="LINK B CLOSED AT TIME 3", options={"trials": 60}), model
    ).network
    assert (network.options.accuracy, network.options.trials, network.title) == (1e-5, 60, "Mine")
    assert network.patterns.groupby("dc_id")["multiplier"].agg(list).to_dict() == {"day": [1, 3], "old": [1]}
    assert {(control.action.link, control.value) for control in network.controls} == {("B", 3), ("C", 5)}


def test_the_model_keeps_its_own_units_and_crs():
    model = epagis.convert_units(epagis.build(town()), "GPM").to_crs("EPSG:4326")
    put(model.pipes, "A", roughness=71)
    synced = sync(town(sizes={"B": 254}), model)
    assert (synced.network.options.units, synced.network.crs) == ("GPM", "EPSG:4326")
    assert by_id(synced.network.pipes, "diameter")["B"] == pytest.approx(10)
    assert synced.changes["column"].tolist() == ["roughness", "diameter", "DN"]


def test_a_model_with_no_record_loses_nothing_and_gains_one():
    model = drawn_on(epagis.build(town()), 600, 0, "planned", (600, 90))
    put(model.pipes, "A", roughness=71)
    del model.other_layers["epagis_build"]
    with pytest.warns(epagis.EpagisWarning, match="no record"):
        synced = sync(town(STREETS | {"D": [(300, 200), (400, 200)]}), model)
    assert by_id(synced.network.pipes, "roughness") == {"A": 71, "B": 120, "C": 120, "D": 120, "planned": 140}
    assert ("A", "roughness") in clashes(synced)
    assert "epagis_build" in synced.network.other_layers


def test_a_damaged_record_and_another_formula_are_refused():
    model = epagis.build(town())
    with pytest.raises(epagis.DataError, match="same formula"):
        sync(town(headloss="D-W"), model)
    record = model.other_layers["epagis_build"]
    record.loc[record["part"] == "pipes", "data"] = "AAAA"
    with pytest.raises(epagis.DataError, match="is damaged"):
        sync(town(), model)


class Utility:
    """A seeded grid of streets with every kind of asset, whose GIS can be changed at random."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.mains = {f"row{n}": [(0, 100 * n), (150, 100 * n + 3), (300, 100 * n)] for n in range(3)}
        self.mains |= {"west": [(0, 0), (0, 200)], "east": [(300, 0), (300, 200)]}
        self.sizes, self.count = {}, 0
        self.meters = {f"m{n}": self.beside_a_main(6) for n in range(12)}
        self.valves = {f"v{n}": self.beside_a_main(0) for n in range(4)}
        self.closed, self.uses = {"v0"}, {}
        for _ in range(3):
            self.add_spur()

    def beside_a_main(self, offset):
        line = shapely.LineString(self.mains[self.random.choice(list(self.mains))])
        return tuple(np.array(line.interpolate(self.random.uniform(0.1, 0.9), normalized=True).coords[0]) + offset)

    def add_spur(self):
        self.count += 1
        start = self.beside_a_main(0)
        self.mains[f"spur{self.count}"] = [start, tuple(start + self.random.uniform(15, 35, 2))]

    def change(self):
        pick = self.random.choice
        for kind in pick(7, 5):
            spurs = [name for name in self.mains if name.startswith("spur")]
            if kind == 0 or not spurs:
                self.add_spur()
            elif kind == 1:
                del self.mains[pick(spurs)]
            elif kind == 2:
                self.mains[name][-1] = tuple(np.add(self.mains[name := pick(spurs)][-1], (4, 7)))
            elif kind == 3:
                self.sizes[pick(list(self.mains))] = int(pick([80, 200, 300]))
            elif kind == 4:
                self.closed ^= {pick(list(self.valves))}
            elif kind == 5:
                self.meters[f"m{self.random.integers(16)}"] = self.beside_a_main(5)
            else:
                self.uses[pick(list(self.meters))] = self.random.uniform(0, 2)

    def recipe(self):
        meters = points(
            self.meters,
            q=[self.uses.get(name, 0.5) for name in self.meters],
            kind=["ab"[int(name[1:]) % 2] for name in self.meters],
        )
        return town(
            self.mains,
            self.sizes,
            unfed="set aside",
            demands=[{"source": meters, "demand": "q", "category": "kind"}, {"total": 2, "category": "leaks"}],
            isolation_valves={
                "source": points(self.valves, up=[name not in self.closed for name in self.valves]),
                "status": "up",
            },
            hydrants={"source": points({"h": (40, 104)})},
            valves={"source": points({"prv": (300, 50)}), "type": "PRV", "setting": 35},
            controls="LINK row1 CLOSED AT TIME 2",
        )

    def edit(self, model):
        """Some of each thing that a modeller does."""
        pick, pipes = self.random.choice, model.pipes
        pipes["roughness"] = self.random.uniform(60, 110, len(pipes)).round(1)
        put(model.junctions, pick(model.junctions["dc_id"]), elevation=12.25, demand=0.75)
        for number in range(2):
            model = split(
                model,
                pick(model.pipes["dc_id"][model.pipes["length"] > 20]),
                self.random.uniform(0.2, 0.8),
                f"cut{number}",
            )
        x, y = np.array(pick(model.junctions.geometry.to_numpy()).coords[0]) - ORIGIN
        return drawn_on(model, x, y, "planned", (x - 9, y - 14))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(["m.gpkg", "m", "m.gdb", "m.geojson", "m.parquet"])))
def test_an_unchanged_gis_changes_nothing(tmp_path, seed, name):
    utility = Utility(seed)
    epagis.write(utility.edit(epagis.build(utility.recipe())), tmp_path / name)
    model = epagis.read(tmp_path / name)
    synced = sync(utility.recipe(), model)
    assert set(synced.changes["change"]) == {"kept"}
    assert set(synced.changes["column"].dropna()) <= {"roughness", "elevation", "demand", "shape"}
    assert_same(synced.network, model)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_with_no_edits_a_sync_equals_a_fresh_build(seed):
    utility = Utility(seed)
    model = epagis.build(utility.recipe())
    utility.change()
    synced = sync(utility.recipe(), model)
    assert set(synced.changes["change"]) <= {"added", "removed", "changed"}
    assert_same(synced.network, epagis.build(utility.recipe()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_when_both_change_the_model_has_the_mains_of_the_gis_and_the_modellers_roughness(seed):
    utility = Utility(seed)
    model = utility.edit(epagis.build(utility.recipe()))
    utility.change()
    network, fresh = sync(utility.recipe(), model).network, epagis.build(utility.recipe())
    merged, wanted = (
        each.pipes.groupby("asset_id").agg({"length": "sum", "diameter": "max"}) for each in (network, fresh)
    )
    pd.testing.assert_frame_equal(merged, wanted, rtol=0.02)
    old = network.pipes["asset_id"].isin(model.pipes["asset_id"].dropna())
    assert network.pipes["roughness"][old].isin(model.pipes["roughness"]).all()
    assert "planned" in set(network.pipes["dc_id"])
    assert not {"missing-node", "duplicate-id", "end-mismatch", "duplicate-pipe", "lone-node", "self-loop"} & set(
        epagis.check(network)["code"]
    )
    customers = network.other_layers["customers"]
    hosts = network.pipes.set_index("dc_id").geometry[customers["pipe"]].to_numpy()
    assert shapely.distance(hosts, customers.geometry.to_numpy()) == pytest.approx(customers["distance"], abs=0.5)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A built model in which the roughness of A was edited, and a GIS in which A and B have since been resized."""
    monkeypatch.chdir(tmp_path)
    points({"R": (0, 0)}).to_file("works.gpkg")
    lines(STREETS, DN=[150] * 3).to_file("mains.gpkg")
    text = 'units = "LPS"\nheadloss = "H-W"\npipes = { source = "mains.gpkg", diameter = "DN", roughness = 120 }\n'
    text += 'reservoirs = { source = "works.gpkg", head = 60 }\nelevations = { value = 10 }\n'
    (tmp_path / "r.toml").write_text(text)
    assert main(["build", "r.toml", "-o", "m.gpkg"]) == 0
    pipes = gpd.read_file("m.gpkg", layer="pipes")
    put(pipes, "A", roughness=71, diameter=148)
    pipes.to_file("m.gpkg", layer="pipes")
    lines(STREETS, DN=[200, 200, 150]).to_file("mains.gpkg")
    return tmp_path


@pytest.mark.slow
def test_a_dry_run_writes_only_the_changes_and_a_sync_may_replace_its_model(project, capsys):
    before = (project / "m.gpkg").read_bytes()
    assert main(["sync", "r.toml", "m.gpkg", "--dry-run", "-o", "changes.gpkg"]) == 0
    assert "'A' in the pipes, diameter (was 150; GIS 200; yours 148)" in capsys.readouterr().out
    assert gpd.read_file("changes.gpkg", layer="sync_changes")["change"].unique().tolist() == [
        "kept",
        "changed",
        "clash",
    ]
    assert "sync_changes" in set(gpd.read_file("changes.gpkg", layer="layer_styles")["f_table_name"])
    assert main(["sync", "r.toml", "m.gpkg", "-o", "m.gpkg"]) == 1
    assert (project / "m.gpkg").read_bytes() == before

    assert main(["sync", "r.toml", "m.gpkg", "-o", "m.gpkg", "--overwrite"]) == 0
    assert by_id(epagis.read("m.gpkg").pipes, "diameter") == {"A": 148, "B": 200, "C": 150}
    assert main(["sync", "r.toml", "m.gpkg", "-o", "m.gpkg", "--overwrite"]) == 0
    assert "sync_changes" not in epagis.read("m.gpkg").other_layers


@pytest.mark.slow
def test_python_keeps_a_copy_of_the_edits_that_a_rebuild_discards(tmp_path):
    path, kept = tmp_path / "m.gpkg", tmp_path / "m-before-rebuild.gpkg"
    for _ in range(2):  # the same edit again loses nothing
        put((edited := epagis.build(town())).pipes, "A", roughness=71)
        epagis.write(edited, path)
    assert not kept.exists()
    with pytest.warns(epagis.EpagisWarning, match="discards these edits.*roughness of 1 pipe"):
        epagis.write(epagis.build(town()), path)
    assert [by_id(epagis.read(each).pipes, "roughness")["A"] for each in (kept, path)] == [71, 120]


@pytest.mark.slow
def test_a_rebuild_says_what_it_discards_and_keeps_a_copy(project, capsys):
    for flags, status in (([], 1), (["--overwrite"], 0)):
        assert main(["build", "r.toml", "-o", "m.gpkg", *flags]) == status
        assert "diameter of 1 pipe, roughness of 1 pipe" in "".join(capsys.readouterr())
    assert by_id(epagis.read("m-before-rebuild.gpkg").pipes, "roughness")["A"] == 71
    assert main(["build", "r.toml", "-o", "m.gpkg", "--overwrite"]) == 0
    assert "discards" not in "".join(capsys.readouterr())


@pytest.mark.slow
def test_a_synced_model_does_not_replace_an_edit_that_was_saved_meanwhile(project):
    synced = sync(epagis.read("m.gpkg"), "r.toml").network
    theirs = epagis.read("m.gpkg")
    put(theirs.pipes, "C", roughness=61)
    epagis.write(theirs, "m.gpkg")
    with pytest.raises(epagis.EpagisError, match="'pipes' was edited at 'C'"):
        epagis.write(synced, "m.gpkg")
    epagis.write(sync(epagis.read("m.gpkg"), "r.toml").network, "m.gpkg")
    assert by_id(epagis.read("m.gpkg").pipes, "roughness") == {"A": 71, "B": 120, "C": 61}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The layer .* has no field for", "ignore:The rebuild discards")
def test_a_rebuild_does_not_replace_sources_that_can_be_read_as_a_model(tmp_path):
    lines(STREETS, diameter=90.0).to_file(gis := tmp_path / "gis.gpkg", layer="pipes")
    points({"J": (0, 0)}).to_file(gis, layer="junctions")
    pyogrio.write_dataframe(pd.DataFrame({"units": ["LPS"], "headloss": ["H-W"]}), gis, layer="options")
    assert len(epagis.read(gis).pipes) == 3
    with pytest.raises(epagis.DataError, match="layers that the model was built from"):
        epagis.write(epagis.build(recipe(pipes={"source": str(gis), "layer": "pipes"})), gis)


def test_a_built_model_does_not_replace_the_layers_that_it_was_built_from(tmp_path):
    lines(STREETS).to_file(gis := tmp_path / "gis.gpkg", layer="pipes")
    network = epagis.build(recipe(pipes={"source": str(gis)}))
    with pytest.raises(epagis.DataError, match="'pipes'") as refusal:
        epagis.write(network, gis)
    assert refusal.value.code == "output-is-source"
    assert "node1" not in gpd.read_file(gis)


@pytest.mark.slow
def test_the_modellers_id_stays_on_a_pipe_that_the_gis_splits():
    network = epagis.build(town())
    network.pipes.loc[network.pipes["dc_id"] == "A", "dc_id"] = "N7"
    for _ in range(2):
        network = sync(town(STREETS | SPUR), network).network
        assert sorted(along(network, "A", "dc_id")) == ["N7", "N7_2"]


@pytest.mark.slow
def test_the_base_demand_is_told_in_one_unit(project):
    (project / "r.toml").write_text((project / "r.toml").read_text() + "demands = { total = 8 }\n")
    epagis.write(epagis.convert_units(epagis.build("r.toml"), "CMH"), "other.gpkg")
    summary = epagis.tasks.sync("r.toml", "other.gpkg", dry_run=True).summary
    totals = re.findall(r"([\d.]+) m³/h", summary)
    assert list(map(float, totals)) == pytest.approx([8 * 3.6] * 3, rel=1e-4)
    assert len(set(totals)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("by", ["hand", "sync"])
@pytest.mark.parametrize("spurs", [[100], [250], [50, 120, 280], [200]])
def test_a_scenarios_tee_stays_where_it_is_drawn_when_its_main_is_split(by, spurs):
    def with_pipes(network, drawn):
        new = lines(drawn, diameter=100.0, roughness=120.0)
        return settled(replace(network, pipes=pd.concat([network.pipes, new], ignore_index=True)))

    hydrants = {"source": points({f"H{x}": (x, 3) for x in (30, 150, 220, 290)})}
    base, drawn = epagis.build(town(hydrants=hydrants)), {f"S{x}": [(x, 0), (x, 80)] for x in spurs}
    plan = with_pipes(base, {"Plan": [(200, 0), (200, -50)]})
    plan.pipes.loc[(plan.pipes["asset_id"] == "A") & (plan.pipes.centroid.x < ORIGIN[0] + 200), "diameter"] = 250
    base = epagis.save_scenario(base, "plan", plan)
    base = with_pipes(base, drawn) if by == "hand" else sync(town(STREETS | drawn, hydrants=hydrants), base).network
    with warnings_to((said := []).append):
        got = epagis.apply_scenario(base, "plan")
    assert not said

    main = got.pipes[got.pipes["asset_id"] == "A"]
    main = main.iloc[np.argsort(main.centroid.x)]
    cuts = np.array(sorted([0, 200, *spurs, 300]))
    assert main["length"].tolist() == pytest.approx(np.diff(cuts), rel=1e-3, abs=0.02)
    assert main.length.tolist() == pytest.approx(np.diff(cuts), abs=0.02)
    assert main["node1"].tolist()[1:] == main["node2"].tolist()[:-1]
    assert main["length"][main["diameter"] == 250].sum() == pytest.approx(200, rel=1e-3)
    assert by_id(got.pipes, "node1")["Plan"] == main["node2"][main["diameter"] == 250].iloc[-1]
    for hydrant in got.other_layers["hydrants"].itertuples():
        spot = by_id(main, "geometry")[hydrant.pipe].interpolate(hydrant.position, normalized=True)
        assert spot.distance(hydrant.geometry) == pytest.approx(3, abs=1e-3)
