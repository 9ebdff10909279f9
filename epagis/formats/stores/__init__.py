"""The GIS file formats. They store tables, and know nothing of water."""
