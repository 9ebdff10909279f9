"""The renewal tool in the real QGIS, on a layer of mains with no model."""

import geopandas as gpd
import pytest

from kit import SAMPLE, qgis_desktop

pytestmark = [pytest.mark.slow, pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)]


def test_a_layer_of_mains_and_a_table_of_breaks_give_a_styled_plan(qgis, tmp_path):
    given = {"MAINS": f"{SAMPLE / 'assets.gpkg'}|layername=wMain", "BREAKS": SAMPLE / "breaks.csv"}
    given |= {"PRICES": SAMPLE / "prices.csv", "BUDGET": "60000", "YEARS": 2, "REPORT": tmp_path / "report.html"}
    results = qgis.process("epagis:renewal", given | {"OUTPUT": tmp_path / "plan.gpkg"})
    assert "Past breaks alone" in results["SUMMARY"]
    assert qgis.legend("Pipes")[0].startswith("Risk")
    assert qgis.legend("Renewal jobs") == ["Renew in 2025", "Renew in 2026"]
    assert gpd.read_file(results["OUTPUT"], layer="renewal_years")["cost"].between(50_000, 60_000).all()
