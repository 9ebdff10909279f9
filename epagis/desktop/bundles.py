"""The files that a user installs: the plugin's zip for QGIS, and the toolbox with its help for ArcGIS."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from configparser import ConfigParser
from html import escape
from io import StringIO
from pathlib import Path
from pprint import pformat
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from .epagis_qgis.installation import CONSTRAINTS
from .wheel import files_under, licence, make_wheel, zipped

_HERE = Path(__file__).parent
_PLUGIN = "epagis_qgis"
_ABOUT = (
    "Draw a drinking-water network, open an EPANET file, or build a model from asset layers. Solve its hydraulics and "
    "water quality, play and chart the results, and study fire flow, outages, scenarios and field data. "
    "Outside dependencies: at set-up, the plugin downloads uv, Python if none is suitable, and scientific libraries "
    "(NumPy, Numba, GeoPandas and others, about 300 MB) into an environment of its own. It runs epagis there as a "
    "separate process, and does not change QGIS's Python. On a computer with no internet, name an environment instead."
)


def write_plugin(path: Path, manifest: Mapping[str, Any], *, repository: str, email: str) -> None:
    wheel_name, wheel = make_wheel(manifest["version"])
    texts = {
        "metadata.txt": _plugin_metadata(manifest["version"], repository.rstrip("/"), email),
        "manifest.json": json.dumps({**manifest, "wheel": wheel_name}, indent=1),
        "LICENSE": licence(),
    }
    files = dict(files_under(_HERE / _PLUGIN, _PLUGIN))
    files.update({f"{_PLUGIN}/{name}": text.encode() for name, text in texts.items()})
    path.write_bytes(zipped(files | {f"{_PLUGIN}/{wheel_name}": wheel}))


def _plugin_metadata(version: str, repository: str, email: str) -> str:
    parser = ConfigParser(interpolation=None)
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    general = {
        "name": "epagis",
        "description": "Drinking-water network models as GIS layers, with EPANET's answers",
        "about": _ABOUT,
        "version": version,
        "qgisMinimumVersion": "3.40",
        "qgisMaximumVersion": "4.99",
        "author": "The epagis authors",
        "email": email,
        "homepage": repository,
        "repository": repository,
        "tracker": repository and f"{repository}/issues",
        "license": "MIT",
        "tags": "water,epanet,hydraulics,network,water supply,simulation,processing",
        "icon": "icons/epagis.svg",
        "hasProcessingProvider": "yes",
        "experimental": "False",
    }
    parser["general"] = {name: value.replace("%", "%%") for name, value in general.items()}  # QGIS interpolates
    parser.write(text := StringIO(), space_around_delimiters=False)
    return text.getvalue()


def toolbox_files(manifest: Mapping[str, Any], python: str) -> dict[str, bytes]:
    """The toolbox, its help, and what it needs to set epagis up on another computer."""
    toolbox = _with_modules_pasted((_HERE / "arcgis_toolbox.py").read_text(encoding="utf-8"), set())
    wheel_name, wheel = make_wheel(manifest["version"])

    def literal(value: Any) -> str:
        text = pformat(json.loads(json.dumps(value)), width=120, sort_dicts=False)
        return text.encode("ascii", "backslashreplace").decode()

    tasks, units = manifest["tasks"], {name: manifest[name] for name in ("units", "pressure_units", "short_names")}
    values = {"PYTHON": ascii(python), "WHEEL": ascii(wheel_name), "TASKS": literal(tasks), "UNITS": literal(units)}
    toolbox = re.sub(rf"(?m)^({'|'.join(values)}) ?[:=].*$", lambda found: f"{found[1]} = {values[found[1]]}", toolbox)
    helps = {f"epagis.{task['name'].title().replace('_', '')}.pyt.xml": _tool_help(task) for task in tasks}
    texts = {name: text.encode() for name, text in {"epagis.pyt": toolbox, **helps}.items()}
    return texts | {wheel_name: wheel, CONSTRAINTS: (_HERE / _PLUGIN / CONSTRAINTS).read_bytes()}


def _with_modules_pasted(source: str, pasted: set[str]) -> str:
    """The toolbox is one file, since ArcGIS neither reloads nor reliably finds the modules beside a toolbox."""

    def copy_of(found: re.Match[str]) -> str:
        if found[1] in pasted:
            return ""
        pasted.add(found[1])
        module = (_HERE / _PLUGIN / f"{found[1]}.py").read_text(encoding="utf-8")
        return _with_modules_pasted(module.partition("import annotations\n")[2], pasted)

    return re.sub(rf"(?m)^from \.(?:{_PLUGIN}\.)?(\w+) import (?:\([^)]*\)|.*)$", copy_of, source)


def _tool_help(task: Mapping[str, Any]) -> str:
    """The metadata from which ArcGIS takes a tool's description and the tips of its parameters."""
    root = Element("metadata", {"xml:lang": "en"})
    SubElement(SubElement(root, "Esri"), "ArcGISFormat").text = "1.0"
    name = task["name"].title().replace("_", "")
    tool = SubElement(root, "tool", name=name, displayname=task["title"], toolboxalias="epagis")
    parameters = SubElement(tool, "parameters")
    for each in task["parameters"]:
        parameter = SubElement(parameters, "param", name=each["name"], displayname=each["label"], direction="Input")
        parameter.set("type", "Required" if each["required"] else "Optional")
        SubElement(parameter, "dialogReference").text = _html(f"{each['help'][:1].upper()}{each['help'][1:]}.")
    SubElement(tool, "summary").text = _html(task["help"])
    about = SubElement(root, "dataIdInfo")
    SubElement(SubElement(about, "idCitation"), "resTitle").text = task["title"]
    SubElement(about, "idAbs").text = _html(task["help"])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _html(text: str) -> str:
    paragraphs = "".join(f"<P><SPAN>{escape(part)}</SPAN></P>" for part in text.split("\n\n"))
    return f"<DIV>{paragraphs}</DIV>"
