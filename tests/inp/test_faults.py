"""A faulty file gets all its faults at once, and an oversized one a quick refusal."""

import pytest

import epagis
from epagis.formats import text
from epagis.formats.inp import control_text, read_attributes, source
from epagis.model.columns import Columns
from epagis.model.validation import refuse_faults
from kit.inp_files import SMALL, saved
from kit.stored_layers import read_quietly

# Each line, and what its fault says.
FAULTY = [
    ("[JUNCTIONS]", None),
    ("J3 high 1", "a number for the elevation, not 'high'"),
    ("J1 5", "has the ID of another junction"),
    ("[TANKS]", None),
    ("T1 50 2 1", "three levels and a diameter"),
    ("[PIPES]", None),
    ("P3 J2 J3 100 nan 120", "a number for the diameter, not 'nan'"),
    ("P4 J2 J3 100 80 120 0 AJAR", "OPEN, CLOSED or CV, not 'AJAR'"),
    ("P5 J2 J8 100 80 120", "no such node"),
    ("P6 J2 J3 -100 80 120", "length -100"),
    ("[PUMPS]", None),
    ("PU R1 J1 LIFT 3", "HEAD, POWER, SPEED or PATTERN, not 'LIFT'"),
    ("[STATUS]", None),
    ("P99 CLOSED", "the ID of a link that the file defines, not 'P99'"),
    ("[CURVES]", None),
    ("C 1", "an x value and a y value"),
    ("[CONTROLS]", None),
    ("LINK P1 OPEN AT TIME noon", "a time such as"),
    ("LINK P98 OPEN AT TIME 1", "'P98', which does not exist"),
    ("[RULES]", None),
    ("THEN PIPE P1 STATUS IS OPEN", "expected RULE, not 'THEN'"),
    ("[OPTIONS]", None),
    ("UNITS LITRES", "or CMS, not 'LITRES'"),
    ("COLOUR blue", "expected UNITS, HEADLOSS"),
    ("[TIMES]", None),
    ("DURATION -3", "a time such as"),
]


def faults_of(folder, content):
    with pytest.raises(epagis.DataError) as caught:
        read_quietly(saved(folder, content))
    return caught.value.faults


def test_every_fault_comes_with_its_line_its_text_and_what_was_expected(tmp_path):
    faults = faults_of(tmp_path, SMALL + "\n".join(line for line, _ in FAULTY))
    expected = [(number, *row) for number, row in enumerate(FAULTY, SMALL.count("\n") + 1) if row[1]]
    for fault, (number, line, problem) in zip(faults, expected, strict=True):
        assert fault.startswith(f"model.inp, line {number}: ")
        assert problem in fault
        assert fault.endswith(f'"{line}"')


def test_a_misspelt_section_is_one_fault_and_not_one_for_each_use_of_its_contents(tmp_path):
    (fault,) = faults_of(tmp_path, SMALL.replace("[JUNCTIONS]", "[JUNCTONS]"))
    assert "line 1: expected a section" in fault


def test_a_model_with_faulty_values_loads_and_its_refusal_names_the_lines(tmp_path):
    network = read_quietly(saved(tmp_path, SMALL + "[PIPES]\nP3 J2 J9 100 80 120\nP1 J1 J2 100 80 120")).copy()
    network.pipes = network.pipes.iloc[::-1]
    with pytest.raises(epagis.DataError) as caught:
        refuse_faults(Columns(network))
    assert [fault.split(":")[0] for fault in caught.value.faults] == ["model.inp, line 12", "model.inp, lines 7, 13"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an EPANET input file"),
        (b"ID,Elevation\nJ1,10\n", "not an EPANET input file"),
        (b"\x07\x06<epanet2>" + b"\x00\x03\x19N" * 9, "not a text file"),
        (SMALL.encode().replace(b"J2 12 2", bytes(7)), "zero bytes from line 3"),
        (b"[OPTIONS]\nFLOW_UNITS CFS\nFLOW_ROUTING DYNWAVE\n[JUNCTIONS]\n", "SWMM"),
    ],
)
def test_other_kinds_of_file_are_told_apart(tmp_path, content, message):
    with pytest.raises(epagis.DataError, match=message):
        epagis.read(saved(tmp_path, content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(epagis.DataError, match=r"nowhere\.inp"):
        epagis.read(tmp_path / "nowhere.inp")


@pytest.mark.parametrize(
    ("module", "limit", "more", "message"),
    [
        (text, "LARGEST_FILE", "", "over the limit of"),
        (source, "MOST_LINES", "", "over the limit of 5 lines"),
        (read_attributes, "MOST_RANGE_TESTS", "[QUALITY]\nA Z 1\nA Z 2", "too many ranges"),
        (
            control_text,
            "MOST_CLAUSES",
            "[RULES]\nRULE 1\nIF SYSTEM TIME > 1" + "\nOR SYSTEM TIME > 1" * 5,
            "no more than 5",
        ),
    ],
)
def test_limits(tmp_path, monkeypatch, module, limit, more, message):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(epagis.DataError, match=message):
        epagis.read(saved(tmp_path, SMALL + more))


def test_the_search_for_faults_stops_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_FAULTS", 5)
    faults = faults_of(tmp_path, SMALL + f"TRIALS {'x' * 5000}\n" * 50)
    assert len(faults) == 5
    assert max(map(len, faults)) < 300


def test_a_file_cut_short_before_its_options_says_what_units_it_is_taken_in(tmp_path):
    with pytest.warns(epagis.EpagisWarning, match="no UNITS option, so it is in GPM"):
        assert epagis.read(saved(tmp_path, SMALL.partition("[OPTIONS]")[0])).options.units == "GPM"
