"""Summary statistics learned from a reference table."""

from skcbp.summaries.lgkdr import LGKDRSummary
from skcbp.summaries.semi_automatic import SemiAutomaticSummary

__all__ = ["LGKDRSummary", "SemiAutomaticSummary"]
