"""ABC for models with structure to exploit (Karabatsos and Leisen, 2018, sections 5 and 8)."""

from skcbp.samplers.variants.lazy import LazyABC
from skcbp.samplers.variants.parameter_specific import PaSSABC
from skcbp.samplers.variants.propagation import ExpectationPropagationABC
from skcbp.samplers.variants.resampling import AABC

__all__ = ["AABC", "ExpectationPropagationABC", "LazyABC", "PaSSABC"]
