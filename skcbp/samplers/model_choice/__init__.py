"""Choose between simulators, by treating the model's label as the unknown."""

from skcbp.samplers.model_choice.estimator import ABCModelChoice

__all__ = ["ABCModelChoice"]
