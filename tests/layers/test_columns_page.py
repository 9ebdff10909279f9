import runpy
from pathlib import Path

import pytest

from epagis.formats.layers import settings
from epagis.model.column_names import recognised, short_names
from epagis.model.schema import COLUMNS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_columns_page_is_current():
    made = runpy.run_path(str(DOCS / "make_columns.py"))["page"]()
    assert (DOCS / "columns.md").read_text("utf-8") == made, "Run: python docs/make_columns.py"


@pytest.mark.parametrize("table", [*COLUMNS, *settings.TABLES])
def test_short_names_fit_and_differ(table):
    shorts = settings.short_names(table) if table in settings.TABLES else short_names(table)
    assert len(set(shorts.values())) == len(shorts)
    assert max(map(len, shorts.values())) <= 10
    if table in COLUMNS:
        assert recognised(shorts.values(), table) == {short: name for name, short in shorts.items()}
