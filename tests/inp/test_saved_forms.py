"""A file as people really save it gives the same model as a clean one."""

import codecs
import re

import pytest

import epagis
from kit.inp_files import EVERYTHING, SMALL, assert_same_model, saved
from kit.stored_layers import read_quietly

CLEAN = EVERYTHING.replace("J9", "Jö9").replace("Beside the pumps", "Près des pompes – côté est")
HEADED = CLEAN[: CLEAN.index("[JUNCTIONS]")]


def in_data(pattern, replacement):
    """The text with a change to its fields, but not to its title, comments or labels."""
    changed = re.sub(rf'(;.*|".*")|{pattern}', lambda found: found[1] or replacement, CLEAN.removeprefix(HEADED))
    return HEADED + changed


FORMS = {
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with a mark": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "a mark from a joined file": CLEAN.replace("[PIPES]", "\ufeff[PIPES]"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "one stray byte in UTF-8": CLEAN.encode().replace("Près".encode(), b"Pr\xe8s"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "tabs": in_data(" +", "\t"),
    "no-break spaces": in_data(" +", "\u00a0"),
    "curly quotes": re.sub('"(.*)"', r"“\1”", CLEAN),
    "German quotes": re.sub('"(.*)"', r"„\1“", CLEAN),
    "Ctrl-Z": CLEAN + "\x1a",
    "Ctrl-Z with no [END]": CLEAN.removesuffix("\n\n[END]\n") + "\x1a",
    "a zero after the title": CLEAN.replace("keyword\n", "keyword\0\n"),
    "zeros at the end": CLEAN + "\0" * 500,
    "decimal commas": in_data(r"(?<=\d)\.(?=\d)", ","),
    "typeset minus signs": in_data(r"(?<= )-(?=\d)", "−"),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return epagis.read(saved(tmp_path_factory.mktemp("inp"), CLEAN))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_model(tmp_path, clean, form):
    assert FORMS[form] not in (CLEAN, CLEAN.encode())
    assert_same_model(read_quietly(saved(tmp_path, FORMS[form])), clean)


def test_the_name_may_have_spaces_accents_and_an_upper_case_suffix(tmp_path, clean):
    network = epagis.read(saved(tmp_path, CLEAN, "Réseau nord.INP"))
    epagis.write(network, tmp_path / "COPY.INP")
    assert_same_model(epagis.read(tmp_path / "COPY.INP"), clean)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "Łódź"), ("cp1251", "Узел"), ("cp932", "東京"), ("gbk", "节点"), ("cp850", "Ölhafen")],
)
def test_another_code_page_is_warned_of_and_can_be_named(tmp_path, encoding, name):
    path = saved(tmp_path, SMALL.replace("J2 12 2", f"J2 12 2 ;{name}").replace("J2", name).encode(encoding))
    with pytest.warns(epagis.EpagisWarning, match="read as Windows-1252.*encoding="):
        assumed = epagis.read(path)
    assert assumed.pipes["node2"][1] == assumed.junctions["dc_id"][1]
    network = epagis.read(path, encoding=encoding)
    assert network.junctions.loc[1, ["dc_id", "description"]].tolist() == [name, name]
    assert network.notes == []


@pytest.mark.parametrize(
    ("encoding", "message"), [("utf-8", "line 3: the text is not utf-8"), ("klingon", "not a text")]
)
def test_a_wrong_encoding_is_refused(tmp_path, encoding, message):
    with pytest.raises(epagis.DataError, match=message):
        epagis.read(saved(tmp_path, SMALL.replace("J2", "Jé").encode("cp1252")), encoding=encoding)


def test_a_comma_that_could_group_thousands_is_refused(tmp_path):
    with pytest.raises(epagis.DataError, match="line 7: the comma in '1,200' could mark decimals or thousands"):
        epagis.read(saved(tmp_path, SMALL.replace("J1 100", "J1 1,200")))


def test_such_a_comma_is_decimal_in_a_file_of_decimal_commas(tmp_path):
    with pytest.warns(epagis.EpagisWarning, match="a comma was read as the decimal mark"):
        network = epagis.read(saved(tmp_path, SMALL.replace("J1 100", "J1 1,200").replace("J1 10 1", "J1 10,5 1")))
    assert (network.pipes["length"][0], network.junctions["elevation"][0]) == (1.2, 10.5)


def test_ids_that_look_like_numbers_or_blanks_stay_as_they_are(tmp_path):
    ids = ["007", "7", "7.0", "1e3", "NA", "nan", "None", "1,5"]
    network = epagis.read(saved(tmp_path, SMALL + "[JUNCTIONS]\n" + "\n".join(f"{name} 1" for name in ids)))
    assert network.junctions["dc_id"].tolist()[2:] == ids
