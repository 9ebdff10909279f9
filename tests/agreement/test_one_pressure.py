"""After any day's work on a model, every way of asking for a pressure gives the same one, and it is EPANET's.

Each step is taken twice: on the model, as a user would take it, and on a `TrueTown`, which knows features only by where
they are. EPAGIS_DAYS sets how many sequences of steps are tried, and EPAGIS_SEED which ones.
"""

import copy
import os
import pickle
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

import epagis
from kit.gis_editor import Editor
from kit.recipes import recipe
from kit.sketches import CRS, ORIGIN, layer, lines, points
from kit.true_town import (
    CONTROLLED,
    CORNERS,
    GROUND,
    HEAD,
    PROBES,
    STREETS,
    VALVES,
    WORKS,
    Junction,
    Pipe,
    TrueTown,
    pressures_in_epanet,
)

# The steps are drawn at random, so which warnings come depends on the seed.
pytestmark = pytest.mark.filterwarnings("ignore::epagis.EpagisWarning")
DAYS, SEED, STEPS = int(os.environ.get("EPAGIS_DAYS", 4)), int(os.environ.get("EPAGIS_SEED", 0)), 25
TOLERANCE = 0.02  # m
# A litre a second, a metre, a millimetre of diameter and a metre of water, in each system of units.
UNITS = {
    "LPS": (1.0, 1.0, 1.0, 1.0),
    "CMH": (3.6, 1.0, 1.0, 1.0),
    "GPM": (15.850323, 1 / 0.3048, 1 / 25.4, 0.4333 / 0.3048),
    "MGD": (0.02282447, 1 / 0.3048, 1 / 25.4, 0.4333 / 0.3048),
}
COPIES = {
    "copy": epagis.Network.copy,
    "shallow": copy.copy,
    "deep": copy.deepcopy,
    "replace": replace,
    "pickle": lambda network: pickle.loads(pickle.dumps(network)),
}
EDITABLE = [".gpkg", "", ".gdb", ".parquet"]
ANY, SHARES = st.integers(0, 999), st.sampled_from([0.25, 0.5, 0.7])
SIZES, FLOWS = st.sampled_from([125.0, 200.0, 250.0]), st.sampled_from([0.5, 1.5, 2.5])
WHERE = st.sampled_from([None, None, None, *EDITABLE])  # None is in memory
STEPS_TAKEN = []


def pick(choices, number):
    choices = list(choices)
    return choices[number % len(choices)]


