"""A run reuses work from the run before it, and rules are not evaluated twice in vain. Neither may show."""

from dataclasses import replace

import numpy as np
import pytest

import epagis
from epagis.model.cells import column_arrays
from kit.epanet_answers import assert_same_hydraulics, epanet_answers, wntr_network
from kit.inp_files import saved
from kit.stored_layers import read_quietly


def put(table, dc_id, column, value):
    def edit(network):
        frame = getattr(network, table)
        frame.loc[frame["dc_id"] == dc_id, column] = value

    return edit


def later_control(network):
    network.controls[0] = replace(network.controls[0], value=3.0)


def rule_that_is_edited_in_place(network):
    actions = [epagis.Action("20", "OPEN")]
    network.rules.append(epagis.Rule("1", [epagis.Premise("SYSTEM", None, "TIME", ">", 2)], actions))
    epagis.simulate(network)
    actions[0] = epagis.Action("20", "CLOSED")


EDITS = {
    "a diameter": put("pipes", "329", "diameter", 20),
    "a status": put("pipes", "123", "status", "CLOSED"),
    "an end node": put("pipes", "123", "node2", "159"),
    "a pattern": put("junctions", "203", "pattern", "1"),
    "a demand in an idle dead end": put("junctions", "601", "demand", 900),
    "an emitter": put("junctions", "101", "emitter_coefficient", 50),
    "the floor of a tank that controls watch": put("tanks", "1", "elevation", 136),
    "a head": put("reservoirs", "River", "head", 230),
    "a curve": put("curves", "2", "dc_x", [0, 6000, 12000]),
    "the multipliers": lambda network: setattr(network, "patterns", network.patterns.assign(multiplier=2)),
    "a control": later_control,
    "a rule": rule_that_is_edited_in_place,
    "the units": lambda network: setattr(network.options, "units", "AFD"),
    "the default pattern": lambda network: setattr(network.options, "pattern", "2"),
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_between_two_runs_is_solved(tmp_path, edit):
    network = read_quietly(wntr_network("Net3"))
    network.times.duration /= 14
    network.options.quality = "NONE"
    before = epagis.simulate(network).nodes["head"]
    edit(network)
    after = epagis.simulate(network)
    assert (after.nodes["head"] - before).abs().max(axis=None) > 0.05
    epagis.write(network, tmp_path / "edited.inp")
    assert_same_hydraulics(after, epanet_answers(tmp_path / "edited.inp", tmp_path))


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (put("pipes", "123", "node2", "nowhere"), "no such node"),
        (put("pipes", "123", "length", -1), "length -1"),
        (put("tanks", "1", "initial_level", 99), "starts at level 99"),
        (put("pumps", "10", "speed", -1), "speed -1"),
    ],
)
def test_a_fault_made_between_two_runs_is_refused(edit, fault):
    network = read_quietly(wntr_network("Net3"))
    epagis.simulate(network, duration=0)
    edit(network)
    with pytest.raises(epagis.DataError, match=fault):
        epagis.simulate(network, duration=0)


def test_pandas_still_gives_its_columns_the_quick_way():
    pipes = read_quietly(wntr_network("Net1")).pipes
    assert hasattr(pipes, "_iter_column_arrays"), "pandas has moved it, so every run is slower: see `column_arrays`"
    assert hasattr(pipes, "_get_column_array"), "pandas has moved it, so every run is slower: see `column_array`"
    arrays = column_arrays(pipes)
    assert list(arrays) == list(pipes.columns)
    assert np.array_equal(arrays["length"], pipes["length"]) and list(arrays["dc_id"]) == list(pipes["dc_id"])


@pytest.mark.parametrize("seed", range(12))
def test_random_rules_act_when_epanets_do(tmp_path, seed):
    random = np.random.default_rng(seed)

    def premise():
        relation = random.choice(["<", "<=", ">", ">="])
        return random.choice(
            [
                f"SYSTEM CLOCKTIME {random.choice([relation, '=', '<>'])} {random.integers(96) / 4}",
                f"SYSTEM TIME {random.choice([relation, '='])} {random.integers(160) / 4}",
                f"TANK 2 LEVEL {relation} {random.uniform(112, 135):.2f}",
                f"TANK 2 PRESSURE {relation} {random.uniform(49, 58):.2f}",
                f"TANK 2 FILLTIME {relation} {random.uniform(2, 12):.2f}",
            ]
        )

    rules = "".join(
        f"RULE {n}\nIF {premise()}\n{random.choice(['AND', 'OR'])} {premise()}\n"
        f"THEN PIPE {pipe} STATUS IS CLOSED\nELSE PIPE {pipe} STATUS IS OPEN\n"
        for n, pipe in enumerate([111, 113, 122])
    )
    text = wntr_network("Net1").read_text().partition("[END]")[0]
    path = saved(tmp_path, f"{text}[RULES]\n{rules}[TIMES]\nDURATION 40\nSTART CLOCKTIME 5:20\nRULE TIMESTEP 0:03")
    assert_same_hydraulics(epagis.simulate(read_quietly(path), quality=False), epanet_answers(path, tmp_path))
