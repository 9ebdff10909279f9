"""The QGIS plugin and the ArcGIS toolbox. They import nothing of epagis, and run it as a child process."""
