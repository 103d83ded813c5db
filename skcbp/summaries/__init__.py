"""Summary statistics learned from a reference table."""

from skcbp.summaries.automatic import AutomaticSummary
from skcbp.summaries.lgkdr import LGKDRSummary
from skcbp.summaries.semi_automatic import SemiAutomaticSummary

__all__ = ["AutomaticSummary", "LGKDRSummary", "SemiAutomaticSummary"]
