"""What a fit means, in sentences, tables and figures.

A `Report` is built once, and rendered as text, as JSON or as one HTML file. The modules here hold
what all reports share, and each kind of fit has a module or a folder with its own ``report``.
"""

from skcbp.reports.dispatch import report
from skcbp.reports.document import Report
from skcbp.reports.parts import Figure, Methods, Section, Table

__all__ = ["Figure", "Methods", "Report", "Section", "Table", "report"]
