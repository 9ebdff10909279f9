"""What a user can do and see in QGIS. This runs inside QGIS, at the request of `qgis_desktop.Desktop`.

Widgets are found by their text or their name, and the map is worked with mouse events. Coordinates are the map's.
"""

import ast
import functools
import re
import sys
import time
from collections import Counter
from pathlib import Path

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCredentials,
    QgsExpression,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsRenderContext,
    QgsSettings,
    QgsSymbolLayer,
    QgsVariantUtils,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.gui import QgsFileWidget, QgsProjectionSelectionWidget, QgsVertexMarker
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QEventLoop, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QAbstractButton,
    QAction,
    QApplication,
    QComboBox,
    QDialog,
    QDockWidget,
    QFileDialog,
    QLabel,
    QLineEdit,
    QMenu,
    QPlainTextEdit,
    QProgressBar,
    QScrollArea,
    QTabWidget,
    QToolBar,
    QWidget,
)

iface = qgis.utils.iface
opened_pages, _stages = [], {}


def _toolbar():
    return qgis.utils.plugins["epagis_qgis"].toolbar


def _window():
    """The dialog in front, or else the dock."""
    dialogs = [each for each in QApplication.topLevelWidgets() if isinstance(each, QDialog) and each.isVisible()]
    return QApplication.activeModalWidget() or (dialogs[-1] if dialogs else _toolbar().dock)


def _widget(name, kind=QWidget):
    (found,) = [each for each in _window().findChildren(kind, name) if each.isVisible()][:1]
    return found


def _layer(name, model=None):
    group = QgsProject.instance().layerTreeRoot()
    group = group.findGroup(model) if model else group
    return next(node.layer() for node in group.findLayers() if node.name() == name)


def _plain(value):
    return None if QgsVariantUtils.isNull(value) else value


def _later(action):
    """A dialog that it opens would otherwise hold back the answer."""

    def act():
        _stages[act] = "under way"
        try:
            action()
        finally:
            del _stages[act]

    _stages[act] = "waiting"
    QTimer.singleShot(0, act)


def start_afresh():
    for _ in range(5):
        if isinstance(_window(), QDialog):
            _window().reject()
    for layer in QgsProject.instance().mapLayers().values():
        if isinstance(layer, QgsVectorLayer):
            layer.rollBack()
    QgsProject.instance().setDirty(False)
    iface.newProject(False)
    iface.messageBar().clearWidgets()
    opened_pages.clear()


def set_setting(key, value):
    QgsSettings().setValue(key, value)


def is_idle():
    toolbar, canvas = _toolbar(), iface.mapCanvas()
    is_held_by_a_dialog = list(_stages.values()) == ["under way"] and title()
    if (_stages and not is_held_by_a_dialog) or toolbar.session.job or toolbar.session.engine.is_busy:
        return False
    if toolbar.session.is_behind:
        return False
    return not QgsApplication.taskManager().countActiveTasks() and not canvas.isDrawing()


def title():
    """Of the dialog in front; None if there is none."""
    return _window().windowTitle() if isinstance(_window(), QDialog) else None


def press(text):
    buttons = [each for each in _window().findChildren(QAbstractButton) if each.isVisible()]
    actions = [] if title() else _toolbar().bar.findChildren(QAction)
    found = next((each for each in [*actions, *buttons] if each.text().replace("&", "") == text), None)
    assert found is not None and found.isEnabled(), f"No '{text}' to press among {[each.text() for each in buttons]}"
    _later(found.trigger if isinstance(found, QAction) else found.click)


def show_tab(*titles):
    _toolbar().dock.setUserVisible(True)
    for name, wanted in zip(("tabs", "pages"), titles, strict=False):
        tabs = _toolbar().dock.findChild(QTabWidget, name)
        tabs.setCurrentIndex(next(n for n in range(tabs.count()) if tabs.tabText(n).startswith(wanted)))


def choose(name, text):
    box = _widget(name, QComboBox)
    index = next((n for n, each in enumerate(choices(name)) if each.lstrip().lower().startswith(text.lower())), -1)
    assert index >= 0, f"No '{text}' among {choices(name)}"
    box.setCurrentIndex(index)
    if name == "scenario":  # it may ask to save edits
        _later(lambda: box.activated.emit(index))
    else:
        box.activated.emit(index)


