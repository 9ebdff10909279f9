"""A balance from its readings to its ranked districts, with what could mislead."""

from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, option
from epagis.model.amounts import to_model_units
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.units import Quantity
from epagis.printing import figure_text
from epagis.studies.balance import meters
from epagis.studies.balance.days import Calendar, daily_figures
from epagis.studies.balance.districts import find_districts, one_for_each_meter
from epagis.studies.balance.hours import with_model, without_model
from epagis.studies.balance.modelled import ModelRun
from epagis.studies.balance.readings import Readings
from epagis.studies.balance.rises import NIGHTS
from epagis.studies.cautions import cautions, run_cautions
from epagis.topology.graph import Skeleton
from epagis.topology.zones import zone_lines

_LITRES_AN_HOUR = {"connections": 1.7, "population": 0.6}  # British practice; and 10 L for 6 % of the people
_FLAT = 0.9  # of the mean demand; a higher night use means that the model has no daily pattern
_LARGE_STORAGE = 0.5  # of the night flow
_HIGH_SHARE = 50.0  # per cent of the inflow
MODEL = "the model's demands"


class Balance:
    """`facts` is by the name of the district: what the user states, or else what the model says."""

    def __init__(
        self,
        network: Network,
        readings: Readings,
        stated: gpd.GeoDataFrame,
        *,
        has_model: bool,
        night: range,
        night_use: float | None,
        exponent: float,
    ) -> None:
        self.network, self.units, self.has_model = network, units_of(network), has_model
        if len(readings.clock) < 2:
            raise DataError("The field data covers only one hour. Give the readings of at least one whole night.")
        self.calendar, self._told = Calendar(readings.clock, night), []
        if has_model:
            skeleton = Skeleton.of(network)
            run = ModelRun(network, skeleton)
            self.districts = find_districts(network, skeleton, run, readings, stated)
            self.hours = with_model(network, skeleton, run, readings, self.districts)
            self._told.append(run_cautions(run.results))
        else:
            self.districts = one_for_each_meter(readings, stated)
            self.hours = without_model(readings, self.districts, self.units.pressure_per_length)
        self.of_pipe = self.districts.of_link[: len(network.pipes)]
        self.facts = self._facts(pd.DataFrame(stated).drop(columns=["geometry", "meter"]))
        allowance, self.facts["night_use_from"] = self._allowances(night_use)
        self.is_by_rate = np.isfinite(allowance) & self.facts["night_use"].isna().to_numpy()
        self.days = daily_figures(self.hours, self.calendar, allowance, exponent)
        sites = readings.sites["site"][list(self.hours.faults)].tolist()
        self.faults = meters.spells(np.column_stack(list(self.hours.faults.values())), sites, readings.clock)

    def _facts(self, stated: pd.DataFrame) -> pd.DataFrame:
        names = self.districts.names
        found = pd.DataFrame({"mean_pressure": self.hours.mean_pressure}, names)
        if self.has_model:
            lengths = self.network.pipes["length"].to_numpy(float)
            found["pipe_length"] = np.bincount(self.of_pipe + 1, lengths, len(names) + 1)[1:]
            points = PipePoints.of(self.network, "customers", self.units)
            nearest = np.where(np.nan_to_num(points.position) <= 0.5, *points.ends)
            counts = np.bincount(self.districts.of_node[nearest[nearest >= 0]] + 1, minlength=len(names) + 1)[1:]
            found["connections"] = np.where(counts > 0, counts, np.nan)
        return stated.reindex(names).astype(float).fillna(found)

    def _allowances(self, per_connection: float | None) -> tuple[Array, list[str | None]]:
        """Each district's night use, or NaN where the model's demands give it; and its source in words."""
        litre_an_hour = to_model_units("L/h", Quantity.FLOW, self.units)
        use = self.hours.use - self.hours.metered_use
        night = use[self.calendar.at_night].sum(axis=0) / max(self.calendar.at_night.sum(), 1)
        is_flat = (night > _FLAT * use.mean(axis=0)) & ~self.calendar.at_night.all()
        has_demand = np.asarray(self.hours.use.any(axis=0)) & self.has_model
        found: list[tuple[float, str | None]] = []
        for number, (name, facts) in enumerate(self.facts.iterrows()):
            rates = _LITRES_AN_HOUR if per_connection is None else {"connections": per_connection / litre_an_hour}
            count = next((column for column in rates if np.isfinite(facts[column])), None)
            if np.isfinite(facts["night_use"]):
                found.append((facts["night_use"], "the table of districts"))
            elif per_connection is not None and count is None:
                raise DataError(
                    f"{option('night_use')} is for each connection, but the district '{name}' has no count of them. "
                    "Give a table of districts with the column connections."
                )
            elif count and (per_connection is not None or is_flat[number] or not has_demand[number]):
                each = "connection" if count == "connections" else "person"
                found.append((facts[count] * rates[count] * litre_an_hour, f"{rates[count]:.3g} L/h for each {each}"))
            else:
                found.append((np.nan, MODEL if self.has_model else None))
                if is_flat[number] or (self.has_model and not has_demand[number]):
                    fault = "do not fall at night" if is_flat[number] else "are zero"
                    text = f"the model's demands in it {fault}. If that is wrong, give its connections or its night_use"
                    self.hours.tell("night-use-doubtful", text, number)
        return np.array([flow for flow, _ in found]), [source for _, source in found]

    def ranked(self, periods: pd.DataFrame | None) -> pd.DataFrame:
        """A row for each district, the worst first. `periods` is the IWA balance."""
        facts, units, names = self.facts.reset_index(drop=True), self.units, self.districts.names
        table = pd.DataFrame([self._recent(number) for number in range(len(names))])
        table.insert(0, "dc_id", pd.Series(names, dtype=TEXT))
        table.insert(1, "rank", table["leakage"].rank(method="first", ascending=False).astype("Int64"))
        daily = table["leakage"] / to_model_units("m3/d", Quantity.FLOW, units)
        km = facts["pipe_length"] / to_model_units("km", Quantity.LENGTH, units)
        sites = self.hours.readings.sites["site"].to_numpy(object)[self.districts.meters]
        modelled = np.where(np.isfinite(self.hours.mean_pressure), "the model", np.array(None))
        table = table.assign(
            leakage_share=100 * table["leakage"] / table["net_inflow"].where(table["net_inflow"] > 0),
            leakage_per_km=daily / km.where(km > 0),
            leakage_per_connection=1000 * daily / facts["connections"].where(facts["connections"] > 0),
            **{name: pd.to_datetime(table[name]).astype("datetime64[ns]") for name in ("last_rise", "last_night")},
            **{name: facts[name] for name in ("connections", "pipe_length", "mean_pressure")},
            night_use_from=facts["night_use_from"].astype(TEXT),
            pressure_from=pd.array(np.where(self.hours.has_loggers, "loggers", modelled), TEXT),
            meters=pd.array([", ".join(sites[signs != 0]) for signs in self.districts.signs.T], TEXT),
        )
        if periods is not None:
            sums = periods.dropna(subset="system_input").groupby("zone").sum(numeric_only=True).reindex(names)
            sums = sums.where(sums != 0).reset_index(drop=True)
            table["ili"] = (sums["real_losses"] / sums["unavoidable_losses"]).where(sums["real_losses"] > 0)
            table["non_revenue_share"] = 100 * sums["non_revenue_water"] / sums["system_input"]
        if self.has_model:
            table = gpd.GeoDataFrame(table, geometry=zone_lines(self.network, self.of_pipe, len(names)))
        return table.sort_values(["leakage", "night_flow"], ascending=False, kind="stable", ignore_index=True)

    def _recent(self, number: int) -> dict[str, object]:
        days = self.days.of(number)
        recent, rises = days.iloc[self.days.trends[number].recent], days.dropna(subset="rise")
        levels = recent[["leakage", "net_inflow", "night_flow", "night_use"]].median()
        lowest = days["leakage"].dropna().rolling(NIGHTS).median().min()
        return dict(levels) | {
            "above_lowest": np.maximum(levels["leakage"] - lowest, 0),
            "last_rise": rises["date"].max(),
            "rise": rises["rise"].iloc[-1] if len(rises) else np.nan,
            "last_night": recent["date"].max(),
            "nights": days["night_flow"].count(),
        }

    def cautions(self, ranked: pd.DataFrame) -> list[pd.DataFrame]:
        told = [*self.districts.cautions, *self.hours.cautions]
        for row in ranked.to_dict("records"):
            number = self.districts.names.index(row["dc_id"])
            found = [*self._of_meters(number), *self._of_figures(number, row)]
            told += [cautions(code, text, "districts", [row["dc_id"]]) for code, text in found]
        return [*told, *self._of_all(ranked), *self._told]

    def _of_meters(self, number: int) -> Iterator[tuple[str, str]]:
        needed = [site for site, districts in self.hours.needs.items() if number in districts]
        own = self.faults[self.faults["site"].isin(self.hours.readings.sites["site"][needed])]
        for (site, reason), spells in own.groupby(["site", "reason"], sort=False):
            longest = spells.iloc[int(spells["hours"].argmax())]
            when = f"{longest['start']:%Y-%m-%d %H:%M} to {longest['end']:%Y-%m-%d %H:%M}"
            spell = f"The longest of {len(spells)} spells is from {when}" if len(spells) > 1 else f"That is from {when}"
            code = "gaps" if reason == meters.REASONS[meters.MISSING] else "meter-failed"
            yield code, f"left out {counted(spells['hours'].sum(), 'hours')} of '{site}' ({reason}). {spell}"

    def _of_figures(self, number: int, row: dict[Any, Any]) -> Iterator[tuple[str, str]]:
        if not row["nights"]:
            if self.districts.is_sealed[number] and np.isfinite(self.hours.stored[:, number]).any():
                yield "no-nights", "it has no night with a reading in every hour, so its leakage is not known"
            return
        if (self.calendar.dates[-1] - row["last_night"]).days > NIGHTS:
            yield "out-of-date", f"its figures end on {row['last_night']:%Y-%m-%d}, the last night that was measured"
        if self.days.trends[number].is_new:
            yield "rise-unconfirmed", "its rise is at the end of the record, and may be a short use of water"
        stored = pd.Series(self.hours.stored[self.calendar.at_night, number]).abs().mean()
        if stored > _LARGE_STORAGE * abs(row["night_flow"]):
            yield (
                "storage-large",
                f"its tanks take or give {figure_text(stored)} {self.units.label(Quantity.FLOW)} at night, so a small "
                "error in their size or in a logger's clock shifts its leakage. Trust the changes more than the level",
            )
        if row["leakage_share"] > _HIGH_SHARE and self.is_by_rate[number]:
            yield (
                "night-use-doubtful",
                f"{row['leakage_share']:.0f} % of its inflow counts as leakage. Look first for large night users",
            )
        if row["night_flow"] < 0:
            yield "negative-inflow", "more water leaves it than enters. Look for a reversed meter or an open valve"
        elif row["leakage"] < 0:
            yield (
                "negative-leakage",
                "its night flow is below the expected use. That use is too high, or water enters unmetered",
            )

    def _of_all(self, ranked: pd.DataFrame) -> Iterator[pd.DataFrame]:
        changes = self.hours.readings.clock_changes()
        if len(changes):
            listed = ", ".join(f"{way} on {date:%Y-%m-%d}" for date, way in changes.items())
            guess = f"seem to have gone {listed}. A repeated hour was averaged. Give the time zone to be sure"
            text = f"went {listed}. These days have 23 or 25 hours" if self.hours.readings.is_zoned else guess
            yield cautions("clock-change", f"The clocks {text}.")
        measured = ranked[ranked["nights"] > 0]
        source, names = measured["night_use_from"], measured["dc_id"]
        text = "it has no leakage or rank. Give its connections, population or night_use in the table of districts"
        yield cautions("no-night-use", text, "districts", names[source.isna()])
        text = "its pressure is not known, so its night leakage is used for the whole day. That is usually too high"
        yield cautions("no-pressure", text, "districts", names[source.notna() & measured["pressure_from"].isna()])
        if source.isin([MODEL]).any():
            yield cautions(
                "night-use-modelled",
                "The night use comes from the model's demands. Any leakage that they include is missing from this "
                f"answer. To use a rate for each connection, give {option('night_use', '1.7 L/h')}.",
            )
        if self.is_by_rate.any():
            yield cautions(
                "night-use-assumed",
                "The night use is a rate for homes, so what businesses use at night counts as leakage. Give a "
                "district's own as night_use in the table of districts.",
            )
        if not self.has_model:
            yield cautions(
                "no-model", "With no model, each meter was taken as the only inlet of a district with no tank."
            )
