"""Edits through the calls that QGIS's own map tools make. Run by QGIS's Python, which gives it `load`."""

from qgis.core import QgsGeometry, QgsPointXY, QgsVectorLayerUtils


def main(load, sources, origin, steps):
    layers = {name: load(source) for name, source in sources.items()}

    def place(xy):
        return QgsPointXY(origin[0] + xy[0], origin[1] + xy[1])

    def feature(layer, dc_id):
        return next(each for each in layer.getFeatures() if each["dc_id"] == dc_id)

    def split(layer, *cut):
        assert layer.splitFeatures(list(map(place, cut)), True) == 0

    def move_vertex(layer, start, stop, dc_id=None):
        for each in [feature(layer, dc_id)] if dc_id else list(layer.getFeatures()):
            _, vertex, _, _, squared_gap = each.geometry().closestVertex(place(start))
            if squared_gap < 1e-6:
                assert layer.moveVertex(place(stop).x(), place(stop).y(), each.id(), vertex)

    def paste(layer, dc_id, dx, dy):
        original = feature(layer, dc_id)
        keys = layer.primaryKeyAttributes()
        values = {n: value for n, value in enumerate(original.attributes()) if n not in keys}
        shape = QgsGeometry(original.geometry())
        shape.translate(dx, dy)
        assert layer.addFeature(QgsVectorLayerUtils.createFeature(layer, shape, values))

    def draw(layer, places, values):
        corners = list(map(place, places))
        shape = QgsGeometry.fromPolylineXY(corners) if corners[1:] else QgsGeometry.fromPointXY(corners[0])
        new = QgsVectorLayerUtils.createFeature(layer, shape)  # with the form's defaults
        for name, value in values.items():
            new[name] = value
        assert layer.addFeature(new)

    def reverse(layer, dc_id):
        old = feature(layer, dc_id)
        corners = [QgsPointXY(vertex) for vertex in old.geometry().vertices()]
        assert layer.changeGeometry(old.id(), QgsGeometry.fromPolylineXY(corners[::-1]))

    def merge(layer, dc_id, other_id):
        kept, other = feature(layer, dc_id), feature(layer, other_id)
        assert layer.changeGeometry(kept.id(), kept.geometry().combine(other.geometry()))
        assert layer.deleteFeature(other.id())

    def type_in(layer, dc_id, name, value):
        assert layer.changeAttributeValue(feature(layer, dc_id).id(), layer.fields().lookupField(name), value)

    tools = {tool.__name__: tool for tool in (split, move_vertex, paste, draw, reverse, merge, type_in)}
    for tool, name, *arguments in steps:
        assert layers[name].startEditing(), name
        tools[tool](layers[name], *arguments)
        assert layers[name].commitChanges(), layers[name].commitErrors()
