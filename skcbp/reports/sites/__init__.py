"""The report on an index of many sites, and on the indices of many species.

`analysis` turns a fit into plain data, and everything else words or draws that data.
"""

from skcbp.reports.sites.analysis import analyse
from skcbp.reports.sites.sections import document, report

__all__ = ["analyse", "document", "report"]
