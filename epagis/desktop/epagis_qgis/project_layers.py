"""Put what epagis wrote on the map, or refresh the layers that show it already."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from urllib.parse import quote

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsReadWriteContext,
    QgsRectangle,
    QgsRenderContext,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtXml import QDomDocument

from .dock.result_colours import is_users_own
from .environment import manifest
from .stored_model import (
    IS_SCENARIO,
    IS_STUDY,
    LINK_LAYERS,
    NODE_LAYERS,
    StoredModel,
    is_address,
    normal,
    role_of,
    whereabouts,
)

DRAWN = (*NODE_LAYERS, *LINK_LAYERS)  # the others start switched off, as they would hide the results
_BOOKKEEPING = ("epagis_", "layer_styles", "qgis_projects")
_TABLES = "Tables"
_SET_ASIDE = "epagis/set_aside"  # a custom property of a base's layer, while a scenario is shown: how it was before
_BACKGROUND = "epagis/background"  # the key in QGIS's settings, for a company that has its own tiles
_OPEN_STREET_MAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"


def stored_layers(location: str) -> dict[str, str]:
    """The data source of each layer and table at a location, by its name there."""
    path = Path(location)
    if is_address(location):
        return {}
    if path.is_dir() and path.suffix.lower() != ".gdb":
        files = [file for suffix in (".dbf", ".shp", ".parquet") for file in path.iterdir() if file.suffix == suffix]
        return {file.stem: str(file) for file in files}
    found = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(location)
    return {sublayer.name(): sublayer.uri() for sublayer in found}


def add_model(location: str) -> StoredModel:
    """Add a model's layers as a group at the top, with its tables below them. One that is there is refreshed."""
    model = StoredModel(normal(location))
    if model.layer("pipes") is not None:
        refresh(model)
        return model
    sources = {name: source for name, source in stored_layers(location).items() if not name.startswith(_BOOKKEEPING)}
    _add_group(sources, model.name, QgsProject.instance().layerTreeRoot(), 0)
    return model


def add_to_model(model: StoredModel, names: Collection[str]) -> None:
    """Show the layers that a tool has given to a model which is on the map."""
    root, pipes = QgsProject.instance().layerTreeRoot(), model.layer("pipes")
    if pipes is None or (node := root.findLayer(pipes)) is None:
        return
    present = {place[1].lower() for place in map(whereabouts, model.layers()) if place}
    for name, source in stored_layers(model.location).items():
        if name in names and name not in present:
            layer = QgsProject.instance().addMapLayer(_made(source, name), False)
            layer.setName(manifest()["titles"].get(name, _in_words(name)))
            if pipes.customProperty(IS_SCENARIO):
                layer.setCustomProperty(IS_SCENARIO, pipes.customProperty(IS_SCENARIO))
            group = node.parent()
            added = group.insertLayer(0, layer) if layer.isSpatial() else _tables_group(group).addLayer(layer)
            added.setItemVisibilityChecked(name not in ("customer_lines", "high_points"))


def _add_group(sources: dict[str, str], title: str, parent: QgsLayerTreeGroup, row: int) -> dict[str, QgsVectorLayer]:
    order = {name: place for place, name in enumerate(manifest()["drawing_order"])}
    names = sorted(sources, key=lambda name: order.get(name.lower(), len(order)))
    layers = {name: _made(sources[name], name) for name in names}
    if layers:
        QgsProject.instance().addMapLayers(list(layers.values()), False)
        group = parent.insertGroup(row, title)
    for name, layer in sorted(layers.items(), key=lambda item: not item[1].isSpatial()):
        node = (group if layer.isSpatial() else _tables_group(group)).addLayer(layer)
        node.setExpanded(name.lower() in ("junctions", "pipes"))
        node.setItemVisibilityChecked(name.lower() in DRAWN)
    return layers


