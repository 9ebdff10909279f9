"""Judge a model against design criteria, and write the report."""
