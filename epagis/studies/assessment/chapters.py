"""The answer of any study as a chapter of the report, whether it is at hand or was stored."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

import geopandas as gpd
import pandas as pd

from epagis.errors import DataError, some_of, warn
from epagis.formats.sources import open_source
from epagis.locations import Address, AnyLocation, WebAddress, as_location, shown
from epagis.maps import printed
from epagis.maps.caption import labelled
from epagis.maps.printed import Html
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS
from epagis.model.study_columns import study_columns, study_layers
from epagis.studies.answer import Answer, MapView, drawing_of, make_answer
from epagis.studies.assessment.tables import layer_table
from epagis.studies.cautions import as_sentences, cautions
from epagis.studies.stored import about_tables, facts_of

_ROWS, _COLUMNS, _CAUTIONS_OF_A_KIND = 15, 8, 6
_PATHS = (str, os.PathLike, Address, WebAddress)
_PARTS = ("condition", "summary", "units")


def study_figures(name: str, layer: pd.DataFrame) -> list[str]:
    """The ID and the columns that a study made. A user's own, such as a customer's name, are not passed around."""
    return [column for column in dict.fromkeys(["dc_id", *study_columns(name)]) if column in layer]


def chapter(answer: Answer) -> Iterator[Html]:
    """All but its heading."""
    from matplotlib.figure import Figure

    from epagis.studies.assessment.pictures import map_figure

    yield printed.facts(labelled(answer.conditions | {"study": ""}) | answer.summary)
    if answer._view.draw:
        answer._view.draw(answer, figure := Figure((printed.WIDTH * 1.15, 4.0), layout="constrained"))
        yield printed.picture(figure)
    elif any(isinstance(layer, gpd.GeoDataFrame) for layer in answer.layers.values()):
        yield printed.picture(map_figure(drawing_of(answer)))
    yield from map(printed.table, answer._tables)
    for name, layer in list(answer.layers.items())[: 0 if answer._tables or answer._view.draw else 1]:
        if len(columns := [each for each in study_figures(name, layer) if layer[each].notna().any()][:_COLUMNS]) > 1:
            rows, marks = layer_table(name, layer.head(_ROWS), columns, units_of(answer._view.model))
            caption = f"The first {_ROWS} of {len(layer):,} rows. The workbook has all" if len(layer) > _ROWS else ""
            yield printed.table(rows, caption, marks=marks)
    if len(answer.cautions):
        yield printed.heading("Cautions", 3)
        yield caution_list(answer.cautions)


def caution_list(table: pd.DataFrame) -> Html:
    """The first few of each kind."""
    lines = []
    for _, kind in table.groupby("code", sort=False):
        if len(kind) > 1 and kind["dc_id"].notna().all() and len(kind[["layer", "message"]].drop_duplicates()) == 1:
            first = as_sentences(kind.head(1)).iloc[0]
            lines.append(f"{first} The same holds for {some_of(kind['dc_id'].iloc[1:], 10)}.")
            continue
        most = 30 if kind["code"].iloc[0] == "note" else _CAUTIONS_OF_A_KIND
        lines += as_sentences(kind.head(most)).tolist()
        if len(kind) > most:
            lines[-1] += f" There are {len(kind) - most:,} more of this kind in the workbook."
    return printed.bullets(lines)


def chapter_answers(chapters: Iterable[Answer | AnyLocation] | AnyLocation, network: Network) -> Iterator[Answer]:
    """The answers that are given, and those that are stored at the paths or in the folders that are given."""
    given = [chapters] if isinstance(chapters, _PATHS) else list(chapters)
    if not all(isinstance(each, (Answer, *_PATHS)) for each in given):
        raise TypeError("A chapter is the Answer of a study, as the functions of epagis.answers give, or its path.")
    known = {Path(each).resolve() for each in (*given, network.path) if isinstance(each, str | os.PathLike)}
    for each in given:
        if isinstance(each, Answer):
            yield each
        elif isinstance(folder := as_location(each), Path) and _holds_outputs(folder):
            stores = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".gpkg", ".gdb")]
            yield from _usable([path for path in stores if path.resolve() not in known], network)
        else:
            yield stored_answer(each, network)


def _holds_outputs(path: Path) -> bool:
    """Whether it is a folder, and not itself the layers of one study."""
    return path.is_dir() and path.suffix.lower() != ".gdb" and not any(path.glob("about_*"))


def _usable(paths: list[Path], network: Network) -> Iterator[Answer]:
    for path in paths:
        try:
            answer = stored_answer(path, network)
        except DataError as error:
            warn(str(error))
            continue
        if answer.conditions.get("study") != "Assessment":  # such as the output of the run before this one
            yield answer


def stored_answer(path: AnyLocation, network: Network) -> Answer:
    """The answer that a study of this model wrote to a store, from its layers and its `about_` table."""
    with open_source(path) as source:
        names = {source.original_name(layer).lower(): layer for layer in source.layers}
        abouts = about_tables(source)
        if len(abouts) != 1:
            problem = "holds the answers of several studies" if abouts else "holds no answer of a study"
            raise DataError(
                f"'{shown(path)}' {problem}, so it cannot be a chapter. Give the output layers of one tool.",
            )
        layers = {name: source.read(layer) for name, layer in names.items() if name in study_layers()}
    # The study's own layers come before those of the model that it wrote as their background.
    layers = dict(sorted(layers.items(), key=lambda item: item[0] in LAYERS))
    about = abouts[0]
    parts = {part: facts_of(about, part) for part in _PARTS}
    units = units_of(network)
    if parts["units"] not in ({}, {"flow": units.flow, "pressure": units.pressure}):
        raise DataError(f"'{shown(path)}' is in other units than the model. Run its study again.", code="bad-unit")
    told = about[about["part"] == "caution"].groupby("name", sort=False)["text"]
    conditions = {name.lower().replace(" ", "_"): text for name, text in parts["condition"].items()}
    conditions["read_from"] = f"{PurePath(shown(path)).name}, as it was stored. It was not run again"
    return make_answer(
        MapView(network),
        layers,
        parts["summary"],
        conditions=conditions,
        cautions=[cautions(str(code), texts) for code, texts in told],
    )