def click_in_menu(name, text):
    menu = _window().findChild(QMenu, name)
    (action,) = [each for each in menu.actions() if each.text().replace("&&", "&") == text]
    _later(lambda: QTest.mouseClick(menu, Qt.LeftButton, pos=menu.actionGeometry(action).center()))


def choices(name):
    box = _widget(name, QComboBox)
    return [box.itemText(index) for index in range(box.count())]


def type_in(name, text, enter=False):
    box = _widget(name) if name else _window().findChild(QLineEdit)
    if isinstance(box, QgsFileWidget):
        box.setFilePath(text)
    elif isinstance(box, QPlainTextEdit):
        box.setPlainText(text)
    else:
        box = box.lineEdit() if isinstance(box, QComboBox) else box
        box.selectAll()
        QTest.keyClicks(box, text)
        if enter:
            QTest.keyClick(box, Qt.Key_Return)


def choose_file(path):
    dialog = _window()
    assert isinstance(dialog, QFileDialog)
    name = dialog.findChild(QLineEdit, "fileNameEdit")
    name.setText(path)
    _later(lambda: QTest.keyClick(name, Qt.Key_Return))


def choose_crs(code):
    _window().findChild(QgsProjectionSelectionWidget).setCrs(qgis.core.QgsCoordinateReferenceSystem(code))


def slide_to(position):
    _widget("time").setValue(position)


def read(name):
    widget = _widget(name)
    return next(getattr(widget, way)() for way in ("toPlainText", "currentText", "text") if hasattr(widget, way))


def texts():
    return "\n".join(label.text() for label in _window().findChildren(QLabel) if label.isVisible())


def message():
    item = iface.messageBar().currentItem()
    return item.text() if item else ""


def pages():
    return opened_pages


def chart(name):
    widget = _widget(name)
    return {"title": widget.y_title, "lines": [[line.label, list(line.xs), list(line.ys)] for line in widget.lines]}


def point_at(name, share):
    """Move the mouse over a chart, so far across it."""
    widget = _widget(name)
    place = QPointF(share * (widget.width() - 1), widget.height() / 2)
    QApplication.sendEvent(widget, QMouseEvent(QEvent.MouseMove, place, Qt.NoButton, Qt.NoButton, Qt.NoModifier))


def map_markers():
    markers = (each for each in iface.mapCanvas().scene().items() if isinstance(each, QgsVertexMarker))
    return [[each.center().x(), each.center().y()] for each in markers if each.isVisible()]


def set_cell(name, row, column, text):
    _widget(name).item(row, column).setText(text)


def copy(text):
    QApplication.clipboard().setText(text)


def _finding_groups():
    tree = _widget("findings")
    return [tree.topLevelItem(row) for row in range(tree.topLevelItemCount())]


def _findings():
    return [group.child(row) for group in _finding_groups() for row in range(group.childCount())]


def finding_groups():
    return [group.text(0) for group in _finding_groups()]


def findings():
    return [item.text(0) for item in _findings()]


def click_finding(row):
    """Its group is first opened with a click, if it is shut."""
    tree, item = _widget("findings"), _findings()[row]
    for each in (item,) if item.parent().isExpanded() else (item.parent(), item):
        tree.scrollToItem(each)
        QTest.mouseClick(tree.viewport(), Qt.LeftButton, pos=tree.visualItemRect(each).center())


def set_active_layer(name, model=None):
    """Click it in the Layers panel."""
    view = iface.layerTreeView()
    index = view.node2index(QgsProject.instance().layerTreeRoot().findLayer(_layer(name, model)))
    view.scrollTo(index)
    QTest.mouseClick(view.viewport(), Qt.LeftButton, pos=view.visualRect(index).center())


def active_source():
    return iface.activeLayer().source()


def move_break(name, number, value):
    """As in the layer's properties: the classes on both sides change, and their labels stay."""
    layer = _layer(name)
    renderer = layer.renderer().clone()
    renderer.updateRangeUpperValue(number, value)
    renderer.updateRangeLowerValue(number + 1, value)
    layer.setRenderer(renderer)
    layer.emitStyleChanged()


