"""How the network is run: options, patterns, curves and controls, from a template INP and from the recipe."""

from collections.abc import Mapping
from dataclasses import Field, fields
from datetime import timedelta
from numbers import Real
from typing import Any

import pandas as pd

from epagis.building.reading.keys import as_table, get, is_number, refuse_unknown, suggestion, within
from epagis.building.reading.pattern_tables import table_patterns
from epagis.building.recipe import Recipe
from epagis.errors import DataError
from epagis.formats.inp import read_inp
from epagis.formats.inp.control_text import parse_controls, parse_rules
from epagis.formats.inp.read_settings import states_units
from epagis.formats.inp.source import Source
from epagis.formats.text import read_text_and_doubt
from epagis.model.clock import as_timedelta, format_time
from epagis.model.conversion import convert_units
from epagis.model.network import Network
from epagis.model.options import Options
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS

OPERATION = ("options", "times", "reactions", "energy", "report", "patterns", "curves", "controls", "rules")


def operation_of(recipe: Recipe) -> Network:
    """A network with no features yet. What the recipe says is added to the template, or takes its place."""
    keys = recipe.keys
    units, headloss = _word(keys, "units", tuple(FLOW_UNITS)), _word(keys, "headloss", HEADLOSS_FORMULAS)
    if "template" in keys:
        with within("template"):
            network = _template(recipe, units, headloss)
    elif units and headloss:
        network = Network(options=Options(units=units, headloss=headloss))
    else:
        raise DataError(
            'It must say what its numbers mean. Start it with lines such as units = "LPS", headloss = "H-W".'
        )
    network.title = get(keys, "title", str, "")
    for group in ("options", "times", "reactions", "energy"):
        with within(f"[{group}]"):
            _set(getattr(network, group), as_table(keys.get(group, {})))
    with within("[patterns]"):
        patterns = _rows(_pattern_lists(recipe, network), ["multiplier"], "[0.5, 1.2, 1.3]")
    with within("[curves]"):
        curves = _rows(as_table(keys.get("curves", {})), ["dc_x", "dc_y"], "[[0, 90], [40, 70]]")
    rules = parse_rules(_lines(keys, "rules"))
    network.patterns, network.curves = _overlaid(network.patterns, patterns), _overlaid(network.curves, curves)
    network.controls += parse_controls(_lines(keys, "controls"))
    network.rules = [rule for rule in network.rules if rule.name not in {new.name for new in rules}] + rules
    return network


def _pattern_lists(recipe: Recipe, network: Network) -> dict[str, Any]:
    """The recipe's patterns, with its tables read. A table that has times also sets the pattern step."""
    given = as_table(recipe.keys.get("patterns", {}))
    tables: dict[str | None, Mapping[str, Any]] = {n: v for n, v in given.items() if isinstance(v, Mapping)}
    lists = {name: value for name, value in given.items() if name not in tables}
    if not isinstance(lists.get("table", []), list | tuple):
        whole = {key: value for key, value in lists.items() if not isinstance(value, list | tuple)}
        tables, lists = {None: whole} | tables, {key: value for key, value in lists.items() if key not in whole}
    settled = bool(lists or len(network.patterns)) or "pattern_step" in as_table(recipe.keys.get("times", {}))
    read: dict[str, Any] = {}
    for name, keys in tables.items():
        patterns, step = table_patterns(recipe, keys, name)
        read |= patterns
        if step and settled and step != network.times.pattern_step:
            raise DataError(
                f"The table has a step of {format_time(step)}, but the model's patterns have one of "
                f"{format_time(network.times.pattern_step)}. Give all one step, and set pattern_step in [times]."
            )
        if step:
            network.times.pattern_step, settled = step, True
    return read | lists


def _word(keys: dict[str, Any], key: str, choices: tuple[str, ...]) -> Any:
    word = get(keys, key, str)
    if word is not None and word.upper() not in choices:
        raise DataError(f"{key} cannot be '{word}'. {suggestion(word, choices)}")
    return word and word.upper()


def _template(recipe: Recipe, units: str | None, headloss: str | None) -> Network:
    path, encoding = recipe.path(get(recipe.keys, "template", str, "")), get(recipe.keys, "encoding", str)
    template = read_inp(path, encoding=encoding)
    # A file of patterns and controls alone states no units, and EPANET's default would be a guess.
    stated = states_units(Source(read_text_and_doubt(path, encoding)[0], path.name))
    if not (stated or len(template.pipes)):
        if not (units and headloss):
            raise DataError(f"'{path.name}' does not state its units. Give units and headloss in the recipe.")
        template.options.units = units
    elif units and units != template.options.units:
        if template.pipes.empty:  # only its features tell what a curve or a control's number measures
            raise DataError(
                f"'{path.name}' is in {template.options.units}, and the recipe in {units}. Use one of them."
            )
        template = convert_units(template, units)
    template.options.headloss = headloss or template.options.headloss
    template.options.map_file = None
    return Network(**{name: getattr(template, name) for name in OPERATION})


def _set(settings: Any, keys: dict[str, Any]) -> None:
    known = {each.name: each for each in fields(settings) if each.name not in ("units", "headloss")}
    if misplaced := keys.keys() & {"units", "headloss"}:
        raise DataError(f"Move {min(misplaced)} above the first [table].")
    refuse_unknown(keys, known)
    for name in keys:
        if keys[name] is not None:
            setattr(settings, name, _setting(keys, known[name]))


def _setting(keys: dict[str, Any], setting: Field[Any]) -> Any:
    if choices := setting.metadata.get("choices"):
        return _word(keys, setting.name, choices)
    if setting.type in (timedelta, timedelta | None):
        return as_timedelta(keys[setting.name], setting.name)
    if setting.type in (float, float | None):
        return float(get(keys, setting.name, Real))
    return get(keys, setting.name, setting.type if setting.type in (int, bool) else str)


def _rows(lists: dict[str, Any], columns: list[str], example: str) -> pd.DataFrame:
    rows = []
    for name in lists:
        points = [point if isinstance(point, list | tuple) else [point] for point in get(lists, name, list, [])]
        if not points or not all(len(point) == len(columns) and all(map(is_number, point)) for point in points):
            raise DataError(f"'{name}' must be a list such as {example}.")
        rows += [(name, *map(float, point)) for point in points]
    return pd.DataFrame(rows, columns=["dc_id", *columns])


def _overlaid(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    kept = [frame for frame in (old[~old["dc_id"].isin(new["dc_id"])], new) if len(frame)]
    return pd.concat(kept, ignore_index=True) if kept else old


def _lines(keys: dict[str, Any], key: str) -> str:
    lines = keys.get(key, "")
    if isinstance(lines, list | tuple) and all(isinstance(line, str) for line in lines):
        return "\n".join(lines)
    return str(get(keys, key, str, ""))
