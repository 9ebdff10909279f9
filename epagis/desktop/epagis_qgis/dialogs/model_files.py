"""The dialogs that make a model's file: an empty one, or one from an INP file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsProject, QgsSettings
from qgis.gui import QgsFileWidget, QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import QStandardPaths
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ..environment import manifest
from ..language import tr
from ..widgets import choice, column, form, paragraph, refill

_LAST_FOLDER = "epagis/folder"
_HEADLOSS_FORMULAS = (("H-W", "Hazen-Williams"), ("D-W", "Darcy-Weisbach"), ("C-M", "Chezy-Manning"))


def documents_folder() -> Path:
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation))


def usual_folder() -> str:
    known = (QgsProject.instance().homePath(), QgsSettings().value(_LAST_FOLDER, "", str), str(documents_folder()))
    return next((folder for folder in known if folder and Path(folder).is_dir()), str(Path.home()))


def remember_folder(file: Path) -> None:
    QgsSettings().setValue(_LAST_FOLDER, str(file.parent))


def flow_units() -> list[tuple[str, str]]:
    return [(code, f"{units['flow']}, {units['length']} ({code})") for code, units in manifest()["units"].items()]


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    """A CRS as epagis takes it. One that the user defined has a code which only QGIS knows."""
    if not crs.isValid():
        return None
    return crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(Qgis.CrsWktVariant.Preferred)


class NewFile(QgsFileWidget):
    """The name of a GeoPackage to make. It starts with one that is free."""

    def __init__(self, proposed: Path) -> None:
        super().__init__()
        self.setObjectName("file")
        self.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.setFilter("GeoPackage (*.gpkg)")
        self.setConfirmOverwrite(False)
        names = (proposed.stem + (f" {number}" if number > 1 else "") for number in range(1, 10_000))
        taken = {file.stem for suffix in ("gpkg", "toml") for file in proposed.parent.glob(f"*.{suffix}")}
        free = next(name for name in names if name not in taken)
        self.setFilePath(str(proposed.with_name(f"{free}.gpkg")))

    def path(self) -> Path:
        text = self.filePath().strip()
        return Path(usual_folder(), text if text.lower().endswith(".gpkg") else f"{text}.gpkg")

    def objection(self) -> str:
        if not self.filePath().strip():
            return tr("Give the model a file name.")
        if self.path().exists():
            return tr("'{name}' exists. Choose another name.", name=self.path().name)
        return "" if self.path().parent.is_dir() else tr("The folder '{name}' does not exist.", name=self.path().parent)


class _FileDialog(QDialog):
    def __init__(self, title: str, proposed: Path, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(520)
        self._file, self._objection = NewFile(proposed), paragraph()

    def _lay_out(self, introduction: str, *rows: tuple[str, QWidget]) -> None:
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        fields = form((tr("Save as"), self._file), *rows)
        self.setLayout(column(paragraph(introduction), fields, self._objection, None, buttons))

    def objection(self) -> str:
        return self._file.objection()

    def accept(self) -> None:
        self._objection.setText(self.objection())
        if not self._objection.text():
            remember_folder(self._file.path())
            super().accept()

    def arguments(self) -> dict[str, Any]:
        return {"output": str(self._file.path())}


class CopyDialog(_FileDialog):
    def __init__(self, name: str, parent: QWidget, kind: str = "copy") -> None:
        super().__init__(tr("Save as"), Path(usual_folder(), f"{Path(name).stem} {kind}.gpkg"), parent)
        self._lay_out(tr("This makes a new model, and opens it. '{name}' does not change.", name=name))


class OtherUnitsDialog(_FileDialog):
    def __init__(self, name: str, parent: QWidget) -> None:
        super().__init__(tr("Change the units"), Path(usual_folder(), f"{Path(name).stem} converted.gpkg"), parent)
        self._units = choice("units", flow_units())
        introduction = tr("This makes a new model, and opens it. '{name}' does not change.", name=name)
        self._lay_out(introduction, (tr("Units"), self._units))

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"units": self._units.currentData()}


class _UnitsDialog(_FileDialog):
    def __init__(self, title: str, proposed: Path, parent: QWidget) -> None:
        super().__init__(title, proposed, parent)
        self._crs = QgsProjectionSelectionWidget()
        self._crs.setOptionVisible(QgsProjectionSelectionWidget.CrsOption.CrsNotSet, True)
        self._units = choice("units")

    def _lay_out(self, introduction: str, *rows: tuple[str, QWidget]) -> None:
        super()._lay_out(introduction, ("CRS", self._crs), (tr("Units"), self._units), *rows)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"crs": crs_text(self._crs.crs()), "units": self._units.currentData()}


class NewModelDialog(_UnitsDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(tr("New model"), Path(usual_folder(), "model"), parent)
        crs = QgsProject.instance().crs()
        self._crs.setCrs(crs)
        in_feet = crs.mapUnits() in (Qgis.DistanceUnit.Feet, Qgis.DistanceUnit.FeetUSSurvey)
        refill(self._units, flow_units(), "GPM" if in_feet else "LPS")
        self._headloss = choice("headloss", _HEADLOSS_FORMULAS)
        self._lay_out(tr("This makes empty layers to draw a network on."), (tr("Head loss formula"), self._headloss))

    def objection(self) -> str:
        return super().objection() or (
            "" if self._crs.crs().isValid() else tr("Choose a CRS, to measure the pipes in.")
        )

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"headloss": self._headloss.currentData()}


class ImportDialog(_UnitsDialog):
    def __init__(self, source: Path, parent: QWidget) -> None:
        super().__init__(tr("Open {name}", name=source.name), source, parent)
        self._source = source
        self._crs.setNotSetText(tr("As the file says, or none"))
        refill(self._units, [(None, tr("As in the file")), *flow_units()])
        self._lay_out(
            tr(
                "The model is copied to a GeoPackage, whose layers you can edit. The original does not change. "
                "EPANET does not record a CRS, so choose the one that the coordinates are in, if you know it."
            )
        )

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"model": str(self._source)}
