"""The report on one population's counts.

`analysis` turns a fit into plain data. Everything else words or draws that data, so the report on
many populations uses the same figures and rules.
"""

from skcbp.reports.census.analysis import Questions, analyse
from skcbp.reports.census.brief import direction, headline, row
from skcbp.reports.census.model import methods
from skcbp.reports.census.pictures import thumbnail
from skcbp.reports.census.sections import document, report

__all__ = [
    "Questions",
    "analyse",
    "direction",
    "document",
    "headline",
    "methods",
    "report",
    "row",
    "thumbnail",
]
