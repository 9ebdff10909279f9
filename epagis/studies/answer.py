"""What every study gives: its layers, what it found, what it assumed, and what could mislead."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec

import geopandas as gpd
import pandas as pd

from epagis import outputs
from epagis.errors import EpagisWarning, Fault, warn, warnings_to
from epagis.locations import AnyLocation, as_location
from epagis.maps.caption import Caption, labelled, model_conditions
from epagis.maps.declarations import CAUTION, study_columns, study_layers
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS
from epagis.printing import TextTable, as_columns, as_lines
from epagis.studies.cautions import NOTE, as_sentences, caution_table, cautions, first_of_each_kind, with_caution_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epagis.maps.compared_run import BaseRun
    from epagis.maps.drawing import Drawing, ShownProfile
    from epagis.simulation.results import Results

Arguments = ParamSpec("Arguments")
_ONE_LAYER = (".shp", ".csv")
_PRINTED_OF_A_KIND, _MOST_ON_A_PAGE = 3, 500


@dataclass(frozen=True)
class MapView:
    """What a map of an answer draws. The model's stored results are never drawn: they are not the study's."""

    model: Network  # as it was studied
    results: Results | None = None  # a run of it, to draw as well
    at: str | None = None  # the time of that run to show
    base: BaseRun | None = None  # a second run, to show the change from
    closed: Collection[str] | None = None  # with no run: the links that were closed, and the pumps that were off
    layers: Mapping[str, pd.DataFrame] | None = None  # drawn in place of the answer's layers of these names
    page: Callable[[Answer, Any], None] | None = None  # writes a page of charts, in place of the web map
    draw: Callable[[Answer, Figure], None] | None = None  # draws a chart on an empty figure, in place of the picture
    profile: ShownProfile | None = None  # the profile that the web map opens with


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """The answer of a study. `print(answer)` shows the text that its task prints.

    Attributes
    ----------
    layers : dict of str to DataFrame
        Layers and tables by name, the main one first, in the model's units.
    summary : dict of str to str
        What was found, in words.
    conditions : dict of str to str
        What was run: `study`, `model` and `scenario`, and where they apply, `time`, `limits` and `design_case`.
    cautions : geopandas.GeoDataFrame
        What could mislead. A row has a `severity`, a `code` and a `message`, and if it concerns one feature, that
        feature's `layer`, `dc_id` and place. The feature has the message too, in its column `caution`.
    network : Network or None
        The changed model, if the study makes one.
    figures : dict
        The numbers of the summary, as plain values that JSON can hold.

    Examples
    --------
    >>> answer = epagis.answers.simplify(epagis.read("town.inp"), diameter=150, duration=0)
    >>> answer.conditions["limits"]
    'pipes up to 150 mm'
    >>> answer.cautions["code"].tolist()
    ['travel-times']
    >>> answer.write("small.gpkg")
    >>> answer.write("small.html")
    """

    layers: dict[str, pd.DataFrame]
    summary: dict[str, str]
    conditions: dict[str, str]
    cautions: gpd.GeoDataFrame
    network: Network | None
    figures: dict[str, Any]
    _view: MapView
    _tables: Sequence[TextTable] = field(default=())
    _writes_network: bool = False

    def write(self, path: AnyLocation) -> None:
        """Write the answer as its task would: as styled layers, as a page or as a picture.

        Parameters
        ----------
        path
            A page (`.html`), a picture (`.png`, `.svg`, `.pdf`), or any place that `epagis.write` takes. A study that
            makes a model writes the whole of it there. A `.csv` or `.shp` file takes the first layer alone.

        Raises
        ------
        EpagisError
            The path names no format or cannot be written, or the layers would replace those of a model.
        """
        from epagis.maps.output import is_map_path

        model, names = self._view.model, layers_written(self, path)
        if self._view.page and _suffix(path) in (".html", ".htm"):
            self._view.page(self, path)
        elif self._view.draw and _suffix(path) in (".png", ".svg", ".pdf"):
            from epagis.maps.output import write_chart

            write_chart(partial(self._view.draw, self), caption_of(self), Path(str(path)))
        elif is_map_path(path):
            _write_map(self, path)
        elif self.network is not None and not names:
            outputs.write(_whole_model(self, self.network, is_inp=_suffix(path) == ".inp"), path)
        else:
            about = {} if _suffix(path) in _ONE_LAYER else _about_table(self)
            layers = {name: self.layers[name] for name in names} | about
            outputs.write_layers(layers, path, units=units_of(model), network=model)

    def as_map(self) -> Answer:
        """The same answer, whose `.html` page is a web map in place of its report or its field book.

        Examples
        --------
        >>> epagis.assess(epagis.read("town.inp"), duration=0).as_map().write("failures.html")
        """
        return replace(self, _view=replace(self._view, page=None))

    def __str__(self) -> str:
        conditions = {name: text for name, text in self.conditions.items() if name not in ("study", "model")}
        tables = [as_columns(table.rows, left=table.left) for table in self._tables]
        told = self.cautions[self.cautions["code"] != NOTE]
        lines = first_of_each_kind(told, _PRINTED_OF_A_KIND)
        parts = [as_lines(labelled(conditions) | self.summary), *tables, as_lines({"Cautions": "\n".join(lines)})]
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        return f"<Answer of {self.conditions.get('study', 'a study').lower()}: {', '.join(self.layers)}>"


def make_answer(
    view: MapView,
    layers: Mapping[str, pd.DataFrame],
    summary: Mapping[str, str],
    *,
    conditions: Mapping[str, str],
    cautions: Iterable[pd.DataFrame] = (),
    figures: Mapping[str, Any] | None = None,
    tables: Sequence[TextTable] = (),
    network: Network | None = None,
    writes_network: bool = True,
    studied: Network | None = None,
) -> Answer:
    """The answer of a function that is marked with `@study`. Blank conditions and facts are left out.

    `cautions` are tables from the function of that name. A layer gets the column `caution` if they name it, or if its
    symbol alerts to that column. Without `writes_network`, `write` stores the layers even though there is a `network`.
    `studied` is the model that was given, if the map shows another.
    """
    studied = studied or view.model
    table = caution_table([*cautions, _notes(studied.notes)], layers, studied)
    alerting = {name for name in layers for style in study_layers().get(name, ()) if style.symbol.alert == CAUTION}
    marked = alerting | set(table["layer"].dropna())
    return Answer(
        layers={
            name: with_caution_column(name, frame, table) if name in marked and "dc_id" in frame else frame
            for name, frame in layers.items()
        },
        summary={name: fact for name, fact in summary.items() if fact},
        conditions={name: text for name, text in (model_conditions(studied) | dict(conditions)).items() if text},
        cautions=table,
        network=network,
        figures=dict(figures or {}),
        _view=view,
        _tables=tables,
        _writes_network=writes_network and network is not None,
    )


def study(title: str) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Mark a function as a study. Its answer gets this title, and keeps every warning that it gave as a caution."""

    def declare(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        @wraps(function)
        def run(*positional: Arguments.args, **named: Arguments.kwargs) -> Answer:
            caller, notes = copy_context(), []

            def keep(warning: EpagisWarning) -> None:
                notes.append(str(warning))
                caller.run(warn, str(warning))

            with warnings_to(keep):
                answer = function(*positional, **named)
            added = _notes(dict.fromkeys(notes))
            added = added[~added["message"].isin(answer.cautions["message"])]
            table: Any = pd.concat([answer.cautions, added], ignore_index=True) if len(added) else answer.cautions
            return replace(answer, conditions={"study": title} | answer.conditions, cautions=table)

        return run

    return declare


def chart_page(answer: Answer, path: Any) -> None:
    """A `MapView.page` for an answer that has a chart and no map."""
    from matplotlib.figure import Figure

    from epagis.maps import printed

    assert answer._view.draw
    answer._view.draw(answer, figure := Figure((printed.WIDTH, 4.4), layout="constrained"))
    conditions = labelled(answer.conditions)
    title, told = conditions.pop("Study"), as_sentences(answer.cautions).tolist()
    parts = [printed.picture(figure, vector=True), printed.facts(conditions | answer.summary)]
    parts += map(printed.table, answer._tables)
    printed.write_page(path, title, [*parts, *([printed.heading("Cautions"), printed.bullets(told)] if told else [])])


def layers_written(answer: Answer, path: AnyLocation) -> list[str]:
    """The layers that `write` puts in a store; none if it writes a whole model there."""
    if _suffix(path) in _ONE_LAYER:
        return list(answer.layers)[:1]
    return [] if answer._writes_network else list(answer.layers)


def _notes(messages: Iterable[str]) -> pd.DataFrame:
    return cautions(NOTE, list(messages))


def _suffix(path: AnyLocation) -> str:
    return as_location(path).suffix.lower()


def _whole_model(answer: Answer, network: Network, *, is_inp: bool) -> Network:
    """The changed model with the answer's tables. An INP file has no place for those, nor for a study's columns."""
    whole, further = copy.copy(network), {name: rows for name, rows in answer.layers.items() if name not in LAYERS}
    whole.other_layers = network.other_layers | further
    if is_inp:
        whole = _without_answers(whole)
        whole.other_layers = {name: rows for name, rows in whole.other_layers.items() if name not in further}
    return whole


def _without_answers(network: Network) -> Network:
    bare = copy.copy(network)
    for layer in LAYERS:
        frame = getattr(network, layer)
        setattr(bare, layer, frame.drop(columns=[name for name in study_columns(layer) if name in frame]))
    return bare


def _about_table(answer: Answer) -> dict[str, pd.DataFrame]:
    """The conditions, the summary and the cautions, as a table to keep beside the layers."""
    facts = {"condition": labelled(answer.conditions), "summary": answer.summary}
    rows = [(part, name, text) for part, named in facts.items() for name, text in named.items()]
    rows += [("caution", *each) for each in zip(answer.cautions["code"], as_sentences(answer.cautions), strict=True)]
    units = units_of(answer._view.model)
    rows += [("units", "flow", units.flow), ("units", "pressure", units.pressure)]
    name = f"about_{answer.conditions.get('study', 'study').lower().replace(' ', '_')}"
    return {name: pd.DataFrame(rows, columns=["part", "name", "text"])}


def caption_of(answer: Answer) -> Caption:
    """The words beside a map or a chart of an answer."""
    first = answer.cautions.head(_MOST_ON_A_PAGE)
    first = first.assign(message=as_sentences(first))[["severity", "message", "code", "layer", "dc_id"]].astype(object)
    faults = [Fault(*row) for row in first.where(first.notna(), None).itertuples(index=False)]
    return Caption(answer.conditions, answer.summary, answer._tables, faults, len(answer.cautions))


def drawing_of(answer: Answer) -> Drawing:
    """What a map of an answer draws."""
    from epagis.maps.drawing import Drawing
    from epagis.studies.old_results import inputs_of, without_results

    view = answer._view
    layers = {name: inputs_of(frame) for name, frame in (answer.layers | dict(view.layers or {})).items()}
    model = _without_answers(without_results(view.model))
    drawing = Drawing.of(model, view.results, view.at, layers, None, view.base, caption_of(answer), view.closed)
    return replace(drawing, profile=view.profile)


def _write_map(answer: Answer, path: Any) -> None:
    from epagis.maps.output import write_drawing

    write_drawing(drawing_of(answer), path, answer._view.results, answer._view.base)
