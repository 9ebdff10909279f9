"""Questions that take many solutions: fire flow and outages."""
