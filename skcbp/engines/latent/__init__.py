"""Counts on a latent Gaussian field. It uses NumPy and SciPy, and knows no model.

A `Law` says how counts arise from their log means, and a `Field` does the linear algebra of the
Gaussian prior on those. `approximate` alternates between the two, and `search` chooses their
variances by the evidence.
"""

from skcbp.engines.latent.approximation import Approximation, Field, Gaussian, Law, approximate
from skcbp.engines.latent.counts import NegativeBinomial, ZeroInflated
from skcbp.engines.latent.rows import RowField
from skcbp.engines.latent.variances import Optimum, search

__all__ = [
    "Approximation",
    "Field",
    "Gaussian",
    "Law",
    "NegativeBinomial",
    "Optimum",
    "RowField",
    "ZeroInflated",
    "approximate",
    "search",
]