def class_ranges(name):
    return {each.label(): [each.lowerValue(), each.upperValue()] for each in _layer(name).renderer().ranges()}


def with_arrows(name):
    """The features on which the map now draws an arrow."""
    layer = _layer(name)
    context = iface.mapCanvas().createExpressionContext()
    context.appendScope(QgsExpressionContextUtils.layerScope(layer))
    symbol = layer.renderer().symbols(QgsRenderContext())[0]
    arrow = symbol.symbolLayer(1).subSymbol().symbolLayer(0)
    shown = QgsExpression(arrow.dataDefinedProperties().property(QgsSymbolLayer.Property.LayerEnabled).asExpression())
    found = []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        if shown.evaluate(context):
            found.append(feature["dc_id"])
    return sorted(found)


def join(name, table, field):
    info = QgsVectorLayerJoinInfo()
    info.setJoinLayer(_layer(table))
    info.setJoinFieldName(field)
    info.setTargetFieldName(field)
    assert _layer(name).addJoin(info)


def field_name(name, column):
    """Shapefiles spell it in their own way."""
    return _layer(name).fields().at(sys.modules["epagis_qgis.stored_model"].field_index(_layer(name), column)).name()


def can_be_edited(name, model=None):
    return _layer(name, model).startEditing()


def break_next_request():
    """It fails as a fault in the plugin would, with an exception that nothing foresees."""
    child = sys.modules["epagis_qgis.child"].Child
    call = child.call

    def fail(self, task, *more):
        if task in ("wake", "read_ahead"):
            return call(self, task, *more)
        child.call = call
        raise TypeError("unforeseen")

    child.call = fail


def has_spinner():
    return any(bar.isVisible() for bar in _window().findChildren(QProgressBar))


def is_cut_off():
    """Whether a part of the panel needs scrolling sideways."""
    areas = _toolbar().dock.findChildren(QScrollArea)
    return any(area.isVisible() and area.horizontalScrollBar().maximum() > 0 for area in areas)


def resize_window(width, height):
    iface.mainWindow().setGeometry(0, 0, width, height)


def panel_width():
    return _toolbar().dock.width()


def select_in_build(name):
    tree = _widget("layers")
    tree.setCurrentItem(tree.findItems(name, Qt.MatchExactly)[0])


def extent():
    box = iface.mapCanvas().extent()
    return [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]


def zoom(x, y, width):
    iface.mapCanvas().setExtent(QgsRectangle.fromCenterAndSize(QgsPointXY(x, y), width, width / 2))
    iface.mapCanvas().refresh()


def click_map(x, y, right=False, off=0):
    """`off` misses by some pixels, as a hand does."""
    canvas = iface.mapCanvas()
    pixel = canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
    place = QPoint(round(pixel.x()) + off, round(pixel.y()) + off)
    assert canvas.viewport().rect().contains(place), "That place is off the map"
    QTest.mouseMove(canvas.viewport(), place)
    _later(lambda: QTest.mouseClick(canvas.viewport(), Qt.RightButton if right else Qt.LeftButton, pos=place))


def begin_drawing(name):
    layer = _layer(name)
    iface.setActiveLayer(layer)
    if not layer.isEditable():
        iface.actionToggleEditing().trigger()
    iface.actionAddFeature().trigger()
    for each in QgsProject.instance().mapLayers().values():  # snapping would otherwise index in the background
        if isinstance(each, QgsVectorLayer) and each.isSpatial():
            iface.mapCanvas().snappingUtils().locatorForLayer(each).init()


def fill_form(**values):
    from qgis.gui import QgsAttributeForm

    (widget,) = [each for each in _window().children() if each.inherits("QgsAttributeForm")]
    form = sip.cast(widget, QgsAttributeForm)
    for name, value in values.items():
        form.changeAttribute(name, value)


def edit(name, dc_id, model=None, **values):
    """Change some cells of a feature, and leave the edit pending."""
    layer = _layer(name, model)
    (feature,) = layer.getFeatures(f"\"dc_id\" = '{dc_id}'")
    layer.startEditing()
    for field, value in values.items():
        assert layer.changeAttributeValue(feature.id(), layer.fields().lookupField(field), value)


