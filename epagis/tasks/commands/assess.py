"""Judge a model against design criteria, and keep those criteria in the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Unpack

from epagis.errors import UsageError, option
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import Duration
from epagis.tasks.shared import (
    LayersOutput,
    MapOutput,
    Model,
    Overwrite,
    Reading,
    ReadingWhole,
    check_study_outputs,
    read_model,
)

_EXAMPLE = "such as minimum_pressure=2 bar or water_age=off"


@task("Assess and report", "Plan")
def assess(
    model: Model,
    output: LayersOutput = None,
    *,
    report: Annotated[
        Location | None, About("Report", "one page to read or print (.html)", "output", (".html",), metavar="FILE")
    ] = None,
    workbook: Annotated[
        Location | None, About("Workbook", "all the tables of the report (.xlsx)", "output", (".xlsx",), metavar="FILE")
    ] = None,
    all_scenarios: Annotated[bool, About("All scenarios", "judge every scenario beside the base")] = False,
    scenarios: Annotated[
        Sequence[str], About("Some scenarios", "judge these beside the base", advanced=True, metavar="NAMES")
    ] = (),
    criteria: Annotated[
        Mapping[str, str] | None,
        About("Criteria", f"values in place of the model's, {_EXAMPLE}", metavar="NAME=VALUE"),
    ] = None,
    title: Annotated[str | None, About("Title", "the title of the report (default: the model's)")] = None,
    chapter: Annotated[
        Location | None,
        About("Further chapter", "the output layers of another study", "file", (".gpkg",), metavar="FILE"),
    ] = None,
    chapter_folder: Annotated[
        Location | None,
        About("Folder of further chapters", "each study's output in it becomes a chapter", "folder", metavar="DIR"),
    ] = None,
    duration: Duration = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Judge a model against design criteria, and write the report.

    It judges customers, pipes, tanks, pump stations and zones. Each failure becomes a point with its cause. The
    criteria are those in the model's table `design_criteria`, or else common defaults.

    Raises
    ------
    DataError
        The model has faults, or a criterion cannot be read.

    Examples
    --------
    >>> outcome = epagis.tasks.assess("town.inp", "assessed.gpkg", criteria={"water_age": "off"})
    >>> outcome.data["verdicts"][0]["criterion"]
    'minimum_pressure'
    """
    from epagis import assess
    from epagis.formats.workbooks import require_workbooks
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    for name, path, suffixes in (("report", report, (".html", ".htm")), ("workbook", workbook, (".xlsx",))):
        if path and suffix_of(path) not in suffixes:
            hint = " For a PDF, print that page from a browser." if suffix_of(path) == ".pdf" else ""
            raise UsageError(f"{option(name)} must end in {suffixes[0]}.{hint}")
    if (all_scenarios or scenarios) and reading.get("scenario") not in (None, "base"):
        raise UsageError(f"Scenarios are judged beside the base, so leave out {option('scenario')}.")
    if chapter_folder and not Path(chapter_folder).is_dir():
        raise UsageError(f"{option('chapter_folder')} is '{shown(chapter_folder)}', which is no folder.")
    if workbook:
        require_workbooks()
    check_study_outputs(output, map)
    network = read_model(model, **reading)
    with locating_faults(network):
        answer = assess(
            network,
            criteria,
            scenarios=all_scenarios or scenarios,
            duration=duration,
            chapters=[each for each in (chapter, chapter_folder) if each],
            title=title,
            progress=True,
        )
    outcome = outcome_of(answer, output, report)
    # The zones are written but not opened, as their lines would cover the pipes that fail.
    outputs = [replace(each, layers=[name for name in each.layers if name != "zones"]) for each in outcome.outputs]
    outputs += outcome_of(answer.as_map(), map).outputs if map else ()
    if workbook:
        answer.write(workbook)
        outputs.append(Output(shown(workbook), "file"))
    return replace(outcome, outputs=outputs)


@task("Design criteria", "Plan")
def criteria(
    model: Model,
    *,
    values: Annotated[
        Mapping[str, str] | None, About("Values", f"criteria to change, {_EXAMPLE}", metavar="NAME=VALUE", flag="--set")
    ] = None,
    **reading: Unpack[ReadingWhole],
) -> Outcome:
    """Keep the design criteria in the model, as a table that you can edit.

    It adds the table `design_criteria` with the defaults, and keeps the rows that are there already.

    Raises
    ------
    DataError
        A criterion or its value cannot be read.

    Examples
    --------
    >>> _ = epagis.tasks.convert("town.inp", "judged.gpkg")
    >>> epagis.tasks.criteria("judged.gpkg", values={"minimum_pressure": "2 bar"}).data["criteria"][0]["unit"]
    'bar'
    """
    from epagis import design_criteria
    from epagis.outputs import update_tables
    from epagis.printing import as_columns, plain_records

    if suffix_of(model) == ".inp":
        raise UsageError(
            f"An INP file has no place for criteria. Convert '{shown(model)}' to a GeoPackage, and use that."
        )
    network = read_model(model, **reading)
    name, table = "design_criteria", design_criteria(network, values)
    begin_stage("Writing")
    update_tables(model, {name: table}, network=network)
    listed = table[["criterion", "value", "unit", "zone", "scenario"]].dropna(axis=1, how="all")
    text = as_columns([list(listed.columns), *listed.fillna("").to_numpy().tolist()], left=len(listed.columns))
    written = Output(shown(model), "layers", (name,), f": its table {name}, and nothing else")
    return Outcome(text, [written], data={"criteria": plain_records(listed)})
