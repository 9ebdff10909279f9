"""What a store is handed: styles, forms, the QGIS project and the ArcGIS layer file, all from the same legends."""

from collections.abc import Sequence

import geopandas as gpd

from epagis.formats.stores.presentation import ShownLayer, Style
from epagis.maps.arcgis import lyrx
from epagis.maps.catalogue import drawing_order, legends_for, style_of
from epagis.maps.forms import form_of, has_form
from epagis.maps.qgis.form import Lookup
from epagis.maps.qgis.layer import Layer
from epagis.maps.qgis.project import layer_id, project_archive
from epagis.maps.qgis.styles import backward_links, styles_of
from epagis.maps.styled import Styled
from epagis.maps.themes import Themes
from epagis.model.network import Network, units_of
from epagis.model.units import Units

_MOST_CELLS_SEARCHED = 200_000  # QGIS reads the whole table once for each ID that a live list offers


class MapPresenter:
    """Styles the layers of one write. `themes` come before the usual ones of each layer."""

    def __init__(self, network: Network | None = None, units: Units | None = None, themes: Themes | None = None):
        self._network, self._themes = network, themes
        self._units = units or (None if network is None else units_of(network))
        self._known: dict[ShownLayer, Styled] = {}

    def styles(self, layer: ShownLayer, layers: Sequence[ShownLayer]) -> list[Style]:
        """The QGIS styles of one layer, the default first."""
        if layer.geometry_type is None and not has_form(layer.role):
            return []
        return styles_of(self._styled(layer), self._lookups(layers, live=False))

    def qgis_project(self, file_name: str, layers: Sequence[ShownLayer]) -> bytes | None:
        """A `.qgz` of the layers; None if none of them can be drawn."""
        listed = self._in_order(layers)
        if not any(each.drawn for each in listed):
            return None
        return project_archive(file_name, listed, self._lookups(layers, live=True))

    def arcgis_layers(self, file_name: str, layers: Sequence[ShownLayer], existing: str | None) -> str | None:
        """The `.lyrx` for the geodatabase of that name; None if the `existing` one is the user's."""
        drawn = [
            each
            for each in self._in_order(layers)
            if each.drawn and ("Polygon" not in str(each.shown.geometry_type) or style_of(each.shown.role).areas)
        ]
        return lyrx.layer_file(file_name, drawn) if drawn and (existing is None or lyrx.is_ours(existing)) else None

    def _in_order(self, layers: Sequence[ShownLayer]) -> list[Styled]:
        """The layers from top to bottom, and then the tables that users edit."""
        kept = [each for each in layers if not each.role.startswith("epagis_")]
        drawn = [self._styled(each) for each in kept if each.geometry_type]
        lines = [each.shown.role for each in drawn if each.drawn and each.drawn.is_lines]
        order = drawing_order([each.shown.role for each in drawn], lines)
        tables = [self._styled(each) for each in kept if not each.geometry_type]
        return [*sorted(drawn, key=lambda each: order.index(each.shown.role)), *tables]

    def _styled(self, layer: ShownLayer) -> Styled:
        if layer not in self._known:
            role, frame = layer.role, layer.frame
            form = form_of(role, frame, self._units)
            if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
                drawn = Layer(role, frame, layer.field_names, self._backwards(role), units=self._units)
                self._known[layer] = Styled(layer, form, legends_for(role, frame, self._units, self._themes), drawn)
            else:
                self._known[layer] = Styled(layer, form)
        return self._known[layer]

    def _lookups(self, layers: Sequence[ShownLayer], *, live: bool) -> dict[str, Lookup]:
        """The patterns and curves on offer. Only in a project can a list follow their tables as they are edited."""
        found = {}
        for table in ("patterns", "curves"):
            stored = next((each for each in layers if each.role == table and "dc_id" in each.frame), None)
            frame = getattr(self._network, table, stored.frame if stored else None)
            if frame is not None:
                ids = sorted(map(str, frame["dc_id"].dropna().unique()))
                found[table] = Lookup(ids)
                if live and stored and len(ids) * len(frame) <= _MOST_CELLS_SEARCHED:
                    found[table] = Lookup(ids, stored.field_names.get("dc_id", "dc_id"), layer_id(stored.name))
        return found

    def _backwards(self, role: str) -> list[str]:
        return [] if self._network is None else backward_links(self._network, role)
