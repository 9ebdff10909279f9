"""Opens layers in real QGIS and tells what it made of them. Run by QGIS's own Python: a JSON line in, a line out."""

import json
import runpy
import sys
import traceback

from qgis.core import (
    QgsApplication,
    QgsDateTimeRange,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeatureRequest,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsMarkerSymbol,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsRenderContext,
    QgsSettings,
    QgsSingleSymbolRenderer,
    QgsTemporalUtils,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
    QgsVectorLayerUtils,
)
from qgis.gui import QgsAttributeEditorContext, QgsAttributeForm, QgsEditorWidgetWrapper, QgsGui, QgsMessageBar
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from qgis.PyQt.QtWidgets import QComboBox, QLabel, QTabWidget, QWidget
from qgis.PyQt.QtXml import QDomDocument

complaints = []


def load(source, style=None):
    """A layer as the Add Layer dialog opens it; with `style`, as after Load Style from the database."""
    layer = QgsVectorLayer(source, "layer", "ogr")
    assert layer.isValid(), source
    layer.loadDefaultStyle()  # as the application does: the constructor loads it too, but then resets the time settings
    if style:
        document = QDomDocument()
        document.setContent(layer.getStyleFromDatabase(stored_styles(layer)[style])[0])
        assert layer.importNamedStyle(document)[0]
    return layer


def stored_styles(layer):
    if layer.storageType() != "GPKG":
        return {}
    count, ids, names, *_ = layer.listStylesInDatabase()
    return dict(zip(names[: max(count, 0)], ids, strict=False))


def describe(source, style=None, key=None):
    """The renderer and its legend, and with `key` the legend entry of each feature, by that field."""
    layer = load(source, style)
    renderer = layer.renderer()
    legend = renderer.legendSymbolItems()
    return {
        "renderer": renderer.type(),
        "fields": sorted(renderer.usedAttributes(QgsRenderContext())),
        "legend": {item.label(): item.symbol().color().name() for item in legend},
        "shapes": shapes_of(legend[0].symbol()),
        "aliases": {field.name(): field.alias() for field in layer.fields() if field.alias()},
        "styles": list(stored_styles(layer)),
        "classes": classes_of(layer, key) if key else None,
    }


def shapes_of(symbol):
    parts = symbol.symbolLayers()
    own = [part.properties()["name"] for part in parts if part.layerType() == "SimpleMarker"]
    return own + [shape for part in parts if part.subSymbol() for shape in shapes_of(part.subSymbol())]


def classes_of(layer, key):
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    context.setExpressionContext(layer.createExpressionContext())
    labels = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
    renderer.startRender(context, layer.fields())
    found = {}
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        found[feature[key]] = next((labels[rule] for rule in renderer.legendKeysForFeature(feature, context)), None)
    renderer.stopRender(context)
    return found


def frame(layer, start, seconds):
    """One frame of the Temporal Controller, `start` seconds into the layer's own span of time."""
    project = QgsProject()
    project.addMapLayer(load(layer.source()))
    first = QgsTemporalUtils.calculateTemporalRangeForProject(project).begin()  # the button Set to Full Range
    return QgsDateTimeRange(first.addSecs(start), first.addSecs(start + seconds), True, False)


def in_frame(source, start, seconds, fields):
    layer = load(source)
    assert layer.temporalProperties().isActive()
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    shown = layer.temporalProperties().createFilterString(context, frame(layer, start, seconds))
    features = layer.getFeatures(QgsFeatureRequest().setFilterExpression(shown))
    plain = lambda value: value.toString(Qt.ISODate) if isinstance(value, QDateTime) else value  # noqa: E731
    return [[plain(feature[field]) for field in fields] for feature in features]


def render(sources, path, extent, size, style=None, at=None, dpi=96):
    """Draw layers, the first on top. `at` is a frame's start and length."""
    layers = [load(source, style if style in stored_styles(load(source)) else None) for source in sources]
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs())
    settings.setOutputSize(QSize(*size))
    settings.setOutputDpi(dpi)
    settings.setExtent(QgsRectangle(*extent))
    if at:
        settings.setIsTemporal(True)
        settings.setTemporalRange(frame(next(each for each in layers if each.temporalProperties().isActive()), *at))
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    assert not job.errors() and job.renderedImage().save(path)


def save_style(source, colour, name=None):
    """Restyle a layer of points and save that as its default: in the database under `name`, or else as a .qml."""
    layer = load(source)
    layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple({"color": colour})))
    if name:
        assert not layer.saveStyleToDatabase(name, "", True, "")
    else:
        assert layer.saveNamedStyle(layer.styleURI())[1]


