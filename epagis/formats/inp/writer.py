"""Write a Network as an INP file."""

import os
from collections.abc import Callable

from epagis.atomic import replacing
from epagis.errors import DataError, warn
from epagis.formats.inp import extension_data, fitness, replay, write_elements
from epagis.formats.inp.control_text import format_control, format_rules
from epagis.formats.inp.layout import free_lines, wrapped
from epagis.formats.inp.source import SECTIONS
from epagis.formats.inp.write_map import map_sections
from epagis.formats.inp.write_settings import setting_sections
from epagis.model.network import Network, conformed
from epagis.model.pipe_valves import with_valves_as_pipes


def write_inp(network: Network, path: str | os.PathLike[str], *, last_check: Callable[[], None] = lambda: None) -> None:
    """Write a model as an EPANET input file. A warning names whatever the file cannot hold."""
    network = conformed(network)
    plain = with_valves_as_pipes(network)
    refusal = f"Cannot write '{path}': EPANET could not read the model as it is. Correct these:"
    if obstacles := fitness.obstacles(plain):
        raise DataError(refusal, obstacles + fitness.overlong_ids(plain, "utf-8"))
    lost = fitness.losses(network)
    lines = (
        extension_data.crs_lines(network.crs)
        + extension_data.calendar_lines(network.times)
        + extension_data.kept_lines(network)
    )
    sections = _sections(plain)
    of_devices = replay.add_replay(sections, plain)
    for name in SECTIONS:
        if sections.get(name):  # even an empty [LEAKAGE] would stop EPANET 2.2
            lines += [f"[{name}]", *sections[name], ""]
    lines += ["[END]", *extension_data.column_lines(network, lost)]

    encoding, remarks = "utf-8", [*fitness.altered_texts(plain), *of_devices]
    if overlong := fitness.overlong_ids(plain, encoding):
        encoding = "cp1252"
        if fitness.overlong_ids(plain, encoding) or not _can_encode(lines, encoding):
            raise DataError(refusal, overlong)
        remarks.append(f"'{path}' is in Windows-1252, since UTF-8 would make some IDs too long for EPANET.")
    with (
        replacing(path, last_check=last_check) as scratch,
        scratch.open("w", encoding=encoding, errors="replace") as file,
    ):
        for line in lines:
            print(line.replace("\0", " ").replace("\x1a", " "), file=file)  # either would end the file for EPANET
    if lost:
        remarks.append(f"An INP file has no place for {', '.join(lost)}. Write a GeoPackage to keep everything.")
    for remark in remarks:
        warn(remark)


def _sections(network: Network) -> dict[str, list[str]]:
    sections = {
        "TITLE": _title(network.title),
        **write_elements.features(network),
        **write_elements.attributes(network),
        "PATTERNS": write_elements.patterns(network),
        "CURVES": write_elements.curves(network),
        "CONTROLS": free_lines(map(format_control, network.controls)),
        "RULES": free_lines(f"{text}\n" for text in format_rules(network))[:-1],
        **setting_sections(network),
        **map_sections(network),
    }
    sections["ENERGY"] += write_elements.pump_energy(network)
    sections["REACTIONS"] += write_elements.reaction_coefficients(network)
    return sections


def _title(title: str) -> list[str]:
    """A line that EPANET would take for a section header becomes a comment."""
    lines = [piece.strip() for line in title.strip().splitlines() for piece in wrapped(line)]
    return [f";{line}" if line.lstrip('"').startswith("[") else line for line in lines]


def _can_encode(lines: list[str], encoding: str) -> bool:
    try:
        "".join(lines).encode(encoding)
    except UnicodeError:
        return False
    return True
