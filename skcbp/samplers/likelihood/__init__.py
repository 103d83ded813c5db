"""ABC as an approximate likelihood plugged into a sampler (Karabatsos and Leisen, 2018).

`target` says what a likelihood is. `search` and `tempering` find the posterior, and `importance`
and `metropolis` spend the budget on the engines of those names. Each method's own module holds its
likelihood and its estimator.
"""

from skcbp.samplers.likelihood.bootstrap import BootstrapLikelihoodABC
from skcbp.samplers.likelihood.coupling import (
    CoupledABC,
    CoupledFunctionSimulator,
    CoupledSimulator,
)
from skcbp.samplers.likelihood.empirical import EmpiricalLikelihoodABC
from skcbp.samplers.likelihood.kernel import MCMCABC
from skcbp.samplers.likelihood.synthetic import SyntheticLikelihoodABC

__all__ = [
    "MCMCABC",
    "BootstrapLikelihoodABC",
    "CoupledABC",
    "CoupledFunctionSimulator",
    "CoupledSimulator",
    "EmpiricalLikelihoodABC",
    "SyntheticLikelihoodABC",
]