def save_layer_edits(name):
    """With QGIS's own button."""
    iface.setActiveLayer(_layer(name))
    iface.actionSaveActiveLayerEdits().trigger()


def drawn_sources():
    """The files from which the map draws."""
    return sorted({Path(layer.source().partition("|")[0]).name for layer in iface.mapCanvas().layers()})


def remove_group(name):
    root = QgsProject.instance().layerTreeRoot()
    root.removeChildNode(root.findGroup(name))


def printed(text, name):
    """A label's text in a print layout, and the class in which the layout's map draws each feature of a layer."""
    manager = QgsProject.instance().layoutManager()
    if not manager.printLayouts():
        layout = qgis.core.QgsPrintLayout(QgsProject.instance())
        layout.initializeDefaults()
        layout.setName("Sheet")
        layout.addLayoutItem(frame := qgis.core.QgsLayoutItemMap(layout))
        frame.attemptResize(qgis.core.QgsLayoutSize(100, 100))
        manager.addLayout(layout)
        QApplication.processEvents()
    context = manager.printLayouts()[0].referenceMap().createExpressionContext()
    return QgsExpression.replaceExpressionText(text, context), _classes(_layer(name), context)


def dialog_values(*names):
    return [_OPEN_DIALOGS[-1].mainWidget().wrappers[name].parameterValue() for name in names]


def is_being_edited(name):
    return [_layer(name).isEditable(), _layer(name).isModified()]


def layer_tree():
    """The layers of each group at the top, and those that are in no group."""
    top = QgsProject.instance().layerTreeRoot().children()
    return {node.name(): [each.name() for each in node.findLayers()] if node.children() else [] for node in top}


def layer_ids():
    return sorted(QgsProject.instance().mapLayers())


def values(name, field, model=None):
    layer = _layer(name, model)
    return {str(feature["dc_id"]): _plain(feature[field]) for feature in layer.getFeatures()}


def selected(name):
    return [feature["dc_id"] for feature in _layer(name).selectedFeatures()]


def classes(name, model=None):
    """The label of the legend's class in which the map now draws each feature."""
    return _classes(_layer(name, model), iface.mapCanvas().createExpressionContext())


def _classes(layer, variables):
    context = QgsRenderContext.fromMapSettings(iface.mapCanvas().mapSettings())
    context.setExpressionContext(variables)
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    renderer = layer.renderer().clone()
    labels = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems() if item.symbol()}
    renderer.startRender(context, layer.fields())
    found = {}
    for feature in layer.getFeatures(QgsFeatureRequest()):
        context.expressionContext().setFeature(feature)
        keys = renderer.legendKeysForFeature(feature, context)
        found[feature["dc_id"]] = next((labels[key] for key in keys if key in labels), None)
    renderer.stopRender(context)
    return found


def legend(name, model=None):
    return [item.label() for item in _layer(name, model).renderer().legendSymbolItems()]


def map_colours():
    """How many pixels of the drawn map have each of its commonest colours."""
    image = iface.mapCanvas().grab().toImage()
    pixels = (image.pixel(x, y) for x in range(0, image.width(), 2) for y in range(0, image.height(), 2))
    return {f"{colour:x}": count for colour, count in Counter(pixels).most_common(20)}


def style_by_hand(name, field):
    from qgis.core import QgsCategorizedSymbolRenderer, QgsRendererCategory, QgsSymbol

    layer = _layer(name)
    category = QgsRendererCategory("", QgsSymbol.defaultSymbol(layer.geometryType()), "Mine")
    layer.setRenderer(QgsCategorizedSymbolRenderer(field, [category]))


def add_layer(source, name, provider="ogr"):
    layer = QgsRasterLayer(source, name) if source.endswith(".tif") else QgsVectorLayer(source, name, provider)
    assert layer.isValid()
    QgsProject.instance().addMapLayer(layer)


def add_scratch_layer(definition, name, rows):
    layer = QgsVectorLayer(definition, name, "memory")
    for wkt, *attributes in rows:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes(attributes)
        layer.dataProvider().addFeature(feature)
    QgsProject.instance().addMapLayer(layer)


