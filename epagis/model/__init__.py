"""The network, its column schema, units, options, controls and rules."""
