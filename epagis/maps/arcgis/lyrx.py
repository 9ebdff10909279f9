"""The ArcGIS Pro layer file that goes beside a geodatabase: one group, with the same legends as in QGIS."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from epagis.formats.stores.presentation import checksum
from epagis.maps.arcgis import cim
from epagis.maps.arcgis.cim import Json
from epagis.maps.catalogue import drawing_order, is_network, is_shown_at_first, style_of, symbol_of
from epagis.maps.forms import HIDDEN
from epagis.maps.scales import AREA_OPACITY, INK, MOST_SYMBOLS, PLAIN_PIPE, class_edges, typical_diameter
from epagis.maps.styled import Clock, Styled
from epagis.maps.themes import Legend, Mark, Plain, keys_of, numbers

_VERSION = "3.0.0"  # every ArcGIS Pro 3 opens it
_FAR = 1e30  # the open end of a class
_WHITE = "#ffffff"
_NULL = "<Null>"
_OWN_SYMBOLS = ("tanks", "reservoirs", "pumps", "valves")
_SEAL = re.compile(r"epagis seal (\w*)")
_UNSEALED = "epagis seal "
_MOST_LABELS = 30


def layer_file(file_name: str, layers: Sequence[Styled]) -> str:
    """The text of the `.lyrx` for the geodatabase `file_name`."""
    roles = [each.shown.role for each in layers]
    by_kind = [pair for each in layers for pair in _members(file_name, each, roles)]
    lines = [each.shown.role for each in layers if _is_lines(each)]
    order = drawing_order(dict.fromkeys(kind for kind, _ in by_kind), lines)
    members = [member for _, member in sorted(by_kind, key=lambda pair: order.index(pair[0]))]
    for number, member in enumerate(members):
        member["uRI"] = f"CIMPATH=epagis/layer{number}.json"
    group = {
        "type": "CIMGroupLayer",
        "uRI": "CIMPATH=epagis/group.json",
        "customProperties": [{"type": "CIMStringMap", "key": "epagis", "value": _UNSEALED}],
        **_common(PurePath(file_name).stem, shown=True),
        "layers": [member["uRI"] for member in members],
    }
    document = {"type": "CIMLayerDocument", "version": _VERSION, "layers": [group["uRI"]]}
    text = json.dumps(document | {"layerDefinitions": [group, *members]}, allow_nan=False, separators=(",", ":"))
    return text.replace(_UNSEALED, _UNSEALED + checksum(text), 1)


def is_ours(text: str) -> bool:
    """Whether a layer file is exactly as epagis wrote it. One that a user has saved is never replaced."""
    seal = _SEAL.search(text)
    return seal is not None and seal[1] == checksum(_SEAL.sub(_UNSEALED, text.strip(), 1))


def _members(file_name: str, styled: Styled, roles: Sequence[str]) -> Iterator[tuple[str, Json]]:
    """A layer with its role or, for a series, one for each kind of feature."""
    role, frame = styled.shown.role, styled.shown.frame
    legend = styled.legends[0] if styled.legends else Plain(styled.title, PLAIN_PIPE).fit(role, frame, None)
    shown = is_shown_at_first(role, roles)
    if not (styled.drawn and styled.drawn.is_series):
        yield role, _feature_layer(file_name, styled, styled.title, _renderer(styled, role, legend), None, shown=shown)
        return
    for kind in frame["layer"].unique():
        own = Plain(kind.capitalize(), INK).fit(kind, frame, None) if kind in _OWN_SYMBOLS else legend
        title, chosen = f"{kind.capitalize()} through time", f"{styled.stored('layer')} = '{kind}'"
        yield kind, _feature_layer(file_name, styled, title, _renderer(styled, kind, own), chosen, shown=shown)


def _common(title: str, *, shown: bool) -> Json:
    flags = {"visibility": shown, "expanded": shown, "showLegends": True, "showPopups": True}
    return {"name": title, "layerType": "Operational", "serviceLayerID": -1, "refreshRate": -1, **flags}


def _feature_layer(
    file_name: str, styled: Styled, title: str, renderer: Json, chosen: str | None, *, shown: bool
) -> Json:
    frame, label = styled.shown.frame, symbol_of(styled.shown.role).label
    table = {
        "type": "CIMFeatureTable",
        "editable": True,
        "dataConnection": {
            "type": "CIMStandardDataConnection",
            "workspaceConnectionString": f"DATABASE=.\\{file_name}",
            "workspaceFactory": "FileGDB",
            "dataset": styled.shown.name,
            "datasetType": "esriDTFeatureClass",
        },
        "fieldDescriptions": [
            {
                "type": "CIMFieldDescription",
                "fieldName": styled.stored(field.column),
                "alias": field.label,
                "visible": field.section != HIDDEN,
                "readOnly": field.read_only,
            }
            for field in styled.form
        ],
        **({"displayField": styled.stored("dc_id")} if "dc_id" in frame else {}),
        **({"definitionExpression": chosen, "definitionExpressionName": title} if chosen else {}),
        **(_time(styled.stored("time"), clock) if (clock := styled.clock) else {}),
    }
    labels = [cim.label_class(styled.stored(label), INK, lines=_is_lines(styled))] if label and label in frame else []
    return {
        "type": "CIMFeatureLayer",
        **_common(title, shown=shown),
        "featureTable": table,
        "renderer": renderer,
        "labelClasses": labels,
        "labelVisibility": bool(labels) and len(frame) <= _MOST_LABELS,
        "autoGenerateFeatureTemplates": True,
        "selectable": True,
        "snappable": is_network(styled.shown.role) and not chosen,
    }


def _time(field: str, clock: Clock) -> Json:
    start, end = (time.tz_localize(None).value // 10**6 for time in (clock.first, clock.last))
    extent = {"type": "TimeExtent", "start": start, "end": end, "empty": False}
    step = {"timeInterval": clock.seconds / 60, "timeIntervalUnits": "esriTimeUnitsMinutes"}
    return {
        "timeFields": {"type": "CIMTimeTableDefinition", "startTimeField": field},
        "timeDefinition": {"type": "CIMTimeDataDefinition", "useTime": True, "customTimeExtent": extent},
        "timeDisplayDefinition": {"type": "CIMTimeDisplayDefinition", **step, "timeOffsetUnits": "esriTimeUnitsDays"},
    }


def _renderer(styled: Styled, kind: str, legend: Legend) -> Json:
    entries = [
        {"label": mark.label, "patch": "Default", "symbol": _symbol(styled, kind, mark)} for mark in legend.marks
    ]
    widths = {"visualVariables": [_widths(styled)]} if kind == "pipes" and "diameter" in styled.shown.frame else {}
    if legend.column is None:
        return {"type": "CIMSimpleRenderer", **entries[0], **widths}
    field, other = styled.stored(legend.column), legend.other
    rest: Json = {"defaultLabel": other.label, "defaultSymbol": _symbol(styled, kind, other)} if other else {}
    rest |= {"useDefaultSymbol": other is not None, **widths}
    if legend.scale is None:
        classes = [
            {"type": "CIMUniqueValueClass", "visible": True, "values": values, **entry}
            for entry, values in zip(entries, _unique_values(styled, legend.column, legend), strict=True)
            if values
        ]
        group = {"type": "CIMUniqueValueGroup", "heading": legend.title, "classes": classes}
        return {"type": "CIMUniqueValueRenderer", "fields": [field], "groups": [group], **rest}
    bounds = [*class_edges(legend.scale.breaks), _FAR]
    if legend.scale.by_magnitude:
        rest["valueExpressionInfo"] = cim.arcade(f"IIf(IsEmpty($feature.{field}), null, Abs($feature.{field}))")
    return {
        "type": "CIMClassBreaksRenderer",
        "classBreakType": "GraduatedColor",
        "classificationMethod": "Manual",
        "field": field,
        "heading": legend.heading,
        "minimumBreak": -_FAR,
        "showInAscendingOrder": True,
        "breaks": [
            {"type": "CIMClassBreak", "upperBound": b, **entry} for b, entry in zip(bounds, entries, strict=True)
        ],
        **rest,
    }


def _unique_values(styled: Styled, column: str, legend: Legend) -> Iterator[list[Json]]:
    """For each category, the stored values that belong to it. A geodatabase holds flags as 0 and 1."""
    cells = styled.shown.frame[column].drop_duplicates()
    stored = keys_of(cells.astype("Int64") if cells.dtype.kind == "b" else cells, "text").fillna(_NULL)
    keys = keys_of(cells, legend.reading)
    usual = {"flag": {"yes": ["1"], "no": ["0"]}, "filled": {"yes": [], "no": [_NULL]}}.get(legend.reading, {})
    for key in legend.keys:
        values = dict.fromkeys([*usual.get(key, [key]), *stored[keys.isin([key])]])
        yield [{"type": "CIMUniqueValue", "fieldValues": [value]} for value in values]


def _widths(styled: Styled) -> Json:
    typical = typical_diameter(numbers(styled.shown.frame["diameter"]))
    field = styled.stored("diameter")
    return {
        "type": "CIMSizeVisualVariable",
        "variableType": "Graduated",
        "axis": "HeightAxis",
        "normalizationType": "Nothing",
        "valueExpressionInfo": cim.arcade(f"DefaultValue($feature.{field}, {typical:g})"),
        "minValue": 0.6 * typical,
        "maxValue": 3 * typical,
        "minSize": cim.points(0.3),
        "maxSize": cim.points(1.5),
    }


def _is_lines(styled: Styled) -> bool:
    return "LineString" in (styled.shown.geometry_type or "")


def _symbol(styled: Styled, kind: str, mark: Mark) -> Json:
    usual, lines = symbol_of(kind), _is_lines(styled)
    if style_of(kind).areas:
        return cim.area(mark.colour, AREA_OPACITY)
    if kind in ("pumps", "valves") and mark.size is None:
        count = styled.shown.frame["dc_id"].nunique() if kind == styled.shown.role else 0
        parts = [("arrow", _WHITE, 1.9), ("circle", mark.colour, 4.4)]
        parts = parts if kind == "pumps" else [("bow tie", mark.colour, 4.0 if count <= MOST_SYMBOLS else 2.0)]
        markers = [cim.marker(shape, colour, size, _WHITE, at_middle=lines) for shape, colour, size in parts]
        return cim.symbol(*markers, cim.stroke(mark.colour, 0.5)) if lines else cim.symbol(*markers)
    if lines:
        return cim.symbol(cim.stroke(mark.colour, 1.3 if mark.size else 0.5 if is_network(kind) else usual.line_width))
    size = mark.size or max(usual.smallest, 0.7 * usual.largest)
    return cim.symbol(cim.marker(mark.shape or usual.shape, mark.colour, size, _WHITE if kind in _OWN_SYMBOLS else INK))