def save_and_reopen(path):
    assert QgsProject.instance().write(path)
    iface.newProject(False)
    QApplication.processEvents()
    assert QgsProject.instance().read(path)


def open_project(address):
    iface.newProject(False)
    QApplication.processEvents()
    assert QgsProject.instance().read(address)


def source_of(name):
    return _layer(name).source()


def change_scratch_layer(name, field, value):
    layer = _layer(name)
    layer.startEditing()
    for feature in layer.getFeatures():
        layer.changeAttributeValue(feature.id(), layer.fields().lookupField(field), value)


def run_in_batch_dialog(name, rows):
    """Fill in a row of Processing's batch table for each set of parameters, and press Run. The dialog stays open."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialog = BatchAlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById(name), iface.mainWindow())
    panel = dialog.mainWidget()
    panel.addRow(len(rows) - 1)
    for number, parameters in enumerate(rows):
        for key, value in parameters.items():
            column = panel.parameter_to_column[key]
            if dialog.algorithm().parameterDefinition(key).isDestination():
                panel.tblParameters.cellWidget(number + 1, column).setValue(value)
            else:
                panel.wrappers[number][column].setParameterValue(value, dialog.processingContext())
    _OPEN_DIALOGS.append(dialog)  # later rows run after this returns, and QGIS crashes if the dialog is gone
    dialog.show()
    dialog.runAlgorithm()


def dialog_log():
    return _OPEN_DIALOGS[-1].findChild(QWidget, "txtLog").toPlainText()


def process(algorithm, parameters):
    """Gives the results, or the text of the error."""
    from qgis import processing
    from qgis.core import QgsProcessingException, QgsProcessingFeedback

    feedback = QgsProcessingFeedback()
    try:
        return processing.run(algorithm, parameters, feedback=feedback)
    except QgsProcessingException as error:
        return f"{error} {feedback.textLog()}"


def open_and_close_dialog(name):
    """Gives the algorithm's help, and the names of the parameters that its dialog has."""
    from qgis import processing

    dialog = processing.createAlgorithmDialog(name)
    shown = dialog.algorithm().shortHelpString(), list(dialog.mainWidget().wrappers)
    dialog.close()
    return shown


_OPEN_DIALOGS = []


def open_dialog(name):
    from qgis import processing

    _OPEN_DIALOGS.append(processing.createAlgorithmDialog(name))
    _OPEN_DIALOGS[-1].show()


def fill_dialog(**values):
    dialog = _OPEN_DIALOGS[-1]
    for name, value in values.items():
        dialog.mainWidget().wrappers[name].setParameterValue(value, dialog.processingContext())


def units_in_dialog():
    """The unit that each parameter's box shows."""
    boxes = {name: wrapper.wrappedWidget() for name, wrapper in _OPEN_DIALOGS[-1].mainWidget().wrappers.items()}
    return {name: label.text() for name, box in boxes.items() if (label := box.findChild(QLabel, "unit"))}


def pick_scenario(parameter, name=None):
    """Click the arrow in a parameter's box, and then a name in its list. Gives the list, and the box's text."""
    box = _OPEN_DIALOGS[-1].mainWidget().wrappers[parameter].wrappedWidget()
    (arrow,) = [each for each in box.findChildren(QAbstractButton) if each.toolTip() == "Choose a scenario"]
    QTest.mouseClick(arrow, Qt.LeftButton)
    menu = box.findChild(QMenu, "scenarios")
    listed = {action.text().replace("&&", "&"): action for action in menu.actions() if action.isEnabled()}
    if name:
        QTest.mouseClick(menu, Qt.LeftButton, pos=menu.actionGeometry(listed[name]).center())
    menu.close()
    return list(listed), box.text()


def close_dialog():
    _OPEN_DIALOGS.pop().close()


