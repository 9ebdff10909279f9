"""Devices in an INP file, where EPANET replays the speeds and settings of one run as timed controls.

A line that is there only for EPANET ends with a mark. A line of the model that would work against the replay, such as
a control on a variable-speed pump, is made a comment with another mark. Reading the file undoes both.
"""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest

import pandas as pd

from epagis.errors import DataError, SimulationError, some_of
from epagis.formats.inp import write_elements
from epagis.formats.inp.control_text import format_control, format_rules
from epagis.formats.inp.extension_data import DEVICES_MARK
from epagis.formats.inp.layout import free_lines
from epagis.formats.inp.words import format_number, to_hours
from epagis.model.clock import format_time
from epagis.model.conform import with_rows
from epagis.model.controls import Action, Control
from epagis.model.devices import device_rows
from epagis.model.network import Network
from epagis.model.pipe_valves import with_valves_as_pipes
from epagis.model.schema import LINK_LAYERS

_ADDED, _HELD_BACK = " ;epagis-2 replay", ";epagis-2 own "
Sections = dict[str, list[str]]


def without_replay(text: str) -> str:
    """The text of the model itself, with each line in its place. If the devices were lost, the replay stays."""
    if DEVICES_MARK not in text:
        return text
    text = re.sub(rf"(?m)^[^\r\n]*{_ADDED}[ \t]*(?=\r?$)", "", text)
    return re.sub(rf"(?m)^{_HELD_BACK}", "", text)


def add_replay(sections: Sections, network: Network) -> list[str]:
    """Change the sections of a model that has devices. Gives what the user must know."""
    pumps, valves, tanks = (
        frame["dc_id"][device_rows(frame, layer)].tolist()
        for layer in ("pumps", "valves", "tanks")
        for frame in [getattr(network, layer)]
    )
    if not (pumps or valves or tanks):
        return []
    from epagis.simulation.solved_settings import solved_settings  # it loads the engine

    try:
        timed = solved_settings(network)
    except (DataError, SimulationError) as error:
        return [
            f"EPANET will ignore the devices {some_of([*pumps, *valves, *tanks])}, and give other results. The file "
            f"cannot hold their speeds and settings, because the run failed. {error}"
        ]
    links, replayed = {*pumps, *valves}, _with_top_inlets(network, sections)
    replayed.pumps = replayed.pumps.assign(pattern=replayed.pumps["pattern"].mask(replayed.pumps["dc_id"].isin(links)))
    if tanks or not replayed.pumps["pattern"].equals(network.pumps["pattern"]):
        sections |= {name: _merged(sections[name], lines) for name, lines in write_elements.features(replayed).items()}
    _replace_operation(sections, replayed, links, timed)
    remarks = []
    if links:
        remarks.append(
            f"EPANET cannot regulate {some_of([*pumps, *valves])}, so the file has their solved speeds and settings "
            "as timed controls. These hold for this run only. If you change the model in EPANET, they will be wrong."
        )
    if tanks:
        remarks.append(f"For EPANET, the top inlets of the tanks {some_of(tanks)} are each a PSV and a short pipe.")
    return remarks


def _replace_operation(sections: Sections, network: Network, links: set[str], timed: list[Control]) -> None:
    def idle(actions: tuple[Action, ...]) -> tuple[Action, ...]:
        """EPANET does nothing for the status ACTIVE, and a rule must keep an action."""
        return tuple(Action(action.link, "ACTIVE") if action.link in links else action for action in actions)

    own = [
        _HELD_BACK + line if control.action.link in links else line
        for control in network.controls
        for line in free_lines([format_control(control)])
    ]
    sections["CONTROLS"] = own + _added(free_lines(format_control(_on_the_second(control)) for control in timed))
    network.rules = [replace(r, actions=idle(r.actions), else_actions=idle(r.else_actions)) for r in network.rules]
    sections["RULES"] = _merged(sections["RULES"], free_lines(f"{text}\n" for text in format_rules(network))[:-1])


def _on_the_second(control: Control) -> Control:
    """EPANET cuts a time to whole seconds, which makes 1:05 a second early."""
    seconds = round(3600 * control.value)
    hours = to_hours(format_time(seconds)) or 0.0
    return replace(control, value=hours if int(3600 * hours) == seconds else round((seconds + 0.5) / 3600, 5))


def _with_top_inlets(network: Network, sections: Sections) -> Network:
    """A copy in which each inlet rises to a PSV that holds no pressure, from which a short pipe leads to the tank."""
    network, tanks = copy.copy(network), network.tanks[device_rows(network.tanks, "tanks")]
    if tanks.empty:
        return network
    junctions, valves = [], []
    bores = pd.concat([network.pipes, network.valves]).set_index("dc_id")["diameter"]
    for number, tank in enumerate(tanks.to_dict("records"), 1):
        top, foot, link = f"_inlet{number}_top", f"_inlet{number}_foot", tank["inlet_link"]
        for layer in LINK_LAYERS:
            frame = getattr(network, layer)
            is_inlet = frame["dc_id"] == link
            ends = {end: frame[end].mask(is_inlet & (frame[end] == tank["dc_id"]), top) for end in ("node1", "node2")}
            setattr(network, layer, frame.assign(**ends))
        junctions += [(top, tank["elevation"] + tank["inlet_level"]), (foot, tank["elevation"])]
        bore = bores.get(link, bores.max())
        valves += [(top, top, foot, bore, "PSV", 0.0), (foot, foot, tank["dc_id"], bore, "SOV", None)]
        if (shape := tank["geometry"]) is not None and not shape.is_empty:
            place = " ".join(map(format_number, shape.centroid.coords[0]))
            sections["COORDINATES"] += _added(f" {node} {place}" for node in (top, foot))
    fields = ["dc_id", "node1", "node2", "diameter", "type", "setting"]
    network.junctions = with_rows(
        network.junctions, pd.DataFrame(junctions, columns=["dc_id", "elevation"]), "junctions"
    )
    network.valves = with_rows(network.valves, pd.DataFrame(valves, columns=fields), "valves")
    return with_valves_as_pipes(network)


def _added(lines: Iterable[str]) -> list[str]:
    return [line + _ADDED for line in lines]


def _merged(own: list[str], replayed: list[str]) -> list[str]:
    """A section whose lines the replay changes in their places, or adds at the end."""
    lines = []
    for old, new in zip_longest(*([line for text in each for line in text.split("\n")] for each in (own, replayed))):
        if old is not None and (old.split() == new.split() or old.startswith(";")):
            lines.append(old)
        else:
            lines += [*([] if old is None else [_HELD_BACK + old]), new + _ADDED]
    return lines
