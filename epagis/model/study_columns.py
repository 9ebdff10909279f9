"""The layers and columns that the studies declare in their own folders, for the maps and for a change of units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.model.units import Quantity

if TYPE_CHECKING:
    from epagis.maps.declarations import LayerStyle


@dataclass(frozen=True)
class Heading:
    """A column's title, and what it measures or its fixed unit.

    With `like`, the name of another column, it has that column's unit, and `{}` in the title is that column's title.
    A price names the quantity that it is `per`.
    """

    title: str
    unit: Quantity | str | None = None
    like: str | None = None
    per: Quantity | None = None


@cache
def study_layers() -> Mapping[str, Sequence[LayerStyle]]:
    """By layer, what the studies declare. Several may add to one layer of the model."""
    found: dict[str, list[LayerStyle]] = {}
    for path in sorted(Path(__file__).parents[1].glob("studies/*/layers.py")):
        # Loaded by its path: to import it would import the study's method too, on every write of any model.
        spec = spec_from_file_location(f"epagis.studies.{path.parent.name}.layers", path)
        assert spec and spec.loader
        spec.loader.exec_module(module := module_from_spec(spec))
        for name, style in module.LAYERS.items():
            found.setdefault(name, []).append(style)
    return found


@cache
def study_columns(layer: str) -> Mapping[str, Heading]:
    """The columns that any study gives a layer."""
    return {name: heading for style in study_layers().get(layer, ()) for name, heading in style.columns.items()}


def made_of(layer: str) -> str:
    """The layer of the model whose features a layer holds, or else its own name."""
    declared = (style.made_of for style in study_layers().get(layer, ()))
    return "pipes" if layer == "link_series" else next(filter(None, declared), layer)
