"""Fill in a model from other layers, by the rules of the build."""
