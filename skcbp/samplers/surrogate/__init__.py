"""Inference from few simulations, through a model that is learned from all of them."""

from skcbp.samplers.surrogate.estimator import SurrogateABC

__all__ = ["SurrogateABC"]
