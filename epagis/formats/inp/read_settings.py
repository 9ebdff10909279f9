"""Read the settings of the whole model: [OPTIONS], [TIMES], [REPORT], [BACKDROP] and the global lines of others."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from epagis.formats.inp import keywords
from epagis.formats.inp.keywords import Keyword
from epagis.formats.inp.source import InpLine, LineError, Source, UnknownKeyword
from epagis.formats.inp.words import either, keyword, to_number
from epagis.model.clock import as_timedelta
from epagis.model.options import Backdrop, Energy, Options, Reactions, Report, ReportField, Times

_IDLE_OPTIONS = ("SEGM", "VERI")  # EPANET 1 knew them; later versions accept them and do nothing
_MANUAL_BACKFLOW = Keyword("EMITter BACKflow", "backflow_allowed")  # the manual's spelling, which EPANET refuses
_LARGEST_COUNT = 2**31 - 1


def read_options(lines: Iterable[InpLine]) -> Options:
    """The options that some lines of [OPTIONS] give."""
    options = Options(units="GPM", headloss="H-W")
    for line in lines:
        with line:
            if len(line.fields) > 1 and not keyword(line.fields[0], _IDLE_OPTIONS):
                _read_option(options, _find(line, (_MANUAL_BACKFLOW, *keywords.OPTIONS)), line)
    return options


def states_units(source: Source) -> bool:
    """Whether the flow units are the file's own, and not EPANET's default."""
    units = next(key for key in keywords.OPTIONS if key.attribute == "units")
    return any(len(line.fields) > 1 and units.begins(line.fields) for line in source.rows("OPTIONS"))


def _read_option(options: Options, key: Keyword, line: InpLine) -> None:
    if len(line.fields) <= key.length:
        line.note("ignored, as in EPANET, since the option has no value")
    elif key.attribute == "quality":
        _read_quality(options, line)
    elif key.attribute == "units" and line.fields[1].upper() == "SI":
        options.units = "LPS"
    else:
        _set(options, key, line)
    match key.attribute:
        case "unbalanced":
            _read_extra_trials(options, line)
        case "hydraulics":
            options.hydraulics_file = _file_name(line, 2)
        case "minimum_pressure" if options.required_pressure == 0.1 and options.minimum_pressure > 0:
            options.required_pressure = None  # EPANET takes 0.1 for "not given", and lets it follow the minimum


def _read_extra_trials(options: Options, line: InpLine) -> None:
    options.extra_trials = 0
    if options.unbalanced != "CONTINUE" or len(line.fields) < 3:
        return
    if to_number(line.fields[2]) is None:
        line.note("there are no extra trials, as in EPANET, since no number follows CONTINUE")
    elif (count := _count(line, 2)) == -1:
        options.unbalanced = "STOP"
        line.note("read as STOP, as in EPANET")
    else:
        options.extra_trials = max(count, 0)


def _read_quality(options: Options, line: InpLine) -> None:
    kind = keyword(line.fields[1], ("NONE", "CHEMICAL", "AGE", "TRACE"))
    options.quality = kind or "CHEMICAL"
    units = line.fields[2] if len(line.fields) > 2 else "mg/L"
    if kind == "TRACE":
        options.trace_node = line.text(2, "the ID of the node to trace")
    elif kind is None:
        options.chemical_name, options.chemical_units = line.fields[1], units
    elif kind == "CHEMICAL" and "/" in units:  # EPANET ignores these, and shows mg/L; they change no number
        options.chemical_units = units


def read_times(source: Source) -> Times:
    times = Times()
    for line in source.rows("TIMES"):
        with line:
            if keyword(line.fields[0], ["MINI"]):  # MINIMUM TRAVELTIME does nothing
                continue
            key = _find(line, keywords.TIMES)
            if key.attribute == "statistic" and line.fields[-1].upper() == "NO":
                times.statistic = "NONE"
            elif key.attribute == "statistic":
                _set(times, key, line, _last(line, key))
            else:
                setattr(times, key.attribute, _time(line, key))
    times.start_clocktime %= timedelta(days=1)
    return times


def _time(line: InpLine, key: Keyword) -> timedelta:
    """EPANET takes the time from the end of the line."""
    count = len(line.fields)
    start = max(1, count - 2 if count > 2 and line.fields[-1].isalpha() else count - 1)
    if start > key.length:
        line.note("only the last time on the line counts, as in EPANET")
    return as_timedelta(line.hours(start, count))


def read_reactions(lines: Iterable[InpLine]) -> Reactions:
    reactions = Reactions()
    for line in lines:
        with line:
            key = _find(line, keywords.REACTIONS, also=tuple(keywords.REACTION_COLUMNS))
            _set(reactions, key, line, len(line.fields) - 1)
    return reactions


def read_energy(lines: Iterable[InpLine]) -> Energy:
    energy = Energy()
    for line in lines:
        with line:
            key = _find(line, keywords.ENERGY, also=("PUMP",))
            _set(energy, key, line, key.length if key.attribute == "demand_charge" else _last(line, key))
    return energy


def read_report(source: Source) -> Report:
    report = Report()
    for line in source.rows("REPORT"):
        with line:
            first = line.fields[0].upper()
            if kind := keyword(first, ("NODE", "LINK")):
                _read_selection(report, f"{kind.lower()}s", line)
            elif name := _report_field(first):
                _read_report_field(report.fields.setdefault(name, ReportField()), line)
            else:
                key = _find(line, keywords.REPORT, also=("NODES", "LINKS", "a variable such as PRESSURE"))
                _read_report_setting(report, key, line)
    return report


def _read_report_setting(report: Report, key: Keyword, line: InpLine) -> None:
    try:
        _set(report, key, line, key.length if key.attribute == "file" else _last(line, key))
    except LineError as error:
        if key.attribute in ("file", "page_size"):
            raise
        line.note(f"ignored, as in EPANET; {error}")


def _report_field(word: str) -> str | None:
    if word == "POSITION":  # the user manual's name
        return "STATE"
    shortened = (name for name in reversed(keywords.REPORT_FIELDS) if len(word) > 3 and name.startswith(word))
    return next(shortened, None) or keyword(word, keywords.REPORT_FIELDS)


def _read_selection(report: Report, kind: str, line: InpLine) -> None:
    line.text(1, "ALL, NONE or IDs")
    if (last := line.fields[-1].upper()) in ("ALL", "NONE"):
        setattr(report, f"all_{kind}", last == "ALL")
        setattr(report, kind, [])
    else:
        setattr(report, f"all_{kind}", False)
        getattr(report, kind).extend(line.fields[1:])


def _read_report_field(field: ReportField, line: InpLine) -> None:
    if len(line.fields) == 1:
        field.shown = True
    elif keyword(line.fields[1], ["PREC"]):
        field.shown, field.precision = True, _count(line, 2)
    elif (word := line.word(1, ("YES", "NO", "ABOVE", "BELOW", "PRECISION"))) in ("YES", "NO"):
        field.shown = word == "YES"
    else:
        setattr(field, word.lower(), line.number(2))


def read_backdrop(backdrop: Backdrop, source: Source) -> Backdrop:
    """`backdrop` with what the file says of it. EPANET's engine skips this section, so nothing here is a fault."""
    for line in source.rows("BACKDROP"):
        word, values = keyword(line.fields[0], ("DIM", "UNIT", "FILE", "OFFSET")), line.fields[1:]
        numbers: Any = tuple(source.number(value, line.index) for value in values if word in ("DIM", "OFFSET"))
        if word == "UNIT":
            backdrop.units = " ".join(values) or None
        elif word == "FILE":
            backdrop.file = " ".join(values) or None
        elif word == "DIM" and len(numbers) == 4 and None not in numbers:
            backdrop.dimensions = numbers
        elif word == "OFFSET" and len(numbers) == 2 and None not in numbers:
            backdrop.offset = numbers
        else:
            line.note("ignored, since it is not DIMENSIONS with four numbers, OFFSET with two, UNITS or FILE")
    return backdrop


