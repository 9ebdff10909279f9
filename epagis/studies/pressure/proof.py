"""Judge a run against the limits, and say where it falls short."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.units import Quantity
from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values
from epagis.studies.cautions import NOTE, cautions
from epagis.studies.pressure.needs import CUT_OFF, Floors, State, Watch, metre_of
from epagis.studies.pressure.search import TOLERANCE

_OWN_ACCURACY = 0.1  # metres: a run with the model's own accuracy and steps may differ from the study's by this


def breaches(watch: Watch, floors: Floors, state: State) -> pd.DataFrame:
    """Cautions for all that is below its floor, each at its worst."""
    spare = floors.spare(state)
    return _short(watch, state, spare, ("low-pressure", "low-tank", "low-fire-pressure"), "").assign(severity="error")


def out_of_reach(watch: Watch, state: State) -> pd.DataFrame:
    """Cautions for what is below the limit that was asked for, as it is today."""
    asked = watch.asked()
    # The end of the run is judged with the slack that it is given in `Floors`.
    least = Floors(asked.places, asked.tanks - np.tile(watch.refill.margin, 2), asked.fires)
    codes = "low-already", "tank-low-already", "fire-short-already"
    return _short(watch, state, least.spare(state), codes, ". It falls short today too, and gets no worse")


def _short(watch: Watch, state: State, spare: tuple[Array, ...], codes: tuple[str, str, str], end: str) -> pd.DataFrame:
    base, (places, tanks, fires) = watch.base, spare
    slack, unit, times = TOLERANCE * metre_of(base.units), base.units.label(Quantity.PRESSURE), base.report_times

    def worst(values: Array, spare: Array, when: Array) -> Iterator[tuple[int, str]]:
        for place in np.flatnonzero(spare.min(axis=0, initial=0) < -slack).tolist():
            row = spare[:, place].argmin()
            value, limit = values[row, place], values[row, place] - spare[row, place]
            has = "is cut off" if value < CUT_OFF * metre_of(base.units) else f"has {value:.2f} {unit}"
            yield place, f"{has} at {format_time(when[row])}, and needs {limit:.2f} {unit}"

    layers, ids, rows = watch.places["layer"], watch.places["dc_id"], []
    rows += [(codes[0], layers[n], ids[n], f"it {text}{end}") for n, text in worst(state.places, places, times)]
    names, length = base.ids["nodes"][watch.refill.tanks], base.units.label(Quantity.LENGTH)
    for row in np.flatnonzero(tanks < -slack).tolist():
        level, limit = np.array([state.tanks[row], state.tanks[row] - tanks[row]]) / base.units.pressure_per_length
        what = "falls to" if row < len(names) else "ends its last day at"
        text = f"it {what} {level:.2f} {length}, and needs {limit:.2f} {length}{end}"
        rows.append((codes[1], "tanks", names[row % len(names)], text))
    for number, hydrant in enumerate(watch.needs.fire_flows.index):
        own = watch.every_fire[:, 1] == number
        place = int(fires[own].min(axis=0).argmin())
        for _, text in worst(state.fires[own][:, [place]], fires[own][:, [place]], times):
            where = "it" if place == len(ids) else f"'{ids[place]}'"
            rows.append((codes[2], watch.fire_layer, hydrant, f"during its fire, {where} {text}{end}"))
    table = pd.DataFrame(rows, columns=["code", "layer", "dc_id", "message"]).assign(severity="warning")
    return pd.concat([cautions(NOTE, []), table], ignore_index=True) if rows else cautions(NOTE, [])


def ordinary_run_breaches(watch: Watch, floors: Floors, results: Results) -> pd.DataFrame:
    """The junctions that a run with the model's own options leaves below their lowest floors."""
    ids, units = watch.places["dc_id"][: watch.count], watch.base.units
    columns, lowest = feature_ids(results, "nodes").get_indexer(pd.Index(ids)), np.full(watch.count, np.nan)
    for block in in_blocks(results):
        lowest = np.fmin(lowest, np.fmin.reduce(shown_values(block, "nodes")("pressure")[:, columns]))
    least = np.fmin.reduce(floors.places[:, : watch.count])
    low, unit = lowest < least - _OWN_ACCURACY * metre_of(units), units.label(Quantity.PRESSURE)
    texts = [
        f"it has {has:.2f} {unit} in a run with the model's own accuracy and time step, and needs {needs:.2f} {unit}"
        for has, needs in zip(lowest[low], least[low], strict=True)
    ]
    return cautions("low-in-own-run", texts, "junctions", ids[low], severity="error")
