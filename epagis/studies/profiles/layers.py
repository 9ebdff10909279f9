"""The layers of a profile."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import SKY
from epagis.maps.themes import Graduated, Plain
from epagis.model.units import Quantity

LAYERS = {
    "profile": LayerStyle(
        themes=[Graduated("pressure"), Graduated("head")],
        columns={
            "link": Heading("On the link"),
            "distance": Heading("Distance along the route", Quantity.LENGTH),
            "elevation": Heading("Elevation", Quantity.LENGTH),
            "ground": Heading("Ground", Quantity.LENGTH),
            "head": Heading("Head", Quantity.LENGTH),
            "pressure": Heading("Pressure", Quantity.PRESSURE),
            "head_min": Heading("Lowest head of the run", Quantity.LENGTH),
            "head_max": Heading("Highest head of the run", Quantity.LENGTH),
            "least_head": Heading("Head for the least pressure", Quantity.LENGTH),
            "other_head": Heading("Head in the other scenario", Quantity.LENGTH),
        },
        symbol=Symbol("circle", 1.2, 3.0),
        feature="Profile at",
    ),
    "profile_links": LayerStyle(
        themes=[Plain("Route", SKY)],
        columns={
            "from_distance": Heading("From", Quantity.LENGTH),
            "to_distance": Heading("To", Quantity.LENGTH),
            "head_drop": Heading("Fall in head", Quantity.LENGTH),
            "closed": Heading("Closed"),
        },
        symbol=Symbol(line_width=1.6),
        title="Route of the profile",
        feature="Link",
        lines=True,
    ),
}
