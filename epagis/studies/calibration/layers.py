"""The layers of a calibration."""

from dataclasses import dataclass

import pandas as pd

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.themes import Categories, Diverging, Graduated, Legend, numbers
from epagis.model.units import Units

# The least bias that is painted: that of a head by its unit, and any other as a share of what was observed.
_HEAD_BANDS = {"m": 0.25, "ft": 1.0, "psi": 0.4, "kPa": 2.5, "bar": 0.025}
_DEAD_BAND = 0.05


@dataclass(frozen=True)
class SiteError:
    """The theme of one kind of error. Its unit is in the rows, since a site may measure any variable."""

    column: str

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        names = list(frame["unit"].dropna().astype(str).unique()) if "unit" in frame else []
        if self.column != "bias":
            return Graduated(self.column, unit=" or ".join(names)).fit(layer, frame, units)
        band = None
        if len(names) and "observed_mean" in frame and "variable" in frame:
            band = float(f"{_DEAD_BAND * pd.Series(numbers(frame['observed_mean'])).abs().fillna(0).mean():.1g}")
            if frame["variable"].isin(["pressure", "residual", "head", "level"]).all():
                band = _HEAD_BANDS.get(names[0], band)
        return Diverging("bias", band or None, unit=" or ".join(names)).fit(layer, frame, units)


_SITES = LayerStyle(
    themes=[SiteError("bias"), SiteError("rms_error"), SiteError("mean_error")],
    columns={
        "site": Heading("Site"),
        "variable": Heading("Variable"),
        "unit": Heading("Unit"),
        "samples": Heading("Samples"),
        "observed_mean": Heading("Observed mean"),
        "computed_mean": Heading("Computed mean"),
        "bias": Heading("Bias"),
        "mean_error": Heading("Mean error"),
        "rms_error": Heading("RMS error"),
        "rms_before": Heading("RMS error before the fit"),
        "rms_held_out": Heading("RMS error of the samples held out"),
        "left_out": Heading("Samples left out"),
    },
    symbol=Symbol("diamond", 5.0, 5.0, label="site"),
)

LAYERS = {
    **dict.fromkeys(("sites", "flow_sites", "velocity_sites", "quality_sites"), _SITES),
    "suspect_valves": LayerStyle(
        themes=[Categories("verdict", "Valves", bold=True)],
        columns={
            "loss": Heading("Loss coefficient"),
            "low": Heading("Lower bound"),
            "high": Heading("Upper bound"),
            "determined": Heading("Determined"),
            "verdict": Heading("Verdict"),
        },
        symbol=Symbol(label="dc_id"),
    ),
}
