"""The water balance of each metered district: its inflow, its night flow and its leakage."""
