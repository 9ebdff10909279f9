"""Write models and layers with their styles: here the formats are handed what the maps make."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from epagis.formats import model_output
from epagis.formats.model_output import check_output as check_output
from epagis.formats.model_output import is_taken as is_taken
from epagis.locations import AnyLocation
from epagis.maps.presenter import MapPresenter
from epagis.model.network import Network, settled

if TYPE_CHECKING:
    from epagis.maps.themes import Themes
    from epagis.model.units import Units
    from epagis.simulation.results import Results


def write(
    network: Network,
    path: AnyLocation,
    *,
    points: bool = False,
    series: Results | None = None,
    outdated: Collection[str] = (),
    themes: Themes | None = None,
) -> None:
    """Write a model, and remove the `outdated` layers of the store. See `epagis.write`."""
    network = settled(network)
    presenter = MapPresenter(network, themes=themes)
    model_output.store_model(network, path, presenter, points=points, series=series, outdated=outdated)


def write_layers(
    layers: Mapping[str, pd.DataFrame],
    path: AnyLocation,
    *,
    units: Units | None = None,
    network: Network | None = None,
    themes: Themes | None = None,
) -> None:
    """Write layers that are no whole model. A store's other layers stay. `network` is the model that they tell of."""
    model_output.store_layers(layers, path, MapPresenter(network, units, themes), network)


def write_in_place(network: Network, *, series: Results | None = None) -> None:
    """Store results and inferred edits where `network` was read from. All change, or none."""
    from epagis.formats import in_place

    in_place.write_in_place(network, MapPresenter(network), series)


def write_changes(network: Network, cells: Mapping[str, pd.DataFrame], tables: Mapping[str, pd.DataFrame]) -> None:
    """Change the model that `network` was read from, all or nothing. The inferred edits are stored too.

    `cells` has new values for some of the six layers, indexed by `dc_id`. `tables` replace other layers whole.
    """
    from epagis.formats import in_place

    in_place.write_changes(network, cells, tables, MapPresenter(network))


def check_in_place(network: Network) -> None:
    """Refuse, before a run, a model whose results cannot go back to where it was read from."""
    from epagis.formats import in_place

    in_place.check_in_place(network)


def update_tables(
    path: AnyLocation,
    tables: Mapping[str, pd.DataFrame],
    *,
    remove: Collection[str] = (),
    network: Network | None = None,
) -> None:
    """Add, replace and remove some layers of a stored model, all or none, and touch nothing else.

    Give the `network` that the tables come from, so that what others have saved since it was read is not lost.
    """
    model_output.update_tables(path, tables, remove, MapPresenter(), network)
