"""Regression adjustment of accepted parameters."""

from skcbp.samplers.adjustment.estimator import RegressionAdjustedABC

__all__ = ["RegressionAdjustedABC"]
