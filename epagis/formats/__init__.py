"""Files to a Network and back."""
