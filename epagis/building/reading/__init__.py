"""The sources of a recipe as frames with the model's columns."""
