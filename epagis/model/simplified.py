"""The mark of a simplified model, for the studies that such a model would mislead."""

from epagis.errors import warn
from epagis.model.network import Network

RECORD = "simplified"  # the table that says where each feature went
_MARK = "Simplified by epagis"  # a line of the title, which every format keeps
TRAVEL_TIMES = (
    "This model was simplified, so its travel times are not those of the real network. Use the full model for water "
    "quality."
)
MISSING_PIPES = (
    "This model was simplified, so it lacks narrow pipes, hydrants, valves and customers that could decide this "
    "answer. Use the full model."
)


def marked_title(title: str) -> str:
    """The title of a model once it is simplified."""
    return title if _MARK in title else f"{title.rstrip()}\n{_MARK}".lstrip()


def is_simplified(network: Network) -> bool:
    """Models from before there was a mark are known by their record."""
    return _MARK in network.title or "went_to" in network.other_layers.get(RECORD, ())


def warn_if_simplified(network: Network) -> None:
    """For a study of single hydrants, valves or customers."""
    if is_simplified(network):
        warn(MISSING_PIPES)
