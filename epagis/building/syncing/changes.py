"""What a sync did, feature by feature."""

from dataclasses import dataclass, field
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from epagis.building.syncing.states import Versions
from epagis.errors import counted
from epagis.model.cells import TEXT, as_text

ChangeKind = Literal["added", "removed", "changed", "clash", "kept"]
COLUMNS = ["layer", "dc_id", "change", "column", "last_build", "gis", "model", "message"]
LINES, POINTS = "sync_changes", "sync_changes_points"
SHAPE = "shape"
YOURS_ADDED, YOURS_DELETED = "You added it, and it stays.", "You deleted it, and it stays deleted."
_ORDER = ("kept", "changed", "added", "removed", "clash")  # a GIS draws the last on top


@dataclass
class SyncLog:
    """`prefer_gis` settles a value or a shape that both sides changed."""

    prefer_gis: bool
    parts: list[pd.DataFrame] = field(default_factory=list)

    @property
    def settled(self) -> str:
        return "Both changed it. " + ("The GIS's value was taken." if self.prefer_gis else "Your value stays.")

    def add(
        self, layer: str, change: ChangeKind, message: str, features: Any, column: Any = None, **values: Any
    ) -> None:
        """`features` has `dc_id` and perhaps `geometry`. `values` are `last_build`, `gis` and `model`, in its order."""
        if not len(features):
            return
        texts = {name: _shown(pd.Series(each)).array for name, each in values.items()}
        shapes = features["geometry"].to_numpy() if "geometry" in features else None
        about = {
            "layer": layer,
            "dc_id": features["dc_id"].array,
            "change": change,
            "column": column,
            "message": message,
        }
        self.parts.append(pd.DataFrame(about | texts).reindex(columns=COLUMNS).astype(TEXT).assign(geometry=shapes))

    def add_cells(
        self,
        layer: str,
        column: str,
        features: pd.DataFrame,
        cells: Versions[pd.Series] | None,
        *masks: np.ndarray,
    ) -> None:
        """`masks` are the cells that only the model changed, that only the GIS changed, and that clash."""
        kinds: list[tuple[ChangeKind, str]] = [
            ("kept", "Your edit stays."),
            ("changed", "The GIS changed it."),
            ("clash", self.settled),
        ]
        for (change, message), which in zip(kinds, masks, strict=True):
            if which.any():
                values = {
                    name: each[which] for name, each in zip(("last_build", "model", "gis"), cells or (), strict=False)
                }
                self.add(layer, change, message, features[which], column, **values)

    def frame(self, crs: CRS | None) -> gpd.GeoDataFrame:
        empty = pd.DataFrame(columns=COLUMNS, dtype=TEXT).assign(geometry=None)
        table = pd.concat(self.parts or [empty], ignore_index=True)
        table = table.iloc[np.argsort(pd.Index(_ORDER).get_indexer(pd.Index(table["change"])), kind="stable")]
        shapes = np.array(table.pop("geometry"), object)
        shapes[pd.isna(shapes)] = None
        return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=crs)


def _shown(values: pd.Series) -> pd.Series:
    if values.dtype.kind != "f":
        return as_text(values)
    codes, distinct = pd.factorize(values)
    return pd.Series(pd.array([f"{number:.7g}" for number in distinct], TEXT).take(codes, allow_fill=True))


def as_layers(changes: gpd.GeoDataFrame) -> dict[str, gpd.GeoDataFrame]:
    """A layer holds one kind of geometry. Changes that have no place, such as options, go with the points."""
    lines = shapely.get_dimensions(changes.geometry.to_numpy()) == 1
    return {LINES: changes[lines], POINTS: changes[~lines]}


def in_words(changes: pd.DataFrame, most: int = 8) -> list[str]:
    """Such as `roughness of 170 pipes` and `2 valves added`, the most numerous first."""
    what = changes["column"].fillna(
        changes["message"].map({YOURS_ADDED: "added", YOURS_DELETED: "deleted"}).astype(TEXT)
    )
    what = what.fillna(changes["change"].replace("clash", "removed"))
    sizes = changes.groupby([changes["layer"], what.rename("what"), changes["column"].notna()])["dc_id"].nunique()
    phrases = []
    for layer, word, of_column, size in sizes.sort_values(ascending=False, kind="stable").reset_index().to_numpy():
        things = counted(size, layer.replace("_", " ") if layer.endswith("s") else f"{layer} options")
        phrases.append(things if word == "value" else f"{word} of {things}" if of_column else f"{things} {word}")
    return [*phrases[:most], "and more"] if len(phrases) > most else phrases
