"""The toolbar and the menu, and the ways of getting a model into the project."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog

from .language import tr

try:
    from qgis.PyQt.QtGui import QAction
except ImportError:  # Qt 5
    from qgis.PyQt.QtWidgets import QAction

from . import environment, project_layers
from .child import Event
from .dialogs.build import BuildDialog
from .dialogs.model_files import (
    ImportDialog,
    NewModelDialog,
    OtherUnitsDialog,
    documents_folder,
    remember_folder,
    usual_folder,
)
from .dock.panel import Dock
from .renamed_files import RenamedFiles
from .session import Session
from .stored_model import role_of

_MENU = "&epagis"
_MODEL_FILES = (
    "Models (*.inp *.INP *.gpkg *.shp *.parquet *.geojson *.zip gdb);;EPANET input files (*.inp *.INP);;"
    "GeoPackages (*.gpkg);;Any shapefile of a model (*.shp);;The file 'gdb' inside a geodatabase (gdb)"
)
_TO_CONVERT = (".inp", ".geojson", ".zip")  # these cannot be edited, or cannot take results


class Toolbar:
    def __init__(self, iface: Any) -> None:
        self.iface, self.session = iface, Session(iface)
        self._renamed_files = RenamedFiles()
        self.bar = iface.addToolBar("epagis")
        self.bar.setObjectName("epagis_toolbar")
        self.dock = Dock(self.session)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.hide()
        self._actions: list[QAction] = []
        self._add("new", tr("New model…"), self.new_model)
        self._add("open", tr("Open a model or an INP file…"), self.open_model)
        self._add("build", tr("Build a model from this project's layers…"), self.build)
        self._add("sample", tr("Open the sample town"), self.open_sample)
        self.bar.addSeparator()
        self._run = self._add("run", tr("Run"), self.run)
        iface.registerMainWindowAction(self._run, "Shift+F5")
        self._add(
            "epagis", tr("Show the epagis panel"), lambda: self.dock.setUserVisible(not self.dock.isUserVisible())
        )
        self._add("epagis", tr("Save as an INP file…"), self.save_inp, in_bar=False)
        self._add("epagis", tr("Change the units…"), self.change_units, in_bar=False)
        self._add("epagis", tr("Add a background map"), project_layers.add_background, in_bar=False)
        self._add("epagis", tr("Set up…"), self.session.set_up, in_bar=False)
        self.session.job_changed.connect(lambda: self._run.setEnabled(self.session.can_run))
        self.session.find_models()

    def remove(self) -> None:
        self.dock.close_down()
        self.session.close()
        self._renamed_files.close()
        self.iface.unregisterMainWindowAction(self._run)
        for action in self._actions:
            self.iface.removePluginMenu(_MENU, action)
        self.iface.removeDockWidget(self.dock)
        self.dock.deleteLater()
        self.bar.deleteLater()

    def _add(self, icon: str, text: str, on_click: Callable[[], None], *, in_bar: bool = True) -> QAction:
        action = QAction(environment.icon(icon), text, self.bar)
        action.triggered.connect(lambda: on_click())
        self.iface.addPluginToMenu(_MENU, action)
        if in_bar:
            self.bar.addAction(action)
        self._actions.append(action)
        return action

    def run(self) -> None:
        self.dock.setUserVisible(True)
        self.session.run()

    def new_model(self) -> None:
        dialog = NewModelDialog(self.iface.mainWindow())
        if dialog.exec():
            self._make(tr("Making the model"), [("new", dialog.arguments())])

    def open_model(self) -> None:
        chosen, _ = QFileDialog.getOpenFileName(
            self.iface.mainWindow(), tr("Open a model"), usual_folder(), _MODEL_FILES
        )
        if not chosen:
            return
        path = Path(chosen)
        remember_folder(path)
        if path.suffix.lower() in _TO_CONVERT:
            dialog = ImportDialog(path, self.iface.mainWindow())
            if dialog.exec():
                self._make(tr("Reading the model"), [("convert", dialog.arguments())])
            return
        location = str(path if path.suffix.lower() == ".gpkg" else path.parent)
        if {"pipes", "junctions"} <= set(map(role_of, project_layers.stored_layers(location))):
            self._show(location)
        else:
            self.session.tell(
                tr(
                    "'{name}' has no layers of pipes and junctions, so it is not a model. "
                    "Add its layers to the project, and choose Build a model.",
                    name=Path(location).name,
                )
            )

    def open_sample(self) -> None:
        folder = documents_folder() / "epagis sample town"
        model = folder / "aldermoor.gpkg"
        if model.exists():  # with whatever the user has done to it
            self._show(str(model))
            return
        copy = [] if (folder / "town.toml").exists() else [("sample", {"folder": str(folder)})]
        build = ("build", {"recipe": str(folder / "town.toml"), "output": str(model)})
        self._make(tr("Making the sample town"), [*copy, build])

    def build(self) -> None:
        if not environment.is_ready():
            self.session.set_up(self.build)
            return
        dialog = BuildDialog(self.session, self.iface.mainWindow())
        dialog.accepted.connect(lambda: self.dock.setUserVisible(True))
        dialog.finished.connect(dialog.deleteLater)
        dialog.show()

    def save_inp(self) -> None:
        if self.session.model is None:
            self.session.tell(tr("There is no model in this project."))
            return
        proposed = str(Path(usual_folder(), self.session.model.name).with_suffix(".inp"))
        path, _ = QFileDialog.getSaveFileName(self.iface.mainWindow(), tr("Save as"), proposed, "EPANET input (*.inp)")
        if path:
            target = path if path.lower().endswith(".inp") else f"{path}.inp"

            def done(outcome: Event) -> None:
                more = f" {tr('See the Findings tab.')}" if self.session.report(outcome) else ""
                self.session.tell(tr("Wrote {file}.", file=target) + more)

            self.session.start_on_model(tr("Saving"), "convert", {"output": target, "overwrite": target == path}, done)

    def change_units(self) -> None:
        def done(outcome: Event) -> None:
            self.session.show_outputs(outcome, "")
            self.session.report(outcome)

        if self.session.model is None:
            self.session.tell(tr("There is no model in this project."))
        elif (dialog := OtherUnitsDialog(self.session.model.name, self.iface.mainWindow())).exec():
            self.session.start_on_model(tr("Copying"), "convert", dialog.arguments(), done)

    def _make(self, title: str, steps: list[tuple[str, Any]]) -> None:
        def done(outcomes: list[Event]) -> None:
            self.session.show_outputs(outcomes[-1], title)
            self.session.report(outcomes[-1])

        self.dock.setUserVisible(True)
        self.session.start(title, steps, done)

    def _show(self, location: str) -> None:
        self.dock.setUserVisible(True)
        self.session.open(location)
