"""The layers of break rates, and of a plan of renewal."""

import pandas as pd

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import INK, NO_VALUE, SKY
from epagis.maps.themes import Categories, Graduated, Legend, Mark
from epagis.model.units import Quantity, Units

OF_PIPES = {
    "breaks_per_year": Heading("Breaks expected", "a year"),
    "break_rate": Heading("Break rate", "per 100 km a year"),
    "break_rank": Heading("Rank by break rate (1 is the worst)"),
    "breaks_seen": Heading("Breaks on record"),
    "break_customer_hours": Heading("Customer-hours lost in a break"),
    "break_cost": Heading("Cost of a break"),
    "risk": Heading("Cost of breaks", "a year"),
    "risk_rate": Heading("Risk", "per km a year"),
    "renewal_job": Heading("Job"),
    "renewal_year": Heading("Year of renewal"),
    "renewal_diameter": Heading("New diameter", Quantity.DIAMETER),
    "renewal_cost": Heading("Cost of renewal"),
}
_OF_WORK = {
    "year": Heading("Year"),
    "pipes": Heading("Pipes"),
    "length": Heading("Length", Quantity.LENGTH),
    "cost": Heading("Cost"),
    "breaks_avoided": Heading("Breaks avoided", "a year"),
    "risk_removed": Heading("Risk removed", "a year"),
}
_YEARS = ("#08306b", "#0072b2", "#009e73", "#56b4e9", "#7a7a00", "#1d2b3a")  # apart from the colours of risk
_BREAKS = {"no": Mark("Break", INK), "yes": Mark("Break that is left out", NO_VALUE, "triangle")}


class _ByYear:
    """A bold line for the jobs of each year."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        years = sorted(frame["year"].dropna().unique()) if "year" in frame else []
        marks = {
            f"{year:.0f}": Mark(f"Renew in {year:.0f}", _YEARS[n % len(_YEARS)], size=3.6)
            for n, year in enumerate(years)
        }
        return Categories("year", "Year of renewal", marks or {"": Mark("Job", SKY)}).fit(layer, frame, units)


def unshown_points() -> dict[str, pd.DataFrame]:
    """Empty layers to draw in place of the model's points, which would hide the colours of the mains."""
    return {name: pd.DataFrame() for name in ("hydrants", "isolation_valves", "customers")}


def _own_columns(breaks: pd.DataFrame) -> pd.DataFrame:
    """A record may hold the address and the name of whoever reported a break."""
    return breaks.filter(["break_pipe", "break_year", "left_out", "geometry"])


LAYERS = {
    "pipes": LayerStyle(
        themes=[Graduated(name, warm=True, skewed=True, blank="Out of use") for name in ("risk_rate", "break_rate")]
        + [Graduated("break_customer_hours", warm=True, skewed=True)],
        columns=OF_PIPES,
    ),
    "renewal_jobs": LayerStyle(
        themes=[_ByYear()],
        columns=_OF_WORK | {"payback_years": Heading("Years to pay back"), "pipe_ids": Heading("IDs of the pipes")},
        feature="Job",
        lines=True,
    ),
    "renewal_years": LayerStyle(
        columns=_OF_WORK
        | {"budget": Heading("Budget"), "jobs": Heading("Jobs"), "risk_left": Heading("Risk left", "a year")}
    ),
    "risk_curve": LayerStyle(columns={"spent": Heading("Money spent"), "risk_removed": _OF_WORK["risk_removed"]}),
    "ranking_test": LayerStyle(
        columns={
            "length_share": Heading("Length, from the worst mains down", "%"),
            "fitted": Heading("Later breaks found by the fitted rates", "%"),
            "past_breaks": Heading("Later breaks found by past breaks alone", "%"),
            "age": Heading("Later breaks found by age alone", "%"),
        }
    ),
    "break_record": LayerStyle(
        themes=[Categories("left_out", "Breaks", _BREAKS, reading="filled")],
        columns={
            "break_pipe": Heading("Pipe"),
            "break_year": Heading("Year"),
            "left_out": Heading("Why it is left out"),
        },
        symbol=Symbol("circle", 0.7, 1.4),
        feature="Break",
        for_page=_own_columns,
    ),
}
