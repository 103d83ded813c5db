"""The report on many censuses, each fitted alone: the figures and rules of one, in tables."""

from skcbp.reports.populations.overview import document, pages, rows

__all__ = ["document", "pages", "rows"]
