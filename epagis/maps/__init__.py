"""QGIS styles, the web map and pictures."""
