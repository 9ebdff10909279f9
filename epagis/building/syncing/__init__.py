"""A three-way merge of the last build, the GIS now and the model now."""
