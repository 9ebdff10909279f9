"""The hydraulic and water-quality engine of epagis. It knows arrays only, in feet, cubic feet and seconds."""
