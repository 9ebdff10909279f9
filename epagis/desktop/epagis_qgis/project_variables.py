"""The variables by which a label in a print layout can say what the map shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import QgsExpressionContextUtils, QgsProject

TIME, SCENARIO = "epagis_time", "epagis_scenario"


def set_variables(values: Mapping[str, Any]) -> None:
    """None removes one. Looking at results is no change to the project, so QGIS will not ask to save it."""
    project = QgsProject.instance()
    was_dirty = project.isDirty()
    for name, value in values.items():
        if value is None:
            QgsExpressionContextUtils.removeProjectVariable(project, name)
        else:
            QgsExpressionContextUtils.setProjectVariable(project, name, value)
    project.setDirty(was_dirty)
