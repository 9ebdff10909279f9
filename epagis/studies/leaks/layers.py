"""The layers of a search for leaks."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, BLUE, NO_VALUE
from epagis.maps.themes import BOLD, Categories, Graduated, Mark, Plain
from epagis.model.units import Quantity

_RED = "#c1121f"
_STATUSES = {
    "running": Mark("Leak, running", _RED, "star", 2 * BOLD),
    "ended": Mark("Leak, ended", AMBER, "circle", BOLD),
    "repaired": Mark("Leak, repaired", NO_VALUE, "circle", BOLD),
}

LAYERS = {
    "leaks": LayerStyle(
        themes=[Categories("status", "Leaks", _STATUSES), Graduated("flow", warm=True)],
        columns={
            "pipe": Heading("Likeliest pipe"),
            "status": Heading("Status"),
            "onset": Heading("Onset"),
            "start": Heading("Running by"),
            "earliest_start": Heading("Earliest start"),
            "end": Heading("End"),
            "flow": Heading("Leak flow", Quantity.FLOW),
            "flow_margin": Heading("Margin of the flow", Quantity.FLOW),
            "lost": Heading("Water lost", Quantity.VOLUME),
            "search_pipes": Heading("Pipes to search"),
            "search_length": Heading("Length to search", Quantity.LENGTH),
        },
        symbol=Symbol(label="dc_id"),
        on_top=True,
    ),
    "search_areas": LayerStyle(
        themes=[Plain("Pipe to search", "#ff1fc0", size=BOLD), Graduated("likelihood", warm=True)],
        columns={
            "leak": Heading("Leak"),
            "rank": Heading("Rank"),
            "likelihood": Heading("Likelihood", "%"),
            "length": Heading("Length", Quantity.LENGTH),
            "length_so_far": Heading("Length so far", Quantity.LENGTH),
        },
        feature="Pipe",
        lines=True,
    ),
    "logger_reach": LayerStyle(
        themes=[Graduated("least_leak", skewed=True, blank="No logger sees it")],
        columns={"least_leak": Heading("Least leak that shows", Quantity.FLOW)},
        feature="Pipe",
        lines=True,
    ),
    "leak_loggers": LayerStyle(
        themes=[Plain("Logger or meter", BLUE, "diamond", BOLD)],
        columns={"site": Heading("Site"), "variable": Heading("Variable"), "role": Heading("Role")},
        title="Loggers",
        feature="Site",
    ),
    "further_loggers": LayerStyle(
        themes=[Plain("Place for a further logger", "#009e73", "triangle", 1.2 * BOLD)],
        columns={"rank": Heading("Rank"), "search_left": Heading("Search length left", "%")},
        symbol=Symbol(label="rank"),
        feature="Junction",
    ),
}
