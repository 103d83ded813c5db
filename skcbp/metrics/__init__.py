"""Scores of posteriors against true parameters, and distances between posteriors."""

from skcbp.metrics.distances import c2st, ise, kl_divergence, relative_mse, wasserstein
from skcbp.metrics.scorers import (
    amse_scorer,
    coverage_scorer,
    crps_scorer,
    energy_scorer,
    make_posterior_scorer,
)
from skcbp.metrics.scores import amse, coverage_error, crps, energy_score, interval_coverage

__all__ = [
    "amse",
    "amse_scorer",
    "c2st",
    "coverage_error",
    "coverage_scorer",
    "crps",
    "crps_scorer",
    "energy_score",
    "energy_scorer",
    "interval_coverage",
    "ise",
    "kl_divergence",
    "make_posterior_scorer",
    "relative_mse",
    "wasserstein",
]
