"""Write the settings of the whole model. Those that few models use are left out while they have their default."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any

from epagis.formats.inp import keywords
from epagis.formats.inp.keywords import Keyword
from epagis.formats.inp.layout import free_lines
from epagis.formats.inp.words import format_number, keyword, quoted
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network
from epagis.model.options import Backdrop, Options, Report

_IDS_PER_LINE = 8


def setting_sections(network: Network) -> dict[str, list[str]]:
    sections = {
        "ENERGY": _pairs(network.energy, keywords.ENERGY),
        "REACTIONS": _pairs(network.reactions, keywords.REACTIONS),
        "TIMES": _pairs(network.times, keywords.TIMES),
        "REPORT": [*_pairs(network.report, keywords.REPORT), *_report_choices(network.report)],
        "OPTIONS": _pairs(network.options, keywords.OPTIONS, _compound_options(network.options)),
        "BACKDROP": _backdrop(network.backdrop),
    }
    return {name: free_lines(f" {word:<21} {value}" for word, value in pairs) for name, pairs in sections.items()}


def _pairs(settings: Any, known: Iterable[Keyword], texts: dict[str, str] | None = None) -> Iterator[tuple[str, str]]:
    for key in known:
        value, declared = getattr(settings, key.attribute), settings.__dataclass_fields__[key.attribute]
        if value is not None and (key.always_written or value != declared.default):
            if declared.type in (timedelta, timedelta | None):
                value = as_timedelta(value, key.text.lower())
            yield key.text, (texts or {}).get(key.attribute) or _format(value)


def _format(value: Any) -> str:
    if isinstance(value, bool):
        return "YES" if value else "NO"
    if isinstance(value, timedelta):
        return format_time(value)
    return quoted(value) if isinstance(value, str) else format_number(value)


def _compound_options(options: Options) -> dict[str, str]:
    """The text of the options that take more than one value."""
    texts = {"hydraulics": f"{options.hydraulics} {quoted(options.hydraulics_file or '')}"}
    if options.unbalanced == "CONTINUE" and options.extra_trials:
        texts["unbalanced"] = f"CONTINUE {options.extra_trials}"
    if options.quality == "TRACE":
        texts["quality"] = f"TRACE {quoted(options.trace_node or '')}"
    elif options.quality == "CHEMICAL":
        # EPANET would take a name such as "Agent" or "Tracer" for another kind of analysis.
        name = options.chemical_name
        name = f"_{name}" if keyword(name, ("NONE", "AGE", "TRACE")) else name
        texts["quality"] = f"{quoted(name or 'Chemical')} {quoted(options.chemical_units)}"
    return texts


def _report_choices(report: Report) -> Iterator[tuple[str, str]]:
    for word, everything, ids in (("NODES", report.all_nodes, report.nodes), ("LINKS", report.all_links, report.links)):
        if everything:
            yield word, "ALL"
        else:
            for start in range(0, len(ids), _IDS_PER_LINE):
                yield word, " ".join(map(quoted, ids[start : start + _IDS_PER_LINE]))
    for name, field in sorted(report.fields.items()):
        limits = {"PRECISION": field.precision, "ABOVE": field.above, "BELOW": field.below}
        yield from ((name, f"{word} {_format(value)}") for word, value in limits.items() if value is not None)
        # PRECISION also turns a variable on, so this comes after it.
        shown = field.shown if field.shown is not None or field.precision is None else name in keywords.SHOWN_FIELDS
        if shown is not None and not (shown and field.precision is not None):
            yield name, _format(shown)


def _backdrop(backdrop: Backdrop) -> Iterator[tuple[str, str]]:
    if backdrop.dimensions:
        yield "DIMENSIONS", " ".join(map(format_number, backdrop.dimensions))
    if backdrop.units:
        yield "UNITS", backdrop.units
    if backdrop.file:
        yield "FILE", backdrop.file
    if backdrop.offset:
        yield "OFFSET", " ".join(map(format_number, backdrop.offset))
