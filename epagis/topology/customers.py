"""The name of `epagis.model.customer_lines`, for the modules that still take it from here."""

from epagis.model.customer_lines import customer_lines as customer_lines
