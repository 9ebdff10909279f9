"""Parameters that many tasks have, and the reading of the model that they describe."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, Unpack

from epagis.errors import UsageError, option
from epagis.locations import same_store, shown
from epagis.model.units import FLOW_UNITS
from epagis.monitor import begin_stage
from epagis.tasks.guards import split_layer, suffix_of
from epagis.tasks.outcome import Output
from epagis.tasks.parameters import About, Location

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

GIS_SUFFIXES = (".gpkg", ".gdb", ".geojson", ".parquet", ".zip", "")
MODEL_SUFFIXES = (*GIS_SUFFIXES, ".inp")
LAYER_SUFFIXES = (*GIS_SUFFIXES, ".shp", ".csv")
MAP_SUFFIXES = (".html", ".png", ".svg", ".pdf")
_KNOWN_COLUMNS = ("dc_id", "pipe", "position", "status", "operable", "elevation")

Model: TypeAlias = Annotated[
    Location,
    About(
        "Model",
        "an INP file, a GeoPackage, a geodatabase, a folder of layers, or a postgresql:// address",
        "model",
        MODEL_SUFFIXES,
    ),
]
LayersOutput: TypeAlias = Annotated[
    Location | None,
    About("Output layers", "a .gpkg, .gdb, .geojson, .shp, .zip or .csv file", "output", LAYER_SUFFIXES, metavar="OUT"),
]
Overwrite: TypeAlias = Annotated[bool, About("Overwrite", "replace outputs that exist")]
Encoding: TypeAlias = Annotated[
    str | None,
    About("Text encoding", "the text encoding, such as cp1250, of files that do not state one", advanced=True),
]
Scheduler: TypeAlias = Annotated[
    str | None,
    About("Dask scheduler", "a Dask scheduler to solve on (default: all cores here)", advanced=True, metavar="ADDRESS"),
]


class ReadingButUnits(TypedDict, total=False):
    """Which part of a model to read, and what its files may leave unsaid."""

    scenario: Annotated[
        str | None, About("Scenario", "a scenario that is stored in the model (default: the base)", metavar="NAME")
    ]
    crs: Annotated[
        str | None, About("CRS", "the CRS of a model that has none, such as EPSG:32633", "crs", advanced=True)
    ]
    headloss: Annotated[
        Literal["H-W", "D-W", "C-M"] | None,
        About("Head loss formula", "the head loss formula of layers that state none", advanced=True),
    ]
    encoding: Encoding
    layers: Annotated[
        Mapping[str, str] | None,
        About(
            "Layer names",
            "layers that have other names, such as pipes=Mains",
            advanced=True,
            metavar="ROLE=NAME",
            flag="--layer",
        ),
    ]
    as_of: Annotated[
        str | None,
        About(
            "In service on",
            "take only what is in service on this date, such as 2030-01-01",
            advanced=True,
            metavar="DATE",
        ),
    ]
    zone: Annotated[
        int | None,
        About("Zone", "take only this zone of the zone bit codes; the first is 1", advanced=True, metavar="N"),
    ]


class Reading(ReadingButUnits, total=False):
    """The shared parameters of a task that reads a model."""

    units: Annotated[
        str | None,
        About(
            "Flow units",
            "the flow units of layers that state none, such as LPS or GPM",
            choices=tuple(FLOW_UNITS),
            advanced=True,
            metavar="UNITS",
        ),
    ]


def read_model(model: Location, **reading: Unpack[Reading]) -> Network:
    from epagis.formats.reading import read

    begin_stage("Reading")
    options: dict[str, Any] = dict(reading)
    scenario = options.pop("scenario", None)
    network = read(model, **options)
    if scenario is None:
        return network
    from epagis.scenarios import apply_scenario

    return apply_scenario(network, scenario)


def read_points(source: Location | None, network: Network, encoding: str | None = None) -> pd.DataFrame | None:
    """The value of a parameter of the kind `layer`: a layer of the model by its name, or one from a file."""
    from epagis.formats.sources import read_layer

    if source is None:
        return None
    own = {name.lower(): layer for name, layer in network.other_layers.items()}
    name = str(source).lower()
    layer = own[name] if name in own else read_layer(*split_layer(source), encoding=encoding)
    known = {name: name.lower() for name in layer if name.lower() in _KNOWN_COLUMNS and name.lower() not in layer}
    return layer.rename(columns=known)


def refuse_part_onto_whole(model: Location, output: Location, reading: ReadingButUnits) -> None:
    """A whole model may be written back to its own file. A part or a variant of it would lose the rest."""
    chosen = [name for name in ("as_of", "zone", "scenario") if reading.get(name) is not None]
    if chosen and same_store(model, output):
        raise UsageError(f"With {option(chosen[0])}, the output cannot replace the model. Give it another name.")


def write_study_layers(layers: Mapping[str, pd.DataFrame], output: Location | None, network: Network) -> list[Output]:
    """The first layer is the answer. The others go with it where the format holds several."""
    from epagis.model.network import units_of
    from epagis.outputs import write_layers

    if output is None:
        return []
    begin_stage("Writing")
    if suffix_of(output) in (".shp", ".csv"):
        layers = dict(list(layers.items())[:1])
    write_layers(layers, output, units=units_of(network))
    return [layers_output(output, *layers)]


def layers_output(output: Location, *layers: str) -> Output:
    return Output(shown(output), "table" if suffix_of(output) == ".csv" else "layers", layers)


def map_output(output: Location) -> Output:
    return Output(shown(output), "page" if suffix_of(output) in (".html", ".htm") else "file")