def count_in_a_model(model, output, condition):
    """A graphical model that runs epagis, and hands the junctions to one of QGIS's own algorithms."""
    from qgis import processing
    from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingModelChildAlgorithm
    from qgis.core import QgsProcessingModelChildParameterSource as Source

    chosen = f"{output}.chosen.gpkg"
    steps = {
        "epagis:run": {"MODEL": model, "OUTPUT": output},
        "native:extractbyexpression": {
            "INPUT": Source.fromChildOutput("epagis:run", "MAIN_LAYER"),
            "EXPRESSION": condition,
            "OUTPUT": chosen,
        },
    }
    graph = QgsProcessingModelAlgorithm("chain", "tests")
    for name, inputs in steps.items():
        step = QgsProcessingModelChildAlgorithm(name)
        step.setChildId(name)
        for key, value in inputs.items():
            step.addParameterSources(key, [value if isinstance(value, Source) else Source.fromStaticValue(value)])
        graph.addChildAlgorithm(step)
    processing.run(graph, {})
    return QgsVectorLayer(chosen).featureCount()


def enum_spellings():
    """The enum values that the plugin names, and those of them that lack their enum's name, such as Qt.LeftButton."""
    checked, short = set(), set()
    for name, module in list(sys.modules.items()):
        tree = ast.parse(Path(module.__file__).read_text()) if name.startswith("epagis_qgis.") else ast.Module([], [])
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.Attribute)):
            first, *rest = (spelt := ast.unparse(node)).split(".")
            if re.fullmatch(r"Q\w+(\.[A-Z]\w*)+", spelt) and hasattr(module, first):
                owner = functools.reduce(getattr, rest[:-1], getattr(module, first))
                if not isinstance(getattr(owner, rest[-1]), type):
                    (checked if len(rest) > 1 else short).add(spelt)
    return sorted(checked), sorted(short)


def remember_login(connection, user, secret):
    """What QGIS does once these have been typed into its dialog."""
    QgsCredentials.instance().put(connection, user, secret)


def model_location():
    return _toolbar().session.model.location


def child_id():
    child = _toolbar().session.engine.child
    return child and child.process_id


def seconds_to_new_colours():
    """From a click on Run until the map first has the picture that it ends with, and until its last drawing.

    The results are stored in between.
    """
    loop, canvas, started, drawn = QEventLoop(), iface.mapCanvas(), time.perf_counter(), []
    pictures, before = [], canvas.viewport().grab().toImage()

    def on_drawn():
        now = time.perf_counter()
        pictures.append((now, canvas.viewport().grab().toImage()))
        if not _toolbar().session.job:
            drawn.append(now)

    def look():
        """A new style asks for another drawing, which begins a moment later."""
        if not is_idle():
            rests.clear()
        rests.append(time.perf_counter())
        if drawn and rests[-1] - rests[0] > 0.2:
            loop.quit()

    rests = []
    watch = QTimer(interval=10, timeout=look)
    watch.start()
    canvas.mapCanvasRefreshed.connect(on_drawn)
    QTimer.singleShot(120_000, loop.quit)
    _toolbar().run()
    loop.exec()
    canvas.mapCanvasRefreshed.disconnect(on_drawn)
    assert pictures[-1][1] != before, "The run has changed no colour"
    first = next(moment for moment, picture in pictures if picture == pictures[-1][1])
    return first - started, drawn[-1] - started


def tidy_window(width, height, dock_width):
    """As a user might arrange QGIS on a small screen."""
    window, dock = iface.mainWindow(), _toolbar().dock
    shown = ("mFileToolBar", "mMapNavToolBar", "mDigitizeToolBar", "epagis_toolbar")
    for bar in (bar for bar in window.findChildren(QToolBar) if bar.parent() is window):
        window.removeToolBarBreak(bar)
        bar.setVisible(bar.objectName() in shown)
    for panel in window.findChildren(QDockWidget):
        panel.setVisible(panel is dock or panel.objectName() == "Layers")
    window.setGeometry(0, 0, width, height)
    window.resizeDocks([dock, window.findChild(QDockWidget, "Layers")], [dock_width, 230], Qt.Horizontal)


def close_message():
    iface.messageBar().clearWidgets()


def photograph(path, part="window"):
    {"window": iface.mainWindow(), "front": _window(), "toolbar": _toolbar().bar}[part].grab().save(path)


def reload_plugin():
    assert qgis.utils.unloadPlugin("epagis_qgis")
    assert qgis.utils.loadPlugin("epagis_qgis") and qgis.utils.startPlugin("epagis_qgis")
