"""What the reader makes of each section. Expected values are read off everything.inp, or come from EPANET."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

import epagis
from epagis import Action, Control, Premise, ReportField
from kit.inp_files import EVERYTHING, SMALL, assert_same_model, epanet_view, saved
from kit.stored_layers import read_quietly


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return epagis.read(saved(tmp_path_factory.mktemp("inp"), EVERYTHING))


@pytest.fixture
def read(tmp_path):
    return lambda text: read_quietly(saved(tmp_path, text))


def cells(frame, dc_id, names):
    row = frame.set_index("dc_id").loc[dc_id]
    return [None if pd.isna(row[name]) else row[name] for name in names.split()]


@pytest.mark.parametrize(
    ("layer", "dc_id", "names", "values"),
    [
        (
            "junctions",
            "J1",
            "elevation demand pattern tag description",
            [28.5, 6.8, "DAY", "North", "Beside the pumps"],
        ),
        ("junctions", "J3", "demand pattern demand_category", [4.5, "DAY", "Homes"]),
        ("demands", "J3", "demand pattern demand_category", [2.1, "RUN", "School"]),
        ("junctions", "J4", "emitter_coefficient source_strength", [0.15, None]),
        ("junctions", "J6", "source_type source_strength source_pattern", ["MASS", 120, "DAY"]),
        ("reservoirs", "R1", "head pattern initial_quality source_strength", [20, "TIDE", 0.8, 0.9]),
        ("tanks", "T1", "elevation initial_level minimum_level maximum_level diameter", [65, 3.2, 0.5, 7, 15]),
        ("tanks", "T1", "minimum_volume volume_curve overflow bulk_coefficient", [20, None, True, -0.25]),
        ("tanks", "T1", "mixing_model mixing_fraction", ["2COMP", 0.3]),
        ("tanks", "T2", "volume_curve overflow mixing_model", ["VOL", False, "FIFO"]),
        ("pipes", "P1", "node1 node2 length diameter roughness minor_loss", ["J1", "J2", 660.5, 200, 115, 0.4]),
        ("pipes", "P1", "bulk_coefficient wall_coefficient tag", [-0.75, None, "CastIron"]),
        ("pipes", "P2", "status", ["CV"]),
        ("pipes", "P3", "minor_loss status leak_area leak_expansion wall_coefficient", [0, "OPEN", 1.5, 0.02, -2.5]),
        ("pumps", "PU1", "head_curve speed efficiency_curve description", ["HC", 1.05, "EFF", "Duty"]),
        ("pumps", "PU2", "pattern energy_price energy_pattern", ["RUN", 0.2, "TIDE"]),
        ("pumps", "PU3", "head_curve power status", [None, 4.5, "CLOSED"]),
        ("valves", "V1", "diameter type setting minor_loss status", [100, "PRV", 30, 0.2, "ACTIVE"]),
        ("valves", "V3", "setting", [12.5]),
        ("valves", "V4", "type setting curve", ["GPV", None, "LOSS"]),
        ("valves", "V5", "type setting curve", ["PCV", 40, "TRIM"]),
        ("valves", "V7", "setting status", [5, "CLOSED"]),
    ],
)
def test_features(network, layer, dc_id, names, values):
    assert cells(getattr(network, layer), dc_id, names) == values


def test_patterns_and_curves_keep_their_order_and_descriptions(network):
    day, head = network.patterns.query("dc_id == 'DAY'"), network.curves.query("dc_id == 'HC'")
    assert day["multiplier"].tolist() == [0.5, 0.75, 1.25, 1.5, 1.25, 1, 0.75, 0.5]
    assert head[["dc_x", "dc_y"]].to_numpy().tolist() == [[0, 70], [25, 55], [45, 30]]
    assert (day["description"].iloc[0], head["description"].iloc[0]) == ("Weekday use", "From the works test")


def test_controls_and_rules(network):
    assert network.controls == [
        Control(Action("P4", "OPEN"), "TIME", 1 + 5 / 60, comment="After the flushing"),
        Control(Action("V1", 25), "CLOCKTIME", 10.5),
        Control(Action("PU3", "OPEN"), "BELOW", 2.5, "T1"),
        Control(Action("P4", "CLOSED"), "ABOVE", 70, "J2"),
        Control(Action("P3", "CLOSED"), "TIME", 3, enabled=False),
    ]
    full, idle = network.rules
    assert full == epagis.Rule(
        "Full",
        (
            Premise("TANK", "T1", "LEVEL", ">", 3.6),
            Premise("SYSTEM", None, "CLOCKTIME", ">=", 8),
            Premise("JUNCTION", "J2", "PRESSURE", "<", 20, "OR"),
        ),
        (Action("PU1", 0.9), Action("V2", 1.5)),
        (Action("PU1", 1.05),),
        priority=2,
        comment="Keep the tank from spilling",
    )
    assert (idle.enabled, idle.premises[1]) == (False, Premise("VALVE", "V1", "STATUS", "<>", "CLOSED"))


def test_settings(network):
    assert network.options == epagis.Options(
        **{"units": "LPS", "headloss": "H-W", "pressure_units": "METERS", "specific_gravity": 1.02, "viscosity": 1.1},
        **{"trials": 150, "accuracy": 1e-5, "head_error": 0.01, "flow_change": 0.02, "check_frequency": 3},
        **{"max_check": 12, "damp_limit": 0.05, "unbalanced": "CONTINUE", "extra_trials": 7, "pattern": "DAY"},
        **{"demand_model": "PDA", "demand_multiplier": 1.1, "minimum_pressure": 5, "required_pressure": 40},
        **{"pressure_exponent": 0.6, "emitter_exponent": 0.7, "backflow_allowed": False, "quality": "CHEMICAL"},
        **{"chemical_name": "Chlorine", "chemical_units": "ug/L", "diffusivity": 1.2, "tolerance": 0.005},
    )
    minutes = {"duration": 480, "hydraulic_step": 30, "quality_step": 5, "rule_step": 10, "pattern_step": 120}
    minutes |= {"pattern_start": 240, "report_step": 120, "report_start": 120, "start_clocktime": 360}
    assert network.times == epagis.Times(**{name: timedelta(minutes=count) for name, count in minutes.items()})
    assert network.energy == epagis.Energy(efficiency=64, price=0.12, pattern="DAY", demand_charge=1)
    assert network.reactions == epagis.Reactions(
        **{"bulk_order": 2, "wall_order": 0, "tank_order": 1.5, "global_bulk": -0.5, "global_wall": -1.5},
        **{"limiting_potential": 0.1, "roughness_correlation": -20},
    )
    assert network.report == epagis.Report(
        **{"page_size": 55, "status": "YES", "summary": False, "messages": False, "energy": True, "all_links": True},
        nodes=["J1", "J2", "T1"],
        fields={
            "ELEVATION": ReportField(shown=True),
            "DEMAND": ReportField(shown=False),
            "PRESSURE": ReportField(shown=True, precision=3),
            "VELOCITY": ReportField(above=0.05),
            "FLOW": ReportField(below=40),
        },
    )
    assert network.notes == []


@pytest.mark.parametrize("text", [EVERYTHING, SMALL], ids=["everything", "small"])
def test_the_frames_are_those_that_a_network_would_make_of_them(read, text):
    network = read(text)
    assert_same_model(replace(network), network)


def test_the_map(network):
    assert network.pipes.geometry[0].wkt == (
        "LINESTRING (500100.125 5000100.5, 500300 5000150, 500500 5000150, 500700 5000100)"
    )
    assert network.labels["text"].tolist() == ["River intake", "North"]
    assert network.labels["anchor"][0] == "R1"
    assert network.backdrop == epagis.Backdrop(
        dimensions=(499900, 4999700, 501000, 5000900), units="METERS", file="town.bmp", offset=(1.5, 2)
    )


def test_a_model_with_only_some_coordinates_loads(read):
    network = read(SMALL + "[COORDINATES]\nR1 0 0\nJ1 3 4")
    assert network.junctions.geometry.isna().tolist() == [False, True]
    assert network.pipes.geometry.isna().tolist() == [False, True]


def test_the_map_file_is_found_by_its_bare_name_in_any_case(tmp_path, read):
    saved(tmp_path, '[COORDINATES]\nR1 0 0\nJ1 3 4\nJ2 5 5\n[VERTICES]\nP1 0 4\n[LABELS]\n1 1 "Hill"', "town.map")
    network = read(SMALL + "MAP C:\\Models\\TOWN.MAP\n[COORDINATES]\nJ2 9 9")
    assert network.pipes.geometry.to_wkt().tolist() == ["LINESTRING (0 0, 0 4, 3 4)", "LINESTRING (3 4, 9 9)"]
    assert network.labels["text"].tolist() == ["Hill"]


def test_a_map_file_outside_the_folder_is_not_opened(tmp_path):
    saved(tmp_path, "[COORDINATES]\nJ1 3 4", "town.map")
    (tmp_path / "inner").mkdir()
    with pytest.warns(epagis.EpagisWarning, match="not in the model's folder"):
        network = epagis.read(saved(tmp_path / "inner", SMALL + "MAP ../town.map"))
    assert network.junctions.geometry.isna().all()


LOOSE = {
    "short options": "[options]\nunit si\nheadl d-w\nspec grav 1.1\nunba cont 3\nqual chem",
    "short times": "[times]\ndura 2 day\nstat average",
    "times": "[TIMES]\nDURATION 90 MIN\nHYDRAULIC TIMESTEP 600 SEC\nREPORT START 0.25\nSTART CLOCKTIME 12:30 AM",
    "idle options": "[OPTIONS]\nSEGMENTS 100\nVERIFY a.txt\nTRIALS\n[TIMES]\nMINIMUM TRAVELTIME 5\n[ROUGHNESS]\nP1 90",
    "short pipes": "[JUNCTIONS]\nJ3\n[PIPES]\nP3 J2 J3\nP4 J1 J3 50\nP5 J1 J3 50 80 100 CLOSED\nsee below",
    "tanks and reservoirs swapped": "[TANKS]\nR2 55\n[RESERVOIRS]\nT1 40 2 1 5 10",
    "ranges": "[QUALITY]\nJ1 J2 0.5\n[STATUS]\nP2 P9 CLOSED\n[REACTIONS]\nBULK P1 P2 -1\nWALL nowhere -2",
    "ranges of numbers": "[JUNCTIONS]\n2 1\n10 1\n11a 1\n30 1\n[QUALITY]\n3 20 0.5",
    "lone IDs": "[QUALITY]\nJ1\n[MIXING]\nT9\n[EMITTERS]\nR1 2\n[DEMANDS]\nR1 5",
    "sources": "[PATTERNS]\nA 1\n[SOURCES]\nJ1 1.5 A\nJ2 MASS 1 A\nJ2 SETPOINT 2 *",
    "value at the end": "[REPORT]\nPAGE SIZE 40\nSTATUS Y\nSUMMARY TABLE NO\n[ENERGY]\nDEMAND CHARGE 2 dollars",
    "unbalanced": "[OPTIONS]\nUNBALANCED CONTINUE anyway",
    "words of controls": "[CONTROLS]\nPipe P2 closed when junction J1 below 5\nx P2 1 y TIME 30 MIN",
    "pump status": "[PUMPS]\nA R1 J1 POWER 5 SPEED 0.8\nB R1 J1 POWER 5\n[STATUS]\nA OPEN\nB 0.9",
    "quoted IDs": '[JUNCTIONS]\n"J 3" 5 1 ;          \n[PIPES]\n"P 3" J2 "J 3" 10 80 100 0 OPEN ;          ',
}


@pytest.mark.slow
@pytest.mark.parametrize("form", LOOSE)
def test_loose_forms_mean_what_they_mean_to_epanet(tmp_path, read, form):
    epagis.write(read(SMALL + LOOSE[form]), tmp_path / "tidy.inp")
    assert epanet_view(tmp_path / "tidy.inp") == epanet_view(tmp_path / "model.inp")


def test_sections_may_come_in_any_order(read):
    sections = [f"[{section}" for section in EVERYTHING.removesuffix("[END]\n").split("[")[1:]]
    network = read("".join(reversed(sections)))
    assert cells(network.pipes, "P3", "leak_area wall_coefficient") == [1.5, -2.5]
    assert network.notes == []


def test_pumps_in_the_form_of_epanet_1(read):
    network = read(SMALL + "[PUMPS]\nA R1 J1 4.5\nB R1 J1 30 12\nC R1 J1 45 39 330 23 550\n[CURVES]\nC 1 1")
    assert cells(network.pumps, "A", "power head_curve") == [4.5, None]
    curves = network.curves.set_index("dc_id")[["dc_x", "dc_y"]]
    _, one_point, three_points = network.pumps["head_curve"]
    assert curves.loc[[one_point]].to_numpy().tolist() == [[12, 30]]
    assert curves.loc[three_points].to_numpy().tolist() == [[0, 45], [330, 39], [550, 23]]


@pytest.mark.parametrize(
    ("text", "remark", "holds"),
    [
        ("[CONTROL]\nLINK P2 CLOSED AT TIME 1", r"read as \[CONTROLS\]", lambda n: len(n.controls) == 1),
        ("[TIMES]\nSTART CLOCKTIME 20 PM", "24-hour", lambda n: n.times.start_clocktime == timedelta(hours=20)),
        ("[DEMANDS]\nMULTIPLY .75", "DEMAND MULTIPLIER", lambda n: n.options.demand_multiplier == 0.75),
        ("[PATTERNS]\nA" + " 1" * 600, "every multiplier was kept", lambda n: len(n.patterns) == 600),
        ("[VALVES]\nV1 J1 J2 100", "EPANET drops so short a line", lambda n: len(n.valves) == 1),
        ("[PIPES]\nP3 J2 J7 1 1 1", "lacks one of its nodes", lambda n: len(n.pipes) == 3),
        ("[TAGS]\nLINK P1 Cast iron", "the whole tag", lambda n: n.pipes["tag"][0] == "Cast iron"),
        ("[COORDINATES]\nJ7 1 1", "no such node", lambda n: len(n.junctions) == 2),
        ("[END]\n[OPTIONS]\nUNITS GPM", r"after \[END\]", lambda n: n.options.units == "LPS"),
    ],
)
def test_what_epanet_would_refuse_or_drop_gets_a_warning_with_its_line(tmp_path, text, remark, holds):
    with pytest.warns(epagis.EpagisWarning, match=rf"model\.inp, line 1[12]: .*{remark}"):
        assert holds(epagis.read(saved(tmp_path, SMALL + text)))


def test_the_manuals_spellings_are_read_too(read):
    network = read(SMALL + "EMITTER BACKFLOW NO\nHYDRAULICS USE my run.hyd\n[REPORT]\nPOSITION YES\nFILE a.rpt")
    assert (network.options.backflow_allowed, network.options.emitter_exponent) == (False, 0.5)
    assert (network.options.hydraulics, network.options.hydraulics_file) == ("USE", "my run.hyd")
    assert (network.report.fields, network.report.file) == ({"STATE": ReportField(shown=True)}, "a.rpt")
