"""Raw asset layers to a Network."""
