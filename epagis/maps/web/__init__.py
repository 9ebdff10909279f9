"""The web map: its page, data and scripts."""
