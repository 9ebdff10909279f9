"""A first recipe, from what the layers hold."""

from epagis.building.drafting.recipe_draft import Draft, DraftedLayer, draft
from epagis.building.drafting.schemas import ROLES

__all__ = ["ROLES", "Draft", "DraftedLayer", "draft"]