def replace_on_map(shown: StoredModel, base: StoredModel, copy: str, name: str | None, roles: Collection[str]) -> None:
    """Show the working copy of a scenario, or with no name the base. Only the layers of `roles` are the scenario's."""
    if shown.scenario:
        _move_out_users_layers(shown, f"{base.name}: {shown.scenario}")
        remove(shown.layers())
    bring_back(base)
    if name is None or (pipes := base.layer("pipes")) is None:
        return
    root = QgsProject.instance().layerTreeRoot()
    beside = root.findLayer(pipes)
    beside = beside if beside.parent() is root else beside.parent()
    sources = {role: source for role, source in stored_layers(copy).items() if role in roles}
    layers = _add_group(sources, f"{base.name}: {name}", beside.parent(), beside.parent().children().index(beside))
    for role, layer in layers.items():
        layer.setCustomProperty(IS_SCENARIO, name)
        if (original := base.layer(role)) is not None:
            _look_alike(layer, original)
    for role in (*roles, "node_series", "link_series"):
        for layer in base.layers_of(role):
            _set_aside(layer)
    beside.setExpanded(False)


def _move_out_users_layers(shown: StoredModel, title: str) -> None:
    """QGIS adds a layer beside the active one. There it would keep the group, named after a scenario that has gone."""
    if (group := QgsProject.instance().layerTreeRoot().findGroup(title)) is None:
        return
    own, parent = {layer.id() for layer in shown.layers()}, group.parent()
    for node in group.children():
        if own.isdisjoint(node.findLayerIds() if isinstance(node, QgsLayerTreeGroup) else [node.layerId()]):
            parent.insertChildNode(parent.children().index(group), node.clone())
            group.removeChildNode(node)


def _look_alike(layer: QgsVectorLayer, original: QgsVectorLayer) -> None:
    """It is shown if the base's layer is, and has the user's symbols and labels if it has their fields."""
    root = QgsProject.instance().layerTreeRoot()
    if not layer.isSpatial() or (node := root.findLayer(original)) is None:
        return
    root.findLayer(layer).setItemVisibilityChecked(node.itemVisibilityChecked())
    if is_users_own(original) and layer.geometryType() == original.geometryType():
        needed = original.renderer().usedAttributes(QgsRenderContext())
        if all(layer.fields().lookupField(name) >= 0 for name in needed):
            layer.setRenderer(original.renderer().clone())
    if original.labelsEnabled() and not layer.labelsEnabled():
        layer.setLabeling(original.labeling().clone())
        layer.setLabelsEnabled(True)


def _set_aside(layer: QgsVectorLayer) -> None:
    node = QgsProject.instance().layerTreeRoot().findLayer(layer)
    if layer.isEditable():
        layer.commitChanges()
    is_shown = node is not None and node.itemVisibilityChecked()
    layer.setCustomProperty(
        _SET_ASIDE, f"{'shown' if is_shown else 'hidden'} {'locked' if layer.readOnly() else 'free'}"
    )
    layer.setReadOnly(True)
    if node is not None:
        node.setItemVisibilityChecked(False)


def bring_back(base: StoredModel) -> None:
    """Show and unlock the layers that gave way to a scenario."""
    for layer in base.layers():
        if was := layer.customProperty(_SET_ASIDE):
            layer.removeCustomProperty(_SET_ASIDE)
            layer.setReadOnly("locked" in was)
            if "shown" in was and (node := QgsProject.instance().layerTreeRoot().findLayer(layer)) is not None:
                node.setItemVisibilityChecked(True)
                node.parent().setExpanded(True)


def scenario_parents(model: StoredModel) -> dict[str, str | None]:
    """The scenarios that are stored with a model's base, each with its parent."""
    if (table := stored_table(model.base, "scenarios")) is None:
        return {}
    name, parent = map(table.fields().lookupField, ("scenario", "parent"))
    rows = [row.attributes() for row in table.getFeatures()] if name >= 0 else []
    return {
        str(row[name]).strip(): str(row[parent]).strip() if parent >= 0 and row[parent] else None
        for row in rows
        if row[name]
    }


