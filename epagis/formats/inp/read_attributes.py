"""Read the sections that add to nodes and links by their ID, such as [DEMANDS], [STATUS] and [SOURCES]."""

import numpy as np
import pyarrow.compute as pc

from epagis.formats.inp.draft_layers import DraftLayer, Family, as_numpy, columns_in, read_column
from epagis.formats.inp.keywords import PUMP_ENERGY_COLUMNS, REACTION_COLUMNS
from epagis.formats.inp.read_elements import without_asterisks
from epagis.formats.inp.read_settings import read_energy, read_reactions
from epagis.formats.inp.source import InpRows, Source
from epagis.model.options import Energy, Options, Reactions
from epagis.model.schema import COLUMNS

MOST_RANGE_TESTS = 50_000_000  # lines that give a range of IDs, times the IDs that each is tried on


def read_attributes(source: Source, nodes: Family, links: Family) -> None:
    """Fill in every column that has a section of its own."""
    _read_placed(source, "EMITTERS", nodes, "junctions", 2, "a junction's ID and a coefficient")
    _read_placed(source, "LEAKAGE", links, "pipes", 3, "a pipe's ID, a leak area and an expansion")
    _read_mixing(source, nodes)
    _read_initial_quality(source, nodes)
    _read_sources(source, nodes)
    _read_status(source, links)
    _read_tags(source, nodes, links)
    rows = source.rows("ROUGHNESS")
    rows.skipping(rows.counts > 0, "[ROUGHNESS] has no effect")


def _found(rows: InpRows, family: Family, field: int = 0, *, strict: bool = True) -> tuple[InpRows, np.ndarray]:
    """The rows whose ID is defined, and the position of each."""
    ids = rows.text(field)
    positions = family.find(ids)
    if strict:
        rows.refuse(positions < 0, f"the ID of a {family.noun} that the file defines", ids)
    else:
        rows.skipping(positions < 0, f"the file defines no such {family.noun}")
    return rows[positions >= 0], positions[positions >= 0]


def _in_layer(rows: InpRows, positions: np.ndarray, family: Family, layer: str) -> tuple[InpRows, np.ndarray]:
    inside = family.within(layer, positions)
    return rows.skipping(~inside, f"it applies only to {layer}"), positions[inside]


def _found_with_ranges(
    rows: InpRows, family: Family, field: int = 0, *, strict: bool = True
) -> tuple[InpRows, np.ndarray]:
    """Like `_found`, where `first last value` stands for a row for every ID from `first` to `last`."""
    ranged = rows.counts > field + 2
    single, positions = _found(rows[~ranged], family, field, strict=strict)
    if not ranged.any():
        return single, positions
    if ranged.sum() * len(family.ids) > MOST_RANGE_TESTS:
        rows.refuse(ranged, "one ID and a value, since the file has too many ranges of IDs for its size")
        return single, positions
    lines, members, numbers = [single.lines], [positions], _leading_integers(family.ids)
    for line in rows[ranged]:
        first, last = line.fields[field : field + 2]
        low, high = _leading_integers([first, last])
        if low > 0 and high > 0:
            inside = (numbers >= low) & (numbers <= high)
        else:
            inside = as_numpy(pc.and_(pc.greater_equal(family.ids, first), pc.less_equal(family.ids, last)))
        if not inside.any():
            line.note("the line has no effect: its first two values are a range of IDs, and none lies in it")
        members.append(np.flatnonzero(inside))
        lines.append(np.full(inside.sum(), line.index))
    order = np.argsort(every := np.concatenate(lines), kind="stable")
    return rows[np.searchsorted(rows.lines, every[order])], np.concatenate(members)[order]


def _leading_integers(ids: object) -> np.ndarray:
    digits = pc.struct_field(pc.extract_regex(ids, r"^\+?(?P<digits>\d{1,18})"), "digits")
    return np.asarray(pc.cast(digits, "int64").fill_null(0))


