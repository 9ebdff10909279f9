"""Put the report together, as [REPORT] and STATISTIC ask."""

import os
from collections.abc import Iterator

from epagis._version import __version__
from epagis.atomic import replacing
from epagis.errors import DataError, some_of, warn
from epagis.formats.report import narrative
from epagis.formats.report.feature_tables import FeatureTable, energy_table
from epagis.formats.report.pages import Pages
from epagis.model.columns import Columns
from epagis.model.network import Network, units_of
from epagis.model.pipe_valves import with_valves_as_pipes
from epagis.model.units import Quantity
from epagis.simulation import statistics
from epagis.simulation.results import (
    Results,
    as_solved,
    in_blocks,
    result_units,
    run_log,
    shown_values,
    stored_statistic,
)
from epagis.simulation.variables import Values

_RULE = ["-" * 72]
_STATISTIC_TITLES = {"AVERAGED": "AVERAGE", "RANGE": "DIFFERENTIAL"}  # as EPANET heads its tables


def write_report(network: Network, results: Results, path: str | os.PathLike[str]) -> None:
    """Write the text report of a run, with the contents that `network.report` and `network.times.statistic` ask for.

    Parameters
    ----------
    network
        The network that was solved. The status report needs `network.report.status` to have been set before the run.
    results
        From `simulate` or `read_results`.
    path
        The file to write, in UTF-8.

    Raises
    ------
    DataError
        The results are in other units than the network.
    EpagisError
        The file cannot be written.

    Examples
    --------
    >>> net = epagis.read("town.inp")
    >>> net.report.status = "YES"
    >>> epagis.write_report(net, epagis.simulate(net, duration=6), "town.rpt")
    >>> "Hydraulic Status:" in open("town.rpt", encoding="utf-8").read()
    True
    """
    network = as_solved(network, results)
    units = units_of(network)
    if result_units(results) not in (None, (units.flow, units.pressure)):
        raise DataError("The results are in other units than the network. Give the network that was solved.")
    report, model = network.report, Columns(with_valves_as_pipes(network))
    tables = [FeatureTable(model, results, kind) for kind in ("nodes", "links")]
    unknown = [f"[REPORT] lists the {t.kind} {some_of(t.unknown)}, which the model lacks." for t in tables if t.unknown]
    title, log = network.title.splitlines(), run_log(results)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace") as file:
        pages = Pages(file, report.page_size, "".join(title[:1])[:70])
        pages.write([f"epagis {__version__}: hydraulic and water quality analysis", *(["", *title] if title else [])])
        if report.summary:
            pages.section("Summary:", _RULE, narrative.summary(network, results, log))
        if report.messages and (messages := [*results.warnings["message"], *unknown]):
            pages.section("Warnings:", _RULE, narrative.warning_lines(messages))
        if report.status != "NO" and len(log.steps):
            pages.section("Hydraulic Status:", _RULE, narrative.status(log, report.status == "FULL"))
        if report.status != "NO" and log.flow_balance:
            heading = f"Hydraulic Flow Balance ({units.label(Quantity.FLOW)}):"
            pages.section(heading, _RULE, narrative.flow_balance(log.flow_balance))
        if report.status != "NO" and len(results.mass_balance):
            balance = narrative.mass_balance(results.mass_balance, log.mass_rates)
            pages.section("Water Quality Mass Balance:", _RULE, balance)
        if report.energy and len(results.energy):
            pages.section("Energy Usage:", *energy_table(results.energy, units.metric))
        for table, heading, values in _moments(network, results, [table for table in tables if table]):
            pages.section(heading, table.heading(), table.rows(values))
    for remark in unknown:
        warn(remark)


def _moments(
    network: Network, results: Results, tables: list[FeatureTable]
) -> Iterator[tuple[FeatureTable, str, dict[str, Values]]]:
    """Each table with its title and its variables: at every report time, or once for a statistic."""
    if not (tables and len(results.times)):
        return
    statistic = stored_statistic(results) or network.times.statistic
    if statistic != "NONE":
        for table in tables:
            if stored_statistic(results):
                values = {name: shown_values(results, table.kind)(name)[0] for name in table.variables}
            else:
                values = statistics.reduced(results, table.kind, table.variables, statistic)
            yield table, f"{_STATISTIC_TITLES.get(statistic, statistic)} {_name(table)}:", values
        return
    for block in in_blocks(results):
        arrays = [dict(zip(t.variables, map(shown_values(block, t.kind), t.variables), strict=True)) for t in tables]
        for row, time in enumerate(block.times):
            when = f" at {narrative.clock(time)} hrs" if len(results.times) > 1 or time.total_seconds() else ""
            for table, variables in zip(tables, arrays, strict=True):
                yield table, f"{_name(table)}{when}:", {name: values[row] for name, values in variables.items()}


def _name(table: FeatureTable) -> str:
    return f"{table.kind[:-1].capitalize()} Results"
