"""A summary that finds the structure of raw data."""

from skcbp.summaries.automatic.estimator import AutomaticSummary

__all__ = ["AutomaticSummary"]
