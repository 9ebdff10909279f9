"""What QGIS loads: the Processing provider and, where there is a window, the toolbar, the menu and the dock."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .algorithms import Provider


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.toolbar: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .toolbar import Toolbar

        self.initProcessing()
        self.toolbar = Toolbar(self.iface)
        if self.provider is not None:
            self.provider.session = self.toolbar.session
            self.toolbar.session.engine.stopped.connect(self.provider.stop_children)  # set-up replaces their files

    def unload(self) -> None:
        if self.toolbar is not None:
            self.toolbar.remove()
        if self.provider is not None:
            self.provider.stop_children()
            QgsApplication.processingRegistry().removeProvider(self.provider)
        self.provider = self.toolbar = None
