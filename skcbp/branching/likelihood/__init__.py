"""The exact likelihood of a controlled branching process."""

from skcbp.branching.likelihood.exact import Likelihood, log_likelihood
from skcbp.branching.likelihood.steps import COUNT_LIMIT, IntractableError

__all__ = ["COUNT_LIMIT", "IntractableError", "Likelihood", "log_likelihood"]