def refresh_scenario_tables(base: StoredModel) -> None:
    for layer in base.layers():
        if (whereabouts(layer) or ("", ""))[1].lower().startswith("scenario"):
            layer.reload()


def add_study(location: str, names: Sequence[str], title: str) -> list[QgsVectorLayer]:
    """Add the layers that a study wrote, in place of those that came from the same file."""
    sources = stored_layers(location)
    chosen = {name: sources[name] for name in names if name in sources} or sources
    chosen = {name: source for name, source in chosen.items() if not name.startswith(_BOOKKEEPING)}
    project = QgsProject.instance()
    remove([each for each in project.mapLayers().values() if each.customProperty(IS_STUDY) == normal(location)])
    on_top = sorted(chosen, key=lambda name: name != "valves_to_shut")
    layers = [_made(chosen[name], _in_words(name)) for name in on_top]
    layers.sort(key=lambda layer: layer.geometryType())  # points over lines, and tables last
    if layers:
        group = project.layerTreeRoot().insertGroup(0, title)
    for layer in layers:
        layer.setCustomProperty(IS_STUDY, normal(location))
        group.addLayer(project.addMapLayer(layer, False)).setExpanded(True)
    return layers


def add_temporary_model(location: str, title: str) -> list[QgsVectorLayer]:
    """Show a model's network as an answer, to look at only. Edits to it would be lost when QGIS closes."""
    layers = add_study(location, [name for name in manifest()["drawing_order"] if name in DRAWN], title)
    for layer in layers:
        layer.setReadOnly(True)
    return layers


def stored_table(model: StoredModel, role: str) -> QgsVectorLayer | None:
    """One of a model's tables as it is saved, outside the project."""
    layer = None
    if not is_address(model.location):
        sources = stored_layers(model.location).items()
        found = [source for name, source in sources if name.lower() == role]
        found += [source for name, source in sources if role_of(name) == role]
        layer = _made(found[0], role) if found else None
    elif (pipes := model.layer("pipes")) is not None:
        uri = pipes.dataProvider().uri()
        uri.setDataSource(uri.schema(), role, "", "", "fid")
        uri.setWkbType(Qgis.WkbType.NoGeometry)
        layer = QgsVectorLayer(uri.uri(False), role.capitalize(), "postgres")
    return layer if layer is not None and layer.isValid() else None


def add_table(model: StoredModel, role: str) -> QgsVectorLayer | None:
    """One of a model's tables, which is added to the project if the user left it out."""
    if (layer := model.layer(role)) is not None or (pipes := model.layer("pipes")) is None:
        return layer
    if (layer := stored_table(model, role)) is None:
        return None
    node = QgsProject.instance().layerTreeRoot().findLayer(pipes)
    _tables_group(node.parent()).addLayer(QgsProject.instance().addMapLayer(layer, False))
    return layer


def add_background() -> None:
    """Put a street map under all the layers, pale enough for the results to stand out."""
    tiles = QgsSettings().value(_BACKGROUND, "", str) or _OPEN_STREET_MAP
    project, source = QgsProject.instance(), f"type=xyz&url={quote(tiles, safe=':/')}&zmax=19&zmin=0"
    layer = next((each for each in project.mapLayers().values() if each.customProperty(_BACKGROUND)), None)
    if layer is None:
        layer = QgsRasterLayer(source, "OpenStreetMap" if tiles == _OPEN_STREET_MAP else "Background", "wms")
        layer.setCustomProperty(_BACKGROUND, True)
        layer.setOpacity(0.5)
        project.layerTreeRoot().addLayer(project.addMapLayer(layer, False))
    project.layerTreeRoot().findLayer(layer).setItemVisibilityChecked(True)


