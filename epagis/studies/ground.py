"""The ground from a raster, for the studies that look between the junctions."""

import os
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.filling.elevations import elevations_from_raster
from epagis.errors import DataError, option
from epagis.model.amounts import amount
from epagis.model.column_names import field_numbers
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import DOUBTFUL_GROUND_METRES
from epagis.model.units import Quantity
from epagis.studies.cautions import cautions

_JUNCTIONS_SAMPLED = 500


@dataclass(frozen=True)
class Ground:
    """A raster of the ground, which is known to cover some of a model."""

    path: Path
    unit: str | None  # of its heights; None for the unit that it states
    network: Network
    offset: float = 0.0  # its usual height above the junctions

    @classmethod
    def of(cls, network: Network, raster: str | os.PathLike[str] | None, unit: str | None) -> "Ground | None":
        """With no `unit`, given or stated, it has the model's, unless the other fits the junctions far better."""
        if raster is None:
            return None
        junctions = network.junctions.iloc[:: len(network.junctions) // _JUNCTIONS_SAMPLED + 1]

        def fitted(unit: str | None) -> Ground:
            gaps = cls(Path(raster), unit, network).at(junctions.geometry.to_numpy())
            gaps = gaps - field_numbers(junctions, "elevation")
            return cls(Path(raster), unit, network, pd.Series(gaps).dropna().median())

        try:
            ground = fitted(unit)
        except DataError:
            if unit:
                raise
            ground, other = map(fitted, ("m", "ft") if units_of(network).metric else ("ft", "m"))
            # Near the datum both units fit about as well, and the model's own is the likelier.
            ground = other if np.isnan(ground.offset) or abs(other.offset) < abs(ground.offset) / 5 else ground
        if np.isnan(ground.offset):
            raise DataError(
                f"The raster '{ground.path.name}' has no height at any junction. Check its CRS and the model's, "
                f"or leave out {option('ground')}."
            )
        return ground

    def at(self, points: np.ndarray) -> np.ndarray:
        """The height at points of the model's CRS, in its unit. NaN where the raster has none."""
        layer = gpd.GeoDataFrame(geometry=points, crs=self.network.crs)
        return elevations_from_raster(layer, self.path, unit=self.unit, to=self._model_unit).to_numpy(float)

    @property
    def _model_unit(self) -> str:
        return units_of(self.network).label(Quantity.LENGTH)

    def __str__(self) -> str:
        return f"{self.path.name}, in {self.unit}" if self.unit else self.path.name

    def cautions(self, missed: int) -> list[pd.DataFrame]:
        """`missed` counts the places that were asked for, and that the raster does not cover."""
        told = []
        if abs(self.offset) > amount(f"{DOUBTFUL_GROUND_METRES} m", Quantity.LENGTH, units_of(self.network)):
            gap = f"{abs(self.offset):,.1f} {self._model_unit} {'above' if self.offset > 0 else 'below'}"
            told.append(cautions("ground-differs", f"The raster lies {gap} the junctions. Check its unit and datum."))
        if missed:
            text = "The raster has gaps here. In them, the ground is interpolated between the junctions."
            told.append(cautions("ground-missing", text))
        return told
