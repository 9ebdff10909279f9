"""A simplified model as an `Answer`."""

from collections.abc import Iterable
from datetime import timedelta

from epagis.model.amounts import Amount, read_option
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network, units_of
from epagis.model.simplified import RECORD, TRAVEL_TIMES
from epagis.model.units import Quantity
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.simplification import find_simplified


@study("Simplifying")
def simplify(
    network: Network,
    diameter: Amount | None = None,
    *,
    keep_junctions: Iterable[str] | None = None,
    keep_pipes: Iterable[str] | None = None,
    keep_column: str | None = None,
    maximum_change: Amount | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Answer:
    """Make a model smaller, as `epagis.simplify` does.

    Returns
    -------
    Answer
        `network` is the smaller model. The table `simplified` says where each feature went, and the layer `junctions`
        has `pressure_change`.

    Raises
    ------
    DataError
        The model has faults, a feature to keep is unknown, or `maximum_change` cannot be met.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.answers.simplify(epagis.read("town.inp"), "6 in", maximum_change=0.5, duration=0)
    >>> answer.figures["junctions"] < answer.figures["junctions_before"]
    True
    """
    found = find_simplified(**locals())
    small, units = found.network, units_of(network)
    record = small.other_layers[RECORD]
    limits = [
        f"{words} {read_option(name, given, quantity, units):g} {units.label(quantity)}"
        for words, name, given, quantity in (
            ("pipes up to", "diameter", diameter, Quantity.DIAMETER),
            ("changes in pressure up to", "maximum_change", maximum_change, Quantity.PRESSURE),
        )
        if given is not None
    ]
    period = network.times.duration if duration is None else as_timedelta(duration, "duration")
    left_out = {str(layer): rows["dc_id"] for layer, rows in record[record["fate"] == "left out"].groupby("layer")}
    return make_answer(
        MapView(small),
        {RECORD: record, "junctions": small.junctions},
        {
            "Junctions": f"{len(small.junctions):,}, from {len(network.junctions):,}",
            "Pipes": f"{len(small.pipes):,}, from {len(network.pipes):,}",
            "Largest change in pressure": str(found.change),
            **{f"In the scenario '{name}'": str(change) for name, change in found.in_scenarios.items()},
            "Left out with their pipes": ", ".join(
                f"{len(ids):,} {layer.replace('_', ' ')}" for layer, ids in left_out.items()
            ),
        },
        conditions={"time": f"0:00 to {format_time(period)}" if period else "0:00", "limits": "; ".join(limits)},
        cautions=[
            cautions("travel-times", TRAVEL_TIMES),
            *(cautions("left-out", "it was left out with its pipe", layer, ids) for layer, ids in left_out.items()),
        ],
        figures={
            "junctions": len(small.junctions),
            "junctions_before": len(network.junctions),
            "pipes": len(small.pipes),
            "pipes_before": len(network.pipes),
            "largest_change": found.change.size,
        },
        network=small,
        studied=network,
    )
