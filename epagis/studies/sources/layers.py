"""The layers of the sources' shares."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import NO_VALUE
from epagis.maps.themes import Categories, Graduated, Mark, Theme

_COLUMNS = {
    "source": Heading("Main source"),
    "share": Heading("Share of the main source (%)"),
    "stored": Heading("Water that was there at the start (%)"),
}
_THEMES: list[Theme] = [
    Categories("source", "Mostly from", other=Mark("No source has reached it", NO_VALUE)),
    Graduated("share"),
]

LAYERS = {
    "junction_shares": LayerStyle(
        themes=_THEMES,
        columns=_COLUMNS,
        symbol=Symbol("circle", 0.7, 2.8),
        title="Sources at junctions",
        feature="Junction",
        made_of="junctions",
        hides="junctions",
    ),
    "pipe_shares": LayerStyle(
        themes=_THEMES,
        columns=_COLUMNS,
        title="Sources in pipes",
        feature="Pipe",
        made_of="pipes",
        hides="pipes",
        lines=True,
    ),
}
