"""Layers of web services in the Build dialog of the real QGIS desktop."""

import tomllib

import pytest

import epagis
from kit import qgis_desktop
from kit.web_services import SERVICE, ArcGIS, OgcApi, Wfs, X, Y, coded, esri_field, serving

pytestmark = pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)


def built(qgis, folder):
    qgis.type_in("file", folder / "built.gpkg")
    qgis.do("Next")
    recipe = tomllib.loads(qgis.read("recipe"))
    qgis.do("Build")
    assert qgis.title() is None, qgis.read("report")
    return recipe["pipes"][0], epagis.convert_units(epagis.read(folder / "built.gpkg"), "LPS").pipes


def arcgis():
    extent = {"xmin": X, "ymin": Y - 1, "xmax": X + 250, "ymax": Y + 1, "spatialReference": {"wkid": 32633}}
    service = ArcGIS(extent=extent, objectIdField="OBJECTID")
    service.about["fields"][-1] = esri_field("SIZE", "Integer", coded({100: "DN 80"}))
    return service


def test_a_layer_of_arcgis_gives_its_address_and_is_downloaded_once_for_the_dialog(qgis, tmp_path):
    with serving(arcgis()) as server:
        qgis.add_layer(f"url='{server.url}{SERVICE}/515'", "Water Line", "arcgisfeatureserver")
        qgis.do("Build a model from this project's layers…")
        assert qgis.read("role of Water Line") == "Pipes", qgis.read("report")
        qgis.choose("dc_id", "OBJECTID")
        qgis.settle()
        section, pipes = built(qgis, tmp_path)
    assert section["source"] == f"{server.url}{SERVICE}/515"
    assert pipes["diameter"].tolist() == pytest.approx([80] * 25)
    ours = [each for each in server.requests if each.headers["User-Agent"].startswith("epagis")]
    assert [each.asked.get("resultOffset") for each in ours].count("0") == 2  # for the dialog, and for the build


def test_a_layer_that_qgis_signs_in_for_is_copied(qgis, tmp_path):
    with serving(arcgis()) as server:
        source = f"url='{server.url}{SERVICE}/515' http-header:X-Esri-Authorization='Bearer s3cr3t'"
        qgis.add_layer(source, "Water Line", "arcgisfeatureserver")
        qgis.do("Build a model from this project's layers…")
        section, pipes = built(qgis, tmp_path)
    assert (section["source"], len(pipes)) == ("built sources.gpkg", 25)
    assert [file for file in tmp_path.iterdir() if b"s3cr3t" in file.read_bytes()] == []


def test_a_layer_of_a_wfs_gives_its_address(qgis, tmp_path):
    with serving(Wfs()) as server:
        qgis.add_layer(f"url='{server.url}/cgi' typename='w:mains' version='2.0.0'", "Mains", "WFS")
        qgis.do("Build a model from this project's layers…")
        qgis.choose("role of Mains", "Pipes")
        qgis.settle()
        section, pipes = built(qgis, tmp_path)
    assert (section["source"], section["layer"], len(pipes)) == (f"{server.url}/cgi?service=WFS", "mains", 25)


def test_a_collection_of_ogc_api_gives_its_address(qgis, tmp_path):
    service = OgcApi()

    def answer(request):
        if request.path.endswith(("/items", "/collections")):
            return service(request)
        kinds = {"data": "collections", "service-desc": "api"}
        links = [{"rel": rel, "type": "application/json", "href": f"{server.url}/{to}"} for rel, to in kinds.items()]
        return {"id": "mains", "links": links, "extent": {"spatial": {"bbox": [[15, 44, 16, 46]]}}}

    with serving(answer) as server:
        qgis.add_layer(f"url='{server.url}/' typename='mains'", "Mains", "OAPIF")
        qgis.do("Build a model from this project's layers…")
        qgis.choose("role of Mains", "Pipes")
        qgis.settle()
        section, pipes = built(qgis, tmp_path)
    assert (section["source"], section["layer"], len(pipes)) == (f"{server.url}/", "mains", 25)