def _find(line: InpLine, known: Sequence[Keyword], also: tuple[str, ...] = ()) -> Keyword:
    for key in known:
        if key.begins(line.fields):
            return key
    raise UnknownKeyword(f"expected {either([*(key.text for key in known if key is not _MANUAL_BACKFLOW), *also])}")


def _set(settings: Any, key: Keyword, line: InpLine, position: int | None = None) -> None:
    """Give a setting the value on its line, read as the type that the setting is declared with."""
    position = key.length if position is None else position
    declared = settings.__dataclass_fields__[key.attribute]
    value: object
    if choices := declared.metadata.get("choices"):
        value = line.word(position, choices)
    elif declared.type is bool:
        value = line.word(position, ("YES", "NO")) == "YES"
    elif declared.type is int:
        value = _count(line, position)
    elif declared.type in (float, float | None):
        value = line.number(position)
    elif key.attribute.endswith("file"):
        value = _file_name(line, position)
    else:
        value = line.text(position, "an ID")
    setattr(settings, key.attribute, value)
    if key.length == 2 and line.fields[1][:3].upper() != key.text.split()[1][:3]:
        line.note(f"read as {key.text}, as in EPANET")


def _last(line: InpLine, key: Keyword) -> int:
    """The place of a value that EPANET takes from the end of the line, as in `PAGE SIZE 55`."""
    return max(key.length, len(line.fields) - 1)


def _count(line: InpLine, position: int) -> int:
    if abs(value := line.number(position)) > _LARGEST_COUNT:
        raise LineError(f"expected a whole number up to {_LARGEST_COUNT}")
    return int(value)


def _file_name(line: InpLine, position: int) -> str:
    line.text(position, "a file name")
    return " ".join(line.fields[position:])
