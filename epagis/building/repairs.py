"""The record of what a build changed, assumed or left out."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.cells import TEXT, as_text
from epagis.model.plane import as_points, midpoints

REPAIRS = {
    "no-shape": "It has no geometry, or no length, and was left out. Draw it.",
    "multipart": "Its parts do not meet, so each became a link of its own.",
    "ring": "It ends where it starts, so it was cut in two.",
    "id-made": "It has no ID, and was given one.",
    "id-changed": "Its ID is taken, or EPANET would refuse it. The original is in asset_id.",
    "default-used": "A value is blank or not in the look-up, so the default was used.",
    "no-value": "A value is blank or not in the look-up, and there is no default.",
    "corrected": "The recipe's corrections give it another value.",
    "dropped": "The recipe's corrections leave it out.",
    "no-age": "It has no installation date, so it counts as the oldest of its kind.",
    "snapped": "Its end was moved to meet other pipes or a node.",
    "merged": "It is within the tolerance of another node, and was merged into it with its demand.",
    "tee": "It was split where another pipe or a node meets its side.",
    "crossing": "It was split where another pipe crosses it.",
    "connector": "It lies off the pipes, so a short pipe was added to reach it.",
    "inserted": "It was put into the pipe as a link.",
    "reversed": "It points against the pipe's drawn direction, so as to lead away from the reservoir.",
    "direction-unsure": "The pipes that meet here do not show its direction. Check it, or give outlet or reverse.",
    "pipe-guessed": "It lies where several pipes meet, so its pipe is a guess. Give pipe, or move it along its pipe.",
    "pipe-not-found": "The pipe that it names is not within reach, so it went to the nearest pipe. Check the name.",
    "closed": "It is closed, so a short piece of its pipe was closed.",
    "out-of-reach": "No pipe is within reach, so it is not connected. Move it, or raise reach.",
    "node-left-out": "It is on no pipe and has no demand, so it was left out.",
    "no-elevation": "No source gives an elevation here. Add one that does.",
    "elevation-estimated": "Its elevation was interpolated along the pipes, from nodes that have one.",
    "demand-negative": "Its reading is negative, so it puts water into the network. Correct it, or drop it.",
    "demand-absurd": "Its reading is far too large beside the others, and was used as it is. Check it and its unit.",
    "demand-left-out": "Its demand has no place, or no pipe within reach, and was left out.",
    "demand-far": "Its demand went to a pipe over 200 m away. Check that it belongs to this network.",
}
# These leave the model short of something, so a build warns of them.
NEED_ATTENTION = (
    "no-shape",
    "no-value",
    "direction-unsure",
    "pipe-guessed",
    "pipe-not-found",
    "out-of-reach",
    "no-elevation",
    "demand-left-out",
    "demand-far",
    "demand-negative",
    "demand-absurd",
)
# These change where water can go, or a number that is solved.
CHANGE_THE_ANSWER = (
    *("snapped", "merged", "tee", "crossing", "connector", "reversed", "closed"),
    *("default-used", "no-age", "elevation-estimated"),
)
_NONE = gpd.GeoDataFrame(
    {**{name: pd.array([], TEXT) for name in ("code", "layer", "dc_id", "message")}, "distance": np.empty(0)},
    geometry=[],
)


def repairs_of(
    code: str,
    features: pd.DataFrame,
    *,
    layer: str = "pipes",
    at: np.ndarray | None = None,
    distance: np.ndarray | float = np.nan,
    subject: str | None = None,
    detail: pd.Series | None = None,
) -> gpd.GeoDataFrame:
    """One repair for each feature, at the coordinates `at` or else on the feature.

    `subject` leads the message, and `detail`, which has the features' index, ends it.
    """
    if not len(features):
        return _NONE  # most steps find nothing to do, and making a frame takes longer than they do
    shapes = features["geometry"].to_numpy() if "geometry" in features else np.full(len(features), None)
    ids = features["dc_id"] if "dc_id" in features else features.index.to_series()
    message = f"{subject}: {REPAIRS[code]}" if subject else REPAIRS[code]
    table = pd.DataFrame({"code": code, "layer": layer, "dc_id": as_text(ids).array, "message": message}, dtype=TEXT)
    if detail is not None:
        table["message"] += (" " + detail.reindex(features.index).astype(TEXT)).fillna("").array
    return gpd.GeoDataFrame(
        table.assign(distance=distance),
        geometry=midpoints(shapes) if at is None else as_points(at),
        crs=getattr(features, "crs", None),
    )


def combined(repairs: Iterable[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Several records of repairs as one new frame."""
    frames = [frame for frame in repairs if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else _NONE.copy()


def common_words(messages: pd.Series, code: str) -> str:
    """What the messages of one kind of repair say before the details in which they differ."""
    if messages.nunique() == 1:
        return str(messages.iloc[0])
    starts = messages.str.partition(REPAIRS[code])[0]
    return str(starts.iloc[0] if starts.nunique() == 1 else "") + REPAIRS[code]
