"""Make a model smaller."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Unpack

from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output, as_lines
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import MODEL_SUFFIXES, Model, Overwrite, Reading, read_model


@task("Simplify a model", "Design")
def simplify(
    model: Model,
    output: Annotated[
        Location, About("Simplified model", "the smaller model", "output", MODEL_SUFFIXES, metavar="OUT")
    ],
    *,
    diameter: Annotated[
        float | None,
        About("Largest diameter", "trim and merge only the pipes up to this diameter (default: all)", metavar="D"),
    ] = None,
    maximum_change: Annotated[
        float | None, About("Largest change in pressure", "merge less until no pressure changes by more", metavar="P")
    ] = None,
    keep_column: Annotated[
        str | None,
        About("Column of features to keep", "1 or yes in it keeps a junction or a pipe", metavar="COLUMN"),
    ] = None,
    keep_junctions: Annotated[Sequence[str] | None, About("Junctions to keep", "their IDs", metavar="ID,ID")] = None,
    keep_pipes: Annotated[Sequence[str] | None, About("Pipes to keep", "their IDs", metavar="ID,ID")] = None,
    duration: Annotated[
        str | None,
        About(
            "Duration",
            "the period over which pressures are compared (default: the model's)",
            advanced=True,
            metavar="TIME",
        ),
    ] = None,
    record: Annotated[
        Location | None,
        About(
            "Where each feature went",
            "a table of it, which a model in a GIS format also holds",
            "output",
            (".csv",),
            advanced=True,
            metavar="FILE",
        ),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Trim branches and merge pipes, with nearly the same pressures.

    All demand is kept with its patterns, and merged mains keep their drawn shape. Pumps, valves, tanks, and whatever a
    control names all stay. The table `simplified` says where each feature went.

    Raises
    ------
    DataError
        The model has faults, or the limit on the change in pressure cannot be met.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.simplify("town.inp", "small.gpkg", diameter=150)
    >>> outcome.data["junctions"] < outcome.data["junctions_before"]
    True
    """
    from epagis.maps.themes import Graduated
    from epagis.model.clock import format_time
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.outputs import check_output, write_layers, write_themed
    from epagis.studies.simplification import CHANGE, find_simplified
    from epagis.studies.simplification.rebuilt import RECORD
    from epagis.tasks.faults import locating_faults

    check_output(output)
    if record:
        check_output(record, model=False)
    network = read_model(model, **reading)
    with locating_faults(network):
        found = find_simplified(
            network, diameter, keep_junctions, keep_pipes, keep_column, maximum_change, duration, True
        )
    small, outputs = found.network, [Output(shown(output), "model")]
    table = small.other_layers[RECORD]
    begin_stage("Writing")
    if suffix_of(output) == ".inp":
        del small.other_layers[RECORD]
        small.junctions = small.junctions.drop(columns=CHANGE)
    theme = Graduated(CHANGE, "Change in pressure", Quantity.PRESSURE, low_is_bad=False)
    write_themed(small, output, {"junctions": [theme]})
    if record:
        write_layers({RECORD: table}, record)
        outputs.append(Output(shown(record), "table"))

    place = f", at junction '{found.junction}' at {format_time(found.time)}" if found.change else ""
    left_out = table.loc[table["fate"] == "left out", "layer"].value_counts(sort=False)
    facts = {
        "Junctions": f"{len(small.junctions):,}, from {len(network.junctions):,}",
        "Pipes": f"{len(small.pipes):,}, from {len(network.pipes):,}",
        "Largest change in pressure": f"{found.change:.3g} {units_of(network).label(Quantity.PRESSURE)}{place}",
        "Left out with their pipes": ", ".join(
            f"{count:,} {str(name).replace('_', ' ')}" for name, count in left_out.items()
        ),
    }
    caution = "Travel times are not those of the full model, so do not use this one for water quality."
    data = {
        "junctions": len(small.junctions),
        "junctions_before": len(network.junctions),
        "pipes": len(small.pipes),
        "pipes_before": len(network.pipes),
        "largest_change": found.change,
    }
    return Outcome(f"{as_lines(facts)}\n\n{caution}", outputs, data=data)
