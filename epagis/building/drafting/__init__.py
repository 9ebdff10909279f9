"""A first recipe, from what the layers hold."""

from epagis.building.drafting.draft import draft_recipe

__all__ = ["draft_recipe"]