def open_project(path):
    """The project that a GeoPackage holds, and what it says of each layer, from the top."""
    project = QgsProject.instance()
    assert project.read(f"geopackage:{path}?projectName=epagis"), project.error()
    snapping, layers = project.snappingConfig(), []
    for node in project.layerTreeRoot().findLayers():
        layer = node.layer()
        assert layer.isValid(), layer.source()
        about = {"name": layer.name(), "shown": node.isVisible(), "styles": layer.styleManager().styles()}
        if isinstance(layer, QgsVectorLayer) and layer.isSpatial():
            setting, items = snapping.individualLayerSettings(layer), layer.renderer().legendSymbolItems()
            about["snaps"] = int(setting.typeFlag()) * setting.enabled()
            about["legend"] = "|".join(f"{item.label()}={item.symbol().color().name()}" for item in items)
            about["recorded"] = layer.customProperty("epagis/legend")
            about["file"] = layer.source().partition("|")[0]
        layers.append(about)
    span = project.timeSettings().temporalRange()
    return {
        "layers": layers,
        "crs": project.crs().authid(),
        "snapping": snapping.enabled(),
        "topological": project.topologicalEditing(),
        "seconds": span.begin().secsTo(span.end()),
    }


def layer_named(source):
    """A layer of the open project by its name, or else one that is added from its source."""
    return next(iter(QgsProject.instance().mapLayersByName(source)), None) or load(source)


def add_row(source, values):
    layer = layer_named(source)
    feature = QgsVectorLayerUtils.createFeature(layer)
    for name, value in values.items():
        feature[name] = value
    assert layer.startEditing() and layer.addFeature(feature) and layer.commitChanges()


def form(source, typed=None, new=True, picture=None):
    """The form of a new feature, or of the first, as it shows once `typed` is in its boxes."""
    layer = layer_named(source)
    layer.startEditing()
    feature = QgsVectorLayerUtils.createFeature(layer) if new else next(layer.getFeatures())
    shown = QgsAttributeForm(layer, feature)
    shown.setMode(QgsAttributeEditorContext.AddFeatureMode if new else QgsAttributeEditorContext.SingleEditMode)
    for name, value in (typed or {}).items():
        shown.changeAttribute(name, value)
    (tabs,) = shown.findChildren(QTabWidget) or [QTabWidget()]

    def tab_of(box):
        """Blank for a box above the tabs, and None for one on a tab that is hidden."""
        titles = (tabs.tabText(n) for n in range(tabs.count()) if tabs.widget(n).isAncestorOf(box))
        return next(titles, None) if tabs.isAncestorOf(box) else ""

    boxes = {}
    for label in (label for label in shown.findChildren(QLabel) if label.buddy() is not None):
        within = [label.buddy(), *label.buddy().findChildren(QWidget)]
        if (box := next((each for each in within if QgsEditorWidgetWrapper.fromWidget(each)), None)) is not None:
            wrapper = QgsEditorWidgetWrapper.fromWidget(box)
            boxes[wrapper.field().name()] = {
                "label": label.text(),
                "tab": tab_of(box),
                "value": wrapper.value(),
                "choices": [box.itemText(n) for n in range(box.count())] if isinstance(box, QComboBox) else None,
                "editable": not layer.editFormConfig().readOnly(wrapper.fieldIdx()),
                "blocks": wrapper.isBlockingCommit(),
            }
    told = {"boxes": boxes, "tabs": [tabs.tabText(n) for n in range(tabs.count())]}
    if picture:
        for bar in shown.findChildren(QgsMessageBar):
            bar.hide()
        shown.resize(640, 400)
        assert shown.grab().save(picture)
    if not new:
        shown.save()
        told["changed"] = layer.isModified()
    layer.rollBack()
    complaints[:] = [text for text in complaints if "meet their constraints" not in text]  # `blocks` tells of those
    return told


def split(source, cut):
    """Cut a layer's lines as the Split Features tool does, and save."""
    layer = load(source)
    layer.startEditing()
    layer.splitFeatures([QgsPointXY(*point) for point in cut], False)
    assert layer.commitChanges(), layer.commitErrors()


def script(path, **arguments):
    """Call the function `main` of a test's own script."""
    return runpy.run_path(path)["main"](load, **arguments)


if __name__ == "__main__":
    application = QgsApplication([], True)
    QgsSettings().setValue("fonts/downloadMissingFonts", False)
    application.initQgis()
    QgsGui.editorWidgetRegistry().initEditors()
    application.messageLog().messageReceived.connect(lambda text, tag, level: level and complaints.append(text))
    for line in sys.stdin:
        function, arguments = json.loads(line)
        try:
            reply = {"value": globals()[function](**arguments)}
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply | {"complaints": complaints}, default=lambda null: None), flush=True)
        complaints.clear()
