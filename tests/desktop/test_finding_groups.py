import re

from epagis.desktop.epagis_qgis.finding_groups import TITLES, grouped
from kit import TESTS


def test_every_code_in_the_manual_has_a_title():
    pages = "".join((TESTS.parent / "docs" / name).read_text("utf-8") for name in ("findings.md", "warnings.md"))
    codes = re.findall(r"(?m)^\| `([a-z-]+)`", pages)
    assert len(codes) > 50
    assert set(codes) - set(TITLES) == set()


def test_a_failed_pump_comes_before_the_pressures_and_an_unknown_error_before_both():
    kinds = [("note", None), ("warning", "new-kind"), ("warning", "negative-pressure"), ("warning", "pump-head")]
    faults = [{"severity": level, "code": code, "message": ""} for level, code in [*kinds, ("error", None)]]
    titles = ["Other errors", "Pumps that cannot deliver the head", "Negative pressures", "New kind", "Notes"]
    assert [group.title for group in grouped(faults)] == titles
