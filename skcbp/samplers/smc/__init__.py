"""Sequential Monte Carlo ABC."""

from skcbp.samplers.smc.estimator import SMCABC

__all__ = ["SMCABC"]
