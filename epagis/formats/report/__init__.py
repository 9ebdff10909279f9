"""The text report of a run."""

from epagis.formats.report.writer import write_report

__all__ = ["write_report"]
