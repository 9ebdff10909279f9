"""What a run says when something forces far more steps than its times ask for."""

import json
import re

import pytest

import epagis
from epagis.cli import main
from epagis.errors import warnings_to
from kit.devices import tank_zone
from kit.inp_files import saved

# The pump gives about twice the demand, and the tank has an area of 78.5 m².
PUMPED = """
[RESERVOIRS]
R 0
[JUNCTIONS]
A 0 20
[TANKS]
T 30 2 0 4 10 0
[PIPES]
P A T 10 300 120
[PUMPS]
U R A HEAD C
[CURVES]
C 40 32
[TIMES]
DURATION 24
[OPTIONS]
UNITS LPS
"""
CONTROLS = "[CONTROLS]\nLINK P OPEN AT TIME 1\nLINK U OPEN IF NODE T BELOW {}\nLINK U CLOSED IF NODE T ABOVE {}\n"
RULES = """[RULES]
RULE start
IF TANK T LEVEL BELOW {}
THEN PUMP U STATUS IS OPEN
RULE stop
IF TANK T LEVEL ABOVE {}
THEN PUMP U STATUS IS CLOSED
"""
# The tank that is full is shut off, and its customers draw it down until the other is full.
TWO_TANKS = """
[RESERVOIRS]
R 50
[JUNCTIONS]
A 0 0
B1 0 2
B2 0 10
[TANKS]
T1 30 3.9 0 4 5 0
T2 30 3.9 0 4 5 0
[PIPES]
M R A 3000 150 120
P1 A T1 10 300 120
P2 A T2 30 300 120
Q1 T1 B1 100 150 120
Q2 T2 B2 100 150 120
[TIMES]
DURATION 3
[OPTIONS]
UNITS LPS
"""


def solved(tmp_path, text):
    """The warnings that were given during the run, and its rows about chatter."""
    network, told = epagis.read(saved(tmp_path, text)), []
    with warnings_to(lambda warning: told.append(str(warning))):
        found = epagis.simulate(network).warnings
    return told, found[found["kind"].str.endswith("chatter")]


def test_controls_that_are_too_close_are_named_with_the_steps_that_they_force(tmp_path):
    (told,), found = solved(tmp_path, PUMPED + CONTROLS.format(1.99, 2.01))
    (row,) = found.itertuples()
    assert (row.kind, row.dc_id) == ("link-chatter", "U") and row.message.startswith(told)
    assert told.startswith("Pump 'U' slows the run") and "controls on the level of tank 'T'" in told
    forced = int(re.search(r"In all, it forced ([\d,]+)", row.message)[1].replace(",", ""))
    assert forced == pytest.approx(86400 / (0.02 * 78.5 / 0.020), rel=0.03)


def test_rules_with_no_gap_are_named(tmp_path):
    (told,), found = solved(tmp_path, PUMPED + RULES.format(2, 2))
    assert list(found["dc_id"]) == ["U"] and "Its rules ('start', 'stop')" in told


@pytest.mark.parametrize("operation", [CONTROLS, RULES])
def test_limits_further_apart_mend_it(tmp_path, operation):
    told, found = solved(tmp_path, PUMPED + operation.format(1.5, 2.5))
    assert not told and found.empty


def test_ordinary_switching_over_a_long_run_is_no_chatter(tmp_path):
    told, found = solved(tmp_path, PUMPED + CONTROLS.format(1.5, 2.5) + "[TIMES]\nDURATION 720\n")
    assert not told and found.empty


def test_full_tanks_are_named_and_the_advised_controls_mend_them(tmp_path):
    told, found = solved(tmp_path, TWO_TANKS)
    assert set(found["kind"]) == {"tank-chatter"} and set(found["dc_id"]) == {"T1", "T2"}
    assert any("Tank 'T1'" in each and "full again and again, so its inlet (among 'P1', 'Q1')" in each for each in told)
    told, found = solved(
        tmp_path,
        TWO_TANKS
        + "[CONTROLS]\n"
        + "".join(f"LINK P{n} CLOSED IF NODE T{n} ABOVE 3.95\nLINK P{n} OPEN IF NODE T{n} BELOW 3\n" for n in (1, 2)),
    )
    assert not told and found.empty


def test_a_float_valve_with_too_narrow_a_range_is_named():
    network = tank_zone()
    network.tanks["diameter"], network.valves["shut_level"] = 0.3, 1.81
    with pytest.warns(epagis.EpagisWarning, match="Valve 'A-T' slows the run.*tank 'T' crosses this float valve's"):
        epagis.simulate(network)
    network.valves["shut_level"] = 2.2
    assert "link-chatter" not in set(epagis.simulate(network).warnings["kind"])


def test_the_command_warns_while_the_run_goes_on(tmp_path, capsys):
    path = saved(tmp_path, PUMPED + CONTROLS.format(1.999, 2.001))
    assert main(["run", str(path), "--json"]) == 0
    events = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    (place,) = [n for n, event in enumerate(events) if "slows the run" in event.get("message", "")]
    before = [event for event in events[:place] if event["event"] == "progress"][-1]
    assert before["stage"] == "Solving" and before["done"] < before["total"] / 4
    assert [(fault["layer"], fault["id"]) for fault in events[-1]["faults"]] == [("pumps", "U")]
