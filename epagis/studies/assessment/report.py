"""The report of an assessment, as one page to print."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epagis._version import __version__
from epagis.errors import counted
from epagis.maps import printed
from epagis.maps.printed import Html, heading, paragraph
from epagis.maps.scales import round_step
from epagis.maps.themes import Graduated
from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.units import Quantity
from epagis.printing import TextTable
from epagis.studies.answer import Answer
from epagis.studies.assessment import pictures
from epagis.studies.assessment.chapters import caution_list, chapter
from epagis.studies.assessment.criteria import CRITERIA, JUDGED
from epagis.studies.assessment.judging import Judged
from epagis.studies.assessment.layers import FAIL
from epagis.studies.assessment.storage import NEEDS
from epagis.studies.assessment.tables import (
    amount_text,
    layer_table,
    limit_text,
    number_text,
    place_text,
    scenario_groups,
    scenario_verdicts,
    scenarios_in_words,
    text_of,
    verdict_in_words,
    verdict_table,
)

_FORMULAS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}
_ORIGINS = {"default": "default", "model": "the model", "given": "given"}
_CHIEF_CAUSES, _CAUSES, _WORST, _MOST_ROWS, _MOST_PANELS, _MOST_COLOURS = 8, 5, 8, 70, 8, 6


def _edges(low: float, high: float) -> Array:
    """Two limits, and some round numbers between them."""
    step = round_step((high - low) / 5)
    return np.array([low, *step * np.arange(np.ceil(low / step + 0.4), np.floor(high / step - 0.4) + 1), high])


class Report:
    """Each method gives the parts of one chapter, or none if the model has no such features."""

    def __init__(
        self, answer: Answer, judged: Judged, profiles: Sequence[Answer], chapters: Sequence[Answer], title: str | None
    ) -> None:
        self._answer, self._judged, self._profiles, self._chapters = answer, judged, profiles, chapters
        self._layers, self._network, self._units = judged.layers, judged.solved.network, judged.solved.units
        self._title = title or self._network.title.strip().partition("\n")[0].strip() or answer.conditions.get("model")
        self._maps = pictures.Maps(judged)

    def write(self, path: Any) -> None:
        makers: list[tuple[str, Callable[[], Iterator[Html]]]] = [
            ("The model and its assumptions", self._model),
            ("Failures and their causes", self._failures),
            ("Pressure zones", self._zones),
            ("Service to customers", self._service),
            ("Fire flow", self._fire),
            ("Pipes", self._pipes),
            ("Storage", self._storage),
            ("Pumping", self._pumping),
            ("Profiles", self._saved_profiles),
            ("Scenarios compared", self._scenarios),
            *((each.conditions.get("study", "Study"), partial(chapter, each)) for each in self._chapters),
            ("Warnings", self._warnings),
        ]
        made = [(title, parts) for title, make in makers if (parts := list(make()))]
        titles = {f"chapter-{number}": f"{number}. {title}" for number, (title, _) in enumerate(made, 1)}
        body = [*self._summary(), printed.together(heading("Contents"), printed.contents(titles))]
        for (anchor, title), (_, parts) in zip(titles.items(), made, strict=True):
            body += [heading(title, anchor=anchor, new_page=anchor == "chapter-1"), *parts]
        conditions = self._answer.conditions
        about = [conditions.get("model"), f"scenario: {self._scenario}", str(date.today()), f"epagis {__version__}"]
        subtitle = ["Assessment of the water distribution system", " · ".join(filter(None, about))]
        printed.write_page(path, self._title or "Assessment", body, subtitle)

    @property
    def _scenario(self) -> str:
        return str(self._answer.layers["verdicts"]["scenario"].iloc[0])

    def _table(self, layer: str, columns: Sequence[str], caption: str, rows: pd.DataFrame | None = None) -> Html:
        """With no `rows`, those of the layer, the failing ones first if they are too many to print."""
        rows = self._layers[layer] if rows is None else rows
        if len(rows) > _MOST_ROWS:
            caption += f": {_MOST_ROWS} of {len(rows):,}. The workbook has all"
            rows = rows.sort_values("assessment", kind="stable") if "assessment" in rows else rows
        text, marks = layer_table(layer, rows.head(_MOST_ROWS), columns, self._units)
        return printed.table(text, caption, marks=marks)

    def _summary(self) -> Iterator[Html]:
        verdicts, causes = self._layers["verdicts"], self._layers["causes"]
        yield paragraph(verdict_in_words(verdicts), "bad" if verdicts["verdict"].eq(FAIL).any() else "good")
        if others := scenarios_in_words(every := self._answer.layers["verdicts"]):
            further = every[every["scenario"] != every["scenario"].iloc[0]]
            yield paragraph(others, "bad" if further["verdict"].eq(FAIL).any() else "good")
        text, marks = verdict_table(verdicts)
        yield printed.table(text, marks=marks)
        notes = ["Times count from the start of the run."]
        if any(len(self._judged.criteria.in_force(name)) > 1 for name in JUDGED):
            notes.append("Some zones have limits of their own: see chapter 1.")
        if len(fire := self._layers["fire_flow"]) and fire["required_flow"].nunique() > 1:
            notes.append("Some hydrants have a required flow of their own.")
        if len(self._answer.cautions):
            notes.append("Read the warnings in the last chapter before you rely on these verdicts.")
        yield paragraph(" ".join(notes), "note")
        if len(causes):
            yield heading("Chief causes", 3)
            totals = verdicts.set_index("criterion")["failures"]
            chief = causes.drop_duplicates("criterion").nlargest(_CHIEF_CAUSES, "failures")
            yield printed.bullets(
                f"{CRITERIA[each['criterion']].title} ({each['failures']:,} of "
                f"{counted(totals[each['criterion']], 'failures')}): {each['explanation']}"
                for each in chief.to_dict("records")
            )

    def _model(self) -> Iterator[Html]:
        network, label, solved = self._network, self._units.label, self._judged.solved
        options, zones = network.options, self._layers["zones"]
        counts = {name: len(getattr(network, name)) for name in ("junctions", "pipes", "reservoirs", "tanks", "pumps")}
        counts |= {"valves": len(network.valves)}
        counts |= {name: len(network.other_layers.get(name, ())) for name in ("hydrants", "customers")}
        total, flow = self._judged.flows.drawn.sum(axis=1), label(Quantity.FLOW)
        peak = f"{amount_text(total.max(), flow)} at the peak, at {format_time(float(solved.seconds[total.argmax()]))}"
        step = format_time(float(solved.seconds[1] - solved.seconds[0])) if solved.span else ""
        age = self._judged.service.age_hours
        given = -solved.node_series("demand", solved.nodes_of("reservoirs"))
        sources = [
            f"{name}: {amount_text(mean, flow)}"
            for name, mean in zip(network.reservoirs["dc_id"], np.nan_to_num(given).mean(axis=0), strict=True)
        ]
        if (injected := self._judged.flows.injected.sum(axis=1).mean()) > 0:
            sources.append(f"inflows at junctions: {amount_text(injected, flow)}")
        yield printed.facts(
            {
                "Title": "" if network.title.strip() == self._title else network.title.strip(),
                "Scenario": "; ".join(filter(None, [self._scenario, self._answer.conditions.get("extent")])),
                "Features": ", ".join(counted(count, name) for name, count in counts.items() if count),
                "Length of pipe": f"{zones['pipe_length'].sum():,.0f} {label(Quantity.LENGTH)}",
                "Demand": f"{amount_text(zones['mean_drawn'].sum(), flow)} on average, and {peak}. "
                f"The demand multiplier is {options.demand_multiplier:g}. "
                + (
                    "Demands depend on pressure" if options.demand_model == "PDA" else "Demands are met at any pressure"
                ),
                "Mean flow of the sources": "; ".join(sources[:12]) + ("; and others" if len(sources) > 12 else ""),
                "Run": f"{self._answer.conditions['time']}, judged every {step}. It starts at "
                f"{format_time(network.times.start_clocktime)} by the clock"
                if solved.span
                else "A snapshot",
                "Water age": f"From the last day of a run of {age:g} h" if np.isfinite(age) else "",
                "Head loss": _FORMULAS[options.headloss],
                "Operation": f"{counted(len(network.controls), 'controls')}, {counted(len(network.rules), 'rules')}",
                "Units": f"Flow in {flow}, pressure in {label(Quantity.PRESSURE)}, length in {label(Quantity.LENGTH)}",
                "Coordinates": network.crs.name if network.crs else "",
            }
        )
        rows = [["Criterion or assumption", "Value", "Meaning", "Set by"]]
        for name, criterion in CRITERIA.items():
            for each in self._judged.criteria.in_force(name):
                title = f"{criterion.title}, zone {each.zone}" if each.zone else criterion.title
                limit = limit_text(name, each.value, criterion.label(self._units)).replace(" ", "\u00a0")
                rows.append([title, limit, criterion.meaning, _ORIGINS[each.origin]])
        yield printed.table(TextTable(rows, left=4), "Design criteria")
        yield paragraph("The defaults are common values. Check them against the standards that apply.", "note")

    def _failures(self) -> Iterator[Html]:
        failures, causes = self._layers["failures"], self._layers["causes"]
        if failures.empty:
            return
        yield paragraph(
            f"There are {counted(len(failures), 'failures')}, with {counted(len(causes), 'causes')}. A cause is where "
            "to look first. Test any remedy in a scenario."
        )
        yield printed.picture(self._maps.of_points("failures", failures, tall=True), "Every failure, by its criterion.")
        rows = [["No.", "Criterion", "Cause", "Worst place", "Worst value", "Failures"]]
        for name, group in causes.groupby("criterion", sort=False):
            title, limit = CRITERIA[str(name)].title, self._judged.criteria[str(name)]
            for each in group.head(_CAUSES).to_dict("records"):
                place = place_text(str(name), each["worst_at"], each["time"])
                worst = amount_text(each["worst"], each["unit"], limit).replace(" ", "\u00a0")
                rows.append([str(each["cause"]), title, each["explanation"], place, worst, f"{each['failures']:,}"])
            if len(rest := group.iloc[_CAUSES:]):
                more = f"{counted(len(rest), 'further causes').capitalize()}: see the workbook."
                rows.append(["", title, more, "", "", f"{rest['failures'].sum():,}"])
        yield printed.table(TextTable(rows, left=4), "Causes, with the commonest of each criterion first")

    def _zones(self) -> Iterator[Html]:
        zones = self._layers["zones"]
        # A short pipe between two pumps or valves is a zone too, but of no interest.
        chief = zones[(zones["customers"] > 0) | (zones["peak_drawn"] > 0) | zones["tanks"].notna()]
        figures = ["customers", "mean_drawn", "peak_drawn", "pipe_length", "lowest_pressure", "highest_pressure"]
        yield self._table("zones", ["zone", *figures, "working_volume", "sources"], "", chief)
        notes = (
            "Pumps, regulating valves and closed links divide the zones. Each is named after its tank or its source."
        )
        if others := len(zones) - len(chief):
            notes += f" The workbook also has {counted(others, 'zones')} with no demand and no tank."
        yield paragraph(notes, "note")
        if 1 < self._layers["pipes"]["zone"].nunique() <= _MOST_COLOURS:
            yield printed.picture(self._maps.of_pipes("pressure_zone"), "The pressure zones.")
        else:
            yield printed.picture(self._maps.of_pipes("diameter"), "The network, by the size of its pipes.")

    def _service(self) -> Iterator[Html]:
        service, criteria = self._layers["service"], self._judged.criteria
        counts = service["layer"].value_counts()
        judged = [counted(counts[name], name) for name in ("customers", "junctions") if name in counts]
        if not judged:
            return
        junctions = " A junction is judged if it has a demand of its own." if "junctions" in counts else ""
        yield paragraph(f"The service was judged at {' and '.join(judged)}.{junctions}")
        low, high = criteria["minimum_pressure"], criteria["maximum_pressure"]
        between = _edges(low, high) if low < high else None
        ages = np.array([1 / 3, 2 / 3, 1, 1.5]) * criteria["water_age"] if criteria["water_age"] > 0 else None
        kinds = {
            "minimum_pressure": ("lowest_time", between, "The lowest pressure of each customer over the run."),
            "maximum_pressure": ("highest_time", between, "The highest pressure of each customer over the run."),
            "pressure_swing": ("swing_time", None, ""),
            "water_age": ("age_time", ages, "The oldest water at each customer on the last day."),
        }
        for name, (time, edges, caption) in kinds.items():
            criterion = CRITERIA[name]
            if not len(known := service.dropna(subset=criterion.column)):
                continue
            known = known.sort_values(criterion.column, ascending=criterion.bound == "at least", kind="stable")
            yield heading(criterion.title, 3)
            if caption:
                breaks = None if edges is None else [float(f"{each:.4g}") for each in edges]
                theme = Graduated(criterion.column, breaks=breaks, low_is_bad=criterion.bound == "at least")
                yield printed.picture(self._maps.of_points("service", known.iloc[::-1], theme), caption)
            columns = ["dc_id", "zone", "elevation", criterion.column, time]
            yield self._table("service", columns, "The worst places", known.head(_WORST))

    def _fire(self) -> Iterator[Html]:
        if (fire := self._judged.fire) is None:
            return
        tested, conditions = self._layers["fire_flow"], fire.conditions
        facts = {"Time": conditions["time"], "Limits": conditions.get("limits", "")}
        yield printed.facts(facts | {name: fact for name, fact in fire.summary.items() if name != "Lowest"})
        yield printed.picture(self._maps.of_points("fire_flow", tested), "The hydrants against their required flow.")
        worst = tested.loc[(tested["available_flow"] - tested["required_flow"]).nsmallest(_WORST).index]
        columns = ["dc_id", "zone", "available_flow", "required_flow", "static_pressure", "limit", "limiting_node"]
        yield self._table("fire_flow", columns, "The weakest hydrants", worst.assign(dc_id=worst["dc_id"].map(text_of)))

    def _pipes(self) -> Iterator[Html]:
        pipes = self._layers["pipes"]
        if not pipes["peak_velocity"].notna().any():
            return
        yield printed.picture(self._maps.of_pipes("peak_velocity"), "The highest velocity in each pipe over the run.")
        fastest = pipes.nlargest(_WORST, "peak_velocity").index.union(pipes.nlargest(_WORST, "peak_headloss").index)
        columns = ["dc_id", "zone", "diameter", "length", "peak_velocity", "peak_headloss", "peak_time"]
        worst = pipes.loc[fastest].sort_values("peak_velocity", ascending=False)
        yield self._table("pipes", columns, "The pipes with the highest velocity or head loss", worst)

    def _storage(self) -> Iterator[Html]:
        tanks = self._layers["tanks"]
        if tanks.empty:
            return
        columns = ["dc_id", "zone", *NEEDS, "working_volume", "storage_cover"]
        yield self._table("tanks", columns, "Storage needed, against what is there")
        yield paragraph(
            "Balancing storage lets a steady supply meet the demand of the worst day. Fire storage is the greatest "
            "required flow for the length of a fire. Emergency storage is some hours of mean demand. A zone's tanks "
            "also serve the zones that draw on it and have none. They share the need by their working volumes, "
            "between the minimum and the maximum level.",
            "note",
        )
        columns = ["dc_id", "lowest_level", "lowest_share", "lowest_time", "highest_level", "refill_shortfall"]
        yield self._table("tanks", [*columns, "turnover"], "The tanks in the run")
        zones = tanks.dropna(subset="lowest_share").sort_values("lowest_share")["zone"].unique().tolist()
        if zones and self._judged.solved.span:
            some = f" These are the {_MOST_PANELS} zones of {len(zones)} whose tanks fall lowest."
            caption = "Tank levels. The dashed line is the lowest level allowed."
            chart = pictures.tank_chart(self._judged, zones[:_MOST_PANELS])
            yield printed.picture(chart, caption + some if len(zones) > _MOST_PANELS else caption, whole=True)

    def _pumping(self) -> Iterator[Html]:
        stations = self._layers["pump_stations"]
        if stations.empty:
            return
        columns = ["dc_id", "zone", "capacity", "firm_capacity", "other_capacity", "station_demand", "capacity_cover"]
        yield self._table("pump_stations", [*columns, "daily_hours"], "Pump stations")
        yield paragraph(
            "The demand is all that the pumps into a zone must give: the mean of the highest day if the zone has a "
            "tank, and else the peak. It is set against the station with its largest pump out, together with the other "
            "stations into that zone. Capacities are solved with the pumps running together.",
            "note",
        )
        columns = ["dc_id", "daily_hours", "daily_starts", "most_starts", "mean_efficiency", "daily_energy"]
        energy, cost = self._layers["pumps"][["daily_energy", "daily_cost"]].sum()
        yield self._table("pumps", [*columns, "daily_cost"] if cost else columns, "The pumps in the run")
        charge = self._judged.solved.results.energy.attrs.get("demand_charge", 0)
        totals = [f"All pumps together use {number_text(energy)} kWh a day."]
        totals.append(f"That costs {number_text(cost)} a day." if cost else "The model has no price of energy.")
        totals += [f"The demand charge is {number_text(charge)} more."] if charge else []
        if self._network.pumps["efficiency_curve"].isna().any():
            totals.append(
                f"A pump with no efficiency curve is taken to have {self._network.energy.efficiency:g}\u00a0%."
            )
        yield paragraph(" ".join(totals), "note")
        if self._judged.solved.span:
            names = stations.nlargest(_MOST_PANELS, "daily_energy")["dc_id"].tolist()
            some = f" These are the {_MOST_PANELS} stations of {len(stations)} that use most energy."
            caption = "Pump flows at the report times. The dashed line is the demand."
            chart = pictures.station_chart(self._judged, names)
            yield printed.picture(chart, caption + some if len(stations) > _MOST_PANELS else caption, whole=True)

    def _saved_profiles(self) -> Iterator[Html]:
        for each in self._profiles:
            yield printed.together(heading(each.conditions.get("route", "Profile"), 3), *chapter(each))

    def _scenarios(self) -> Iterator[Html]:
        if (figures := self._answer.layers.get("scenario_figures")) is None:
            return
        yield paragraph(
            f"The other chapters describe '{self._scenario}'. Here each scenario is judged in the same way."
        )
        for text, marks in scenario_verdicts(self._answer.layers["verdicts"]):
            yield printed.table(text, marks=marks)
        names = [name for name in figures.columns if name == "scenario" or figures[name].notna().any()]
        columns = list(zip(*layer_table("scenario_figures", figures, names, self._units)[0].rows, strict=True))
        for group in scenario_groups(range(1, len(figures) + 1)):
            yield printed.table(TextTable([[each[0], *(each[number] for number in group)] for each in columns]))
        causes = self._answer.layers["causes"]
        failed = self._layers["causes"]["criterion"]
        new = causes[~causes["criterion"].isin(failed)].drop_duplicates(["scenario", "criterion"])
        rows = [
            [each["scenario"], CRITERIA[each["criterion"]].title, each["explanation"], f"{each['failures']:,}"]
            for each in new.to_dict("records")
        ]
        if rows:
            table = TextTable([["Scenario", "Criterion", "Chief cause", "Failures"], *rows], left=3)
            yield printed.table(table, "Criteria that fail only in a scenario")

    def _warnings(self) -> Iterator[Html]:
        told = self._answer.cautions
        yield caution_list(told) if len(told) else paragraph("The model and its runs gave no warnings.")
