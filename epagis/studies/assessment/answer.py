"""An assessment as an `Answer`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import pandas as pd

from epagis.errors import DataError, SimulationError, counted, some_of
from epagis.locations import AnyLocation, as_location
from epagis.model.amounts import Amount
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network, require_network, settled
from epagis.model.saved_routes import saved_routes
from epagis.printing import plain_records
from epagis.scenarios.catalogue import BASE, apply_scenario
from epagis.scenarios.stored import Stored
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.assessment.chapters import chapter_answers
from epagis.studies.assessment.criteria import TABLE, Criteria, criteria_table
from epagis.studies.assessment.judging import Judged, judge
from epagis.studies.assessment.layers import FAIL, NOT_JUDGED, PASS
from epagis.studies.assessment.tables import scenario_verdicts, scenarios_in_words, verdict_in_words, verdict_table
from epagis.studies.cautions import NOTE, as_sentences, cautions

_OF_EVERY_SCENARIO = ("failures", "causes", "verdicts")
_NOT_DRAWN = ("service", "fire_flow", "pump_stations", "zones")  # they would bury the failures
_CAUSES_PRINTED = 3


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Answer):
    """Its page is the report, and it can be written as a workbook too."""

    _chapters: tuple[Answer, ...] = ()

    def write(self, path: AnyLocation) -> None:
        if as_location(path).suffix.lower() != ".xlsx":
            return super().write(path)
        from epagis.studies.assessment.workbook import write_tables

        return write_tables(self, self._chapters, str(path))


@study("Assessment")
def assess(
    network: Network,
    criteria: Mapping[str, Amount | None] | None = None,
    *,
    scenarios: bool | Iterable[str] = False,
    duration: str | float | timedelta | None = None,
    chapters: Iterable[Answer | AnyLocation] | AnyLocation = (),
    title: str | None = None,
    progress: bool = False,
) -> Answer:
    """Judge a model against design criteria: its customers, pipes, tanks, pump stations and zones.

    Write the answer to a `.html` file for the report, to a `.xlsx` file for its tables, or to a GIS format.

    Parameters
    ----------
    network
        The model. Its table `design_criteria`, if it has one, replaces the default criteria.
    criteria
        Values in place of those, by name, such as `{"minimum_pressure": "2 bar"}`. None switches a criterion off.
    scenarios
        True, or some names, to judge the model's scenarios beside it.
    duration
        In place of the model's: `"24:00"`, hours, or a timedelta.
    chapters
        The answers of other studies, which become chapters of the report. Each may be the path of a study's output
        layers, or of a folder of such outputs. An assessment in that folder is left out.
    title
        The title of the report. By default the first line of the model's title.
    progress
        Show progress if it takes long.

    Returns
    -------
    Answer
        `failures`, `causes` and `verdicts` cover every scenario. `service`, `fire_flow`, `pipes`, `tanks`,
        `pump_stations`, `pumps` and `zones` have the figures of the model itself.

    Raises
    ------
    DataError
        The model has faults, a criterion cannot be read, or there is no such scenario.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.assess(epagis.read("town.inp"), {"minimum_pressure": "10 m"})
    >>> answer.layers["verdicts"].set_index("criterion").loc["minimum_pressure", "verdict"]
    'pass'
    >>> answer.write("report.html")
    """
    network = settled(network)
    further = tuple(chapter_answers(chapters, network))
    limits, own = Criteria.of(network, criteria), network.provenance.scenario or BASE
    names, told = _scenario_names(network, scenarios), list(_stray_scenarios(network, limits))
    with compile_notice(progress), progress_bar("Assessing", 1 + len(names), progress) as show:
        first = judge(network, limits.in_scenario(own), duration)
        runs = {own: {name: first.layers[name] for name in _OF_EVERY_SCENARIO}}
        figures = [_figures(own, first)]
        for done, name in enumerate(names, 1):
            show(done)
            try:
                other = judge(apply_scenario(network, name), limits.in_scenario(name), duration)
            except (DataError, SimulationError) as error:
                told.append(cautions("failed", f"The scenario '{name}' was not judged. {error}", severity="error"))
                continue
            runs[name] = {each: other.layers[each] for each in _OF_EVERY_SCENARIO}
            figures.append(_figures(name, other))
            told.append(_cautions_of_scenario(name, other, first))
    layers = {name: _stacked(runs, name) for name in _OF_EVERY_SCENARIO}
    if names:
        layers["scenario_figures"] = pd.DataFrame(figures).astype({"scenario": TEXT})
    always = ("tanks", "zones")
    layers |= {n: rows for n, rows in first.layers.items() if n not in layers and (len(rows) or n in always)}
    profiles = tuple(_profiles(first, told))
    verdicts, causes = first.layers["verdicts"], first.layers["causes"].nlargest(_CAUSES_PRINTED, "failures")
    counts = {name: int(verdicts["verdict"].eq(name).sum()) for name in (PASS, FAIL, NOT_JUDGED)}
    origins = {each.origin for name in verdicts["criterion"] for each in first.criteria.in_force(name)}
    sources = {"model": f"the table {TABLE}", "given": "the values given", "default": "the defaults"}
    answer = make_answer(
        MapView(
            first.solved.network,
            layers={name: pd.DataFrame() for name in _NOT_DRAWN} | runs[own],
            page=partial(_write_report, first, profiles, further, title),
        ),
        layers,
        {
            "Verdict": verdict_in_words(verdicts),
            "Other scenarios": scenarios_in_words(layers["verdicts"]),
            "Failures": f"{len(first.layers['failures']):,}, with {counted(len(first.layers['causes']), 'causes')}",
            "Chief causes": "\n".join(
                f"{row.explanation} ({counted(row.failures, 'failures')} of {row.criterion})"
                for row in causes.itertuples()
            ),
        },
        conditions={
            "scenario": some_of(runs, 20) if names else own,
            "time": " to ".join(dict.fromkeys(format_time(float(each)) for each in first.solved.seconds[[0, -1]])),
            "limits": " and ".join(words for origin, words in sources.items() if origin in origins),
        },
        cautions=[*told, *first.cautions],
        figures={name.replace(" ", "_"): count for name, count in counts.items()}
        | {"verdicts": plain_records(layers["verdicts"])},
        tables=[verdict_table(verdicts)[0], *(table for table, _ in scenario_verdicts(layers["verdicts"]))],
    )
    return Assessment(**vars(answer), _chapters=(*profiles, *further))


def design_criteria(network: Network, values: Mapping[str, Amount | None] | None = None) -> pd.DataFrame:
    """The model's table `design_criteria`, with these values, and with the default of each criterion that it lacks.

    Raises
    ------
    DataError
        A criterion or its value cannot be read.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> town.other_layers["design_criteria"] = epagis.design_criteria(town, {"minimum_pressure": "2 bar"})
    """
    require_network(network)
    return criteria_table(network, values or {})


def _write_report(
    judged: Judged,
    profiles: tuple[Answer, ...],
    chapters: tuple[Answer, ...],
    title: str | None,
    answer: Answer,
    path: Any,
) -> None:
    from epagis.studies.assessment.report import Report

    Report(answer, judged, profiles, chapters, title).write(path)


def _scenario_names(network: Network, scenarios: bool | Iterable[str]) -> list[str]:
    if scenarios is False:
        return []
    stored = Stored.of(network)
    if scenarios is True and not stored.names:
        raise DataError("The model has no scenarios to judge. Save one first.")
    wanted = stored.names if scenarios is True else [scenarios] if isinstance(scenarios, str) else scenarios
    return list(dict.fromkeys(stored.require(name) for name in wanted if name.casefold() != BASE))


def _stray_scenarios(network: Network, criteria: Criteria) -> Iterator[pd.DataFrame]:
    named = sorted({each.scenario for each in criteria.settings if each.scenario})
    if named and not network.provenance.scenario:  # a scenario does not know the others
        stored = Stored.of(network)
        text = "The design criteria name the scenario '{}', which the model does not have. Those rows had no effect."
        strays = [name for name in named if name.casefold() != BASE and not stored.find(name)]
        yield cautions("unknown-scenario", map(text.format, strays))


def _stacked(runs: Mapping[str, Mapping[str, pd.DataFrame]], name: str) -> pd.DataFrame:
    table = pd.concat([layers[name].assign(scenario=each) for each, layers in runs.items()], ignore_index=True)
    return table.astype({"scenario": TEXT})[["scenario", *table.columns[:-1]]]


def _figures(scenario: str, judged: Judged) -> dict[str, object]:
    layers = judged.layers
    return {
        "scenario": scenario,
        "criteria_failed": layers["verdicts"]["verdict"].eq(FAIL).sum(),
        "failures": len(layers["failures"]),
        "mean_drawn": layers["zones"]["mean_drawn"].sum(),
        "peak_drawn": judged.flows.drawn.sum(axis=1).max(),
        **{name: layers["zones"][name].sum(min_count=1) for name in ("storage_needed", "working_volume")},
        **{name: layers["pumps"][name].sum(min_count=1) for name in ("daily_energy", "daily_cost")},
    }


def _all_cautions(judged: Judged) -> pd.DataFrame:
    none = cautions(NOTE, [])
    return pd.concat([none, *(each[none.columns] for each in judged.cautions)], ignore_index=True)


def _cautions_of_scenario(name: str, judged: Judged, base: Judged) -> pd.DataFrame:
    """Those that the base does not have too. They are of no feature, as the answer's features are the base's."""
    own, known = (_all_cautions(each) for each in (judged, base))
    own = own[~as_sentences(own).isin(as_sentences(known)) & (own["code"] != NOTE)]
    return own.assign(message=f"In '{name}': " + as_sentences(own), layer=None, dc_id=None).astype(TEXT)


def _profiles(judged: Judged, told: list[pd.DataFrame]) -> Iterator[Answer]:
    solved, least = judged.solved, judged.criteria["minimum_pressure"]
    for name in saved_routes(solved.network):
        from epagis.studies.profiles.answer import profile

        try:
            yield profile(
                solved.network, route=name, results=solved.results, minimum_pressure=None if pd.isna(least) else least
            )
        except DataError as error:
            told.append(cautions("broken-route", f"The report has no profile '{name}'. {error}"))
