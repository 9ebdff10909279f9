"""Which Python runs epagis, and what the plugin's zip says about it."""

from __future__ import annotations

import json
import os
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from qgis.core import QgsApplication, QgsBlockingNetworkRequest, QgsFeedback, QgsNetworkAccessManager, QgsSettings
from qgis.PyQt.QtCore import QStandardPaths, QUrl
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyFactory, QNetworkProxyQuery, QNetworkRequest

from .child import TaskCancelled, TaskFailed, find_python
from .installation import installed_python
from .installer_messages import NETWORK_ADVICE

FOLDER = Path(__file__).parent
NAMED_PYTHON = "epagis/python"  # the key in QGIS's settings


@cache
def manifest() -> dict[str, Any]:
    """The version, tasks, settings and units of the epagis that wrote this plugin."""
    return json.loads((FOLDER / "manifest.json").read_text(encoding="utf-8"))


def icon(name: str) -> QIcon:
    return QIcon(str(FOLDER / "icons" / f"{name}.svg"))


def wheel() -> Path:
    return FOLDER / manifest()["wheel"]


def home() -> Path:
    """Where set-up puts things. It is outside the plugin's folder, which QGIS deletes at an upgrade."""
    if os.name == "nt":  # the profile roams between a company's computers, and its long path is near Windows' limit
        return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation), "epagis")
    return Path(QgsApplication.qgisSettingsDirPath(), "epagis")


def named_environment() -> str:
    return os.environ.get("EPAGIS_PYTHON") or QgsSettings().value(NAMED_PYTHON, "", str)


def python() -> Path:
    """The Python that has epagis. Raises TaskFailed, with the remedy, where there is none."""
    if named := named_environment():
        if found := find_python(named):
            return found
        raise TaskFailed(f"There is no Python at '{named}'. Name another under Plugins > epagis > Set up.")
    if found := installed_python(home(), wheel()):
        return found
    raise TaskFailed(
        "epagis is not set up yet. In QGIS, choose Plugins > epagis > Set up. "
        "Or set the variable EPAGIS_PYTHON to a Python that has epagis."
    )


def is_ready() -> bool:
    try:
        python()
    except TaskFailed:
        return False
    return True


def proxy_variables() -> dict[str, str]:
    """QGIS's proxy and its exceptions, as pip and uv take it."""
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if manager.useSystemProxy():
        query = QNetworkProxyQuery(QUrl("https://example.org"))  # only looked up in the system's rules
        proxy = next(iter(QNetworkProxyFactory.systemProxyForQuery(query)), proxy)
    if not proxy.hostName():
        return {}
    scheme = "socks5" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    variables = dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), f"{scheme}://{login}{proxy.hostName()}:{proxy.port()}")
    excepted = [QUrl.fromUserInput(address).host() for address in (*manager.noProxyList(), *manager.excludeList())]
    direct = ",".join(filter(None, [os.environ.get("NO_PROXY") or os.environ.get("no_proxy"), *excepted]))
    return variables | {"NO_PROXY": direct} if direct else variables


def download(address: str, feedback: QgsFeedback | None = None) -> bytes:
    request = QgsBlockingNetworkRequest()
    status = request.get(QNetworkRequest(QUrl(address)), True, feedback)
    if feedback is not None and feedback.isCanceled():
        raise TaskCancelled
    if status != QgsBlockingNetworkRequest.ErrorCode.NoError:
        raise TaskFailed(f"Cannot download {address}: {request.errorMessage()}. {NETWORK_ADVICE}")
    return bytes(request.reply().content())
