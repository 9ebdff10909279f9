"""A chart of hydrants' pressures against their flows."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from epagis.atomic import replacing
from epagis.errors import warn
from epagis.maps.caption import labelled
from epagis.model.units import Quantity, Units

_MOST_CURVES = 10  # as many as there are colours


def write_curves(curves: pd.DataFrame, units: Units, conditions: Mapping[str, str], path: Path) -> None:
    """Of many hydrants, it draws the weakest."""
    strongest_flows = curves.groupby("dc_id", sort=False)["flow"].max()
    drawn = strongest_flows.nsmallest(_MOST_CURVES).index
    title = "Hydrant curves"
    if len(drawn) < len(strongest_flows):
        title = f"Hydrant curves: the weakest {len(drawn)} of {len(strongest_flows):,}"
        warn(f"The chart shows the {len(drawn)} weakest hydrants. A .csv file holds all.")
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    lines = [axes.plot("flow", "pressure", marker=".", data=curves[curves["dc_id"] == name])[0] for name in drawn]
    axes.legend(lines, [name.replace("$", r"\$") for name in drawn], frameon=False)
    axes.set(title=title, xlabel=f"Flow ({units.label(Quantity.FLOW)})", xlim=0, ylim=0)
    axes.set_ylabel(f"Pressure at the hydrant ({units.label(Quantity.PRESSURE)})")
    said = ". ".join(f"{name}: {text}" for name, text in labelled(conditions).items() if name != "Study")
    figure.supxlabel(said.replace("$", r"\$"), fontsize="small", wrap=True)
    axes.grid(alpha=0.3)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150, format=path.suffix[1:].lower())
