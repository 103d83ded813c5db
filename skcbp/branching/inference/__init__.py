"""Inference on the exact likelihood of a controlled branching process."""

from skcbp.branching.inference.averaged import AveragedCBP
from skcbp.branching.inference.em import EMCBP
from skcbp.branching.inference.exact import ExactCBP
from skcbp.branching.inference.gibbs import GibbsCBP
from skcbp.branching.inference.ranking import compare_models
from skcbp.branching.likelihood import IntractableError

__all__ = ["EMCBP", "AveragedCBP", "ExactCBP", "GibbsCBP", "IntractableError", "compare_models"]