def _read_placed(source: Source, section: str, family: Family, layer: str, least: int, expected: str) -> None:
    rows, positions = _in_layer(*_found(source.rows(section).needing(least, expected), family), family, layer)
    for position, column in columns_in(layer, section).items():
        family.put(column.name, positions, read_column(rows, column, position), layer)


def _read_mixing(source: Source, nodes: Family) -> None:
    rows, positions = _in_layer(*_found(source.rows("MIXING").with_values(), nodes), nodes, "tanks")
    models = read_column(rows, COLUMNS["tanks"]["mixing_model"], 1)
    zoned, fractions = models == "2COMP", rows.numbers(2, None)
    rows.refuse(zoned & (rows.counts > 2) & np.isnan(fractions), "a number for the mixing fraction", rows.text(2))
    rows.note(zoned & (rows.counts > 3), "the fraction was kept; EPANET takes 1 if anything follows it")
    fractions[~zoned & ((fractions < 0) | (fractions > 1))] = np.nan  # only 2COMP looks at it
    nodes.put("mixing_model", positions, models, "tanks")
    nodes.put("mixing_fraction", positions, fractions, "tanks")


def _read_initial_quality(source: Source, nodes: Family) -> None:
    rows, positions = _found_with_ranges(source.rows("QUALITY").with_values(), nodes)
    nodes.put("initial_quality", positions, rows.numbers(np.minimum(rows.counts - 1, 2), "initial quality"))


def _read_sources(source: Source, nodes: Family) -> None:
    rows, positions = _found(source.rows("SOURCES").needing(2, "a node's ID, a source type and a strength"), nodes)
    types = rows.keywords(1, COLUMNS["junctions"]["source_type"].choices, strict=False)
    strength_at = 1 + types.astype(bool)  # the type may be left out
    rows.refuse(rows.counts <= strength_at, "a strength after the source type")
    nodes.put("source_type", positions, np.where(types.astype(bool), types, "CONCEN"))
    nodes.put("source_strength", positions, rows.numbers(strength_at, "source strength"))
    nodes.put("source_pattern", positions, without_asterisks(rows.text(strength_at + 1)))


def _read_status(source: Source, links: Family) -> None:
    rows = source.rows("STATUS").needing(2, "a link's ID, and OPEN, CLOSED or a number")
    rows, positions = _found_with_ranges(rows, links)
    last = rows.counts - 1
    words = rows.keywords(last, ("OPEN", "CLOSED", "ACTIVE"), strict=False)
    numeric, values = ~words.astype(bool), np.full(len(rows), np.nan)
    values[numeric] = rows[numeric].numbers(last[numeric], None)
    active = (words == "ACTIVE") & links.within("valves", positions)
    rows.note(active, "the valve was left to follow its setting; EPANET refuses the word ACTIVE here")
    unread = (numeric & ~(values >= 0)) | ((words == "ACTIVE") & ~active)
    rows.refuse(unread, "OPEN, CLOSED or a number that is not negative", rows.text(last))

    alone = rows.counts == 2  # a range passes over the links that it cannot apply to
    check_valve = links.having("pipes", "status", "CV", positions)
    curve_only = links.having("valves", "type", "GPV", positions) & numeric
    rows.refuse(check_valve & alone, "no status for a pipe with a check valve")
    rows.refuse(curve_only & alone, "OPEN or CLOSED for a GPV")
    rows.skipping(numeric & alone & links.within("pipes", positions), "a number does nothing to a pipe")
    positions = np.where(check_valve | curve_only | unread, -1, positions)

    links.put("status", positions[~numeric], words[~numeric], "pipes")
    links.put("status", positions, np.where(numeric, np.where(values > 0, "OPEN", "CLOSED"), words), "pumps")
    running = words != "CLOSED"
    links.put("speed", positions[running], np.where(numeric, values, 1.0)[running], "pumps")
    links.put("status", positions, np.where(numeric, "ACTIVE", words), "valves")
    links.put("setting", positions[numeric], values[numeric], "valves")


