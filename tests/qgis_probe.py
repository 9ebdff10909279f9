"""Opens layers in real QGIS and tells what it made of them. Run by QGIS's own Python: a JSON line in, a line out."""

import json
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
    QgsProject,
    QgsRectangle,
    QgsRenderContext,
    QgsSingleSymbolRenderer,
    QgsTemporalUtils,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from qgis.PyQt.QtXml import QDomDocument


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


def render(sources, path, extent, size, style=None, at=None):
    """Draw layers, the first on top. `at` is a frame's start and length."""
    layers = [load(source, style if style in stored_styles(load(source)) else None) for source in sources]
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs())
    settings.setOutputSize(QSize(*size))
    settings.setOutputDpi(96)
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


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    complaints = []
    application.messageLog().messageReceived.connect(lambda text, tag, level: level and complaints.append(text))
    for line in sys.stdin:
        function, arguments = json.loads(line)
        try:
            reply = {"value": globals()[function](**arguments)}
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply | {"complaints": complaints}, default=lambda null: None), flush=True)
        complaints.clear()
