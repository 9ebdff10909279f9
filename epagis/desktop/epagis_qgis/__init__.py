"""The QGIS plugin. It runs in QGIS's own Python, which may be as old as 3.9."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS calls this to load the plugin. `iface` is None in qgis_process."""
    from .plugin import Plugin

    return Plugin(iface)
