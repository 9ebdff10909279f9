"""When two cells are the same."""

import pandas as pd
import pytest

from epagis.model.equality import rows_by_id, same_cells


@pytest.mark.parametrize(
    ("one", "other", "loosely", "exactly"),
    [
        (150, 150.0, True, True),
        (True, 1, True, True),
        (None, float("nan"), True, True),
        (0.1 + 0.2, 0.3, True, False),
        (12.0, "12.00", True, False),
        ("PVC", " PVC ", True, False),
        ("", None, True, False),
        (pd.Timestamp("2020-01-02"), "2020-01-02", True, True),
        (150.0, 150.001, False, False),
        (2**60, 2**60 + 1, False, False),
        ("007", "7", False, False),
        ("PVC", "pvc", False, False),
        (float("nan"), "unknown", False, False),
        (pd.NaT, "soon", False, False),
        (b"\xff", b"\xfe", False, False),
    ],
)
def test_same_cells(one, other, loosely, exactly):
    for first, second in ((one, other), (other, one)):
        cells = pd.Series([first], [5]), pd.Series([second])
        assert (same_cells(*cells).tolist(), same_cells(*cells, 0).tolist()) == ([loosely], [exactly])


def test_repeated_and_blank_ids_are_paired_in_order():
    ids, among = pd.Series(["b", "a", "a", None, "a", "c"]), pd.Series(["a", None, "b", "a"])
    assert rows_by_id(ids, among).tolist() == [2, 0, 3, 1, -1, -1]
