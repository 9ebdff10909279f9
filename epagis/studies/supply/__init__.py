"""Intermittent supply: household tanks, and a rota of the hours in which each zone has water."""
