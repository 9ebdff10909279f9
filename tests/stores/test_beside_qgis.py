"""The daily loop in a real QGIS: edit, save, run in place, look, and edit again, with the layers open throughout."""

import os
import subprocess
from contextlib import closing

import pytest

import epagis
from epagis import outputs
from epagis.formats.sources import read_layer
from epagis.formats.stores import open_store
from kit.headless_qgis import _installations
from kit.stores import hamlet, solved

SESSION = """
import os, sys
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
application = QgsApplication([], False)
application.initQgis()
project, provider, source = QgsProject.instance(), *sys.argv[2:]
assert project.read(sys.argv[1]), project.error()
assert all(layer.isValid() for layer in project.mapLayers().values())
junctions, = [layer for layer in project.mapLayers().values() if "junctions" in layer.source()]

def save(elevation):
    junctions.startEditing()
    for feature in junctions.getFeatures():
        junctions.changeAttributeValue(feature.id(), junctions.fields().indexOf("elevation"), elevation)
    assert junctions.commitChanges(), junctions.commitErrors()

save(20)
print("saved", flush=True)
sys.stdin.readline()
junctions.reload()
fresh = QgsVectorLayer(source, "junctions", provider)
print("result_pressure" in fresh.renderer().classAttribute())
print(*(round(each["result_pressure"]) for each in fresh.getFeatures()))
save(30)
sys.stdout.flush()
os._exit(0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("place", ["m.gpkg", "postgis"], indirect=True)
def test_qgis_keeps_the_layers_open_through_a_run_in_place(place, tmp_path):
    if not (installed := _installations()):
        pytest.skip("needs QGIS: set QGIS_PREFIX to a conda environment with it, or install python3-qgis")
    python, environment = installed[0]
    epagis.write(hamlet(), place)
    project = f"geopackage:{place}?projectName=epagis"
    if isinstance(place, str):
        project = place.replace("/postgres?", "?dbname=postgres&") + "&project=epagis"
    with closing(open_store(place)) as store:
        command = [python, "-c", SESSION, project, *store.qgis_source("junctions")]
    environment |= {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path)}
    environment["PGUSER"] = "postgres"  # the project names no user, since colleagues share it
    environment["PATH"] = os.pathsep.join([str(python.parent), environment["PATH"]])
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True) as qgis:
        assert qgis.stdout.readline() == "saved\n"
        outputs.write_in_place(solved(place))
        seen = qgis.communicate("\n")[0]
    assert (qgis.returncode, seen.split()) == (0, ["True", "40", "40"])
    junctions = read_layer(place, "junctions")
    assert junctions[["elevation", "result_pressure"]].round().to_numpy().tolist() == [[30, 40]] * 2
