"""The report on an epidemic in time: R now, the next weeks, and what was irregular."""

from skcbp.reports.epidemics.sections import report

__all__ = ["report"]