class DayOfWork(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.town, self.scenarios, self.files = Path(tempfile.mkdtemp()), TrueTown(), [], 0
        self.steps = -1  # the check before the first step counts too
        self.gis = {street: [ends, 120.0] for street, ends in STREETS.items()}
        self.network = network = epagis.build(self.recipe())
        network.options.accuracy, network.times.duration = 1e-5, timedelta(hours=1)
        with self.editing(None) as editor:
            for number, corner in enumerate(CORNERS):
                self.town.junctions[corner] = true = Junction(GROUND + 2 * number, 0.3 * number)
                self.find(editor["junctions"], corner).update(elevation=true.elevation, demand=true.demand)
            brewery = self.find(editor["junctions"], CORNERS[4])["dc_id"]
        self.town.junctions[CORNERS[4]].further_demand = 6.0
        network.demands = pd.DataFrame({"dc_id": [brewery], "demand": [6.0], "demand_category": ["brewery"]})
        network.controls.append(epagis.Control(epagis.Action(CONTROLLED, "CLOSED"), "TIME", 0.5))
        for name in ("hydrants", "customers", "loggers"):
            places = {f"{name[0].upper()}{number}": place for number, place in enumerate(PROBES)}
            network.other_layers[name] = points(places, elevation=np.array([*PROBES.values()], float))
        network.other_layers["loggers"]["site"] = network.other_layers["loggers"].pop("dc_id")

    def recipe(self):
        mains = lines({name: ends for name, (ends, _) in self.gis.items()}, C=[c for _, c in self.gis.values()])
        return recipe(
            mains,
            {"diameter": 150, "roughness": "C"},
            reservoirs={"source": points({"R": WORKS}), "head": HEAD},
            isolation_valves={
                "source": points({f"V{street}": place for street, place in VALVES.items()}).assign(status="OPEN"),
                "status": "status",
            },
        )

    @property
    def units(self):
        return dict(zip(("flow", "length", "diameter", "pressure"), UNITS[self.network.options.units], strict=True))

    def drawn(self, shape):
        return layer([shape], self.network.crs).geometry.item()

    def in_metres(self, shapes):
        return gpd.GeoSeries(list(shapes), crs=self.network.crs).to_crs(CRS).translate(-ORIGIN[0], -ORIGIN[1])

    def find(self, features, place):
        """The feature at a place, or None for one that a run has yet to add."""
        gaps = self.in_metres(feature["geometry"] for feature in features).distance(shapely.Point(place))
        return features[gaps.argmin()] if gaps.min() < 0.05 else None

    def new_path(self, suffix):
        self.files += 1
        return self.folder / f"model{self.files}{suffix}"

    @contextmanager
    def editing(self, suffix, run=False):
        """Edit the frames, or else the stored layers as a GIS would."""
        if suffix is None:
            with Editor(self.network) as editor:
                yield editor
            return
        epagis.write(self.network, path := self.new_path(suffix))
        with Editor(path) as editor:
            yield editor
        if run:
            epagis.tasks.run(path, in_place=True)
        self.network = epagis.read(path)

    def solved(self):
        return epagis.simulate(self.network).attach(self.network, at="1:00")

    def show_what_was_inferred(self):
        """A user can edit a junction or a piece that epagis adds only once a run has shown it."""
        if (len(self.network.junctions), len(self.network.pipes)) != (len(self.town.junctions), len(self.town.pipes)):
            self.network = self.solved()

    def room_to_cut(self, number, share, streets=None):
        """A pipe and a place on it that is clear of nodes, valves and probes."""
        marks = shapely.MultiPoint([WORKS, *self.town.junctions, *VALVES.values(), *PROBES])
        pipes = [pipe for pipe in self.town.pipes if pipe.street in (streets or STREETS)]
        free = [pipe for pipe in pipes if marks.distance(shapely.Point(pipe.point(share))) > 12]
        return (pipe := pick(free, number), pipe.point(share)) if free else (None, None)

    def spur_end(self, pipe, place):
        """To one side, and so short that no two spurs meet."""
        return (place[0], place[1] + 6) if pipe.start[1] == pipe.end[1] else (place[0] + 6, place[1])

    @rule(number=ANY, size=SIZES, where=WHERE)
    def change_a_diameter(self, number, size, where):
        self.show_what_was_inferred()
        pipe = pick(self.town.pipes, number)
        pipe.diameter = size
        with self.editing(where) as editor:
            self.find(editor["pipes"], pipe.point(0.5))["diameter"] = size * self.units["diameter"]

    @rule(number=ANY, flow=FLOWS, where=WHERE)
    def change_a_demand(self, number, flow, where):
        self.town.junctions[corner := pick(CORNERS, number)].demand = flow
        with self.editing(where) as editor:
            self.find(editor["junctions"], corner)["demand"] = flow * self.units["flow"]

    @rule(number=ANY, share=SHARES, where=WHERE, run=st.booleans())
    def split_a_pipe(self, number, share, where, run):
        self.show_what_was_inferred()
        pipe, place = self.room_to_cut(number, share)
        if pipe:
            with self.editing(where, run) as editor:
                feature = self.find(editor["pipes"], place)
                editor.split(feature, feature["geometry"].project(self.drawn(shapely.Point(place)), normalized=True))
            self.town.split(pipe, place)

    @rule(number=ANY, share=SHARES, flow=FLOWS, where=WHERE, run=st.booleans())
    def draw_a_branch(self, number, share, flow, where, run):
        pipe, place = self.room_to_cut(number, share, STREETS.keys() - {CONTROLLED})
        if pipe:
            self.show_what_was_inferred()
            branch, units = Pipe("Branch", place, self.spur_end(pipe, place), 100.0, 140.0), self.units
            with self.editing(where, run) as editor:
                main = {"diameter": 100 * units["diameter"], "roughness": 140.0}
                editor["pipes"].append(main | {"geometry": self.drawn(branch.line)})
                house = {"elevation": 15 * units["length"], "demand": flow * units["flow"]}
                editor["junctions"].append(house | {"geometry": self.drawn(shapely.Point(branch.end))})
            self.town.split(pipe, place)
            self.town.pipes.append(branch)
            self.town.junctions[branch.end] = Junction(15.0, flow)

    @rule(name=st.sampled_from(["junctions", "pipes"]), how=st.sampled_from(["shift", "swap", "new"]), where=WHERE)
    def rename(self, name, how, where):
        self.show_what_was_inferred()
        with self.editing(where, run=how == "swap") as editor:
            ids = [feature["dc_id"] for feature in editor[name]]
            renamed = {
                "shift": ids[1:] + ids[:1],
                "swap": ids[::-1],
                "new": [f"{name[0].upper()}{number + 2}" for number in range(len(ids))],
            }[how]
            for feature, dc_id in zip(editor[name], renamed, strict=True):
                feature["dc_id"] = dc_id

    @rule(street=st.sampled_from(sorted(VALVES)), where=WHERE, run=st.booleans())
    def turn_a_valve(self, street, where, run):
        self.town.closed ^= {street}
        with self.editing(where, run) as editor:
            valve = self.find(editor["isolation_valves"], VALVES[street])
            valve["status"] = "CLOSED" if street in self.town.closed else "OPEN"

    @rule(units=st.sampled_from(sorted(UNITS)))
    def convert_units(self, units):
        self.network = epagis.convert_units(self.network, units)

    @rule(crs=st.sampled_from([CRS, "EPSG:4326", "EPSG:3035", "EPSG:3857"]))
    def convert_crs(self, crs):
        self.network = self.network.to_crs(crs)

    @rule(how=st.sampled_from(sorted(COPIES)))
    def copy(self, how):
        self.network = COPIES[how](self.network)

    @rule(suffix=st.sampled_from([*EDITABLE, ".geojson", ".zip"]))
    def change_format(self, suffix):
        epagis.write(self.network, path := self.new_path(suffix))
        self.network = epagis.read(path)

    @precondition(lambda self: len(self.scenarios) < 3)
    @rule(number=ANY, flow=FLOWS)
    def save_a_scenario(self, number, flow):
        self.show_what_was_inferred()
        name, plan = f"plan{len(self.scenarios)}", epagis.apply_scenario(self.network, "base")
        pipe, corner = pick(self.town.pipes, number), pick(CORNERS, number)
        pipe.planned[name], self.town.junctions[corner].planned[name] = 110.0, flow + 3
        with Editor(plan) as editor:
            self.find(editor["pipes"], pipe.point(0.5))["diameter"] = 110 * self.units["diameter"]
            self.find(editor["junctions"], corner)["demand"] = (flow + 3) * self.units["flow"]
        self.network = epagis.save_scenario(self.network, name, plan)
        self.scenarios.append(name)

    @rule(number=ANY, roughness=st.sampled_from([90.0, 105.0, 135.0]), share=st.none() | SHARES)
    def sync(self, number, roughness, share):
        """The GIS corrects a street's roughness, and perhaps gains a spur."""
        street = pick(STREETS, number)
        self.gis[street][1] = roughness
        for pipe in self.town.pipes:
            pipe.roughness = roughness if pipe.street == street else pipe.roughness
        pipe, place = self.room_to_cut(number, share, STREETS.keys() - {CONTROLLED}) if share else (None, None)
        if pipe:
            spur = Pipe(f"Spur{len(self.gis)}", place, self.spur_end(pipe, place))
            self.gis[spur.street] = [(spur.start, spur.end), spur.roughness]
            self.town.split(pipe, place, GROUND)
            self.town.pipes.append(spur)
            self.town.junctions[spur.end] = Junction()
        self.network = epagis.sync(self.recipe(), self.network).network

    @precondition(lambda self: self.steps % 8 == 7)  # asking takes as long as ten other steps
    @rule()
    def ask_for_pressures(self):
        network, true, solved = self.network, self.town.pressures(self.folder), self.solved()
        junctions, others = solved.junctions.set_index("dc_id"), solved.other_layers
        assert len(junctions) == len(self.town.junctions)

        def agree(way, features, pressures, truth=true):
            places = self.in_metres(features.geometry)
            asked = [place for place in truth if (place in PROBES) == (len(features) == len(PROBES))]
            rows = [places.distance(shapely.Point(place)).argmin() for place in asked]
            found = np.asarray(pressures, float)[rows] / self.units["pressure"]
            assert found == pytest.approx([truth[place] for place in asked], abs=TOLERANCE), way

        ids = junctions.index
        agree("simulate", junctions, epagis.simulate(network).nodes["pressure"].iloc[-1][ids])
        agree("a junction's column", junctions, junctions["result_pressure"])
        agree("a customer's column", others["customers"], others["customers"]["result_pressure"])
        same = {"reservoirs.head": pd.DataFrame({"R": network.reservoirs["head"].to_numpy()})}
        agree("Solver", junctions, epagis.Solver(network).run(same).nodes["pressure"].iloc[-1][ids])
        fire = epagis.fire_flow(network, at="1:00")
        agree("fire flow", fire, fire["static_pressure"])
        loggers = others["loggers"]
        sites = epagis.calibrate(
            network, pd.DataFrame({"dc_id": loggers["site"], "hours": 1.0, "pressure": 50.0})
        ).sites
        agree("calibration", loggers, sites.set_index("site").loc[loggers["site"], "computed_mean"])
        epagis.write(network, path := self.new_path(".inp"))
        agree("EPANET", junctions, pd.Series(pressures_in_epanet(path, hours=1))[ids] * self.units["pressure"])
        for name in self.scenarios or ["base"]:
            compared = epagis.compare(network, scenario=name, at="1:00").layers["junctions"]
            agree("compare", compared, compared["base_pressure"])
            agree(f"compare with {name}", compared, compared["other_pressure"], self.town.pressures(self.folder, name))

    def check_invariants(self, *arguments, **named):
        self.steps += 1
        super().check_invariants(*arguments, **named)

    def teardown(self):
        STEPS_TAKEN.append(self.steps)
        try:
            self.ask_for_pressures()
        finally:
            shutil.rmtree(self.folder)


@pytest.mark.slow
def test_every_way_of_asking_gives_epanets_pressure():
    chosen = settings(
        max_examples=DAYS,
        stateful_step_count=STEPS,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],  # a step takes too long for shrinking
    )
    run_state_machine_as_test(seed(SEED)(DayOfWork), settings=chosen)
    print(f"{sum(STEPS_TAKEN)} steps in {len(STEPS_TAKEN)} sequences")


@pytest.mark.parametrize("name", ["junctions", "pipes"])
def test_a_sync_knows_features_that_took_each_others_ids(name):
    day = DayOfWork()
    day.draw_a_branch(number=3, share=0.5, flow=1.5, where=None, run=False)
    day.rename(name, "shift", where=None)
    day.sync(number=6, roughness=105.0, share=0.7)
    day.teardown()


@pytest.mark.slow
@pytest.mark.parametrize("split_by_modeller", [False, True])
def test_a_scenario_follows_a_pipe_that_the_gis_splits(split_by_modeller):
    day = DayOfWork()
    day.save_a_scenario(number=0, flow=2.5)
    if split_by_modeller:
        day.split_a_pipe(number=0, share=0.7, where=None, run=False)
    day.sync(number=0, roughness=105.0, share=0.5)
    assert sum(pipe.street == "Trunk" for pipe in day.town.pipes) == 2 + split_by_modeller
    day.teardown()
