"""The tables of the report, whole and unrounded, as a workbook."""

from collections.abc import Sequence

import pandas as pd

from epagis.formats.workbooks import write_workbook
from epagis.maps.caption import labelled
from epagis.maps.catalogue import layer_title
from epagis.model.network import units_of
from epagis.studies.answer import Answer
from epagis.studies.assessment.chapters import study_figures
from epagis.studies.assessment.tables import heading_text

_ALSO = ("layer", "zone", "length", "diameter")  # of the model's own columns, where a layer has them
_FIRST = ("verdicts", "causes", "failures", "scenario_figures", "zones", "tanks", "pump_stations", "pumps")


def write_tables(answer: Answer, chapters: Sequence[Answer], path: str) -> None:
    facts = labelled(answer.conditions) | answer.summary
    sheets = {"About": pd.DataFrame(list(facts.items()), columns=["Item", "Text"])}
    for name in dict.fromkeys(name for name in (*_FIRST, *answer.layers) if name in answer.layers):
        sheets[layer_title(name)] = _sheet(answer, name)
    told = [each.cautions.assign(study=each.conditions.get("study")) for each in (answer, *chapters)]
    titles = {"study": "Study", "code": "Code", "layer": "Layer", "dc_id": "ID", "message": "Message"}
    sheets["Cautions"] = pd.concat([pd.DataFrame(each)[list(titles)] for each in told]).rename(columns=titles)
    for number, each in enumerate(chapters, 1):
        for name in list(each.layers)[:1]:
            sheets[f"{number} {layer_title(name)}"] = _sheet(each, name)
    write_workbook(sheets, path)


def _sheet(answer: Answer, name: str) -> pd.DataFrame:
    layer, units = answer.layers[name], units_of(answer._view.model)
    wanted = {*study_figures(name, layer), *_ALSO, "assessment", "fails_on", "caution"}
    if "geometry" not in layer and "dc_id" not in layer:
        wanted = set(layer.columns)  # a table that the study made whole
    table = pd.DataFrame(layer)[[column for column in layer.columns if column in wanted]]
    return table.rename(columns=lambda column: heading_text(name, column, units))
