"""The table in which a study says what could mislead, each caution with its code and its feature."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import counted
from epagis.maps.catalogue import feature_kind
from epagis.maps.declarations import CAUTION
from epagis.model.cells import TEXT, as_text
from epagis.model.network import Network, layers_of
from epagis.model.plane import in_crs_of, midpoints
from epagis.model.study_columns import made_of

if TYPE_CHECKING:
    from epagis.simulation.results import Results

NOTE = "note"  # the code of what was given as a warning already, in reading the model or in the study
_COLUMNS = ("severity", "code", "layer", "dc_id", "message")  # as `check` has them


def cautions(
    code: str,
    message: str | Iterable[str],
    layer: str | None = None,
    ids: Iterable[str] | None = None,
    *,
    severity: Literal["error", "warning"] = "warning",
) -> pd.DataFrame:
    """Cautions of one kind: one for each of the `ids` of a `layer`, or with no `ids`, about the whole answer.

    Give one message for all, or one for each. A feature's message does not name it, as in "its tank runs empty".
    """
    names: list[Any] | None = None if ids is None else list(ids)
    messages = [message] * (1 if names is None else len(names)) if isinstance(message, str) else list(message)
    count = len(messages)
    columns: Any = ([severity] * count, [code] * count, [layer] * count, names or [None] * count, messages)
    return pd.DataFrame({name: pd.array(cells, TEXT) for name, cells in zip(_COLUMNS, columns, strict=True)})


def run_cautions(results: "Results") -> pd.DataFrame:
    """One caution, if the run that a study reads has warnings of its own."""
    troubles = results.warnings.query("kind != 'input'")["message"]
    texts = [f"The run has {counted(len(troubles), 'warnings')}. The first: {text}" for text in troubles[:1]]
    return cautions("run-warnings", texts)


def caution_table(
    parts: Iterable[pd.DataFrame], layers: Mapping[str, pd.DataFrame], model: Network
) -> gpd.GeoDataFrame:
    """All of an answer's cautions, each at its feature in the answer's `layers`, or else in the model."""
    table = pd.concat([cautions(NOTE, []), *(part for part in parts if len(part))], ignore_index=True)
    table = table[list(_COLUMNS)].drop_duplicates(ignore_index=True)
    shapes = np.full(len(table), None)
    for layer, rows in table.dropna(subset="dc_id").groupby("layer"):
        for frame in (layers_of(model).get(str(layer)), layers.get(str(layer))):
            if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name and "dc_id" in frame:
                features = frame[~as_text(frame["dc_id"]).duplicated().to_numpy()]
                found = pd.Index(as_text(features["dc_id"])).get_indexer(pd.Index(rows["dc_id"]))
                placed = in_crs_of(features.iloc[found[found >= 0]], model.pipes)
                shapes[rows.index[found >= 0]] = midpoints(placed.geometry.to_numpy())
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(shapes, model.crs))


def with_caution_column(layer: str, frame: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """A layer with the column `caution`, in which each feature has its messages from a table of cautions."""
    own = table[table["layer"].isin([layer])].dropna(subset="dc_id")
    several = own["dc_id"].duplicated(keep=False)
    texts = pd.concat(
        [own[~several].set_index("dc_id")["message"], own[several].groupby("dc_id")["message"].agg("; ".join)]
    )
    return frame.assign(**{CAUTION: texts.reindex(as_text(frame["dc_id"])).astype(TEXT).array})


def as_sentences(table: pd.DataFrame) -> pd.Series:
    """Each caution's message with the name of its feature, such as `Hydrant 'H1': its tank runs empty.`"""
    kinds = table["layer"].map({name: feature_kind(made_of(name)) for name in table["layer"].dropna().unique()})
    named = kinds.astype(TEXT) + " '" + table["dc_id"] + "': " + table["message"].str.removesuffix(".") + "."
    return named.fillna(table["message"])


def first_sentences(table: pd.DataFrame, most: int, which: str = "") -> list[str]:
    """The first cautions as sentences, and a line that counts the rest. `which` ends that line."""
    more = len(table) - most
    return [*as_sentences(table.head(most)), *([f"... and {more:,} more{which}"] if more > 0 else [])]


def first_of_each_kind(table: pd.DataFrame, most: int) -> list[str]:
    """`first_sentences` for each code, so that a common kind does not crowd out a rare one."""
    kinds = table.groupby("code", sort=False)
    return [line for code, kind in kinds for line in first_sentences(kind, most, f" with the code {code}")]
