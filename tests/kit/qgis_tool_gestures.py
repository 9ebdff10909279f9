"""What a user can do in the dialog of a tool, and with the map's selection. This runs inside QGIS."""

from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractButton, QApplication, QMenu

from kit.qgis_gestures import _OPEN_DIALOGS, _layer, iface


def click_in_box(parameter, tip, item=None):
    """Click one of the buttons in a parameter's box, and then an item of the list that it opens."""
    box = _OPEN_DIALOGS[-1].mainWidget().wrappers[parameter].wrappedWidget()
    (button,) = [each for each in box.findChildren(QAbstractButton) if each.toolTip() == tip]
    QTest.mouseClick(button, Qt.LeftButton)
    if item:
        (menu,) = [each for each in box.findChildren(QMenu) if each.isVisible()]
        (action,) = [each for each in menu.actions() if each.text() == item]
        QTest.mouseClick(menu, Qt.LeftButton, pos=menu.actionGeometry(action).center())


def press_in_message(text):
    (button,) = [each for each in iface.messageBar().currentItem().findChildren(QAbstractButton) if each.text() == text]
    QTest.mouseClick(button, Qt.LeftButton)


def drag_selection(name, corner, opposite):
    """With QGIS's own tool."""
    iface.setActiveLayer(_layer(name))
    iface.actionSelect().trigger()
    canvas = iface.mapCanvas()
    pixels = [canvas.getCoordinateTransform().transform(QgsPointXY(*place)) for place in (corner, opposite)]
    first, second = (QPoint(round(pixel.x()), round(pixel.y())) for pixel in pixels)
    QTest.mousePress(canvas.viewport(), Qt.LeftButton, pos=first)
    for place in ((first + second) / 2, second):
        move = QMouseEvent(QEvent.MouseMove, QPointF(place), Qt.NoButton, Qt.LeftButton, Qt.NoModifier)
        QApplication.sendEvent(canvas.viewport(), move)
    QTest.mouseRelease(canvas.viewport(), Qt.LeftButton, pos=second)


def has_tool_ended():
    return _OPEN_DIALOGS[-1].runButton().isEnabled()


def photograph_screen(path):
    """With the dialogs that are in front of the window."""
    window = iface.mainWindow().geometry()
    QApplication.primaryScreen().grabWindow(0, 0, 0, window.width(), window.height()).save(path)


def move_dialog(x, y):
    _OPEN_DIALOGS[-1].move(x, y)
