"""A study's `Answer` as the `Outcome` of its task."""

from epagis.locations import shown
from epagis.maps.output import is_map_path
from epagis.monitor import begin_stage
from epagis.outputs import write_layers
from epagis.studies.answer import Answer, layers_written
from epagis.studies.cautions import NOTE, as_sentences
from epagis.tasks.faults import faults_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import Location
from epagis.tasks.shared import layers_output, map_output


def outcome_of(answer: Answer, *paths: Location | None, table: Location | None = None) -> Outcome:
    """Write an answer to each of the paths that is given, and give its text, its figures and its cautions as faults.

    `table` gets the first layer alone, in any format.
    """
    outputs = [_written(answer, path) for path in paths if path]
    if table:
        write_layers(dict(list(answer.layers.items())[:1]), table)
        outputs.append(Output(shown(table), "table"))
    told = answer.cautions[answer.cautions["code"] != NOTE]  # the notes were given as warnings
    crs = told.crs.to_wkt() if told.crs else None
    failed = bool(told["severity"].eq("error").any())
    return Outcome(
        str(answer), outputs, faults_of(told.assign(message=as_sentences(told))), crs, answer.figures, failed
    )


def _written(answer: Answer, path: Location) -> Output:
    begin_stage("Drawing" if is_map_path(path) else "Writing")
    answer.write(path)
    if is_map_path(path):
        return map_output(path)
    names = layers_written(answer, path)
    return layers_output(path, *names) if names else Output(shown(path), "model")
