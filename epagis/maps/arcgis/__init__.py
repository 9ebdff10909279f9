"""ArcGIS Pro layer files."""
