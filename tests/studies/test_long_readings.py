"""The middle of a long CSV file is read in bulk. It must come out as it would from a short one."""

import pytest

from epagis import DataError
from epagis.formats.spreadsheets import read_table

ROWS = 6000


def table(tmp_path, changes):
    lines = ["Export of loggers", "site,hours,value,", *(f"J{row},{row},1.5," for row in range(ROWS))]
    for line, text in changes.items():
        lines[line - 1] = text
    (path := tmp_path / "long.csv").write_text("\n".join(lines))
    return read_table(path, expected=["site"])


@pytest.mark.parametrize("odd", [{}, {3500: "J3497,3497"}, {3500: '"J\n3497",3497,1.5,'}, {3500: 'J, "1,5",2,'}])
def test_blank_rows_and_repeated_headings_are_dropped_and_lines_keep_their_numbers(tmp_path, odd):
    found = table(tmp_path, {1000: "", 1001: " ,,,", 2000: "site,hours,value,", 3000: '"Mill, east", 7 ,,'} | odd)
    assert list(found.columns) == ["site", "hours", "value"]
    assert len(found) == ROWS - 3
    assert found.index.is_monotonic_increasing
    assert found.loc[3000].fillna("blank").tolist() == ["Mill, east", "7", "blank"]
    assert found.loc[3001, "site"] == "J2998"
    assert found["site"].iloc[-1] == f"J{ROWS - 1}"


@pytest.mark.parametrize(("text", "words"), [("J1,2,1,5", "has more cells"), ('"J1,2,1.5,', "quot")])
def test_a_faulty_line_in_the_middle_is_named(tmp_path, text, words):
    with pytest.raises(DataError, match=f"line 3000.*{words}"):
        table(tmp_path, {3000: text})
