"""Parameters that many tasks have, and the reading of the model that they describe."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, Unpack

from epagis.errors import warn
from epagis.locations import shown
from epagis.model.units import FLOW_UNITS, Quantity
from epagis.monitor import begin_stage
from epagis.tasks.guards import PAGE_SUFFIXES, suffix_of
from epagis.tasks.outcome import Output
from epagis.tasks.parameters import About, Location

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from epagis.model.network import Network

GIS_SUFFIXES = (".gpkg", ".gdb", ".geojson", ".parquet", ".zip", "")
MODEL_SUFFIXES = (*GIS_SUFFIXES, ".inp")
LAYER_SUFFIXES = (*GIS_SUFFIXES, ".shp", ".csv")
MAP_SUFFIXES = (".html", ".png", ".svg", ".pdf")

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
MapOutput: TypeAlias = Annotated[
    Location | None,
    About("Map", "a web map (.html) or a picture (.png, .svg, .pdf)", "output", MAP_SUFFIXES, metavar="FILE"),
]
StudyTime: TypeAlias = Annotated[
    str | None, About("Time", "the time in the run, such as 18:00 (default: peak demand)", metavar="TIME")
]
PointsCrs: TypeAlias = Annotated[
    str | None,
    About(
        "CRS of the points",
        "the CRS of points that are given in a table (default: the model's)",
        "crs",
        advanced=True,
        metavar="CRS",
    ),
]
FireFlows: TypeAlias = Annotated[
    Mapping[str, str] | None,
    About(
        "Fire flows",
        "hydrants or junctions, and the flow that each must give",
        metavar="ID=FLOW",
        picks=("hydrants", "junctions"),
        quantity=Quantity.FLOW,
    ),
]
FirePressure: TypeAlias = Annotated[
    float | str | None,
    About(
        "Pressure during a fire",
        "the minimum pressure during a fire (default: 14 m or 20 psi)",
        advanced=True,
        metavar="P",
        quantity=Quantity.PRESSURE,
    ),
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


class ReadingFiles(TypedDict, total=False):
    """What a model's files may leave unsaid, apart from the units."""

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


class ReadingButUnits(ReadingFiles, total=False):
    """The same, and which part or variant of the model to read."""

    scenario: Annotated[
        str | None, About("Scenario", "a scenario that is stored in the model (default: the base)", metavar="NAME")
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


class ReadingWhole(ReadingFiles, total=False):
    """The shared parameters of a task that needs the whole stored model."""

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


class Reading(ReadingButUnits, ReadingWhole, total=False):
    """The shared parameters of a task that reads a model."""


def read_model(model: Location, **reading: Unpack[Reading]) -> Network:
    from epagis.formats.model_input import read

    begin_stage("Reading")
    options: dict[str, Any] = dict(reading)
    if (scenario := options.pop("scenario", None)) in (None, "base"):
        return read(model, **options)
    from epagis.model.selection import as_day, selected
    from epagis.scenarios import apply_scenario

    day, zone = options.pop("as_of", None), options.pop("zone", None)  # a scenario may name what these leave out
    network = apply_scenario(read(model, **options), scenario)
    if day is None and zone is None:
        return network
    part = selected(network, None if day is None else as_day(day), zone)
    for note in part.notes[len(network.notes) :]:
        warn(note)
    return part


def read_points(
    source: Location | None,
    network: Network,
    encoding: str | None = None,
    crs: str | None = None,
    numbers: Collection[object] = (),
) -> gpd.GeoDataFrame | None:
    """The value of a parameter of the kind `layer`: a layer of the model by its name, or one from a file.

    A table with coordinates is in `crs`, or else in the model's. Its columns named in `numbers` are read as numbers.
    """
    if source is None:
        return None
    from epagis.tasks.point_layers import read_point_layer

    return read_point_layer(source, network, encoding, crs, [name for name in numbers if isinstance(name, str)])


def write_study_layers(layers: Mapping[str, pd.DataFrame], output: Location | None, network: Network) -> list[Output]:
    """The first layer is the answer. The others go with it where the format holds several."""
    from epagis.model.network import units_of
    from epagis.outputs import write_layers

    if output is None:
        return []
    begin_stage("Writing")
    if suffix_of(output) in (".shp", ".csv"):
        layers = dict(list(layers.items())[:1])
    write_layers(layers, output, units=units_of(network), network=network)
    return [layers_output(output, *layers)]


def layers_output(output: Location, *layers: str) -> Output:
    return Output(shown(output), "table" if suffix_of(output) == ".csv" else "layers", layers)


def map_output(output: Location) -> Output:
    return Output(shown(output), "page" if suffix_of(output) in PAGE_SUFFIXES else "file")


def check_study_outputs(output: Location | None, map: Location | None) -> None:
    from epagis.outputs import check_output

    if output:
        check_output(output, model=False)
    if map:
        from epagis.maps.output import check_map_path

        check_map_path(Path(map))
