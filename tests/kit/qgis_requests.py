"""The loop inside QGIS that takes each request of `qgis_desktop.Desktop`, makes the gesture and answers."""

import json
import sys
import traceback
from importlib import import_module
from pathlib import Path

from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication
from qgis.utils import iface

from kit import qgis_gestures

_errors, _kept = [], []


def serve(folder):
    request, answer = Path(folder, "request"), Path(folder, "answer")
    modules = [import_module(f"kit.{file.stem}") for file in Path(__file__).parent.glob("qgis_*gestures.py")]
    gestures = {name: each for module in modules for name, each in vars(module).items()}

    def look():
        if not request.exists():
            return
        gesture, arguments, named = json.loads(request.read_text())
        request.unlink()
        value = None
        try:
            value = gestures[gesture](*arguments, **named)
        except Exception:
            _errors.append(traceback.format_exc())
        answer.with_suffix(".new").write_text(json.dumps({"value": value, "errors": _errors}, default=str))
        _errors.clear()
        answer.with_suffix(".new").replace(answer)

    # An exception anywhere in the plugin fails the test, where a user would see a Python error.
    sys.excepthook = lambda *error: _errors.append("".join(traceback.format_exception(*error)))
    QDesktopServices.openUrl = lambda url: qgis_gestures.opened_pages.append(url.toLocalFile())
    QApplication.setAttribute(Qt.AA_DontUseNativeDialogs)
    iface.mainWindow().setGeometry(0, 0, 1400, 900)
    _kept.append(QTimer(interval=5, timeout=look))
    _kept[-1].start()
