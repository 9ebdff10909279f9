"""Water quality, by moving parcels of water through the links."""
