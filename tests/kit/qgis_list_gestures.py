"""Gestures for the findings' buttons, the Build dialog's tables and the control builder. They run inside QGIS."""

from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractButton, QApplication, QCheckBox, QTabWidget

from kit import qgis_gestures as usual


def _buttons():
    return {
        each.text().replace("&", ""): each for each in usual._window().findChildren(QAbstractButton) if each.isVisible()
    }


def live_buttons():
    return [text for text, each in _buttons().items() if each.isEnabled()]


def click_button(text):
    assert text in live_buttons(), f"No '{text}' among {live_buttons()}"
    found = _buttons()[text]
    place = QPoint(8, found.height() // 2) if isinstance(found, QCheckBox) else found.rect().center()
    usual._later(lambda: QTest.mouseClick(found, Qt.LeftButton, pos=place))


def click_group(title):
    tree = usual._widget("findings")
    (group,) = [each for each in usual._finding_groups() if each.text(0).startswith(title)]
    tree.scrollToItem(group)
    QTest.mouseClick(tree.viewport(), Qt.LeftButton, pos=tree.visualItemRect(group).center())


def click_layer_tab(title):
    bar = usual._widget("layer tabs", QTabWidget).tabBar()
    (index,) = [each for each in range(bar.count()) if bar.tabText(each) == title and bar.isTabVisible(each)]
    QTest.mouseClick(bar, Qt.LeftButton, pos=bar.tabRect(index).center())


def click_in_line(name, number):
    box = usual._widget(name)
    cursor = box.textCursor()
    cursor.setPosition(box.document().findBlockByNumber(number).position())
    box.verticalScrollBar().setValue(number)
    box.horizontalScrollBar().setValue(0)
    QTest.mouseClick(box.viewport(), Qt.LeftButton, pos=box.cursorRect(cursor).center())


def unit_shown(name):
    return usual._widget(name).findChild(usual.QLabel, "unit").text()


def window_size():
    return [usual._window().width(), usual._window().height()]


def has_checked_typing():
    pauses = [each for window in QApplication.topLevelWidgets() for each in window.findChildren(QTimer, "typing")]
    return not any(each.isActive() for each in pauses) and usual.is_idle()
