"""The Profile tab and the contour bands, worked with the mouse in the real QGIS desktop."""

import pytest

import epagis
from epagis.model.saved_routes import saved_routes
from kit import qgis_desktop
from kit.hillside import hill
from kit.qgis_village import VILLAGE, epanet

pytestmark = [pytest.mark.slow, pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)]

J1, J2, HILL = (501000, 5000000), (501400, 5000000), (501000, 5000500)


def ends(qgis, label="Head"):
    """The length of the route, and the height of a line at both its ends."""
    xs, ys = next(line[1:] for line in qgis.chart("profile")["lines"] if line[0] == label)
    return [xs[-1], ys[0], ys[-1]]


def test_a_clicked_profile_follows_the_slider_a_scenario_and_a_new_run(qgis, tmp_path):
    network, path = epagis.read(VILLAGE, crs="EPSG:32633"), tmp_path / "village.gpkg"
    busy = network.copy()
    busy.options.demand_multiplier = 1.2
    epagis.write(epagis.save_scenario(network, "busy", busy), path)
    heads = epanet(tmp_path).nodes["head"]
    qgis.open_file(path)
    qgis.do("Run")
    qgis.show_tab("Profile")
    qgis.do("Pick places")
    qgis.click(HILL)
    assert qgis.read("reading") == "From R to 7: 1,500 m"
    qgis.click(J2)
    assert ends(qgis) == pytest.approx([700, heads["7"].iloc[2], heads["J2"].iloc[2]], abs=0.01)
    qgis.slide_to(0)
    qgis.settle()
    assert ends(qgis) == pytest.approx([700, heads["7"].iloc[0], heads["J2"].iloc[0]], abs=0.01)
    qgis.point_at("profile", 1)
    assert qgis.map_markers() == [list(J2)]
    assert qgis.read("reading") == f"Pressure at J2: {heads['J2'].iloc[0] - 10:.4g} m"

    qgis.choose("against", "busy")
    qgis.settle()
    more = epanet(tmp_path, ("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.2")).nodes["head"]
    assert ends(qgis, "busy")[2] == pytest.approx(more["J2"].iloc[0], abs=0.01)
    qgis.do("Save the route…")
    qgis.type_in("", "Hill")
    qgis.do("OK")
    assert saved_routes(epagis.read(path)) == {"Hill": ["7", "J2"]}

    qgis.edit("Pipes", "Lane", diameter=40)
    qgis.set_setting("epagis/save_without_asking", True)
    qgis.do("Run")
    narrow = epanet(tmp_path, ("200 80", "200 40")).nodes["head"]
    assert ends(qgis) == pytest.approx([700, narrow["7"].iloc[0], narrow["J2"].iloc[0]], abs=0.01)
    qgis.do("Clear")
    assert (qgis.chart("profile")["lines"], qgis.map_markers()) == ([], [])
    qgis.choose("route", "Hill")
    qgis.settle()
    assert ends(qgis)[0] == 700

    qgis.add_layer(hill(tmp_path / "ridge.tif"), "ridge")
    qgis.show_tab("Results")
    qgis.show_tab("Profile")
    qgis.do("Clear")
    qgis.do("Pick places")
    qgis.click(J1)
    assert qgis.read("ground") == "ridge"
    assert max(qgis.chart("profile")["lines"][1][2]) == pytest.approx(70, abs=1)

    epagis.contours(network, interval=20, at=0).write(tmp_path / "bands.gpkg")
    qgis.add_layer(f"{tmp_path / 'bands.gpkg'}|layername=bands", "bands")
    assert qgis.legend("bands")[:2] == ["Pressure < 60 m", "Pressure ≥ 60 m"]
