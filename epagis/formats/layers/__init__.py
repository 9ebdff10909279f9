"""A whole model as a set of layers and tables, whichever format stores them."""