def remove(layers: Sequence[QgsMapLayer]) -> None:
    """Take layers out of the project, and the groups that they leave empty."""
    root = QgsProject.instance().layerTreeRoot()
    groups = {node.parent() for node in map(root.findLayer, layers) if node is not None}
    QgsProject.instance().removeMapLayers([layer.id() for layer in layers])
    for group in sorted(groups, key=lambda group: -group.depth()):
        if group.parent() is not None and not group.children():
            group.parent().removeChildNode(group)


def refresh(model: StoredModel) -> None:
    """Read the layers again, as a run adds fields and features. New fields get their places in the forms."""
    for layer in model.layers():
        fields = layer.fields().names()
        if layer.providerType() == "postgres":  # a reload would not see new fields
            layer.setDataSource(layer.source(), layer.name(), "postgres")
        selection, count = layer.selectedFeatureIds(), layer.featureCount()
        layer.reload()
        layer.updateFields()
        _select_again(layer, selection, count)
        layer.updateExtents()
        if layer.fields().names() != fields:
            _load_forms(layer)
        layer.triggerRepaint()


def _select_again(layer: QgsVectorLayer, selection: list[int], count: int) -> None:
    """To read a layer again clears its selection. A shapefile that has lost features numbers the others anew."""
    if selection and layer.featureCount() == count:
        layer.selectByIds(selection)


def let_go(model: StoredModel) -> Callable[[], None]:
    """Leave a model, whose edits are saved, to a task that writes to it. Returns what takes it up again."""
    edit_again = model.stop_editing() if model.must_be_released else lambda: None
    before = {layer.id(): (layer.selectedFeatureIds(), layer.featureCount()) for layer in model.layers()}
    take_up = model.release()

    def tidy_up() -> None:
        take_up()
        refresh(model)
        for layer in model.layers():
            _select_again(layer, *before.get(layer.id(), ([], 0)))
        edit_again()

    return tidy_up


def _load_forms(layer: QgsVectorLayer) -> None:
    categories = QgsMapLayer.StyleCategory.Fields | QgsMapLayer.StyleCategory.Forms
    # By way of a second layer, since loadNamedStyle takes every category from a database, whatever it is asked for.
    fresh = QgsVectorLayer(layer.source(), "", layer.providerType(), _options())
    fresh.exportNamedStyle(style := QDomDocument(), QgsReadWriteContext(), categories)
    layer.importNamedStyle(style, categories)


def turn_on_snapping() -> None:
    """A pipe that is drawn near a node or another pipe then ends on it, and moving a node moves its pipes."""
    project = QgsProject.instance()
    snapping = project.snappingConfig()
    if not snapping.enabled():
        snapping.setEnabled(True)
        snapping.setMode(Qgis.SnappingMode.AllLayers)
        snapping.setTypeFlag(Qgis.SnappingTypes(Qgis.SnappingType.Vertex | Qgis.SnappingType.Segment))
        snapping.setUnits(Qgis.MapToolUnit.Pixels)
        snapping.setTolerance(12)
        project.setSnappingConfig(snapping)
        project.setTopologicalEditing(True)


def zoom_to(canvas: QgsMapCanvas, crs: QgsCoordinateReferenceSystem, extent: QgsRectangle) -> None:
    transform = QgsCoordinateTransform(crs, canvas.mapSettings().destinationCrs(), QgsProject.instance())
    canvas.setExtent(transform.transformBoundingBox(extent))
    canvas.refresh()


def _made(source: str, name: str) -> QgsVectorLayer:
    return QgsVectorLayer(source, manifest()["titles"].get(name, name), "ogr", _options())


def _in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _options() -> QgsVectorLayer.LayerOptions:
    options = QgsVectorLayer.LayerOptions(QgsProject.instance().transformContext())
    options.skipCrsValidation = True  # a schematic has none, and QGIS would ask for each layer
    return options


def _tables_group(group: QgsLayerTreeGroup) -> QgsLayerTreeGroup:
    tables = group.findGroup(_TABLES) or group.addGroup(_TABLES)
    tables.setExpanded(False)
    return tables
