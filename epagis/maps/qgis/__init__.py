"""QGIS styles, forms and projects."""
