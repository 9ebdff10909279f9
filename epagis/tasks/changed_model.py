"""The tasks that change a model: where the change goes, and how it is stored there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, Unpack

from epagis.errors import EpagisError, UsageError, option, some_of, warn
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.shared import MODEL_SUFFIXES, Overwrite, ReadingWhole, read_model

if TYPE_CHECKING:
    from epagis.model.network import Network
    from epagis.studies.answer import Answer

ChangedModel: TypeAlias = Annotated[
    Location | None,
    About("Changed copy", "a new model, to leave this one as it is", "output", MODEL_SUFFIXES, metavar="OUT"),
]
InPlace: TypeAlias = Annotated[bool, About("Change the model itself", "store the change in the model's own layers")]


class Changing(ReadingWhole, total=False):
    """The shared parameters of a task that changes a model."""

    scenario: Annotated[
        str | None,
        About(
            "Scenario", "make the change in this scenario, and leave the base as it is", advanced=True, metavar="NAME"
        ),
    ]
    overwrite: Overwrite


def change_model(
    change: Callable[[Network], Answer],
    model: Location,
    output: Location | None,
    in_place: bool,
    **changing: Unpack[Changing],
) -> Outcome:
    """Read a model, change it or one of its scenarios, and store that in place or as a new model."""
    from epagis import outputs
    from epagis.scenarios import apply_scenario
    from epagis.tasks.answered import outcome_of

    if in_place == bool(output):
        raise UsageError(f"Give either {option('output')} or {option('in_place')}.")
    if output:
        outputs.check_output(output)
    reading: Any = {name: value for name, value in changing.items() if name not in ("scenario", "overwrite")}
    network, scenario = read_model(model, **reading), changing.get("scenario")
    scenario = None if scenario == "base" else scenario
    if in_place:
        outputs.check_in_place(network)
    before = apply_scenario(network, scenario) if scenario else network
    begin_stage("Changing the model")
    answer = change(before)
    if output:
        return outcome_of(answer, output)
    assert answer.network is not None
    begin_stage("Writing")
    if scenario:
        written = _store_in_scenario(network, scenario, before, answer.network, model)
    else:
        written = Output(shown(model), "model", _store_changes(network, answer.network, model))
    return replace(outcome_of(answer), outputs=[written])


def _store_in_scenario(base: Network, scenario: str, before: Network, after: Network, model: Location) -> Output:
    """The base gets an empty layer for each that is new."""
    from epagis.model.scenario_tables import TABLES
    from epagis.outputs import update_tables
    from epagis.scenarios.amending import amended
    from epagis.scenarios.differences import differences
    from epagis.scenarios.new_layers import layers_lacking, with_layers
    from epagis.scenarios.stored import Stored

    if _differs("loggers", before, after):
        raise UsageError(f"Loggers belong to the base, and not to a scenario. Leave out {option('scenario')}.")
    empty = layers_lacking(base, after)
    edits = differences(with_layers(before, empty), after, to_store=True)
    if edits.left_out:
        warn(f"The scenario does not hold {', '.join(edits.left_out)}, which the base lacks. Add them to the base.")
    tables = amended(with_layers(base, empty), Stored.of(base).require(scenario), edits).put_into(base).other_layers
    update_tables(model, {name: tables[name] for name in TABLES} | empty, network=base)
    return Output(shown(model), "layers", TABLES, f": its scenario '{scenario}'")


def _differs(layer: str, before: Network, after: Network) -> bool:
    from epagis.model.equality import same_tables
    from epagis.studies.old_results import inputs_of

    old, new = before.other_layers.get(layer), after.other_layers.get(layer)
    return new is not None and (old is None or not same_tables(inputs_of(old), inputs_of(new)))


def _store_changes(before: Network, after: Network, model: Location) -> list[str]:
    """Only the cells and the tables that differ are written. Gives the names of the tables."""
    import pandas as pd

    from epagis import outputs
    from epagis.model.equality import same_cells, same_tables
    from epagis.model.schema import COLUMNS, LAYERS

    tables = {name: frame for name, frame in after.other_layers.items() if _differs(name, before, after)}
    if not same_tables(before.demands, after.demands):
        tables["demands"] = after.demands
    # Features have come or gone, as when a pipe is cut.
    if any(getattr(after, name)["dc_id"].tolist() != getattr(before, name)["dc_id"].tolist() for name in LAYERS):
        _refuse_other_names(before)
        outputs.write(after, model)
        return list(tables)
    cells = {}
    for layer in LAYERS:
        old, new = getattr(before, layer), getattr(after, layer)
        names = [name for name in COLUMNS[layer] if name in new]
        old = pd.DataFrame(old).reindex(columns=names)
        differ = pd.DataFrame({name: ~same_cells(old[name], new[name]) for name in names})
        if differ.any(axis=None):
            changed = pd.DataFrame(new).set_index("dc_id", drop=False)
            cells[layer] = changed.loc[differ.any(axis=1).to_numpy(), list(differ.columns[differ.any()])]
    outputs.write_changes(before, cells, tables)
    return list(tables)


def _refuse_other_names(network: Network) -> None:
    """A whole model is written under our names, which would leave the user's layers beside it, unchanged."""
    layers = network.provenance.origin.layers if network.provenance.origin else {}
    if names := [layer.name for role, layer in layers.items() if layer.name.lower() != role]:
        raise EpagisError(
            f"Nothing was changed. Features cannot be added to or deleted from {some_of(names)}, as these are not "
            f"epagis's names for the layers. Give {option('output')}, or convert the model first."
        )
