"""Servers that other people wrote, on loopback. None of them is ArcGIS itself.

PYGEOAPI_PYTHON names a Python that has pygeoapi. KOOP_MODULES names a node_modules folder that has express and
@koopjs/featureserver. MapServer's `mapserv` is looked for on the path.
"""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
import shapely

import epagis
from epagis.formats.sources import read_layer
from kit import TESTS
from kit.sketches import lines
from kit.web_services import Response

pytestmark = pytest.mark.slow
COUNT, CAP = 250, 100
MAINS = lines({f"{n:04}": [(10 * n, 0), (10 * n + 10, 0)] for n in range(COUNT)}).rename(columns={"dc_id": "NAME"})
MAINS = MAINS.assign(SIZE=[7, 9] * (COUNT // 2), OBJECTID=range(1, COUNT + 1))
UTM = "http://www.opengis.net/def/crs/EPSG/0/32633"
_PYGEOAPI = """
import json, os
from pathlib import Path
from werkzeug.serving import make_server
server = make_server("127.0.0.1", 0, None)
config = json.loads(Path("config.json").read_text())
config["server"]["url"] = f"http://127.0.0.1:{server.port}"
Path("config.yml").write_text(json.dumps(config))
Path("openapi.yml").write_text("{}")
os.environ.update(PYGEOAPI_CONFIG="config.yml", PYGEOAPI_OPENAPI="openapi.yml")
from pygeoapi.flask_app import APP
server.app = APP
print(server.port, flush=True)
server.serve_forever()
"""


@contextmanager
def started(command, folder, **variables):
    """The address of a server that prints its port when it is ready."""
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, stderr=log
        ) as process,
    ):
        try:
            port = process.stdout.readline()
            assert port, (folder / "log").read_text()
            yield f"http://127.0.0.1:{int(port)}"
        finally:
            process.kill()


def assert_all_arrived(found):
    found = found.sort_values("NAME")
    assert found["NAME"].tolist() == MAINS["NAME"].tolist()
    assert found["SIZE"].tolist() == MAINS["SIZE"].tolist()
    assert shapely.hausdorff_distance(found.to_crs(MAINS.crs).geometry.array, MAINS.geometry.array).max() < 0.1


@pytest.mark.skipif("PYGEOAPI_PYTHON" not in os.environ, reason="needs pygeoapi: set PYGEOAPI_PYTHON")
def test_pygeoapi(tmp_path):
    def collection(name, frame, **more):
        (tmp_path / f"{name}.geojson").write_text(frame.to_json(drop_id=True))
        provider = {"type": "feature", "name": "GeoJSON", "data": f"{name}.geojson", "id_field": "OBJECTID", **more}
        about = {"title": name, "description": name, "keywords": [], "extents": {"spatial": {"bbox": [14, 44, 16, 46]}}}
        return about | {"type": "collection", "providers": [provider]}

    about = {"title": "t", "description": "d", "keywords": [], "terms_of_service": "", "url": ""}
    config = {
        "server": {"languages": ["en"], "encoding": "utf-8", "limits": {"default_items": 10, "max_items": CAP}},
        "logging": {"level": "ERROR"},
        "metadata": {"identification": about, "license": {}, "provider": {}, "contact": {}},
        "resources": {
            "degrees": collection("degrees", MAINS.to_crs(4326)),
            "grid": collection("grid", MAINS, crs=[UTM], storage_crs=UTM),
        },
    }
    (tmp_path / "config.json").write_text(json.dumps(config))
    with started([os.environ["PYGEOAPI_PYTHON"], "-I", "-c", _PYGEOAPI], tmp_path) as url:
        assert_all_arrived(read_layer(url, "degrees"))
        assert_all_arrived(grid := read_layer(f"{url}/collections/grid"))
        assert grid.crs == MAINS.crs
        with pytest.raises(epagis.DataError, match="Collection not found"):
            read_layer(f"{url}/collections/none")


@pytest.mark.skipif("KOOP_MODULES" not in os.environ, reason="needs Koop: set KOOP_MODULES")
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_koop(tmp_path):
    sizes = {"type": "codedValue", "name": "s", "codedValues": [{"code": 7, "name": '6"'}, {"code": 9, "name": '8"'}]}
    fields = [{"name": "NAME", "type": "String"}, {"name": "SIZE", "type": "Integer", "domain": sizes}]
    fields += [{"name": "OBJECTID", "type": "Integer"}]
    about = {"name": "Water mains", "idField": "OBJECTID", "maxRecordCount": CAP, "fields": fields}
    (tmp_path / "mains.json").write_text(json.dumps(MAINS.to_crs(4326).to_geo_dict() | {"metadata": about}))
    command = ["node", TESTS / "kit" / "koop_server.js", "mains.json"]
    with started(command, tmp_path, NODE_PATH=os.environ["KOOP_MODULES"], KOOP_LOG_LEVEL="error") as url:
        address = f"{url}/rest/services/water/FeatureServer"
        assert_all_arrived(read_layer(f"{address}/0"))
        epagis.tasks.build(init=address, output=tmp_path / "r.toml")
        pipes = epagis.convert_units(epagis.build(tmp_path / "r.toml"), "LPS").pipes
    assert pipes["diameter"].tolist() == pytest.approx([152.4, 203.2] * (COUNT // 2))


@pytest.mark.skipif(not shutil.which("mapserv"), reason="needs MapServer: install cgi-mapserver")
@pytest.mark.parametrize(
    ("version", "epsg", "ids"), [("2.0.0", 32633, True), ("2.0.0", 4326, False), ("1.1.0", 4326, True)]
)
def test_mapserver(serve, tmp_path, version, epsg, ids):
    MAINS.to_crs(epsg).to_file(tmp_path / "mains.shp")
    (tmp_path / "server.conf").write_text(f'CONFIG ENV MS_MAP_PATTERN "." MS_MAPFILE "{tmp_path}/water.map" END END')

    def answer(request):
        query = request.url.partition("?")[2].replace("acceptVersions=2.0.0,1.1.0", f"version={version}")
        variables = {"MAPSERVER_CONFIG_FILE": str(tmp_path / "server.conf"), "REQUEST_METHOD": "GET"}
        done = subprocess.run([shutil.which("mapserv")], env=variables | {"QUERY_STRING": query}, capture_output=True)
        head, _, body = done.stdout.partition(b"\r\n\r\n")
        return Response(body, int(head.split()[1]) if head.startswith(b"Status") else 200)

    url = f"{serve(answer).url}/cgi-bin/mapserv"
    extent = " ".join(map(str, MAINS.to_crs(epsg).union_all().buffer(1).bounds))
    (tmp_path / "water.map").write_text(
        f'MAP EXTENT {extent} PROJECTION "init=epsg:{epsg}" END '
        f'WEB METADATA wfs_enable_request "*" wfs_onlineresource "{url}" wfs_srs "EPSG:{epsg}" wfs_maxfeatures "{CAP}" '
        'END END LAYER NAME "mains" TYPE LINE DATA "mains" METADATA gml_include_items "all" gml_types "auto" '
        f"{'gml_featureid OBJECTID' if ids else ''} END END END"
    )
    assert_all_arrived(read_layer(url, "mains"))
