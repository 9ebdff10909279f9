"""Edits to stored layers as a GIS makes them, with no epagis involved: pieces and copies keep every attribute."""

import json
import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from shapely.ops import substring

from kit.sketches import ORIGIN

STORES = ["m.gpkg", "m", "m.gdb", "m.parquet", "m.geojson"]
_LONG_NAMES = {"minorloss": "minor_loss", "initiallev": "initial_level"}


def at(x, y):
    return ORIGIN[0] + x, ORIGIN[1] + y


class Editor:
    """Each layer is a list of features, which are dicts. Places are in metres from the origin.

    With a Network in place of a path, it edits that network's frames.
    """

    def __init__(self, target):
        self.target, self.opened = target, {}

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        with warnings.catch_warnings(action="ignore"):
            for name, (frame, rows) in self.opened.items() if kind is None else ():
                self._save(name, frame, rows)

    def __getitem__(self, name):
        if name not in self.opened:
            frame = self._load(name)
            self.opened[name] = frame, frame.rename(columns=self._name).to_dict("records")
        return self.opened[name][1]

    def get(self, layer, dc_id):
        return next(feature for feature in self[layer] if feature["dc_id"] == dc_id)

    def draw(self, layer, *places, **values):
        corners = [at(*place) for place in places]
        self[layer].append(
            values | {"geometry": shapely.LineString(corners) if corners[1:] else shapely.Point(*corners)}
        )
        return self[layer][-1]

    def redraw(self, feature, *places):
        corners = [at(*place) for place in places]
        feature["geometry"] = shapely.LineString(corners) if corners[1:] else shapely.Point(*corners)

    def delete(self, layer, feature):
        self[layer][:] = [other for other in self[layer] if other is not feature]

    def paste(self, layer, feature, **values):
        self[layer].append(feature | values)
        return self[layer][-1]

    def split(self, feature, share, layer="pipes", **values):
        """Gives the second piece."""
        line = feature["geometry"]
        feature["geometry"] = substring(line, 0, share, normalized=True)
        return self.paste(layer, feature, geometry=substring(line, share, 1, normalized=True), **values)

    def merge(self, feature, other):
        line = feature["geometry"]
        feature["geometry"] = shapely.line_merge(
            shapely.MultiLineString([line, shapely.snap(other["geometry"], line, 0.01)])
        )
        self.delete("pipes", other)

    def reverse(self, feature):
        feature["geometry"] = feature["geometry"].reverse()

    def move_vertex(self, start, stop, layers=("junctions", "pipes")):
        """With both layers, as with topological editing on."""
        start = shapely.Point(at(*start))
        for feature in (feature for layer in layers for feature in self[layer]):
            corners = shapely.get_coordinates(feature["geometry"])
            corners[shapely.distance(shapely.points(corners), start) < 0.01] = at(*stop)
            feature["geometry"] = shapely.set_coordinates(feature["geometry"], corners)

    @staticmethod
    def _name(field):
        return _LONG_NAMES.get(field.lower(), field.lower())

    def _load(self, name):
        path = self.target
        if not isinstance(path, Path):
            return path.other_layers[name] if name in path.other_layers else getattr(path, name)
        if path.suffix == ".parquet":
            return gpd.read_parquet(path / f"{name}.parquet")
        if path.suffix == ".geojson":
            features = json.loads(path.read_text("utf-8"))["features"]
            return gpd.GeoDataFrame.from_features(f for f in features if f["properties"]["epagis_layer"] == name)
        frame = pyogrio.read_dataframe(path, layer=name)
        return frame.set_geometry(shapely.get_geometry(frame.geometry.to_numpy(), 0), crs=frame.crs)

    def _save(self, name, frame, rows):
        table = pd.DataFrame(rows, columns=list(map(self._name, frame.columns))).set_axis(frame.columns, axis=1)
        kinds = {c: kind for c, kind in frame.dtypes.items() if c != "geometry" and kind.kind not in "bi"}
        edited, path = gpd.GeoDataFrame(table.astype(kinds), crs=frame.crs), self.target
        if not isinstance(path, Path):
            path.other_layers.update({name: edited}) if name in path.other_layers else setattr(path, name, edited)
        elif path.suffix == ".parquet":
            edited.to_parquet(path / f"{name}.parquet")
        elif path.suffix == ".geojson":
            whole = json.loads(path.read_text("utf-8"))
            kept = [f for f in whole["features"] if f["properties"]["epagis_layer"] != name]
            new = json.loads(edited.assign(epagis_layer=name).to_json(drop_id=True))["features"]
            path.write_text(json.dumps(whole | {"features": kept + new}), "utf-8")
        elif path.suffix:
            pyogrio.write_dataframe(
                edited, path, layer=name, driver="GPKG" if path.suffix == ".gpkg" else "OpenFileGDB"
            )
        else:
            pyogrio.write_dataframe(edited, path / f"{name}.shp")