def _read_tags(source: Source, nodes: Family, links: Family) -> None:
    rows = source.rows("TAGS")
    kinds = rows.keywords(0, ("NODE", "LINK"), strict=False)
    usable = kinds.astype(bool) & (rows.counts > 2)
    rows.note(~usable, "ignored, since it is not NODE or LINK, an ID and a tag")
    for family in (nodes, links):
        tagged, positions = _found(rows[usable & (kinds == family.noun.upper())], family, 1, strict=False)
        tags, long = as_numpy(tagged.text(2)), tagged.counts > 3
        for row, line in zip(np.flatnonzero(long), tagged[long], strict=False):
            tags[row] = " ".join(line.fields[2:])
        tagged.note(long, "the whole tag was kept; EPANET reads only its first word")
        family.put("tag", positions, tags)


def read_demands(source: Source, nodes: Family, options: Options) -> DraftLayer:
    """Put each junction's first line in place of its own demand, and give the other lines as a table."""
    rows = source.rows("DEMANDS").needing(2, "a junction's ID and a demand")
    positions = nodes.find(rows.text(0))
    multiplier = np.zeros(len(rows), bool)
    multiplier[positions < 0] = rows[positions < 0].keywords(0, ["MULT"], strict=False).astype(bool)
    for line in rows[multiplier]:
        with line:
            options.demand_multiplier = line.number(1)
            line.note("read as the option DEMAND MULTIPLIER, as EPANET did up to 2.2")
    stored = (positions >= 0) & ~nodes.within("junctions", positions)
    rows.skipping(stored, "it applies only to junctions")
    rows, positions = rows[~stored & ~multiplier], positions[~stored & ~multiplier]

    first = np.zeros(len(rows), bool)
    first[np.unique(positions, return_index=True)[1]] = True
    first &= positions >= 0
    own, further = _demand_table(rows[first]), _demand_table(rows[~first])
    for column in ("demand", "pattern", "demand_category"):
        nodes.put(column, positions[first], own.columns[column], "junctions")
    return further


def _demand_table(rows: InpRows) -> DraftLayer:
    table = DraftLayer.read("demands", rows)
    table.columns["demand_category"] = rows.comments()
    return table


def read_reaction_section(source: Source, nodes: Family, links: Family) -> Reactions:
    """Fill in the coefficients of single pipes and tanks, and give the global ones."""
    rows = source.rows("REACTIONS")
    rows = rows.skipping(rows.counts < 3, "the line has fewer than three fields")
    kinds = rows.keywords(0, tuple(REACTION_COLUMNS), strict=False)
    for kind, (layer, column) in REACTION_COLUMNS.items():
        family = nodes if layer in nodes.tables else links
        own, positions = _found_with_ranges(rows[kinds == kind], family, 1, strict=False)
        own.skipping(~family.within(layer, positions) & (own.counts == 3), f"it applies only to {layer}")
        family.put(column, positions, own.numbers(own.counts - 1, "coefficient"), layer)
    return read_reactions(rows[~kinds.astype(bool)])


def read_energy_section(source: Source, links: Family) -> Energy:
    """Fill in the prices and efficiencies of single pumps, and give the global ones."""
    rows = source.rows("ENERGY")
    of_pump = rows.keywords(0, ["PUMP"], strict=False).astype(bool)
    own = rows[of_pump].needing(4, "PUMP, its ID, then PRICE, PATTERN or EFFICIENCY and a value")
    positions = links.find(own.text(1))
    own.refuse(~links.within("pumps", positions), "the ID of a pump that the file defines", own.text(1))
    kinds = own.keywords(own.counts - 2, tuple(PUMP_ENERGY_COLUMNS))
    for kind, column in PUMP_ENERGY_COLUMNS.items():
        chosen = own[kinds == kind]
        values = read_column(chosen, COLUMNS["pumps"][column], chosen.counts - 1)
        links.put(column, positions[kinds == kind], values, "pumps")
    return read_energy(rows[~of_pump])
