"""Controls and rules, as a table with the INP text of one in each row, or as the DC extension's text table."""

import re
from pathlib import Path

import pandas as pd

from epagis.formats.inp.control_text import format_control, format_rules, parse_controls, parse_rules
from epagis.formats.text import read_text
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import plain
from epagis.model.controls import Control, Rule
from epagis.model.network import Network

TABLES = ("controls", "rules")
_OPENING = r"(?is)(;|\[|RULE\s|(LINK|PIPE|PUMP|VALVE)\s+\S+\s).*"
_FIRST_RULE = re.compile(r"^[ \t]*(\[RULES\]|RULE\s)", re.IGNORECASE | re.MULTILINE)


def to_tables(network: Network) -> dict[str, pd.DataFrame]:
    texts = {"control": map(format_control, network.controls), "rule": format_rules(network)}
    return {f"{name}s": pd.DataFrame({name: pd.Series(list(rows), dtype=TEXT)}) for name, rows in texts.items()}


def text_of(frame: pd.DataFrame, table: str) -> str | None:
    """The text in a table of controls or rules; None if no column holds it."""
    columns = {name: as_text(frame[name]).dropna() for name in frame.columns if name != "geometry"}
    fitting = [cells for cells in columns.values() if cells.head(1).str.fullmatch(_OPENING).any()]
    named = [cells for name, cells in columns.items() if plain(name) in (table, table[:-1]) and len(columns) == 1]
    cells = next(iter(fitting + named), None)
    return "" if frame.empty else None if cells is None else "\n".join(cells)


def text_beside(shapefile: Path, table: str, encoding: str | None) -> str:
    """The text of `controls.txt` or `rules.txt`: a heading, then a line for each, with or without quotes."""
    prefix = re.sub("pipes?$", "", plain(shapefile.stem))
    names = [f"{start}{table}txt" for start in (prefix, "", "epanet")]
    files = {plain(file.name): file for file in shapefile.parent.iterdir()}
    if (file := next((files[name] for name in names if name in files), None)) is None:
        return ""
    lines = [
        re.sub(r'^"(.*)"$', lambda m: m[1].replace('""', '"'), line.strip())
        for line in read_text(file, encoding).split("\n")
    ]
    heading = next((number for number, line in enumerate(lines) if line), 0)
    if len(lines[heading].split()) == 1:
        lines[heading] = ""  # line numbers in messages stay true
    return "\n".join(lines)


def parse(controls: str, rules: str) -> tuple[list[Control], list[Rule]]:
    """The DC data model has no table of rules, so they may follow the controls."""
    if first := _FIRST_RULE.search(controls):
        controls, rules = controls[: first.start()], f"{controls[first.start() :]}\n{rules}"
    return parse_controls(controls) if controls.strip() else [], parse_rules(rules) if rules.strip() else []
