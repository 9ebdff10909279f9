"""Hold a model against field data, and fit it to them."""
